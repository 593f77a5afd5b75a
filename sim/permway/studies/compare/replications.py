"""Running replications in batches, with the same sums whoever runs them."""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario
from permway.scenario.size import asset_counts
from permway.scenario.spec import ScenarioSpec
from permway.simulation.blocks import ledgers
from permway.simulation.ledger import Ledger
from permway.simulation.metrics import metrics_of, totals, yearly_spend

YEARLY = ("broken_rails", "clusters_2", "clusters_3")
_ASSET_YEARS_IN_A_BATCH = 5e6
_LARGEST_BATCH, _LARGEST_STACK = 20, 250


@dataclass
class Sample:
    """Replications of one policy: each one's totals, YEARLY counts and yearly spend, and the sum of their ledgers."""

    totals: list[list[float]]
    yearly: list[Floats]
    spend: list[Floats]
    ledger: Ledger

    def extend(self, other: "Sample") -> None:
        self.totals += other.totals
        self.yearly += other.yearly
        self.spend += other.spend
        self.ledger.entries += other.ledger.entries
        self.ledger.levels += other.ledger.levels

    def copy(self) -> "Sample":
        return Sample(self.totals, self.yearly, self.spend, self.ledger.part(slice(None)))

    def metrics(self) -> dict[str, Floats]:
        return dict(zip(metrics_of(self.ledger.items), np.array(self.totals).T, strict=True))


def batch_size(spec: ScenarioSpec) -> int:
    """It depends on the scenario alone, so that sums are always taken in the same order."""
    one_by_one = spec.uncertain or any(map(spec.is_tied, spec.policies))
    size = math.ceil(_ASSET_YEARS_IN_A_BATCH / (spec.years * sum(asset_counts(spec))))
    return min(size, _LARGEST_BATCH if one_by_one else _LARGEST_STACK)


def in_batches(numbers: range, size: int) -> list[range]:
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]


def run_batch(scenario: Scenario, policy: str, replications: range) -> Sample:
    limits = scenario.spec.limits_of(policy)
    samples = (
        Sample(
            [list(totals(limits, each).values())],
            [np.array([each.quantity(item).sum(axis=1) for item in YEARLY])],
            [yearly_spend(each)],
            each,
        )
        for each in ledgers(scenario, policy, replications)
    )
    sample = next(samples)
    for other in samples:
        sample.extend(other)
    return sample


def replicate(
    scenario: Scenario,
    pool: WorkerPool,
    batches: Iterable[range],
    samples: dict[str, Sample],
) -> Generator[int, None, None]:
    """Add to `samples`. Yields the runs done so far; they are level whenever that is a multiple of a whole batch's."""
    work = [(policy, numbers) for numbers in batches for policy in scenario.policies]
    results = pool.results(run_batch, ((scenario, *each) for each in work))
    done = sum(len(sample.totals) for sample in samples.values())
    try:
        for (policy, numbers), sample in zip(work, results, strict=True):
            if policy in samples:
                samples[policy].extend(sample)
            else:
                samples[policy] = sample
            yield (done := done + len(numbers))
    finally:
        results.close()
