"""Fitting the three stays to inspection histories.

Inspections show only between which two visits an element changed state, so the start of a stay is as uncertain
as its end. The likelihood integrates over both, by Gauss-Legendre quadrature in each stay's own probability.
"""

from dataclasses import dataclass

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.stats.likelihood import Law, NoFitError, maximise
from permway.stats.survival import Lifetimes, distinct_rows, fit_weibull
from permway.track.reports import BROKEN

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Bunching the nodes at both ends copes with stays far shorter than the time between inspections.
_NODES = np.sin(np.pi * (_POINTS + 1) / 4) ** 2
_WEIGHTS = _WEIGHTS * np.pi / 4 * np.sin(np.pi * (_POINTS + 1) / 2)


@dataclass(frozen=True)
class Lives:
    """A row for each life of an element, which was known to be Ok at the age `entry`.

    It left stage s after the age `before[:, s]` and by the age `by[:, s]`, which is infinite if it was never seen
    to. The age at a break is exact.
    """

    entry: Floats
    before: Floats
    by: Floats

    @staticmethod
    def seen(life: Ints, age: Floats, state: Ints, entry: Floats) -> "Lives":
        """From sightings, each of one numbered life at some age."""
        before, by = np.repeat(entry[:, np.newaxis], BROKEN, axis=1), np.full((len(entry), BROKEN), np.inf)
        for stage in range(BROKEN):
            left: Flags = state > stage
            np.maximum.at(before[:, stage], life[~left], age[~left])
            np.minimum.at(by[:, stage], life[left], age[left])
        return Lives(entry, before, by)

    def stays(self, stage: int) -> Lifetimes:
        """Bounds on the stay in one stage. For Ok they are exact; later ones are loose, and serve for plots."""
        if stage == 0:
            return Lifetimes.of(self.entry, self.before[:, 0], self.by[:, 0])
        reached = np.isfinite(self.by[:, stage - 1])
        began = (self.before[reached, stage - 1] + self.by[reached, stage - 1]) / 2
        low, high = (self.before[reached, stage] - began).clip(0), self.by[reached, stage] - began
        exact = np.isfinite(high) & (stage + 1 == BROKEN)
        return Lifetimes.of(np.zeros(len(low)), np.where(exact, high, low), high)


def fit_stages(lives: Lives) -> tuple[list[Law], float]:
    """The laws of as many stages, from Ok on, as the histories can support, and their log-likelihood."""
    first, alone = fit_weibull(lives.stays(0))
    rows, count = distinct_rows(np.column_stack([lives.entry, lives.before, lives.by]))
    distinct = Lives(rows[:, 0], rows[:, 1:4], rows[:, 4:])
    start = [[first.shape, first.scale]]
    for stays in map(lives.stays, (1, 2)):
        if stays.failures < 2:
            break
        ends = np.where(np.isfinite(stays.high), (stays.low + stays.high) / 2, stays.low)
        start.append([1.5, float(stays.count @ ends) / stays.failures])
    for stages in range(len(start), 1, -1):
        try:
            return maximise(lambda laws: float(count @ log_likelihoods(distinct, laws)), np.array(start[:stages]))
        except NoFitError:
            continue
    return [first], alone


def log_likelihoods(lives: Lives, laws: Floats) -> Floats:
    """Each life's log-likelihood, given a row of (shape, scale) for the first two stages or for all three."""
    before, by = lives.before, lives.by
    result = _hazard(lives.entry, laws[0]) - _hazard(before[:, 0], laws[0])
    cracked = np.flatnonzero(np.isfinite(by[:, 0]))
    before, by = before[cracked, :, np.newaxis], by[cracked, :, np.newaxis]
    chance, to_x1 = _within(before[:, 0], by[:, 0], laws[0])
    low = (before[:, 1] - to_x1).clip(0)
    rest = np.exp(-_hazard(low, laws[1]))

    grown = np.isfinite(by[:, 1, 0])
    chance_x2, in_x1 = _within(low[grown, :, np.newaxis], (by[grown, 1] - to_x1[grown])[..., np.newaxis], laws[1])
    rest[grown] *= chance_x2[..., 0]
    if len(laws) == BROKEN:
        broke = np.isfinite(by[grown, 2, 0])
        last = np.where(broke[:, np.newaxis], by[grown, 2], before[grown, 2])
        in_x2 = ((last - to_x1[grown])[..., np.newaxis] - in_x1).clip(1e-12)
        hazard = _hazard(in_x2, laws[2])
        ending = np.exp(-hazard)
        ending[broke] *= laws[2, 0] * hazard[broke] / in_x2[broke]
        rest[grown] *= ending @ _WEIGHTS
    result[cracked] += np.log((chance[:, 0] * (rest @ _WEIGHTS)).clip(1e-300))
    return result


def _hazard(age: Floats, law: Floats) -> Floats:
    return np.asarray((age / law[1]) ** law[0])


def _within(low: Floats, high: Floats, law: Floats) -> tuple[Floats, Floats]:
    """The chance that a stay past `low` ends by `high`, and its length at each node if it does."""
    so_far = _hazard(low, law)
    chance = -np.expm1(so_far - _hazard(np.maximum(high, low), law))
    return chance, law[1] * (so_far - np.log1p(-chance * _NODES)) ** (1 / law[0])
