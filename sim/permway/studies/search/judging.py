"""How a tried policy stands against the limits, from its replications so far."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.scenario.spec import ScenarioSpec
from permway.scenario.study_spec import SearchSpec
from permway.studies.search.trials import COLUMNS

SPEND = "yearly_spend"


def limits_of(spec: ScenarioSpec) -> dict[str, float | None]:
    """None is "no more than the baseline"."""
    usual = dict.fromkeys(
        ["clusters_3"] * bool(spec.sleepers) + ["broken_rails"] * bool(spec.rails),
    )
    given = (spec.search or SearchSpec()).limits.model_dump(exclude_none=True)
    applies = {
        "clusters_2": spec.sleepers,
        "clusters_3": spec.sleepers,
        "broken_rails": spec.rails,
        SPEND: True,
    }
    return usual | {key: limit for key, limit in given.items() if applies[key]}


class CandidateScore(NamedTuple):
    """Means and standard errors, by column: of a policy's own figures, and of those less the baseline's."""

    replications: int
    own: Floats
    own_error: Floats
    versus: Floats
    versus_error: Floats


def standing(rows: Floats, baseline: Floats, counted: list[int]) -> CandidateScore:
    """`counted` are the columns that are sampled counts. Their errors are at least those of Poisson events."""
    n, differences = len(rows), rows - baseline[: len(rows)]
    errors = []
    for values in (rows, differences):
        errors.append(values.std(axis=0, ddof=1) / math.sqrt(n))
        errors[-1][counted] = np.maximum(
            errors[-1][counted],
            np.sqrt(np.abs(values[:, counted]).sum(axis=0) + 1) / n / 2,
        )
    errors[1][~differences.any(axis=0) & rows.any(axis=0)] = 0.0  # the same events every time
    return CandidateScore(n, rows.mean(axis=0), errors[0], differences.mean(axis=0), errors[1])


def excesses(
    found: CandidateScore,
    added: Floats,
    baseline: Floats,
    limits: Mapping[str, float | None],
    errors: float,
    scales: Mapping[str, float],
) -> Floats:
    """For each row that might be `added` to the policy: how far it passes its worst limit, as a share of that limit.

    Each figure is first raised by so many of its standard `errors`, and each limit multiplied by its one of `scales`.
    """
    worst: Floats = np.full(len(added), -1.0)
    for key, limit in limits.items():
        at = (
            slice(len(COLUMNS), None)
            if key == SPEND
            else slice(COLUMNS.index(key), COLUMNS.index(key) + 1)
        )
        usual = float(baseline[at].max())
        own = (
            baseline + found.versus + errors * found.versus_error
            if limit is None
            else found.own + errors * found.own_error
        )
        bound = (usual if limit is None else limit) * scales.get(key, 1.0)
        worst = np.maximum(
            worst,
            ((own + added)[:, at].max(axis=1) - bound) / max(bound, 0.05 * usual, 1e-3),
        )
    return worst - 1e-9
