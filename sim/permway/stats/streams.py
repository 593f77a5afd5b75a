"""Random draws that are looked up by key, not taken from a running stream.

A draw depends on (seed, replication, purpose, name) through its key, and on (asset, life, draw) through
its counters. So every policy meets the same luck, in whatever order and process the draws are made.
"""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from permway.arrays import Keys
from permway.compiled import helper

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream_keys(seed: int, replication: int, purpose: str, names: Iterable[str]) -> Keys:
    """One independent key for each name."""
    prefix = f"{seed}:{replication}:{len(purpose)}:{purpose}:"
    digests = (hashlib.blake2b((prefix + name).encode(), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest, "little") for digest in digests], np.uint64)


@helper
def _absorb(state: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 sequence that starts at `state`."""
    z = state + _GOLDEN * np.uint64(counter + 1)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def uniform(key: np.uint64, asset: int, life: int, draw: int) -> float:
    """Uniform on the open interval (0, 1)."""
    bits = _absorb(_absorb(_absorb(key, asset), life), draw) >> np.uint64(12)
    return (float(bits) + 0.5) * 2.0**-52


@helper
def failures_before_success(chance: float, u: float) -> float:
    """The geometric variate for the uniform `u`. A float, since it can pass any integer's range."""
    if chance >= 1.0:
        return 0.0
    return float(np.floor(math.log(u) / math.log1p(-chance)))


def generator(seed: int, replication: int, purpose: str, name: str) -> np.random.Generator:
    """A stream of its own for one key, for the few draws that are made in Python."""
    return np.random.default_rng(int(stream_keys(seed, replication, purpose, [name])[0]))
