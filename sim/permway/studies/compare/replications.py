"""Running a scenario's replications in batches, and gathering each policy's results.

A replication is one simulated future. Batches are cut and added up in the same way whoever runs
them, so the sums do not depend on the number of workers.
"""

import math
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario
from permway.scenario.policy_spec import Limits
from permway.scenario.size import asset_counts
from permway.scenario.spec import ScenarioSpec
from permway.simulation.blocks import simulate_replications
from permway.simulation.ledger import Ledger
from permway.simulation.metrics import metrics_of, totals, yearly_spend

COUNTED_YEARLY = ("broken_rails", "clusters_2", "clusters_3")

_ASSET_YEARS_PER_BATCH = 5e6  # an asset is one sleeper, or one element of rail
_MAX_BATCH_ONE_BY_ONE = 20
_MAX_BATCH_STACKED = 250  # replications that are laid out side by side, and simulated as one


@dataclass
class Sample:
    """The results of some replications of one policy.

    Attributes:
        totals: For each replication, the total of every metric.
        yearly_counts: For each replication, the COUNTED_YEARLY items by item and year.
        yearly_spend: For each replication, what a budget paid for in each year.
        ledger: The sum of all their ledgers, which record each item by year and section.
    """

    totals: list[list[float]]
    yearly_counts: list[Floats]
    yearly_spend: list[Floats]
    ledger: Ledger

    @staticmethod
    def from_ledger(ledger: Ledger, limits: Limits) -> "Sample":
        """Return a sample of the one replication that this ledger records."""
        yearly_counts = np.array([ledger.quantity(item).sum(axis=1) for item in COUNTED_YEARLY])
        return Sample(
            totals=[list(totals(limits, ledger).values())],
            yearly_counts=[yearly_counts],
            yearly_spend=[yearly_spend(ledger)],
            ledger=ledger,
        )

    @property
    def replications(self) -> int:
        return len(self.totals)

    def extend(self, other: "Sample") -> None:
        self.totals += other.totals
        self.yearly_counts += other.yearly_counts
        self.yearly_spend += other.yearly_spend
        self.ledger.entries += other.ledger.entries
        self.ledger.levels += other.ledger.levels

    def copy(self) -> "Sample":
        """Return this sample with a ledger of its own. The lists are still shared."""
        ledger = self.ledger.part(slice(None))
        return Sample(self.totals, self.yearly_counts, self.yearly_spend, ledger)

    def metrics(self) -> dict[str, Floats]:
        """Return each metric's totals, with one for each replication."""
        names = metrics_of(self.ledger.items)
        return dict(zip(names, np.array(self.totals).T, strict=True))


def metrics_by_policy(samples: Mapping[str, Sample]) -> dict[str, dict[str, Floats]]:
    """Return the replications' totals by policy and metric, as an Estimator takes them."""
    return {policy: sample.metrics() for policy, sample in samples.items()}


def batch_size(spec: ScenarioSpec) -> int:
    """Return how many replications make one job for a worker.

    It depends on the scenario alone, so that sums are always taken in the same order.
    """
    # Replications cannot be stacked if each draws its own laws of lifetime, or if a policy's
    # sections share crews, money or renewals.
    runs_one_by_one = spec.uncertain or any(map(spec.is_tied, spec.policies))
    max_size = _MAX_BATCH_ONE_BY_ONE if runs_one_by_one else _MAX_BATCH_STACKED
    asset_years = spec.years * sum(asset_counts(spec))
    return min(math.ceil(_ASSET_YEARS_PER_BATCH / asset_years), max_size)


def in_batches(numbers: range, size: int) -> list[range]:
    """Cut a range into consecutive ranges of this size. The last may be shorter."""
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def replication_batches(spec: ScenarioSpec) -> list[range]:
    """Return the numbers of all a scenario's replications, which count from 1, in batches."""
    return in_batches(range(1, spec.replications + 1), batch_size(spec))


def run_batch(scenario: Scenario, policy: str, replications: range) -> Sample:
    """Simulate these replications of one policy. This is the job that a worker runs."""
    limits = scenario.spec.limits_of(policy)
    batch_ledgers = simulate_replications(scenario, policy, replications)
    sample = Sample.from_ledger(next(batch_ledgers), limits)
    for ledger in batch_ledgers:
        sample.extend(Sample.from_ledger(ledger, limits))
    return sample


def replicate(
    scenario: Scenario,
    pool: WorkerPool,
    batches: Iterable[range],
    samples: dict[str, Sample],
) -> Generator[int, None, None]:
    """Run each batch under every policy, and add the results to *samples*.

    After each job, yield how many runs *samples* holds over all the policies. A batch is added for
    every policy before the next is begun, so between batches all have the same replications.
    """
    jobs = [(scenario, policy, batch) for batch in batches for policy in scenario.policies]
    runs_done = sum(sample.replications for sample in samples.values())
    with closing(pool.results(run_batch, jobs)) as results:
        for (_, policy, batch), sample in zip(jobs, results, strict=True):
            if policy in samples:
                samples[policy].extend(sample)
            else:
                samples[policy] = sample
            runs_done += len(batch)
            yield runs_done
