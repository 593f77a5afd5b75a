"""Replacements that need no search: whole segments, runs of failed neighbours, and the count limit."""

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.strip import FOR_COUNT, FOR_RUN, WAITING, Strip, pick
from permway.sleepers.targets import window


@kernel
def replace_every_failed(strip: Strip, bounds: Ints, why: int) -> None:
    """Replace every failed sleeper that bears on these segments."""
    for segment in range(len(bounds)):
        low, high = window(bounds, segment, 3)
        for i in range(low, high):
            if strip.mark[i] == WAITING:
                pick(strip, i, why)


@kernel
def break_runs(strip: Strip, bounds: Ints) -> None:
    """Replace the fewest that leave no failed neighbours: every second sleeper of each run.

    A run of even length can leave either of its ends failed, and leaves the safer one.
    """
    mark, q = strip.mark, strip.q
    for segment in range(len(bounds)):
        low, high = bounds[segment, 2], bounds[segment, 3]
        for at in range(
            np.uint64(bounds[segment, 0]),
            np.uint64(min(bounds[segment, 1], high - 1)),
        ):
            if (mark[at] ^ WAITING) | (
                mark[at + np.uint64(1)] ^ WAITING
            ):  # one branch, which is nearly always taken
                continue
            first = int(np.int64(at))
            last = first + 1
            while last + 1 < high and mark[last + 1] == WAITING:
                last += 1
            start = first + 1
            if (last - first) % 2 == 1:
                keeping_first = _danger(q, first, -1, low, high, strip.best[first + 1])
                if _danger(q, last, 1, low, high, strip.best[last - 1]) < keeping_first:
                    start = first
            for i in range(start, last + 1, 2):
                pick(strip, i, FOR_RUN)


@helper
def _danger(q: Floats, end: int, outward: int, low: int, high: int, inner: float) -> float:
    """The chance of a run of three that reaches outward from the failed sleeper at a run's `end`."""
    near = q[end + outward] if low <= end + outward < high else 0.0
    far = q[end + 2 * outward] if low <= end + 2 * outward < high else 0.0
    return near * (far + inner - far * inner)


@kernel
def enforce_count_limit(strip: Strip, bounds: Ints, limits: Ints) -> None:
    """Replace the fewest more that leave at most `most` failed in any `within` consecutive sleepers.

    `limits` has those two for each segment, and they are the same throughout a section.
    """
    mark = strip.mark
    failed = 0
    for segment in range(len(bounds)):
        low, most, within = bounds[segment, 2], limits[segment, 0], limits[segment, 1]
        if bounds[segment, 0] == low:
            failed = 0
        for i in range(bounds[segment, 0], bounds[segment, 1]):
            if i - within >= low and mark[i - within] == WAITING:
                failed -= 1
            if mark[i] == WAITING:
                if failed == most:
                    pick(strip, i, FOR_COUNT)
                else:
                    failed += 1
