"""The search: try many policies briefly, give more replications only to the hopeful, and breed from the best."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.scenario.policy_spec import PolicySpec
from permway.studies.search.judging import CandidateScore, excesses, standing
from permway.studies.search.space import Point, Space
from permway.studies.search.trials import COLUMNS, Trials

SMALL_SPACE = 200
MOST_GENERATIONS = 30
_FIRST, _BROOD, _PATIENCE = 48, 20, 8
_AIM = 2.5  # standard errors inside each limit, so that fresh track will bear it out
_DOUBT = 2.5  # standard errors by which a policy must be too dear or too risky to be dropped
_PENALTY = 0.3  # of the baseline's cost, for each e-fold over a limit


class Verdict(NamedTuple):
    """`point` has the monitors that suit it best, if those are worked out exactly."""

    point: Point | None
    cost: float
    excess: float


class _Tried(NamedTuple):
    point: Point | None  # None is the baseline
    policy: PolicySpec
    exact: bool


class Race:
    def __init__(
        self,
        space: Space,
        trials: Trials,
        limits: Mapping[str, float | None],
        replications: int,
        seed: int,
    ) -> None:
        self._space, self._trials, self._limits, self._luck = (
            space,
            trials,
            limits,
            np.random.default_rng(seed),
        )
        self._rungs = [replications]
        while self._rungs[0] > 12 or len(self._rungs) < 3:
            self._rungs.insert(0, max(math.ceil(self._rungs[0] / 4), 2))
        self._base = trials.key(space.baseline)
        self._tried = {self._base: _Tried(None, space.baseline, trials.is_exact(space.baseline))}
        self._options: list[Point] = []
        self._option_rows: Floats = np.empty((0, 0))
        self._standings: dict[str, CandidateScore] = {}
        self.generations = 0

    @property
    def candidates(self) -> int:
        return len(self._judged())

    def run(self) -> None:
        """Until it stops improving. The trials may cut it short, and `finalists` then uses what there is."""
        space, everything = self._space, self._everything()
        self._work_out_rails()
        best, stale = math.inf, 0
        for self.generations in range(1, SMALL_SPACE if everything else MOST_GENERATIONS + 1):
            if self.generations == 1:
                drawn = (space.drawn(self._luck) for _ in range(20 * _FIRST))
                new = list(
                    self._untried(everything)
                    if everything
                    else islice(self._untried(map(space.tidied, drawn)), _FIRST),
                )
            else:
                new = (
                    []
                    if everything
                    else list(islice(self._untried(map(space.tidied, self._children())), _BROOD))
                )
            self._simulate(new, self._rungs[0])
            promoted = [self._promote(low, high) for low, high in pairwise(self._rungs)]
            leader = min(map(self._merit, self._judged(self._rungs[-1])), default=math.inf)
            best, stale = (leader, 0) if leader < best - 1e-3 * abs(leader) else (best, stale + 1)
            if not (new or any(promoted)) or (stale >= _PATIENCE and not everything):
                return

    def _everything(self) -> list[Point]:
        """Every point, if there are few."""
        space = self._space
        points = {
            self._trials.key(space.policy(point)): point
            for point in space.every_point(20 * SMALL_SPACE)
        }
        return list(points.values()) if len(points) <= SMALL_SPACE else []

    def _work_out_rails(self) -> None:
        space, trials = self._space, self._trials
        untied = space.baseline.model_copy(update={"renewals": None})
        if not trials.is_exact(untied):
            return
        points = list(islice(space.all_points(space.monitor_axes), SMALL_SPACE + 1))
        if len(points) > SMALL_SPACE:
            points = [space.start, *(space.drawn(self._luck) for _ in range(SMALL_SPACE))]
        points.sort(
            key=lambda point: sum(abs(point[at] - space.start[at]) for at in space.monitor_axes),
        )
        try:
            trials.expect([space.baseline, *map(space.policy, points)])
        finally:
            self._options = [point for point in points if trials.has_exact(space.policy(point))]
            self._option_rows = np.array(
                [trials.exact_row(space.policy(point)) for point in self._options],
            )

    def _untried(self, points: Iterable[Point]) -> Iterator[str]:
        for point in points:
            policy = self._space.policy(point)
            if (key := self._trials.key(policy)) not in self._tried:
                self._tried[key] = _Tried(point, policy, self._trials.is_exact(policy))
                yield key

    def _children(self) -> Iterator[Point]:
        """The leader's neighbours; then steps from the best few, the best under each rule, and the frontier."""
        ranked = sorted(self._judged(), key=self._merit)
        points = {key: self._verdict(key).point or self._space.start for key in ranked}
        by_rule = {self._space.rule(points[key]): key for key in reversed(ranked)}.values()
        close = [
            key
            for key in by_rule
            if self._merit(key) < self._merit(ranked[0]) + 0.1 * self._baseline()[0]
        ]
        parents = [points[key] for key in [*ranked[:1] * 2, *ranked[:4], *close]] * 2
        parents += [verdict.point or self._space.start for verdict in self._frontier()]
        for leader in sorted(self._judged(self._rungs[-1]), key=self._merit)[:1]:
            yield from self._space.beside(points[leader])
        for _ in range(20 * _BROOD if max(self._space.shape) > 1 else 0):
            yield self._space.near(parents[self._luck.integers(len(parents))], self._luck)

    def _simulate(self, keys: list[str], replications: int) -> None:
        self._trials.simulate(
            [self._tried[key].policy for key in (self._base, *keys)],
            replications,
        )

    def _promote(self, low: int, high: int) -> bool:
        sure = [
            v.cost for key in self._judged(self._rungs[-1]) if (v := self._verdict(key)).excess <= 0
        ]

        def hopeful(key: str) -> bool:
            hoped = self._verdict(key, now=-_DOUBT, later=0)
            return hoped.excess <= 0 and hoped.cost - _DOUBT * self._standing(key).versus_error[
                0
            ] < min(sure)

        waiting = [
            key
            for key in self._judged(low)
            if len(self._trials.rows(key)) < high and (not sure or hopeful(key))
        ]
        waiting.sort(
            key=self._merit
            if sure
            else lambda key: max(self._verdict(key).excess, 0) * 1e30 + self._merit(key),
        )
        self._simulate(
            waiting[: 8 if low == self._rungs[0] else 2 if high == self._rungs[-1] else 4],
            high,
        )
        return bool(waiting)

    def _judged(self, replications: int = 2) -> list[str]:
        ready = (key for key, tried in self._tried.items() if self._options or not tried.exact)
        return [key for key in ready if len(self._trials.rows(key)) >= replications]

    def _baseline_rows(self) -> Floats:
        rows = self._trials.rows(self._base)
        return (
            rows + self._trials.exact_row(self._space.baseline)
            if self._tried[self._base].exact
            else rows
        )

    def _baseline(self) -> Floats:
        means: Floats = self._baseline_rows().mean(axis=0)
        return means

    def _standing(self, key: str) -> CandidateScore:
        rows = self._trials.rows(key)
        if key not in self._standings or self._standings[key].replications != len(rows):
            counted = list(range(1, len(COLUMNS) - self._tried[key].exact))
            found = standing(rows, self._baseline_rows(), counted)
            self._standings[key] = (
                found._replace(versus_error=0 * found.versus_error) if key == self._base else found
            )
        return self._standings[key]

    def _verdict(
        self,
        key: str,
        *,
        now: float = 0,
        later: float = _AIM,
        scales: Mapping[str, float] | None = None,
    ) -> Verdict:
        """Each figure is raised by `now` of its standard errors, and `later` of those at the last rung."""
        tried, found, baseline = self._tried[key], self._standing(key), self._baseline()
        added = self._option_rows if tried.exact else np.zeros((1, len(baseline)))
        errors = now + later * math.sqrt(found.replications / self._rungs[-1])
        over = excesses(found, added, baseline, self._limits, errors, scales or {})
        costs = baseline[0] + found.versus[0] + added[:, 0]
        best, point = int(np.lexsort((costs, over.clip(0)))[0]), tried.point
        if tried.exact and (
            point or self._space.policy(self._options[best]).monitors != tried.policy.monitors
        ):
            own, option = point or self._space.start, self._options[best]
            point = tuple(
                (option if at in self._space.monitor_axes else own)[at] for at in range(len(own))
            )
        return Verdict(point, float(costs[best]), float(over[best]))

    def _merit(self, key: str) -> float:
        verdict = self._verdict(key)
        return verdict.cost + _PENALTY * float(self._baseline()[0]) * math.log1p(
            max(verdict.excess, 0),
        )

    def _cheapest(self, errors: float, scales: Mapping[str, float] | None = None) -> Verdict:
        """Or if none is so far inside the limits, the nearest."""
        verdicts = (
            self._verdict(key, now=errors, later=0, scales=scales) for key in self._judged()
        )
        return min(verdicts, key=lambda verdict: (max(verdict.excess, 0), verdict.cost))

    def _frontier(self) -> list[Verdict]:
        risks = [key for key in self._limits if key in COLUMNS]
        factors = (0.25, 0.5, 2, 4) if len(risks) == 1 else (0.4, 2.5)
        return [self._cheapest(1, {risk: factor}) for risk in risks for factor in factors]

    def finalists(self) -> list[PolicySpec]:
        """The cheapest at rising margins of safety, in case the boldest is not borne out; and the frontier."""
        if not self._judged():
            return []
        points = (
            verdict.point for verdict in [*map(self._cheapest, (1, _AIM, 4, 6)), *self._frontier()]
        )
        policies = {
            (policy := self._space.policy(point)).model_dump_json(): policy
            for point in points
            if point
        }
        return [policy for policy in policies.values() if policy != self._space.baseline]
