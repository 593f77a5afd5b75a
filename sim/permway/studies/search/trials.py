"""Trying policies on common random numbers. Rails are worked out exactly where that can be done."""

import hashlib
import math
from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import PolicySpec
from permway.simulation.blocks import ledgers
from permway.simulation.items import BUILT_IN, Budget
from permway.simulation.metrics import totals, yearly_spend
from permway.studies.compare.replications import batch_size, in_batches
from permway.studies.rails.rail_expectation import MEASURES, ExactRails
from permway.studies.search.journal import Journal

COLUMNS = ("cost", "clusters_2", "clusters_3", "broken_rails")  # and then each year's spend
_ONLY = "tried"


class OutOfTimeError(Exception):
    pass


def _simulated(scenario: Scenario, replications: range) -> list[list[float]]:
    limits = scenario.spec.limits_of(_ONLY)
    found = (
        (totals(limits, ledger), yearly_spend(ledger))
        for ledger in ledgers(scenario, _ONLY, replications)
    )
    return [[*(figures[key] for key in COLUMNS), *spend.tolist()] for figures, spend in found]


def _exact(scenario: Scenario, sections: range) -> list[list[float]]:
    exact = ExactRails(scenario, _ONLY)
    yearly = dict(
        zip(
            MEASURES,
            np.sum([exact.outcome(section).yearly for section in sections], axis=0),
            strict=True,
        ),
    )
    unbudgeted = sum(
        yearly[item.name] * item.price_in(scenario.spec)
        for item in BUILT_IN
        if item.name in yearly and item.budget is Budget.OUTSIDE
    )
    spend = yearly["cost_undiscounted"] - unbudgeted
    return [
        [
            float(yearly["cost"].sum()),
            0.0,
            0.0,
            float(yearly["broken_rails"].sum()),
            *spend.tolist(),
        ],
    ]


class Trials:
    """Figures by policy. `tick` is called after each job, and may raise OutOfTimeError.

    Only what has been asked for is seen, so a search that resumes takes the same path as one that was not stopped.
    """

    def __init__(
        self,
        scenario: Scenario,
        pool: WorkerPool,
        journal: Journal,
        tick: Callable[[], None],
    ) -> None:
        self._scenario, self._team, self._journal, self._tick = scenario, pool, journal, tick
        self._simulated: dict[str, Floats] = {}
        self._exact: dict[str, Floats] = {}
        self._none = np.zeros((0, len(COLUMNS) + math.ceil(scenario.spec.years)))
        self.runs = self.resumed_runs = 0

    def is_exact(self, policy: PolicySpec) -> bool:
        spec = with_policies(self._scenario, {_ONLY: policy}).spec
        certain = spec.rails and not any(
            stage.uncertainty for stage in (spec.rails.ok, spec.rails.x1, spec.rails.x2)
        )
        return bool(certain) and not spec.is_tied(_ONLY) and self._scenario.start.present is None

    def key(self, policy: PolicySpec) -> str:
        """The same for policies whose simulated parts are."""
        text = policy.model_dump_json(exclude={"monitors"} if self.is_exact(policy) else None)
        return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()

    def rows(self, key: str) -> Floats:
        """A row of the simulated part for each replication so far."""
        return self._simulated.get(key, self._none)

    def exact_row(self, policy: PolicySpec) -> Floats:
        return self._exact[self._exact_key(policy)]

    def simulate(self, policies: Iterable[PolicySpec], replications: int) -> None:
        """Bring each up to so many."""
        jobs = []
        for key, policy in {self.key(policy): policy for policy in policies}.items():
            alone = with_policies(
                self._scenario,
                {_ONLY: policy},
                **{"rails": None} if self.is_exact(policy) else {},
            )
            wanted = range(len(self.rows(key)) + 1, replications + 1)
            jobs += [
                (key, alone, numbers) for numbers in in_batches(wanted, batch_size(alone.spec))
            ]

        def keep(key: str, rows: Floats, resumed: bool) -> None:
            self._simulated[key] = np.vstack([self.rows(key), rows])
            self.runs += len(rows)
            self.resumed_runs += len(rows) * resumed

        self._do(_simulated, jobs, keep)

    def expect(self, policies: Iterable[PolicySpec]) -> None:
        """Work out the rails of each, for `exact_row`."""
        pieces, distinct = (
            in_batches(range(len(self._scenario.spec.sections)), 40),
            {self._exact_key(p): p for p in policies},
        )
        jobs = [
            (key, with_policies(self._scenario, {_ONLY: p}), piece)
            for key, p in distinct.items()
            for piece in pieces
        ]
        parts: dict[str, list[Floats]] = {key: [] for key in distinct}

        def keep(key: str, rows: Floats, _: bool) -> None:
            parts[key].append(rows[0])
            if len(parts[key]) == len(pieces):
                self._exact[key] = np.sum(parts[key], axis=0)

        self._do(_exact, jobs, keep)

    def has_exact(self, policy: PolicySpec) -> bool:
        return self._exact_key(policy) in self._exact

    def _exact_key(self, policy: PolicySpec) -> str:
        return hashlib.blake2b(
            policy.model_dump_json(include={"monitors"}).encode(),
            digest_size=8,
        ).hexdigest()

    def _do(
        self,
        job: Callable[[Scenario, range], list[list[float]]],
        jobs: list[tuple[str, Scenario, range]],
        keep: Callable[[str, Floats, bool], None],
    ) -> None:
        kept = self._journal.entries
        new = [
            (scenario, numbers) for key, scenario, numbers in jobs if f"{key} {numbers}" not in kept
        ]
        with closing(self._team.results(job, new)) as results:
            for key, _, numbers in jobs:
                if (name := f"{key} {numbers}") in kept:
                    keep(key, np.array(kept[name], np.float64), True)
                    continue
                self._journal.add(name, rows := next(results))
                keep(key, np.array(rows, np.float64), False)
                self._tick()
