"""The 5G LDPC code, by way of Sionna."""

import importlib.util
import threading
import warnings
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from paim_torch.coding.contract import check_sizes
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count

_HIGHEST_RATE = 948 / 1024  # in 3GPP TS 38.212
_building = threading.Lock()


class LDPC:
    """The code of 3GPP TS 38.212 with `k` information bits in `n`. It needs the `fec` extra.

    The decoder is Sionna's: `iterations` flooding sum-product iterations in single precision, with
    LLRs limited to 20 in size.
    """

    thread_safe = True

    def __init__(self, k: int = 512, n: int = 1024, iterations: int = 20) -> None:
        check_sizes(k, n)
        check_count("code.iterations", iterations, 1, limits.DECODER_ITERATIONS)
        self.k, self.n, self.iterations = int(k), int(n), int(iterations)
        if not _installed():
            raise InputError("code=ldpc needs the fec extra: pip install '.[fec]'")
        try:
            self._blocks(torch.device("cpu"))
        except ValueError as error:
            raise InputError(
                f"code.k={k} and code.n={n} are not the sizes of a 5G code, whose k is 12 to 8448 "
                f"and whose rate is 1/5 (1/3 past k=3840) to 0.95. Sionna says: {error}"
            ) from None
        note = f"code.k / code.n is above {_HIGHEST_RATE:.3f}, the highest rate that 5G uses"
        self.caveats = [note] if k / n > _HIGHEST_RATE else []

    def encode(self, bits: Tensor) -> Tensor:
        """0 and 1 `[B, k]` to int64 `[B, n]`."""
        return _through(self._blocks(bits.device)[0], bits)

    def decode(self, llr: Tensor) -> Tensor:
        """`log P(1) / P(0)` `[B, n]` to int64 bits `[B, k]`."""
        return _through(self._blocks(llr.device)[1], llr)

    def _blocks(self, device: torch.device) -> tuple[Any, Any]:
        """They are kept apart from this object, so that it pickles small."""
        with _building:
            return _build(self.k, self.n, self.iterations, str(device))


def _installed() -> bool:
    try:
        return importlib.util.find_spec("sionna") is not None
    except ImportError:
        return False


def _through(block: Any, values: Tensor) -> Tensor:
    return block(values.to(block.device, torch.float32)).to(values.device, torch.int64)


@lru_cache(maxsize=16)
def _build(k: int, n: int, iterations: int, device: str) -> tuple[Any, Any]:
    # Importing Sionna reseeds the global generator of every device.
    with torch.random.fork_rng(range(torch.cuda.device_count())):
        try:
            from sionna.phy import config
            from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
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
    return encoder, LDPC5GDecoder(encoder, num_iter=iterations, **place)
