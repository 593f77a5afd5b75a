"""The policies that a search has entered, and how good each looks on its replications so far.

A replication is one simulated future. Where it can be, what happens to a policy's rails is
calculated exactly, and only the rest is simulated. Policies that differ only in their monitors are
then one candidate, with one key (`Trials.simulation_key`). It is judged with whichever monitor
option, or choice of the monitors' periods, suits it best.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.scenario.policy_spec import PolicySpec
from permway.studies.search.judging import (
    CandidateScore,
    MetricLimits,
    score_candidate,
    worst_excesses,
)
from permway.studies.search.space import Point, SearchSpace, with_index
from permway.studies.search.trials import BROKEN_RAILS_COLUMN, CLUSTER_COLUMNS, COST_COLUMN, Trials

# The search aims so many standard errors inside each limit, so that its finalists are still within
# the limits when they are run again with new random draws.
AIMED_MARGIN = 2.5
_EXCESS_PENALTY = 0.3  # the share of the baseline's cost that is added for reaching e times a limit
_MIN_REPLICATIONS_TO_JUDGE = 2


class Appraisal(NamedTuple):
    """How good a candidate looks, at some margin of safety.

    Attributes:
        point: Its point, with the monitors' periods that suit it best. None is the baseline itself.
        cost: Its expected cost.
        excess: How far it exceeds its worst limit, as a share. It is negative if it exceeds none.
    """

    point: Point | None
    cost: float
    excess: float


class _Candidate(NamedTuple):
    """A policy as it was entered. Only the baseline has no point."""

    point: Point | None
    policy: PolicySpec
    has_exact_rails: bool


class Candidates:
    """Every policy that has been entered in a search, beginning with the baseline."""

    def __init__(
        self,
        space: SearchSpace,
        trials: Trials,
        limits: MetricLimits,
        full_replications: int,
    ) -> None:
        """*full_replications* is how many a candidate has had when the search is done with it."""
        self._space = space
        self._trials = trials
        self._limits = limits
        self._full_replications = full_replications
        self._baseline_key = trials.simulation_key(space.baseline)
        baseline = _Candidate(None, space.baseline, trials.can_solve_rails(space.baseline))
        self._entered = {self._baseline_key: baseline}
        self._scores: dict[str, CandidateScore] = {}
        # The choices of monitors' periods whose rails have been worked out, and a row for each.
        self._monitor_options: list[Point] = []
        self._monitor_option_rows: Floats = np.empty((0, 0))

    def solve_monitor_options(self, points: list[Point]) -> None:
        """Work out the rails at each of these points. If time runs out, those done are kept."""
        space = self._space
        trials = self._trials
        try:
            trials.solve_rails([space.baseline, *map(space.policy, points)])
        finally:
            solved = [point for point in points if trials.has_rail_row(space.policy(point))]
            rows = [trials.rail_row(space.policy(point)) for point in solved]
            self._monitor_options = solved
            self._monitor_option_rows = np.array(rows)

    def enter(self, points: Iterable[Point]) -> Iterator[str]:
        """Enter the points one at a time, and yield the key of each that is a new candidate."""
        for point in points:
            policy = self._space.policy(point)
            key = self._trials.simulation_key(policy)
            if key not in self._entered:
                self._entered[key] = _Candidate(point, policy, self._trials.can_solve_rails(policy))
                yield key

    def simulate(self, keys: Iterable[str], replications: int) -> None:
        """Bring these up to so many replications, and the baseline that they are paired with."""
        policies = [self._entered[key].policy for key in (self._baseline_key, *keys)]
        self._trials.simulate(policies, replications)

    def judged(self, min_replications: int = _MIN_REPLICATIONS_TO_JUDGE) -> list[str]:
        """Return the candidates that have had so many replications, and whose rails are known."""
        keys = []
        for key, candidate in self._entered.items():
            awaits_rails = candidate.has_exact_rails and not self._monitor_options
            if not awaits_rails and self._trials.replications(key) >= min_replications:
                keys.append(key)
        return keys

    def baseline_cost(self) -> float:
        return float(self._baseline_means()[COST_COLUMN])

    def cost_error(self, key: str) -> float:
        """Return the standard error of a candidate's cost minus the baseline's."""
        return float(self._score(key).difference_error[COST_COLUMN])

    def appraise(self, key: str) -> Appraisal:
        """Appraise a candidate at the AIMED_MARGIN.

        Its standard errors are scaled to what they would be after the full replications, so that it
        is not marked down for having had few so far.
        """
        error_shrinkage = math.sqrt(self._score(key).replications / self._full_replications)
        return self.appraise_at(key, AIMED_MARGIN * error_shrinkage)

    def appraise_at(
        self,
        key: str,
        margin: float,
        limit_factors: Mapping[str, float] | None = None,
    ) -> Appraisal:
        """Appraise a candidate with its figures raised by *margin* of their standard errors.

        Any limit that is named in *limit_factors* is first multiplied by its factor.
        """
        candidate = self._entered[key]
        score = self._score(key)
        baseline_means = self._baseline_means()
        rail_rows = self._monitor_option_rows
        if not candidate.has_exact_rails:
            rail_rows = np.zeros((1, len(baseline_means)))  # its rails are in its score already
        excesses = worst_excesses(
            score,
            rail_rows,
            baseline_means,
            self._limits,
            margin,
            limit_factors or {},
        )
        simulated_cost = baseline_means[COST_COLUMN] + score.difference[COST_COLUMN]
        costs = simulated_cost + rail_rows[:, COST_COLUMN]

        # The best option is the cheapest within the limits, or else the nearest to them.
        best = int(np.lexsort((costs, excesses.clip(0)))[0])
        point = candidate.point
        if candidate.has_exact_rails:
            point = self._with_monitors(candidate, self._monitor_options[best])
        return Appraisal(point, float(costs[best]), float(excesses[best]))

    def penalised_cost(self, key: str) -> float:
        """Return the figure by which candidates are ranked: cost, with a penalty for any excess."""
        appraisal = self.appraise(key)
        penalty = _EXCESS_PENALTY * self.baseline_cost() * math.log1p(max(appraisal.excess, 0))
        return appraisal.cost + penalty

    def cheapest(
        self,
        margin: float,
        limit_factors: Mapping[str, float] | None = None,
    ) -> Appraisal:
        """Return the cheapest that is *margin* standard errors within limits, or the nearest."""
        appraisals = [self.appraise_at(key, margin, limit_factors) for key in self.judged()]
        return min(appraisals, key=lambda appraisal: (max(appraisal.excess, 0), appraisal.cost))

    def _with_monitors(self, candidate: _Candidate, option: Point) -> Point | None:
        """Return a candidate's point, with the monitors' periods of another point."""
        space = self._space
        if candidate.point is None and space.policy(option).monitors == candidate.policy.monitors:
            return None
        point = candidate.point or space.start
        for axis_index in space.monitor_axes:
            point = with_index(point, axis_index, option[axis_index])
        return point

    def _score(self, key: str) -> CandidateScore:
        """Return a candidate's score, which is worked out afresh only after more replications."""
        rows = self._trials.simulated_rows(key)
        score = self._scores.get(key)
        if score is not None and score.replications == len(rows):
            return score
        count_columns = list(CLUSTER_COLUMNS)
        if not self._entered[key].has_exact_rails:
            count_columns.append(BROKEN_RAILS_COLUMN)
        score = score_candidate(rows, self._baseline_rows(), count_columns)
        if key == self._baseline_key:
            score = score._replace(difference_error=np.zeros_like(score.difference_error))
        self._scores[key] = score
        return score

    def _baseline_rows(self) -> Floats:
        """Return the baseline's row for each replication, with its rails included."""
        rows = self._trials.simulated_rows(self._baseline_key)
        if self._entered[self._baseline_key].has_exact_rails:
            return rows + self._trials.rail_row(self._space.baseline)
        return rows

    def _baseline_means(self) -> Floats:
        means: Floats = self._baseline_rows().mean(axis=0)
        return means
