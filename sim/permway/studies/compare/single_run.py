"""Simulating one replication of one policy, with a log of its events and orders if wanted.

A replication is one simulated future. They are numbered from 1.
"""

from dataclasses import dataclass

from permway.scenario.load import Scenario
from permway.scenario.size import workers_that_fit
from permway.scenario.spec import Replications
from permway.simulation.blocks import simulate_replications
from permway.simulation.calendar import run
from permway.simulation.ledger import Ledger
from permway.simulation.log import EventLog, Sink
from permway.simulation.metrics import totals
from permway.simulation.setup import Setup
from permway.studies.compare.ledger_views import discounted_cost_by_cause
from permway.studies.documents import Document, document_header
from permway.validation import Spec, validated


class _Options(Spec):
    """The option to check, under the name by which the user gave it."""

    replication: Replications


@dataclass(frozen=True)
class Run:
    """One replication's result for the user, and the ledger that it was worked out from."""

    document: Document
    ledger: Ledger


def simulate(
    scenario: Scenario,
    policy: str | None,
    replication: int,
    on_event: Sink | None,
    on_order: Sink | None,
) -> Run:
    """Run one replication of a policy, which is by default the baseline.

    It meets the same track and the same random draws as that replication does in `compare`.
    """
    validated(_Options, {"replication": replication}, "the options")
    policy = scenario.policy_named(policy)
    if on_event or on_order:
        ledger = _run_with_log(scenario, policy, replication, on_event, on_order)
    else:
        (ledger,) = simulate_replications(scenario, policy, range(replication, replication + 1))
    document = document_header("simulation") | {
        "scenario": scenario.as_dict(),
        "initial_sha256": scenario.digests,
        "policy": policy,
        "seed": scenario.spec.seed,
        "replication": replication,
        "notes": list(scenario.notes),
        "metrics": totals(scenario.spec.limits_of(policy), ledger),
        "cost_by_cause": discounted_cost_by_cause(ledger),
    }
    return Run(document, ledger)


def _run_with_log(
    scenario: Scenario,
    policy: str,
    replication: int,
    on_event: Sink | None,
    on_order: Sink | None,
) -> Ledger:
    """Run all the sections at once, not a block at a time, because a log is in order of time."""
    single_run_spec = scenario.spec.model_copy(update={"replications": 1})
    workers_that_fit(single_run_spec, scenario.source, whole=True)  # refuses one that is too large
    setup = Setup(scenario, policy)
    return run(setup, replication, EventLog(setup, replication, on_event, on_order))
