"""What may really have happened to a rail element whose inspections could miss a crack.

A life runs from new rail to a repair, a break or the last inspection. A record is what the
inspections reported of one life. Its last few reports of Ok may have been misses. Each way in which
they could have been is an explanation of the record: a true history, weighted by the chance of
those misses. Once a crack has been found, every later report of it is taken to be right.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.rails.lives import ObservedLives
from permway.track.reports import BROKEN, OK, X1

_NEGLIGIBLE_WEIGHT = 1e-3
_MOST_MISSES = 40
_STAGES = BROKEN  # how many states come before the break


class _Record(NamedTuple):
    """What was reported of a life: its last few ages at a report of Ok, and its bounds by stage.

    It left each stage after the age in `before` and by the age in `by`, as in ObservedLives.
    """

    ok_ages: tuple[float, ...]
    before: tuple[float, ...]
    by: tuple[float, ...]


class _Explanation(NamedTuple):
    """A life's true bounds by stage, and the chance of the misses that would have hidden them."""

    weight: float
    before: tuple[float, ...]
    by: tuple[float, ...]


@dataclass(frozen=True)
class Histories:
    """Every explanation of every distinct record.

    Attributes:
        lives: The distinct true histories.
        life: For each explanation, which of those histories it is.
        record: For each explanation, which record it explains.
        weight: For each explanation, the chance of its misses.
        count: For each record, how many times it counts in the likelihood. A negative count allows
            for lives that came under watch late, as `_count_records` explains.
    """

    lives: ObservedLives
    life: Ints
    record: Ints
    weight: Floats
    count: Floats


def true_histories(lives: ObservedLives, detect_x1: float, detect_x2: float) -> Histories:
    """Return the true histories that could lie behind what the inspections reported.

    *detect_x1* and *detect_x2* are the chances that one inspection finds a crack in each state.
    """
    miss_chance = 1 - min(detect_x1, detect_x2)
    run_lengths = range(1, _MOST_MISSES + 1)
    # The longest run of misses whose chance is not negligible.
    most_misses = sum(miss_chance**misses >= _NEGLIGIBLE_WEIGHT for misses in run_lengths)
    record_counts = _count_records(lives, most_misses)

    record_numbers = []
    weights = []
    true_bounds = []
    for number, record in enumerate(record_counts):
        for explanation in _explanations(record, most_misses, detect_x1, detect_x2):
            record_numbers.append(number)
            weights.append(explanation.weight)
            true_bounds.append(explanation.before + explanation.by)

    distinct_bounds, life = np.unique(np.array(true_bounds), axis=0, return_inverse=True)
    distinct_lives = ObservedLives(
        entry=np.zeros(len(distinct_bounds)),
        before=distinct_bounds[:, :_STAGES],
        by=distinct_bounds[:, _STAGES:],
    )
    return Histories(
        lives=distinct_lives,
        life=life.ravel(),
        record=np.array(record_numbers, np.int64),
        weight=np.array(weights, np.float64),
        count=np.array(list(record_counts.values()), np.float64),
    )


def _count_records(lives: ObservedLives, most_misses: int) -> Counter[_Record]:
    """Return how many times each distinct record counts.

    A life that came under watch part way through is conditional on having been reported Ok until
    then. Dividing by the chance of that is the same as counting a record of only those reports -1
    times. Inspections are taken to have been as frequent before the watch began as they were after.
    """
    gaps = np.concatenate([np.diff(ages) for ages in lives.ok_ages])
    usual_gap = float(np.median(gaps)) if len(gaps) else math.inf

    counts = Counter[_Record]()
    each_life = zip(lives.entry, lives.ok_ages, lives.before, lives.by, strict=True)
    for entry, ok_ages, before, by in each_life:
        assumed_ages = [entry - gaps_back * usual_gap for gaps_back in range(most_misses, 0, -1)]
        assumed_ages = [age for age in assumed_ages if age > 0]
        every_ok_age = assumed_ages + [age for age in ok_ages.tolist() if age > 0]
        record = _Record(
            ok_ages=_rounded(every_ok_age[-most_misses - 1 :]),
            before=_rounded(before.tolist()),
            by=_rounded(by.tolist()),
        )
        counts[record] += 1
        if entry > 0:
            ok_until_entry = _Record(
                ok_ages=_rounded([*assumed_ages, entry]),
                before=_rounded([entry] * _STAGES),
                by=(math.inf,) * _STAGES,
            )
            counts[ok_until_entry] -= 1
    return counts


def _rounded(ages: Iterable[float]) -> tuple[float, ...]:
    """Return ages rounded, so that records which differ only by rounding error are one."""
    return tuple(round(age, 6) for age in ages)


def _explanations(
    record: _Record,
    most_misses: int,
    detect_x1: float,
    detect_x2: float,
) -> Iterator[_Explanation]:
    """Yield each way in which a record's last reports of Ok may have missed a crack.

    The earlier misses are of an X1 crack, and any later ones of the X2 crack that it grew into.
    """
    ages = (0.0, *record.ok_ages)
    was_reported_x1 = record.by[X1] != record.by[OK]

    for misses in range(min(len(record.ok_ages), most_misses) + 1):
        # A later report of X1 rules out an earlier X2.
        most_x2_misses = 0 if was_reported_x1 else misses
        for x2_misses in range(most_x2_misses + 1):
            weight = (1 - detect_x1) ** (misses - x2_misses) * (1 - detect_x2) ** x2_misses
            if weight < _NEGLIGIBLE_WEIGHT:
                continue
            # If the last n reports came after a stage was left, it was left just before those n.
            before = list(record.before)
            by = list(record.by)
            for stage, reports_after in ((OK, misses), (X1, x2_misses)):
                if reports_after:
                    before[stage] = ages[-reports_after - 1]
                    by[stage] = ages[-reports_after]
            yield _Explanation(weight, tuple(before), tuple(by))
