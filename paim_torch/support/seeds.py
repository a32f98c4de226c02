"""Independent random streams from a seed and a few names."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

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
    """Seed torch's global CPU generator for a while, for code that takes no generator."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(derive_seed(*key))
        yield


def device_of(generator: torch.Generator | None) -> torch.device:
    """Return the device on which draws from `generator` land."""
    return torch.get_default_device() if generator is None else generator.device
