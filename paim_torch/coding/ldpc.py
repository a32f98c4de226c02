"""The 5G LDPC code, by way of Sionna."""

import importlib.util
import math
import threading
import warnings
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from paim_torch.coding.contract import SURE_LLR, Code, check_sizes
from paim_torch.coding.decoder import Decoder
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.seeds import stream

_HIGHEST_RATE = 948 / 1024  # in 3GPP TS 38.212
_ITERATIONS = 20
_TRIAL_FRAMES = 16
_building = threading.Lock()


class LDPC(Code):
    """The 5G code of 3GPP TS 38.212. It needs the `fec` extra.

    Sionna supplies the encoder and the graph. Decoding is flooding sum-product, with LLRs limited
    to 20 in size, and ends once a frame's checks hold. On the CPU it is compiled, and other devices
    step through Sionna's decoder.

    Args:
        k: Information bits in a frame, from 12 to 8448.
        n: Coded bits in a frame. The rate may be from 1/5 to 0.95.
        iterations: The most iterations of the decoder.
    """

    thread_safe = True

    def __init__(self, k: int = 512, n: int = 1024, iterations: int = _ITERATIONS) -> None:
        check_sizes(k, n)
        check_count("code.iterations", iterations, 1, limits.DECODER_ITERATIONS)
        self.k, self.n, self.iterations = int(k), int(n), int(iterations)
        if not _installed():
            raise InputError("code=ldpc needs the fec extra: pip install '.[fec]'")
        _check_5g_sizes(self.k, self.n)
        if not _decodes(self.k, self.n, self.iterations):
            raise InputError(_why_it_does_not_decode(self.k, self.n, self.iterations))

    @cached_property
    def caveats(self) -> list[str]:  # type: ignore[override]
        if self.k / self.n <= _HIGHEST_RATE:
            return []
        return [f"code.k / code.n is above {_HIGHEST_RATE:.3f}, the highest rate that 5G uses"]

    def encode(self, bits: Tensor) -> Tensor:
        """Encode bits `[B, k]` as int64 bits `[B, n]`."""
        encoder, _ = _blocks(self.k, self.n, str(bits.device))
        return _encoded(encoder, bits)

    def decode(self, llr: Tensor) -> Tensor:
        """Decode `log P(1) / P(0)` `[B, n]` to int64 bits `[B, k]`."""
        _, decoder = _blocks(self.k, self.n, str(llr.device))
        return decoder(llr, self.iterations)


def _check_5g_sizes(k: int, n: int) -> None:
    """Refuse sizes for which neither base graph has a code, and name the nearest that one has."""
    given = f"code.k={k} and code.n={n} are not the sizes of a 5G code"
    if not 12 <= k <= 8448:
        nearest = min(max(k, 12), 8448)
        raise InputError(
            f"{given}, whose k is 12 to 8448; try code.k={nearest} code.n={2 * nearest}"
        )
    # The second base graph reaches rate 1/5. Past k=3824 it is used only at rate 1/4 or under.
    spans = [(math.ceil(k / 0.95), 5 * k if k <= 3824 else 3 * k)]
    if 3824 < k <= 3840:
        spans.append((4 * k, 5 * k))
    if not any(low <= n <= high for low, high in spans):
        allowed = " or ".join(f"from {low} to {high}" for low, high in spans)
        nearest = min((end for span in spans for end in span), key=lambda end: abs(end - n))
        raise InputError(
            f"{given}: at this k, its base graphs give code.n {allowed}; "
            f"try code.n={_shortest_that_decodes(k, nearest)}"
        )


def _decodes(k: int, n: int, iterations: int) -> bool:
    """Whether frames come back whole without noise. Some information bits are never sent."""
    encoder, decoder = _blocks(k, n, "cpu")
    bits = torch.randint(2, (_TRIAL_FRAMES, k), generator=stream("code"))
    llr = (2 * _encoded(encoder, bits) - 1) * SURE_LLR
    return torch.equal(decoder(llr, iterations), bits)


def _shortest_that_decodes(k: int, n: int) -> int:
    """Return the first length from `n` on that decodes in the usual number of iterations."""
    while not _decodes(k, n, _ITERATIONS):
        n += max(1, n // 200)
    return n


def _why_it_does_not_decode(k: int, n: int, iterations: int) -> str:
    cause = "5G leaves the first information bits unsent, and the decoder must work them out"
    if iterations < _ITERATIONS and _decodes(k, n, _ITERATIONS):
        return (
            f"code.iterations={iterations} is too few to decode code.k={k} and code.n={n}, even "
            f"without noise: {cause}; try code.iterations={_ITERATIONS}"
        )
    advice = f" code.iterations={_ITERATIONS}" if iterations < _ITERATIONS else ""
    return (
        f"code.k={k} and code.n={n} cannot be decoded, even without noise: {cause} from too few "
        f"parity bits; try code.n={_shortest_that_decodes(k, n)}{advice}"
    )


def _blocks(k: int, n: int, device: str) -> tuple[Any, Decoder]:
    """Fetch the encoder and the decoder. They are kept out of `LDPC`, so that it pickles small."""
    with _building:
        return _build(k, n, device)


def _installed() -> bool:
    try:
        return importlib.util.find_spec("sionna") is not None
    except ImportError:
        return False


def _encoded(encoder: Any, bits: Tensor) -> Tensor:
    return encoder(bits.to(encoder.device, torch.float32)).to(bits.device, torch.int64)


@lru_cache(maxsize=16)
def _build(k: int, n: int, device: str) -> tuple[Any, Decoder]:
    # Importing Sionna reseeds the global generator of every device.
    with torch.random.fork_rng(range(torch.cuda.device_count())):
        try:
            from sionna.phy import config
            from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder
        except ImportError as error:
            raise InputError(
                f"code=ldpc needs the fec extra: pip install '.[fec]' ({error})"
            ) from None
    # Left to itself it would take CUDA, or whatever a user's own Sionna code has set.
    place = {
        "device": device if device in config.available_devices else "cpu",
        "precision": "single",
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Effective coderate")  # it is one of our caveats
        encoder = LDPC5GEncoder(k, n, **place)
    graph = LDPC5GDecoder(encoder, **place).pcm  # without the parity bits that are never sent
    return encoder, Decoder(encoder, LDPCBPDecoder(graph, return_state=True, **place))
