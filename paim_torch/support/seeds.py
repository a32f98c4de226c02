"""Independent random streams from a seed and a few names."""

import hashlib
import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def derive_seed(*key: int | str) -> int:
    """Hash `key` to 63 bits: torch's CPU generator keeps only the low 32, so sums would clash."""
    digest = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def stream(*key: int | str, device: torch.device | str = "cpu") -> torch.Generator:
    """Return a generator on `device` whose draws depend on `key` alone."""
    return torch.Generator(device).manual_seed(derive_seed(*key))


@contextmanager
def seeded(*key: int | str) -> Iterator[None]:
    """Seed the global generators of torch, NumPy and Python for a while, for code without one."""
    seed, before = derive_seed(*key), (np.random.get_state(), random.getstate())
    with torch.random.fork_rng(devices=_gpus()):
        torch.default_generator.manual_seed(seed)
        if _gpus():
            torch.cuda.manual_seed_all(seed)
        np.random.seed(seed % 2**32)
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(before[0])
            random.setstate(before[1])


def global_state() -> bytes:
    """Return the state of the generators that `seeded` seeds, to tell whether any was used."""
    of_torch = torch.get_rng_state(), *map(torch.cuda.get_rng_state, _gpus())
    states = [state.numpy() for state in of_torch], np.random.get_state(), random.getstate()
    return pickle.dumps(states)


def _gpus() -> range:
    """Asking a GPU that is not in use for its generator would start it."""
    return range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)


def device_of(generator: torch.Generator | None) -> torch.device:
    """Return the device on which draws from `generator` land."""
    return torch.get_default_device() if generator is None else generator.device
