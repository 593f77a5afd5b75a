"""Each policy's totals under many variants of a scenario, with as little simulation as possible.

Most prices change what work costs, but not what work is done. So a policy is simulated without the
prices that its decisions ignore, and the quantities are priced afterwards for each variant. Where
they can be, its sleepers and its rails are simulated as separate parts, so that a variant which
changes one of them can reuse the other.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario, with_policies
from permway.scenario.policy_spec import Costs
from permway.scenario.spec import ScenarioSpec
from permway.simulation.assets import item_table
from permway.simulation.blocks import simulate_replications
from permway.simulation.items import BUILT_IN, Budget
from permway.simulation.ledger import DISCOUNTED
from permway.simulation.metrics import metrics_of, totals
from permway.studies.compare.replications import replication_batches

_SOLE_POLICY = "only"  # the policy's name in a part, so that parts which are alike are shared
# The prices that the `risk-priced` rule weighs when it chooses which sleepers to replace.
_RISK_PRICED_RULE_PRICES = {
    "sleeper_immediate",
    "sleeper_major",
    "immediate_visit",
    "cluster_2",
    "cluster_3",
}
_BUDGETED_PRICES = {
    item.price_key.removeprefix("costs.")
    for item in BUILT_IN
    if item.price_key and item.budget is not Budget.OUTSIDE
}


class _Job(NamedTuple):
    """One batch of replications of one part."""

    digest: bytes
    part: Scenario
    replications: range


class Repricer:
    """Gives the totals for variants of a scenario, and simulates no part of them twice.

    Attributes:
        runs: How many replications have been simulated so far.
    """

    def __init__(self, pool: WorkerPool, after_job: Callable[[], object]) -> None:
        self._pool = pool
        self._after_job = after_job
        self._rows_by_digest: dict[bytes, Floats] = {}
        self.runs = 0

    def samples(self, variants: Sequence[Scenario]) -> list[dict[str, dict[str, Floats]]]:
        """Return a total for each replication, by variant, policy and metric.

        Of the metrics that are money, only `cost` is repriced. Do not use the others.
        """
        parts: dict[bytes, Scenario] = {}
        digests_by_variant: list[dict[str, list[bytes]]] = []
        for variant in variants:
            digests_by_policy = {}
            for policy in variant.policies:
                policy_parts = {_digest(part): part for part in _split_into_parts(variant, policy)}
                parts |= policy_parts
                digests_by_policy[policy] = list(policy_parts)
            digests_by_variant.append(digests_by_policy)

        self._simulate_new_parts(parts)

        return [
            {policy: self._price(variant, digests) for policy, digests in by_policy.items()}
            for variant, by_policy in zip(variants, digests_by_variant, strict=True)
        ]

    def _simulate_new_parts(self, parts: dict[bytes, Scenario]) -> None:
        jobs = [
            _Job(digest, part, batch)
            for digest, part in parts.items()
            if digest not in self._rows_by_digest
            for batch in replication_batches(part.spec)
        ]
        results = self._pool.results(_simulate_part, ((job.part, job.replications) for job in jobs))
        for job, rows in zip(jobs, results, strict=True):
            self.runs += len(rows)
            if job.digest in self._rows_by_digest:
                rows = np.vstack([self._rows_by_digest[job.digest], rows])
            self._rows_by_digest[job.digest] = rows
            self._after_job()

    def _price(self, variant: Scenario, digests: Iterable[bytes]) -> dict[str, Floats]:
        """Add up the parts of one policy, and work out its cost at the variant's prices."""
        rows = np.sum([self._rows_by_digest[digest] for digest in digests], axis=0)
        items = item_table(variant.spec.assets)
        metric_columns = rows[:, : -len(items)].T  # `_simulate_part` lays out the rows
        discounted_quantities = rows[:, -len(items) :]
        sample = dict(zip(metrics_of(items), metric_columns, strict=True))
        sample["cost"] = (discounted_quantities * items.prices(variant.spec)).sum(axis=1)
        return sample


def _simulate_part(part: Scenario, replications: range) -> Floats:
    """Return a row for each replication: its metrics, and then each item's discounted quantity."""
    limits = part.spec.limits_of(_SOLE_POLICY)
    rows = []
    for ledger in simulate_replications(part, _SOLE_POLICY, replications):
        discounted_quantities = ledger.entries[DISCOUNTED].sum(axis=(1, 2))
        rows.append([*totals(limits, ledger).values(), *discounted_quantities])
    return np.array(rows)


def _split_into_parts(scenario: Scenario, policy: str) -> list[Scenario]:
    """Return the scenarios whose results add up to this policy's, with only what each one needs."""
    policy_spec = scenario.spec.policies[policy]
    costs = _prices_that_steer(scenario.spec, policy)
    if not _can_split(scenario.spec, policy):
        return [with_policies(scenario, {_SOLE_POLICY: policy_spec}, costs=costs)]

    # What a part ignores is set to a fixed value, so that parts which differ only in that are
    # equal, and are simulated once.
    sleeper_policy = policy_spec.model_copy(update={"monitors": []})
    sleeper_part = with_policies(
        scenario,
        {_SOLE_POLICY: sleeper_policy},
        rails=None,
        tonnage_growth=0,
        costs=costs,
    )
    no_sleeper_work = {"sleeper_rule": "greedy", "inspection_months": None, "major_months": None}
    rail_policy = policy_spec.model_copy(update=no_sleeper_work)
    rail_part = with_policies(scenario, {_SOLE_POLICY: rail_policy}, sleepers=None, costs=Costs())
    return [sleeper_part, rail_part]


def _prices_that_steer(spec: ScenarioSpec, policy: str) -> Costs:
    """Return the scenario's costs, with 0 for each that cannot change what the policy does."""
    if spec.limits_of(policy).yearly_budget is not None:
        steering = _BUDGETED_PRICES | _RISK_PRICED_RULE_PRICES
    elif spec.policies[policy].sleeper_rule == "risk-priced":
        steering = _RISK_PRICED_RULE_PRICES
    else:
        steering = set()
    return Costs(**spec.costs.model_dump(include=steering))


def _can_split(spec: ScenarioSpec, policy: str) -> bool:
    """Return whether the track is just sleepers and rails, and neither can affect the other."""
    if not (spec.sleepers and spec.rails):
        return False
    has_substructure = any(section.substructure for section in spec.sections)
    return not (spec.assets or has_substructure or spec.is_tied(policy))


def _digest(part: Scenario) -> bytes:
    """Identify a part by its settings. The sections are left out, as no variant changes them."""
    settings = part.spec.model_dump_json(exclude={"sections"})
    return hashlib.blake2b(settings.encode()).digest()
