"""The search itself: a race between policies, with new ones bred from the leaders.

Each generation enters some new candidates on the lowest rung of a ladder, where they get only a few
replications (simulated futures). Those that could still win are promoted to rungs with more. The
next generation is made of small changes to the best. A small space needs no breeding, and is
entered whole.

The frontier is the candidates that would win if one limit on risk were tighter or looser.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from permway.scenario.policy_spec import PolicySpec
from permway.studies.search.candidates import AIMED_MARGIN, Appraisal, Candidates
from permway.studies.search.judging import YEARLY_SPEND, MetricLimits
from permway.studies.search.moves import drop_rare_inspections, mutate, neighbours, random_point
from permway.studies.search.space import Point, SearchSpace
from permway.studies.search.trials import Trials

MAX_GENERATIONS = 30
_FIRST_GENERATION_SIZE = 48
_GENERATION_SIZE = 20
_DRAWS_PER_PLACE = 20  # many points turn out to give a policy that has been entered already
_PATIENCE = 8  # generations with no improvement, after which the search stops
_MIN_IMPROVEMENT = 1e-3  # as a share of the leader's cost
_TOP_PARENTS = 4
_CLOSE_TO_LEADER = 0.1  # as a share of the baseline's cost

_SMALL_SPACE = 200  # policies
_MAX_POINTS_TO_LIST = 20 * _SMALL_SPACE  # many points can share one simulation
_MAX_SMALL_SPACE_GENERATIONS = 199  # these only promote, so there can be many more of them
_MAX_MONITOR_OPTIONS = 200

_RUNG_RATIO = 4
_MIN_RUNGS = 3
_MAX_FIRST_RUNG = 12  # replications
_MIN_FIRST_RUNG = 2
# How many candidates one generation may promote.
_PROMOTED_FROM_FIRST_RUNG = 8
_PROMOTED_BETWEEN_RUNGS = 4
_PROMOTED_TO_TOP_RUNG = 2
_EXCESS_OUTWEIGHS_COST = 1e30  # so that cost only breaks ties

# These margins are numbers of standard errors.
_DROPPING_MARGIN = 2.5  # by which a candidate must be too dear or too risky to be dropped
_FINALIST_MARGINS = (1, AIMED_MARGIN, 4, 6)
_FRONTIER_MARGIN = 1

# The frontier is traced by multiplying one limit at a time by each of these.
_FRONTIER_FACTORS_FOR_ONE_RISK = (0.25, 0.5, 2, 4)
_FRONTIER_FACTORS_FOR_SEVERAL = (0.4, 2.5)


class Race:
    """Searches a space for the cheapest policy that keeps to the limits.

    Attributes:
        generation: The generation under way, counted from 1. It is 0 until the first begins.
    """

    def __init__(
        self,
        space: SearchSpace,
        trials: Trials,
        limits: MetricLimits,
        replications: int,
        seed: int,
    ) -> None:
        self._space = space
        self._trials = trials
        self._limits = limits
        self._rng = np.random.default_rng(seed)
        self._rungs = _ladder(replications)
        self._top_rung = replications
        self._candidates = Candidates(space, trials, limits, full_replications=replications)
        self.generation = 0

    @property
    def candidate_count(self) -> int:
        return len(self._candidates.judged())

    def run(self) -> None:
        """Search until nothing improves. If an error cuts it short, `finalists` still works."""
        whole_space = self._whole_space_if_small()
        self._solve_monitor_options()
        if whole_space:
            self._race_whole_space(whole_space)
        else:
            self._breed()

    def finalists(self) -> list[PolicySpec]:
        """Return the policies that are worth confirming, other than the baseline.

        They are the cheapest at each of several margins of safety, in case the boldest is not borne
        out, and those on the frontier.
        """
        if not self._candidates.judged():
            return []
        appraisals = [self._candidates.cheapest(margin) for margin in _FINALIST_MARGINS]
        appraisals += self._frontier()
        points = [appraisal.point for appraisal in appraisals if appraisal.point]
        policies = [self._space.policy(point) for point in points]
        distinct = {policy.model_dump_json(): policy for policy in policies}
        return [policy for policy in distinct.values() if policy != self._space.baseline]

    def _whole_space_if_small(self) -> list[Point]:
        """Return a point for every policy that must be simulated, or none if there are many."""
        points = self._space.all_points(_MAX_POINTS_TO_LIST)
        distinct = {
            self._trials.simulation_key(self._space.policy(point)): point for point in points
        }
        return list(distinct.values()) if len(distinct) <= _SMALL_SPACE else []

    def _solve_monitor_options(self) -> None:
        """Work out the rails for each choice of monitors' periods, or for a sample of the choices.

        Those nearest the baseline's go first, in case time runs out.
        """
        space = self._space
        # Renewals rule out exact rails, but a candidate may drop those that the baseline has.
        without_renewals = space.baseline.model_copy(update={"renewals": None})
        if not self._trials.can_solve_rails(without_renewals):
            return
        combinations = space.combinations(space.monitor_axes, space.start)
        points = list(islice(combinations, _MAX_MONITOR_OPTIONS + 1))
        if len(points) > _MAX_MONITOR_OPTIONS:
            sample = [random_point(space, self._rng) for _ in range(_MAX_MONITOR_OPTIONS)]
            points = [space.start, *sample]

        def steps_from_start(point: Point) -> int:
            return sum(abs(point[axis] - space.start[axis]) for axis in space.monitor_axes)

        self._candidates.solve_monitor_options(sorted(points, key=steps_from_start))

    def _race_whole_space(self, points: list[Point]) -> None:
        """Enter every point, and go on promoting until no candidate that could win is left."""
        newcomers = list(self._candidates.enter(points))
        for generation in range(1, _MAX_SMALL_SPACE_GENERATIONS + 1):
            self.generation = generation
            if not self._run_generation(newcomers):
                return
            newcomers = []

    def _breed(self) -> None:
        """Start from random points, and breed from the best until the leader stops improving."""
        best_cost = math.inf
        stale_generations = 0
        for generation in range(1, MAX_GENERATIONS + 1):
            self.generation = generation
            if generation == 1:
                newcomers = self._enter(self._random_points(), _FIRST_GENERATION_SIZE)
            else:
                newcomers = self._enter(self._children(), _GENERATION_SIZE)
            if not self._run_generation(newcomers):
                return
            finishers = self._candidates.judged(self._top_rung)
            leader_cost = min(map(self._candidates.penalised_cost, finishers), default=math.inf)
            if leader_cost < best_cost - _MIN_IMPROVEMENT * abs(leader_cost):
                best_cost = leader_cost
                stale_generations = 0
            else:
                stale_generations += 1
            if stale_generations >= _PATIENCE:
                return

    def _enter(self, proposals: Iterable[Point], places: int) -> list[str]:
        """Take proposals until so many new candidates have been entered, and return their keys."""
        points = (drop_rare_inspections(self._space, point) for point in proposals)
        return list(islice(self._candidates.enter(points), places))

    def _run_generation(self, newcomers: list[str]) -> bool:
        """Try the newcomers, and promote from each rung. Return whether there was any work."""
        self._candidates.simulate(newcomers, self._rungs[0])
        promoted = [self._promote(rung, next_rung) for rung, next_rung in pairwise(self._rungs)]
        return bool(newcomers) or any(promoted)

    def _promote(self, rung: int, next_rung: int) -> bool:
        """Give the best on one rung the next one's replications. Return whether there were any."""
        candidates = self._candidates
        waiting = [
            key for key in candidates.judged(rung) if self._trials.replications(key) < next_rung
        ]
        cost_to_beat = self._cost_to_beat()
        if cost_to_beat is None:
            waiting.sort(key=self._excess_then_cost)
        else:
            waiting = [key for key in waiting if self._could_win(key, cost_to_beat)]
            waiting.sort(key=candidates.penalised_cost)

        if rung == self._rungs[0]:
            places = _PROMOTED_FROM_FIRST_RUNG
        elif next_rung == self._top_rung:
            places = _PROMOTED_TO_TOP_RUNG
        else:
            places = _PROMOTED_BETWEEN_RUNGS
        candidates.simulate(waiting[:places], next_rung)
        return bool(waiting)

    def _cost_to_beat(self) -> float | None:
        """Return the least cost on the top rung that is within the limits, if any is."""
        appraisals = map(self._candidates.appraise, self._candidates.judged(self._top_rung))
        costs = [appraisal.cost for appraisal in appraisals if appraisal.excess <= 0]
        return min(costs, default=None)

    def _could_win(self, key: str, cost_to_beat: float) -> bool:
        """Return whether a candidate, given the benefit of the doubt, is safe and cheap enough."""
        at_best = self._candidates.appraise_at(key, margin=-_DROPPING_MARGIN)
        lowest_cost = at_best.cost - _DROPPING_MARGIN * self._candidates.cost_error(key)
        return at_best.excess <= 0 and lowest_cost < cost_to_beat

    def _excess_then_cost(self, key: str) -> float:
        """Return a rank that puts first the candidate which is nearest to the limits."""
        excess = max(self._candidates.appraise(key).excess, 0)
        return excess * _EXCESS_OUTWEIGHS_COST + self._candidates.penalised_cost(key)

    def _random_points(self) -> Iterator[Point]:
        for _ in range(_DRAWS_PER_PLACE * _FIRST_GENERATION_SIZE):
            yield random_point(self._space, self._rng)

    def _children(self) -> Iterator[Point]:
        """Yield the neighbours of the leader on the top rung, and then mutations of the parents."""
        space = self._space
        parents = self._parents()
        finishers = self._candidates.judged(self._top_rung)
        if finishers:
            leader = min(finishers, key=self._candidates.penalised_cost)
            yield from neighbours(space, self._best_point(leader))
        if all(axis.size == 1 for axis in space.axes):
            return
        for _ in range(_DRAWS_PER_PLACE * _GENERATION_SIZE):
            parent = parents[self._rng.integers(len(parents))]
            yield mutate(space, parent, self._rng)

    def _parents(self) -> list[Point]:
        """Return the points to breed from. One that is listed more often is chosen more often.

        They are the best few, the best under each sleeper rule if it comes close to the leader, and
        those on the frontier.
        """
        candidates = self._candidates
        costs = {key: candidates.penalised_cost(key) for key in candidates.judged()}
        ranked = sorted(costs, key=lambda key: costs[key])
        leader = ranked[0]
        points = {key: self._best_point(key) for key in ranked}
        # A later entry overwrites an earlier one, so going from worst to best leaves the best.
        best_by_rule = {self._space.sleeper_rule(points[key]): key for key in reversed(ranked)}
        max_close_cost = costs[leader] + _CLOSE_TO_LEADER * candidates.baseline_cost()
        close = [key for key in best_by_rule.values() if costs[key] < max_close_cost]

        favourites = [points[key] for key in (leader, leader, *ranked[:_TOP_PARENTS], *close)]
        frontier = [appraisal.point or self._space.start for appraisal in self._frontier()]
        return favourites * 2 + frontier

    def _best_point(self, key: str) -> Point:
        return self._candidates.appraise(key).point or self._space.start

    def _frontier(self) -> list[Appraisal]:
        """Return the candidates that would win if one limit on risk were tighter or looser."""
        risks = [name for name in self._limits if name != YEARLY_SPEND]
        is_one_risk = len(risks) == 1
        factors = _FRONTIER_FACTORS_FOR_ONE_RISK if is_one_risk else _FRONTIER_FACTORS_FOR_SEVERAL
        return [
            self._candidates.cheapest(_FRONTIER_MARGIN, limit_factors={risk: factor})
            for risk in risks
            for factor in factors
        ]


def _ladder(top_rung: int) -> list[int]:
    """Return the replications on each rung, in ascending order."""
    rungs = [top_rung]
    while rungs[0] > _MAX_FIRST_RUNG or len(rungs) < _MIN_RUNGS:
        rungs.insert(0, max(math.ceil(rungs[0] / _RUNG_RATIO), _MIN_FIRST_RUNG))
    return rungs
