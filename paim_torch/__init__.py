"""A batched link simulator for pinching-antenna index modulation.

The names in `__all__` are the public API; the modules that hold them are not. Each loads on first
use, so that `--help` needs no torch and only training needs Lightning.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Scheme": "modulation.scheme",
    "Channel": "channel.base",
    "PinchingChannel": "channel.outdoor.channels",
    "FixedArrayChannel": "channel.outdoor.channels",
    "RayleighChannel": "channel.fading.rayleigh",
    "OFDMChannel": "channel.fading.ofdm",
    "FileChannel": "channel.file",
    "save_channels": "channel.files.save",
    "union_bound": "analysis.bound",
    "conditional_bound": "analysis.bound",
    "channel_bound": "metrics.bound",
    "RiemannianPrecoder": "precoding.riemannian",
    "Detector": "detection.base",
    "ML": "detection.ml",
    "BOSD": "detection.bosd",
    "LMMSE": "detection.lmmse",
    "exact_detector": "detection.auto",
    "check_detector": "detection.contract",
    "simulate": "simulation.simulate",
    "Stop": "statistics.stopping",
    "Curve": "simulation.curve",
    "mutual_information": "metrics.mutual_information",
    "DaskExecutor": "simulation.cluster",
    "NeuralDetector": "learning.detector",
    "PlainNetwork": "learning.networks.plain",
    "UnfoldedNetwork": "learning.networks.unfolded",
    "OAMPNetwork": "learning.networks.oamp",
    "LearnedEPNetwork": "learning.networks.learned_ep",
    "load_results": "runs.results",
    "RoomChannel": "channel.room",
    "RoomArrayChannel": "channel.room",
    "AWGNChannel": "channel.fading.awgn",
    "Placement": "channel.placement",
    "OptimisedPlacement": "placement.optimised",
    "check_channel": "channel.contract",
    "ergodic_rate": "metrics.rate",
    "bitwise_information": "metrics.bitwise_information",
    "LDPC": "coding.ldpc",
    "EP": "detection.ep",
    "ZF": "detection.zf",
    "GreedyDetector": "detection.subcarriers.greedy",
    "BayesEstimator": "estimation.bayes",
    "NeuralEstimator": "learning.estimator",
    "EstimatorNetwork": "learning.networks.estimator",
    "NeuralPlacement": "learning.transmitter.placement",
    "PlacementNetwork": "learning.networks.transmitter",
    "NeuralPrecoder": "learning.transmitter.precoder",
    "PrecoderNetwork": "learning.networks.transmitter",
    "Access": "access.base",
    "NOMA": "access.noma",
    "Metric": "simulation.metric",
    "RequiredPower": "metrics.required_power",
    "Column": "statistics.column",
    "Batch": "link.batch",
    "Trainable": "learning.trainable",
    "Impairment": "impairments.base",
    "Amplifier": "impairments.amplifier",
    "ImpulsiveNoise": "impairments.impulses",
    "PhaseNoise": "impairments.phase_noise",
    "ADC": "impairments.adc",
    "StaleCSI": "impairments.stale_csi",
    "LikelihoodDetector": "detection.likelihood",
    "LikelihoodNetwork": "learning.networks.likelihood",
    "LearnedScheme": "learning.end_to_end.table",
    "transmit": "link.differentiable",
    "run": "api",
    "train": "api",
    "plot": "api",
    "InputError": "support.errors",
    "ResultWarning": "support.errors",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from paim_torch.access.base import Access as Access
    from paim_torch.access.noma import NOMA as NOMA
    from paim_torch.analysis.bound import conditional_bound as conditional_bound
    from paim_torch.analysis.bound import union_bound as union_bound
    from paim_torch.api import plot as plot
    from paim_torch.api import run as run
    from paim_torch.api import train as train
    from paim_torch.channel.base import Channel as Channel
    from paim_torch.channel.contract import check_channel as check_channel
    from paim_torch.channel.fading.awgn import AWGNChannel as AWGNChannel
    from paim_torch.channel.fading.ofdm import OFDMChannel as OFDMChannel
    from paim_torch.channel.fading.rayleigh import RayleighChannel as RayleighChannel
    from paim_torch.channel.file import FileChannel as FileChannel
    from paim_torch.channel.files.save import save_channels as save_channels
    from paim_torch.channel.outdoor.channels import FixedArrayChannel as FixedArrayChannel
    from paim_torch.channel.outdoor.channels import PinchingChannel as PinchingChannel
    from paim_torch.channel.placement import Placement as Placement
    from paim_torch.channel.room import RoomArrayChannel as RoomArrayChannel
    from paim_torch.channel.room import RoomChannel as RoomChannel
    from paim_torch.coding.ldpc import LDPC as LDPC
    from paim_torch.detection.auto import exact_detector as exact_detector
    from paim_torch.detection.base import Detector as Detector
    from paim_torch.detection.bosd import BOSD as BOSD
    from paim_torch.detection.contract import check_detector as check_detector
    from paim_torch.detection.ep import EP as EP
    from paim_torch.detection.likelihood import LikelihoodDetector as LikelihoodDetector
    from paim_torch.detection.lmmse import LMMSE as LMMSE
    from paim_torch.detection.ml import ML as ML
    from paim_torch.detection.subcarriers.greedy import GreedyDetector as GreedyDetector
    from paim_torch.detection.zf import ZF as ZF
    from paim_torch.estimation.bayes import BayesEstimator as BayesEstimator
    from paim_torch.impairments.adc import ADC as ADC
    from paim_torch.impairments.amplifier import Amplifier as Amplifier
    from paim_torch.impairments.base import Impairment as Impairment
    from paim_torch.impairments.impulses import ImpulsiveNoise as ImpulsiveNoise
    from paim_torch.impairments.phase_noise import PhaseNoise as PhaseNoise
    from paim_torch.impairments.stale_csi import StaleCSI as StaleCSI
    from paim_torch.learning.detector import NeuralDetector as NeuralDetector
    from paim_torch.learning.end_to_end.table import LearnedScheme as LearnedScheme
    from paim_torch.learning.estimator import NeuralEstimator as NeuralEstimator
    from paim_torch.learning.networks.estimator import EstimatorNetwork as EstimatorNetwork
    from paim_torch.learning.networks.learned_ep import LearnedEPNetwork as LearnedEPNetwork
    from paim_torch.learning.networks.likelihood import LikelihoodNetwork as LikelihoodNetwork
    from paim_torch.learning.networks.oamp import OAMPNetwork as OAMPNetwork
    from paim_torch.learning.networks.plain import PlainNetwork as PlainNetwork
    from paim_torch.learning.networks.transmitter import PlacementNetwork as PlacementNetwork
    from paim_torch.learning.networks.transmitter import PrecoderNetwork as PrecoderNetwork
    from paim_torch.learning.networks.unfolded import UnfoldedNetwork as UnfoldedNetwork
    from paim_torch.learning.trainable import Trainable as Trainable
    from paim_torch.learning.transmitter.placement import NeuralPlacement as NeuralPlacement
    from paim_torch.learning.transmitter.precoder import NeuralPrecoder as NeuralPrecoder
    from paim_torch.link.batch import Batch as Batch
    from paim_torch.link.differentiable import transmit as transmit
    from paim_torch.metrics.bitwise_information import bitwise_information as bitwise_information
    from paim_torch.metrics.bound import channel_bound as channel_bound
    from paim_torch.metrics.mutual_information import mutual_information as mutual_information
    from paim_torch.metrics.rate import ergodic_rate as ergodic_rate
    from paim_torch.metrics.required_power import RequiredPower as RequiredPower
    from paim_torch.modulation.scheme import Scheme as Scheme
    from paim_torch.placement.optimised import OptimisedPlacement as OptimisedPlacement
    from paim_torch.precoding.riemannian import RiemannianPrecoder as RiemannianPrecoder
    from paim_torch.runs.results import load_results as load_results
    from paim_torch.simulation.cluster import DaskExecutor as DaskExecutor
    from paim_torch.simulation.curve import Curve as Curve
    from paim_torch.simulation.metric import Metric as Metric
    from paim_torch.simulation.simulate import simulate as simulate
    from paim_torch.statistics.column import Column as Column
    from paim_torch.statistics.stopping import Stop as Stop
    from paim_torch.support.errors import InputError as InputError
    from paim_torch.support.errors import ResultWarning as ResultWarning


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
