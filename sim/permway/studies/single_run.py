"""One replication of one policy, with its history."""

from dataclasses import dataclass

from permway.scenario.load import Scenario
from permway.scenario.spec import Replications
from permway.simulation.calendar import run
from permway.simulation.ledger import Ledger
from permway.simulation.log import Log, Sink
from permway.simulation.metrics import totals
from permway.simulation.setup import Setup
from permway.studies.documents import Document, heading
from permway.studies.ledger_views import yearly_cost_by_cause
from permway.validation import Spec, validated


class _Options(Spec):
    replication: Replications


@dataclass(frozen=True)
class Run:
    document: Document
    ledger: Ledger


def simulate(
    scenario: Scenario, policy: str | None, replication: int, on_event: Sink | None, on_order: Sink | None
) -> Run:
    """The same track and the same luck as that replication has in `compare`."""
    validated(_Options, {"replication": replication}, "the options")
    setup = Setup(scenario, scenario.policy_named(policy))
    log = Log(setup, replication, on_event, on_order) if on_event or on_order else None
    ledger = run(setup, replication, log)
    causes = yearly_cost_by_cause(ledger, discounted=True)
    document = heading("simulation") | {
        "scenario": scenario.as_keys(),
        "initial_sha256": scenario.digests,
        "policy": setup.policy_name,
        "seed": scenario.spec.seed,
        "replication": replication,
        "notes": list(scenario.notes),
        "metrics": totals(setup, ledger),
        "cost_by_cause": {cause: sum(years) for cause, years in causes.items()},
    }
    return Run(document, ledger)
