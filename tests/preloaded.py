"""The slow start-up work that every forked process would otherwise repeat."""

import distributed  # noqa: F401
import torch
import torch._dynamo  # every optimiser imports it

import paim_torch as pt
import paim_torch.api
import paim_torch.learning.training

threads, scheme = torch.get_num_threads(), pt.Scheme()
torch.set_num_threads(1)  # a pool of threads would not survive the fork
pt.simulate(scheme, pt.PinchingChannel(scheme), pt.exact_detector(scheme), 0)  # starts numba
torch.set_num_threads(threads)
