"""Simulating policies with the same random draws, and keeping their results for a search.

Each replication, or simulated future, gives a row of numbers: the TRIAL_METRICS, and then each
year's spend.

Where it can be, a policy is tried in two parts. Its rails are worked out exactly, with no sampling,
and the rest is simulated without them. The two rows add up to the whole policy's. So policies that
differ only in their monitors share one simulation.
"""

import hashlib
import math
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import PolicySpec
from permway.simulation.blocks import simulate_replications
from permway.simulation.items import BUILT_IN, Budget
from permway.simulation.metrics import totals, yearly_spend
from permway.studies.compare.replications import batch_size, in_batches
from permway.studies.rails.rail_expectation import RAIL_MEASURES, ExactRails
from permway.studies.search.journal import Journal

TRIAL_METRICS = ("cost", "clusters_2", "clusters_3", "broken_rails")
COST_COLUMN = TRIAL_METRICS.index("cost")
CLUSTER_COLUMNS = (TRIAL_METRICS.index("clusters_2"), TRIAL_METRICS.index("clusters_3"))
BROKEN_RAILS_COLUMN = TRIAL_METRICS.index("broken_rails")
SPEND_COLUMNS = slice(len(TRIAL_METRICS), None)

_SOLE_POLICY = "tried"  # the policy's name in the scenario that is sent to a worker
_SECTIONS_PER_JOB = 40


class _Job(NamedTuple):
    """One piece of work for a worker.

    Attributes:
        key: Where its rows are kept.
        scenario: The scenario, with only the policy that is being tried.
        batch: The replications to simulate, or the sections whose rails are to be worked out.
    """

    key: str
    scenario: Scenario
    batch: range

    @property
    def name(self) -> str:
        """Its name in the journal."""
        return f"{self.key} {self.batch}"


class Trials:
    """Runs the trials that a search asks for, and holds their results.

    The journal is a file of the results of an earlier run of the same search. Each of those stays
    hidden until it is asked for, so a search that resumes takes the same path as one that was
    never stopped.

    Attributes:
        runs: How many replications have been asked for.
        resumed_runs: How many of those came from the journal.
    """

    def __init__(
        self,
        scenario: Scenario,
        pool: WorkerPool,
        journal: Journal,
        after_job: Callable[[], None],
    ) -> None:
        """*after_job* is called as each new result comes in, and may raise to stop the trials."""
        self._scenario = scenario
        self._pool = pool
        self._journal = journal
        self._after_job = after_job
        self._simulated_rows: dict[str, Floats] = {}
        self._rail_rows: dict[str, Floats] = {}
        self._no_rows = np.zeros((0, len(TRIAL_METRICS) + math.ceil(scenario.spec.years)))
        self.runs = 0
        self.resumed_runs = 0

    def can_solve_rails(self, policy: PolicySpec) -> bool:
        """Return whether a policy's rails can be worked out exactly.

        They cannot if the parameters of their lifetimes are uncertain, if sections share crews,
        money or renewals, or if the scenario starts from the live service's state.
        """
        spec = with_policies(self._scenario, {_SOLE_POLICY: policy}).spec
        rails = spec.rails
        if not rails or any(stage.uncertainty for stage in (rails.ok, rails.x1, rails.x2)):
            return False
        return not spec.is_tied(_SOLE_POLICY) and self._scenario.start.present is None

    def simulation_key(self, policy: PolicySpec) -> str:
        """Return a key that is the same for all policies whose simulated parts are the same."""
        not_simulated = {"monitors"} if self.can_solve_rails(policy) else None
        settings = policy.model_dump_json(exclude=not_simulated)
        return hashlib.blake2b(settings.encode(), digest_size=12).hexdigest()

    def simulated_rows(self, key: str) -> Floats:
        """Return a row of a policy's simulated part for each of its replications so far."""
        return self._simulated_rows.get(key, self._no_rows)

    def replications(self, key: str) -> int:
        return len(self.simulated_rows(key))

    def has_rail_row(self, policy: PolicySpec) -> bool:
        return _rail_key(policy) in self._rail_rows

    def rail_row(self, policy: PolicySpec) -> Floats:
        """Return the exact row of a policy's rails, once `solve_rails` has worked it out."""
        return self._rail_rows[_rail_key(policy)]

    def simulate(self, policies: Iterable[PolicySpec], replications: int) -> None:
        """Bring each policy up to so many replications."""
        distinct = {self.simulation_key(policy): policy for policy in policies}
        jobs = []
        for key, policy in distinct.items():
            if self.can_solve_rails(policy):
                scenario = with_policies(self._scenario, {_SOLE_POLICY: policy}, rails=None)
            else:
                scenario = with_policies(self._scenario, {_SOLE_POLICY: policy})
            missing = range(self.replications(key) + 1, replications + 1)
            batches = in_batches(missing, batch_size(scenario.spec))
            jobs += [_Job(key, scenario, batch) for batch in batches]

        def keep(job: _Job, rows: Floats) -> None:
            self._simulated_rows[job.key] = np.vstack([self.simulated_rows(job.key), rows])
            self.runs += len(rows)
            if job.name in self._journal.earlier_results:
                self.resumed_runs += len(rows)

        self._run_jobs(_simulate_batch, jobs, keep)

    def solve_rails(self, policies: Iterable[PolicySpec]) -> None:
        """Work out each policy's rails exactly, for `rail_row`."""
        distinct = {_rail_key(policy): policy for policy in policies}
        batches = in_batches(range(len(self._scenario.spec.sections)), _SECTIONS_PER_JOB)
        jobs = []
        for key, policy in distinct.items():
            scenario = with_policies(self._scenario, {_SOLE_POLICY: policy})
            jobs += [_Job(key, scenario, batch) for batch in batches]
        partial_rows: dict[str, list[Floats]] = {key: [] for key in distinct}

        def keep(job: _Job, rows: Floats) -> None:
            partial_rows[job.key].append(rows[0])
            if len(partial_rows[job.key]) == len(batches):
                self._rail_rows[job.key] = np.sum(partial_rows[job.key], axis=0)

        self._run_jobs(_solve_rails_of_sections, jobs, keep)

    def _run_jobs(
        self,
        work: Callable[[Scenario, range], list[list[float]]],
        jobs: list[_Job],
        keep: Callable[[_Job, Floats], None],
    ) -> None:
        """Hand each job's rows to *keep*, in order. Only those not in the journal are run."""
        earlier_results = self._journal.earlier_results
        arguments = [(job.scenario, job.batch) for job in jobs if job.name not in earlier_results]
        with closing(self._pool.results(work, arguments)) as results:
            for job in jobs:
                if job.name in earlier_results:
                    keep(job, np.array(earlier_results[job.name], np.float64))
                    continue
                rows = next(results)
                self._journal.add(job.name, rows)
                keep(job, np.array(rows, np.float64))
                self._after_job()


def _rail_key(policy: PolicySpec) -> str:
    """Return a key for a policy's monitors, which are all that a search varies on exact rails."""
    settings = policy.model_dump_json(include={"monitors"})
    return hashlib.blake2b(settings.encode(), digest_size=8).hexdigest()


def _simulate_batch(scenario: Scenario, replications: range) -> list[list[float]]:
    """Return a row for each of these replications."""
    limits = scenario.spec.limits_of(_SOLE_POLICY)
    rows = []
    for ledger in simulate_replications(scenario, _SOLE_POLICY, replications):
        metrics = totals(limits, ledger)
        rows.append([metrics[name] for name in TRIAL_METRICS] + yearly_spend(ledger).tolist())
    return rows


def _solve_rails_of_sections(scenario: Scenario, section_indices: range) -> list[list[float]]:
    """Return just one row, with what is expected of the rails of all these sections."""
    model = ExactRails(scenario, _SOLE_POLICY)
    by_section = [model.outcome(index).yearly for index in section_indices]
    yearly = dict(zip(RAIL_MEASURES, np.sum(by_section, axis=0), strict=True))
    # Spend is what a budget pays for, so it leaves out the consequences of failures.
    outside_budget = sum(
        yearly[item.name] * item.price_in(scenario.spec)
        for item in BUILT_IN
        if item.name in yearly and item.budget is Budget.OUTSIDE
    )
    spend = yearly["cost_undiscounted"] - outside_budget
    row = [0.0] * len(TRIAL_METRICS)
    row[COST_COLUMN] = float(yearly["cost"].sum())
    row[BROKEN_RAILS_COLUMN] = float(yearly["broken_rails"].sum())
    return [row + spend.tolist()]
