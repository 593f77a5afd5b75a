"""The limits that a search must keep to, and how a candidate stands against them so far.

A candidate is a policy under trial, and the baseline is the one that it tries to beat. Each
replication, or simulated future, gives a row of figures: the TRIAL_METRICS, and then each year's
spend.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from permway.arrays import Floats
from permway.scenario.spec import ScenarioSpec
from permway.scenario.study_spec import SearchSpec
from permway.studies.search.trials import SPEND_COLUMNS, TRIAL_METRICS

# The most that is allowed of each metric, and of YEARLY_SPEND. None is as much as the baseline has.
MetricLimits: TypeAlias = Mapping[str, float | None]

YEARLY_SPEND = "yearly_spend"  # the limit on the dearest year

# An excess is a share of its limit. These stand in for a limit that is zero, or close to it.
_MIN_SHARE_OF_BASELINE = 0.05
_MIN_SCALE = 1e-3
_ROUNDING = 1e-9  # so that a figure which equals its limit is within it


def search_limits(spec: ScenarioSpec) -> MetricLimits:
    """Return the limits that apply to the assets which a scenario has.

    Unless the user says otherwise, clusters of three and broken rails must not rise.
    """
    limits: dict[str, float | None] = {}
    applicable = {YEARLY_SPEND}
    if spec.sleepers:
        limits["clusters_3"] = None
        applicable |= {"clusters_2", "clusters_3"}
    if spec.rails:
        limits["broken_rails"] = None
        applicable.add("broken_rails")
    user_limits = (spec.search or SearchSpec()).limits.model_dump(exclude_none=True)
    return limits | {name: limit for name, limit in user_limits.items() if name in applicable}


def excess_scale(limit: float, baseline_value: float) -> float:
    """Return what to divide an excess by, to make those over different limits comparable."""
    return max(limit, _MIN_SHARE_OF_BASELINE * baseline_value, _MIN_SCALE)


class CandidateScore(NamedTuple):
    """What a candidate's replications show. Each array has the columns of a trial's row.

    Attributes:
        mean: The means of its own figures.
        mean_error: Their standard errors.
        difference: The means of its figures less the baseline's, in the same replications.
        difference_error: Their standard errors.
    """

    replications: int
    mean: Floats
    mean_error: Floats
    difference: Floats
    difference_error: Floats


def score_candidate(
    rows: Floats,
    baseline_rows: Floats,
    count_columns: list[int],
) -> CandidateScore:
    """Score a candidate's rows. *count_columns* are those that hold sampled counts of events."""
    differences = rows - baseline_rows[: len(rows)]
    difference_error = _standard_errors(differences, count_columns)
    # A count that matches the baseline's in every replication, and is not always zero, is taken to
    # be unaffected by the policy. Its difference then has no error.
    has_the_baselines_events = rows.any(axis=0) & ~differences.any(axis=0)
    difference_error[has_the_baselines_events] = 0.0
    return CandidateScore(
        replications=len(rows),
        mean=rows.mean(axis=0),
        mean_error=_standard_errors(rows, count_columns),
        difference=differences.mean(axis=0),
        difference_error=difference_error,
    )


def _standard_errors(rows: Floats, count_columns: list[int]) -> Floats:
    """Return the standard error of each column's mean.

    A few replications of a rare event may happen to agree. So a count's error is taken to be at
    least half that of Poisson events, with one more event than was seen.
    """
    replications = len(rows)
    errors: Floats = rows.std(axis=0, ddof=1) / math.sqrt(replications)
    events = np.abs(rows[:, count_columns]).sum(axis=0)
    poisson_errors = np.sqrt(events + 1) / replications
    errors[count_columns] = np.maximum(errors[count_columns], poisson_errors / 2)
    return errors


def worst_excesses(
    score: CandidateScore,
    rail_rows: Floats,
    baseline_means: Floats,
    limits: MetricLimits,
    margin: float,
    limit_factors: Mapping[str, float],
) -> Floats:
    """Return how far a candidate exceeds its worst limit, with each of *rail_rows* added to it.

    An excess is a share of the limit, and is negative if the candidate is within every limit.

    Args:
        rail_rows: What the rails add to its figures, with a row for each way of monitoring them.
        margin: Each figure is first raised by so many of its standard errors.
        limit_factors: Each limit that is named here is first multiplied by its factor.
    """
    worst: Floats = np.full(len(rail_rows), -1.0)  # the excess of a figure of zero
    for name, limit in limits.items():
        columns = _columns_of(name)
        baseline_value = float(baseline_means[columns].max())
        if limit is None:
            # The limit is the baseline's own figure, so it is the paired difference that matters.
            limit = baseline_value
            figures = baseline_means + score.difference + margin * score.difference_error
        else:
            figures = score.mean + margin * score.mean_error
        limit *= limit_factors.get(name, 1.0)
        values = (figures + rail_rows)[:, columns].max(axis=1)
        worst = np.maximum(worst, (values - limit) / excess_scale(limit, baseline_value))
    return worst - _ROUNDING


def _columns_of(limit_name: str) -> slice:
    """Return the columns of a trial's row that a limit applies to."""
    if limit_name == YEARLY_SPEND:
        return SPEND_COLUMNS
    column = TRIAL_METRICS.index(limit_name)
    return slice(column, column + 1)
