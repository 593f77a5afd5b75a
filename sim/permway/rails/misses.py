"""What may really have happened in a life whose inspections could miss a crack.

A life's last few reports of Ok may have been misses. Each way in which they could have been is one true history,
with the chance of those misses as its weight. A crack once found is taken to be followed truly.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats, Ints
from permway.rails.lives import Lives

_NEGLIGIBLE = 1e-3
_MOST_MISSES = 40

# The ages reported Ok, and `before` and `by` as Lives holds them.
_Record = tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class Histories:
    """Way w explains `record[w]` by the true history `life[w]` of `lives`. Record r counts `count[r]` times."""

    lives: Lives
    life: Ints
    record: Ints
    weight: Floats
    count: Floats


def true_histories(lives: Lives, detect_x1: float, detect_x2: float) -> Histories:
    """A life first seen part way through is conditional on having been reported Ok until then, which is a record
    with a negative count. Inspections are taken to have been as frequent before the records began."""
    gaps = np.concatenate([np.diff(ages) for ages in lives.ok_ages])
    gap = float(np.median(gaps)) if len(gaps) else math.inf
    missed = 1 - min(detect_x1, detect_x2)
    depth = sum(missed**misses >= _NEGLIGIBLE for misses in range(1, _MOST_MISSES + 1))
    records = Counter[_Record]()
    for entry, ages, before, by in zip(
        lives.entry,
        lives.ok_ages,
        lives.before,
        lives.by,
        strict=True,
    ):
        earlier = [age for back in range(depth, 0, -1) if (age := entry - back * gap) > 0]
        reported = [*earlier, *(age for age in ages.tolist() if age > 0)]
        records[
            _rounded(reported[-depth - 1 :]),
            _rounded(before.tolist()),
            _rounded(by.tolist()),
        ] += 1
        if entry > 0:
            records[_rounded([*earlier, entry]), _rounded([entry] * 3), (math.inf,) * 3] -= 1
    rows = np.array(
        [
            (number, *row)
            for number, record in enumerate(records)
            for row in _ways(record, depth, detect_x1, detect_x2)
        ],
    )
    distinct, life = np.unique(rows[:, 2:], axis=0, return_inverse=True)
    possible = Lives(np.zeros(len(distinct)), distinct[:, :3], distinct[:, 3:])
    return Histories(
        possible,
        life.ravel(),
        rows[:, 0].astype(np.int64),
        rows[:, 1],
        np.array(list(records.values()), np.float64),
    )


def _rounded(ages: list[float]) -> tuple[float, ...]:
    return tuple(round(age, 6) for age in ages)


def _ways(
    record: _Record,
    depth: int,
    detect_x1: float,
    detect_x2: float,
) -> Iterator[tuple[float, ...]]:
    """The weight, `before` and `by` of each way in which the last `misses` were cracked, `in_x2` of them in X2."""
    reported, before, by = record
    ages = (0.0, *reported)
    for misses in range(min(len(reported), depth) + 1):
        for in_x2 in range(
            misses + 1 if by[1] == by[0] else 1,
        ):  # a later X1 rules out an earlier X2
            weight = (1 - detect_x1) ** (misses - in_x2) * (1 - detect_x2) ** in_x2
            if weight >= _NEGLIGIBLE:
                first = (ages[-misses - 1], ages[-misses]) if misses else (before[0], by[0])
                second = (ages[-in_x2 - 1], ages[-in_x2]) if in_x2 else (before[1], by[1])
                yield weight, first[0], second[0], before[2], first[1], second[1], by[2]
