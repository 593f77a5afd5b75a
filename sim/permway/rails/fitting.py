"""Fitting the Weibull stays in Ok, X1 and X2 to inspection histories, by maximum likelihood.

A stay is the time or tonnage that an element of rail spends in one of those three stages.
Inspections show only between which two visits an element changed stage, so the start of a stay is
as uncertain as its end. The likelihood therefore integrates over when the crack started, and over
how long it stayed in X1. Each integral is a Gauss-Legendre quadrature, taken over the probability
of the stay rather than over its length.

Except in what `fit_stages` returns, a law is an array of (shape, scale).
"""

from contextlib import suppress

import numpy as np

from permway.arrays import Flags, Floats
from permway.rails.lives import ObservedLives
from permway.rails.misses import Histories, true_histories
from permway.stats.likelihood import FittedLaw, NoFitError, maximise
from permway.stats.survival import fit_weibull
from permway.stats.weibull import cumulative_hazard
from permway.track.reports import OK, X1, X2

_LIVES_PER_BATCH = 1_000
_FIRST_GUESS_SHAPE = 1.5

# Quadrature from 0 to 1. Bunching the nodes at both ends copes with stays that are far shorter than
# the time between inspections.
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES = np.sin(np.pi * (_LEGENDRE_NODES + 1) / 4) ** 2
_WEIGHTS = _LEGENDRE_WEIGHTS * np.pi / 4 * np.sin(np.pi * (_LEGENDRE_NODES + 1) / 2)


def fit_stages(
    lives: ObservedLives,
    detect_x1: float = 1.0,
    detect_x2: float = 1.0,
) -> tuple[list[FittedLaw], float]:
    """Return the laws of as many stages, from Ok on, as can be fitted, and their log-likelihood.

    *detect_x1* and *detect_x2* are the chances that one inspection finds a crack in each state.
    They are ignored if only Ok can be fitted. If not even Ok can be, NoFitError is raised.
    """
    ok_law, ok_log_likelihood = fit_weibull(lives.stays(OK))
    histories = true_histories(lives, detect_x1, detect_x2)

    first_guesses = [[ok_law.shape, ok_law.scale]]
    for stage in (X1, X2):
        stays = lives.stays(stage)
        if stays.failures < 2:
            break
        usage_per_failure = float(stays.count @ stays.rough_ages()) / stays.failures
        first_guesses.append([_FIRST_GUESS_SHAPE, usage_per_failure])

    def log_likelihood(laws: Floats) -> float:
        return _log_likelihood_of_records(histories, laws)

    # Repairs end most cracks early, so the later stages may have to be left out.
    for stage_count in range(len(first_guesses), 1, -1):
        with suppress(NoFitError):
            return maximise(log_likelihood, np.array(first_guesses[:stage_count]))
    return [ok_law], ok_log_likelihood


def _log_likelihood_of_records(histories: Histories, laws: Floats) -> float:
    """Return the log-likelihood of what the inspections reported.

    Since they can miss cracks, each record's likelihood is a sum over the true histories that could
    explain it.
    """
    batches = []
    for first in range(0, len(histories.lives.entry), _LIVES_PER_BATCH):
        batch = histories.lives.part(slice(first, first + _LIVES_PER_BATCH))
        batches.append(log_likelihoods(batch, laws))
    life_likelihoods = np.exp(np.concatenate(batches))
    explanation_likelihoods = histories.weight * life_likelihoods[histories.life]
    record_likelihoods = np.bincount(histories.record, explanation_likelihoods)
    return float(histories.count @ np.log(record_likelihoods))


def log_likelihoods(lives: ObservedLives, laws: Floats) -> Floats:
    """Return each life's log-likelihood, given the laws of the first two stages or of all three."""
    # Every life stayed Ok from its entry until it was last seen so.
    result = _hazard(lives.entry, laws[OK]) - _hazard(lives.before[:, OK], laws[OK])

    # Some then cracked. The bounds get a last axis, for the nodes of the age at the crack's onset.
    cracked = np.flatnonzero(np.isfinite(lives.by[:, OK]))
    before = lives.before[cracked, :, np.newaxis]
    by = lives.by[cracked, :, np.newaxis]
    chance_of_cracking, onset_age = _end_between(before[:, OK], by[:, OK], laws[OK])

    # Given each onset, this is the chance of all that followed, with shape (life, onset node).
    shortest_x1_stay = (before[:, X1] - onset_age).clip(0)
    chance_after_onset = np.exp(-_hazard(shortest_x1_stay, laws[X1]))

    # Some cracks then grew to X2. That adds a further axis, for the nodes of the stay in X1.
    has_grown = np.isfinite(by[:, X1, 0])
    longest_x1_stay = by[has_grown, X1] - onset_age[has_grown]
    chance_of_growing, x1_stay = _end_between(
        shortest_x1_stay[has_grown, :, np.newaxis],
        longest_x1_stay[..., np.newaxis],
        laws[X1],
    )
    chance_after_onset[has_grown] *= chance_of_growing[..., 0]

    if len(laws) > X2:
        has_broken = np.isfinite(by[has_grown, X2, 0])
        final_age = np.where(has_broken[:, np.newaxis], by[has_grown, X2], before[has_grown, X2])
        crack_age = final_age - onset_age[has_grown]
        x2_stay = (crack_age[..., np.newaxis] - x1_stay).clip(1e-12)
        chance_after_onset[has_grown] *= _x2_likelihood(x2_stay, has_broken, laws[X2]) @ _WEIGHTS

    chance_since_last_ok = chance_of_cracking[:, 0] * (chance_after_onset @ _WEIGHTS)
    result[cracked] += np.log(chance_since_last_ok.clip(1e-300))
    return result


def _x2_likelihood(stay: Floats, has_broken: Flags, law: Floats) -> Floats:
    """Return the chance of lasting so long in X2 or, for a life that then broke, its density."""
    shape, _ = law
    hazard = _hazard(stay, law)
    likelihood: Floats = np.exp(-hazard)
    likelihood[has_broken] *= shape * hazard[has_broken] / stay[has_broken]
    return likelihood


def _hazard(age: Floats, law: Floats) -> Floats:
    shape, scale = law
    return cumulative_hazard(shape, scale, age)


def _end_between(low: Floats, high: Floats, law: Floats) -> tuple[Floats, Floats]:
    """Return the chance that a stay which has passed *low* ends by *high*, and its length if so.

    The last axis of *low* and *high* must have size 1. Along that axis the second result has one
    length of stay for each quadrature node.
    """
    shape, scale = law
    hazard_by_low = _hazard(low, law)
    chance = -np.expm1(hazard_by_low - _hazard(np.maximum(high, low), law))
    hazard_at_nodes = hazard_by_low - np.log1p(-chance * _NODES)
    return chance, scale * hazard_at_nodes ** (1 / shape)
