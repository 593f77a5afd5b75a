"""Fitting the three stays to inspection histories.

Inspections show only between which two visits an element changed state, so the start of a stay is as uncertain
as its end. The likelihood integrates over both, by Gauss-Legendre quadrature in each stay's own probability.
"""

from contextlib import suppress

import numpy as np

from permway.arrays import Floats
from permway.rails.lives import Lives
from permway.rails.misses import true_histories
from permway.stats.likelihood import FittedLaw, NoFitError, maximise
from permway.stats.survival import fit_weibull
from permway.track.reports import BROKEN

_CHUNK = 1_000  # lives worked at once
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Bunching the nodes at both ends copes with stays far shorter than the time between inspections.
_NODES = np.sin(np.pi * (_POINTS + 1) / 4) ** 2
_WEIGHTS = _WEIGHTS * np.pi / 4 * np.sin(np.pi * (_POINTS + 1) / 2)


def fit_stages(
    lives: Lives,
    detect_x1: float = 1.0,
    detect_x2: float = 1.0,
) -> tuple[list[FittedLaw], float]:
    """The laws of as many stages, from Ok on, as the histories can support, and their log-likelihood."""
    first, alone = fit_weibull(lives.stays(0))
    histories = true_histories(lives, detect_x1, detect_x2)

    def log_likelihood(laws: Floats) -> float:
        parts = (
            histories.lives.part(slice(at, at + _CHUNK))
            for at in range(0, len(histories.lives.entry), _CHUNK)
        )
        each = np.concatenate([log_likelihoods(part, laws) for part in parts])
        return float(
            histories.count
            @ np.log(
                np.bincount(histories.record, histories.weight * np.exp(each)[histories.life]),
            ),
        )

    start = [[first.shape, first.scale]]
    for stays in map(lives.stays, (1, 2)):
        if stays.failures < 2:
            break
        ends = np.where(np.isfinite(stays.high), (stays.low + stays.high) / 2, stays.low)
        start.append([1.5, float(stays.count @ ends) / stays.failures])
    for stages in range(len(start), 1, -1):
        with suppress(NoFitError):
            return maximise(log_likelihood, np.array(start[:stages]))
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
    chance_x2, in_x1 = _within(
        low[grown, :, np.newaxis],
        (by[grown, 1] - to_x1[grown])[..., np.newaxis],
        laws[1],
    )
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
