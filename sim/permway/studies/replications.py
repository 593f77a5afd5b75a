"""Running replications in batches, here or on any Executor, with the same sums either way."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from permway.arrays import Floats
from permway.scenario.load import Scenario
from permway.scenario.size import sized
from permway.scenario.spec import ScenarioSpec
from permway.simulation.calendar import run
from permway.simulation.ledger import Item, Ledger
from permway.simulation.metrics import METRICS, totals
from permway.simulation.setup import Setup

Progress: TypeAlias = Callable[[int, int], object]

YEARLY = (Item.broken_rails, Item.clusters_2, Item.clusters_3)
_ASSET_YEARS_IN_A_BATCH = 5e6
_LARGEST_BATCH = 20


@dataclass
class Sample:
    """Replications of one policy: each one's totals and YEARLY counts, and the sum of their ledgers."""

    totals: list[list[float]]
    yearly: list[Floats]
    ledger: Ledger

    def extend(self, other: "Sample") -> None:
        self.totals += other.totals
        self.yearly += other.yearly
        self.ledger.book += other.ledger.book
        self.ledger.levels += other.ledger.levels

    def metrics(self) -> dict[str, Floats]:
        return dict(zip(METRICS, np.array(self.totals).T, strict=True))


def batches(spec: ScenarioSpec) -> list[tuple[str, range]]:
    """The work to do. It depends on the scenario alone, so that sums are always taken in the same order."""
    sections = [sized(spec, section) for section in spec.sections]
    asset_years = spec.years * sum(section.sleepers + 2 * section.elements_per_rail for section in sections)
    size = min(math.ceil(_ASSET_YEARS_IN_A_BATCH / max(asset_years, 1)), _LARGEST_BATCH)
    numbers = range(1, spec.replications + 1)
    return [(name, numbers[at : at + size]) for at in range(0, len(numbers), size) for name in spec.policies]


def run_batch(scenario: Scenario, policy: str, replications: range) -> Sample:
    setup = Setup(scenario, policy)

    def one(replication: int) -> Sample:
        ledger = run(setup, replication)
        return Sample([list(totals(setup, ledger).values())], [ledger.book[0, list(YEARLY)].sum(axis=2)], ledger)

    sample = one(replications[0])
    for replication in replications[1:]:
        sample.extend(one(replication))
    return sample


def replicate(
    scenario: Scenario, executor: Executor | None = None, in_flight: int = 1, progress: Progress | None = None
) -> dict[str, Sample]:
    """Every replication of every policy. At most `in_flight` batches are with the executor at once."""
    spec = scenario.spec
    work, samples = batches(spec), dict[str, Sample]()
    done, runs = 0, spec.replications * len(spec.policies)
    for (policy, replications), sample in zip(work, _results(scenario, work, executor, in_flight), strict=True):
        if policy in samples:
            samples[policy].extend(sample)
        else:
            samples[policy] = sample
        done += len(replications)
        if progress:
            progress(done, runs)
    return samples


def _results(
    scenario: Scenario, work: list[tuple[str, range]], executor: Executor | None, in_flight: int
) -> Iterator[Sample]:
    pending: deque[Future[Sample]] = deque()
    for policy, replications in work:
        if executor is None:
            yield run_batch(scenario, policy, replications)
            continue
        pending.append(executor.submit(run_batch, scenario, policy, replications))
        if len(pending) >= in_flight:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
