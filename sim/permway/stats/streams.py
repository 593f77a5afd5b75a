"""Random draws that are looked up by key, not taken from a running stream.

A stream key is a hash of (seed, replication, purpose, name), where a replication is one run of a
simulation. A draw is a hash of that key and of three counters: the asset, such as one sleeper;
which of its lives this is, since each replacement starts a new one; and which draw of that life. So
every policy meets the same random events, in whatever order and process the draws are made.
"""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from permway.arrays import StreamKeys
from permway.compiled import kernel_helper

# The constants of the SplitMix64 generator.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


def stream_keys(seed: int, replication: int, purpose: str, names: Iterable[str]) -> StreamKeys:
    """Return an independent stream key for each name."""
    # The purpose's length keeps ("a:", "b") apart from ("a", ":b").
    prefix = f"{seed}:{replication}:{len(purpose)}:{purpose}:"
    digests = (hashlib.blake2b((prefix + name).encode(), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest, "little") for digest in digests], np.uint64)


@kernel_helper
def _splitmix64(state: np.uint64, counter: int) -> np.uint64:
    """Return output number *counter* of the SplitMix64 sequence that starts at *state*."""
    bits = state + _INCREMENT * np.uint64(counter + 1)
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@kernel_helper
def uniform(key: np.uint64, asset: int, life: int, draw: int) -> float:
    """Return the uniform variate for a stream key and three counters. It is never 0 or 1."""
    asset_state = _splitmix64(key, asset)
    life_state = _splitmix64(asset_state, life)
    top_52_bits = _splitmix64(life_state, draw) >> np.uint64(12)
    return (float(top_52_bits) + 0.5) * 2.0**-52  # a float has room for 52 bits and the half


@kernel_helper
def failures_before_success(chance: float, u: float) -> float:
    """Turn the uniform variate *u* into the number of trials that fail before one succeeds.

    Each trial succeeds with *chance*, which must be above 0. The result is a float, since it can
    pass any integer's range.
    """
    if chance >= 1.0:
        return 0.0
    return float(np.floor(math.log(u) / math.log1p(-chance)))


def keyed_rng(seed: int, replication: int, purpose: str, name: str) -> np.random.Generator:
    """Return a NumPy generator for one stream key, for the few draws that are made in Python."""
    (stream_key,) = stream_keys(seed, replication, purpose, [name])
    return np.random.default_rng(int(stream_key))
