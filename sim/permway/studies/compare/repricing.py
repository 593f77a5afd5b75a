"""Each policy's totals under many variants of a scenario, simulating only what a variant really changes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import Costs
from permway.simulation.assets import item_table
from permway.simulation.blocks import ledgers
from permway.simulation.items import BUILT_IN, Budget
from permway.simulation.ledger import DISCOUNTED
from permway.simulation.metrics import metrics_of, totals
from permway.studies.compare.replications import batch_size, in_batches

_ONLY = "only"
_STEERING = {"sleeper_immediate", "sleeper_major", "immediate_visit", "cluster_2", "cluster_3"}
_BUDGETED = {
    item.price_key.removeprefix("costs.")
    for item in BUILT_IN
    if item.price_key and item.budget is not Budget.OUTSIDE
}


def _rows(scenario: Scenario, replications: range) -> Floats:
    """For each replication: its metrics, and then each item's discounted quantity."""
    limits, each = scenario.spec.limits_of(_ONLY), ledgers(scenario, _ONLY, replications)
    return np.array(
        [
            [*totals(limits, ledger).values(), *ledger.entries[DISCOUNTED].sum(axis=(1, 2))]
            for ledger in each
        ],
    )


def _parts(scenario: Scenario, policy: str) -> Iterator[Scenario]:
    """What must be simulated for this policy. Its sleepers and rails are apart if they can be, and have no prices that
    its decisions do not read."""
    spec = scenario.spec
    keys = spec.policies[policy]
    read = _STEERING if keys.sleeper_rule == "risk-priced" else set()
    if spec.limits_of(policy).yearly_budget is not None:
        read = _BUDGETED | _STEERING
    costs = Costs(**spec.costs.model_dump(include=read))
    if (
        spec.sleepers
        and spec.rails
        and not spec.assets
        and not spec.is_tied(policy)
        and not any(s.substructure for s in spec.sections)
    ):
        for_rails = keys.model_copy(
            update={"sleeper_rule": "greedy", "inspection_months": None, "major_months": None},
        )
        for_sleepers = keys.model_copy(update={"monitors": []})
        yield with_policies(
            scenario,
            {_ONLY: for_sleepers},
            rails=None,
            tonnage_growth=0,
            costs=costs,
        )
        yield with_policies(scenario, {_ONLY: for_rails}, sleepers=None, costs=Costs())
    else:
        yield with_policies(scenario, {_ONLY: keys}, costs=costs)


class Repricer:
    def __init__(self, pool: WorkerPool, tick: Callable[[], object]) -> None:
        self._team, self._tick, self._done = pool, tick, dict[bytes, Floats]()
        self.runs = 0

    def samples(self, variants: Sequence[Scenario]) -> list[dict[str, dict[str, Floats]]]:
        """For each variant, policy and metric: a total for each replication. Of the costs, only `cost` is repriced."""
        parts = [
            {name: {_key(part): part for part in _parts(each, name)} for name in each.policies}
            for each in variants
        ]
        new = {
            key: part
            for each in parts
            for own in each.values()
            for key, part in own.items()
            if key not in self._done
        }
        jobs = [
            (key, part, numbers)
            for key, part in new.items()
            for numbers in in_batches(range(1, part.spec.replications + 1), batch_size(part.spec))
        ]
        for (key, _, _), rows in zip(
            jobs,
            self._team.results(_rows, (job[1:] for job in jobs)),
            strict=True,
        ):
            self._done[key] = np.vstack([self._done[key], rows]) if key in self._done else rows
            self.runs += len(rows)
            self._tick()
        return [
            {name: self._metrics(variant, own) for name, own in each.items()}
            for variant, each in zip(variants, parts, strict=True)
        ]

    def _metrics(self, variant: Scenario, parts: dict[bytes, Scenario]) -> dict[str, Floats]:
        rows = np.sum([self._done[key] for key in parts], axis=0)
        items = item_table(variant.spec.assets)
        cost = (rows[:, -len(items) :] * items.prices(variant.spec)).sum(axis=1)
        return dict(zip(metrics_of(items), rows.T, strict=False)) | {"cost": cost}


def _key(part: Scenario) -> bytes:
    return hashlib.blake2b(part.spec.model_dump_json(exclude={"sections"}).encode()).digest()
