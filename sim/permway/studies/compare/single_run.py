"""One replication of one policy, with its history."""

from dataclasses import dataclass

from permway.scenario.load import Scenario
from permway.scenario.size import workers_that_fit
from permway.scenario.spec import Replications
from permway.simulation.blocks import ledgers
from permway.simulation.calendar import run
from permway.simulation.ledger import Ledger
from permway.simulation.log import EventLog, Sink
from permway.simulation.metrics import totals
from permway.simulation.setup import Setup
from permway.studies.compare.ledger_views import yearly_cost_by_cause
from permway.studies.documents import Document, heading
from permway.validation import Spec, validated


class _Options(Spec):
    replication: Replications


@dataclass(frozen=True)
class Run:
    document: Document
    ledger: Ledger


def simulate(
    scenario: Scenario,
    policy: str | None,
    replication: int,
    on_event: Sink | None,
    on_order: Sink | None,
) -> Run:
    """The same track and the same luck as that replication has in `compare`."""
    validated(_Options, {"replication": replication}, "the options")
    policy = scenario.policy_named(policy)
    if on_event or on_order:  # a log is in order of time, so it needs the whole network at once
        workers_that_fit(
            scenario.spec.model_copy(update={"replications": 1}),
            scenario.source,
            whole=True,
        )
        setup = Setup(scenario, policy)
        ledger = run(setup, replication, EventLog(setup, replication, on_event, on_order))
    else:
        (ledger,) = ledgers(scenario, policy, range(replication, replication + 1))
    causes = yearly_cost_by_cause(ledger, discounted=True)
    document = heading("simulation") | {
        "scenario": scenario.as_keys(),
        "initial_sha256": scenario.digests,
        "policy": policy,
        "seed": scenario.spec.seed,
        "replication": replication,
        "notes": list(scenario.notes),
        "metrics": totals(scenario.spec.limits_of(policy), ledger),
        "cost_by_cause": {cause: sum(years) for cause, years in causes.items()},
    }
    return Run(document, ledger)
