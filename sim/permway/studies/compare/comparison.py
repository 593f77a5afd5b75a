"""Simulating every policy of a scenario with the same random draws, and writing up the result.

A replication is one simulated future, and its ledger records what was done and what it cost. Each
policy is set against the baseline, which stands for what the railway does today.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from permway.arrays import Floats
from permway.parallel.worker_pool import Progress, Workers, open_worker_pool
from permway.scenario.load import Scenario
from permway.scenario.register import counted_shares
from permway.scenario.size import workers_that_fit
from permway.scenario.spec import ScenarioSpec
from permway.scenario.substructure_results import substructure_chances
from permway.simulation.ledger import Ledger, Level
from permway.simulation.metrics import metrics_of
from permway.studies.compare.conclusion import conclude
from permway.studies.compare.estimates import ALPHA, Estimator
from permway.studies.compare.ledger_views import discounted_cost_by_cause, yearly_cost_by_cause
from permway.studies.compare.precision import Precision, describe_precision, sample_until_precise
from permway.studies.compare.replications import (
    COUNTED_YEARLY,
    Sample,
    metrics_by_policy,
    replicate,
    replication_batches,
)
from permway.studies.documents import Document, document_header, format_number
from permway.tonnage.ranking import CLASSES, classify, rank

_COUNTED_BY_SECTION = (
    "sleepers_immediate",
    "sleepers_major",
    "clusters_3",
    "rail_repairs",
    "broken_rails",
)
# The share of a policy's decisions in which no replacement of sleepers could meet its targets, from
# which the user is warned.
_NOTABLE_OUT_OF_REACH_SHARE = 0.01


@dataclass(frozen=True)
class Comparison:
    """The result of comparing a scenario's policies.

    Attributes:
        document: The result as users get it.
        ledgers: Each policy's ledger, averaged over the replications.
    """

    document: Document
    ledgers: dict[str, Ledger]


def compare(
    scenario: Scenario,
    workers: Workers = 1,
    progress: Progress | None = None,
    until: Precision | None = None,
) -> Comparison:
    """Simulate every policy, for the scenario's replications or *until* a precision is reached.

    Fewer processes than *workers* are used if there is too little work or memory for them.
    """
    if until:
        scenario = scenario.overridden(seed=None, replications=until.replications)
    spec = scenario.spec
    batches = replication_batches(spec)
    job_count = len(batches) * len(spec.policies)
    with open_worker_pool(workers, min(workers_in_memory(scenario), job_count)) as pool:
        if until is None:
            samples: dict[str, Sample] = {}
            for runs_done in replicate(scenario, pool, batches, samples):
                if progress:
                    progress(runs_done, spec.replications * len(spec.policies))
            return build_comparison(scenario, samples)
        samples, achieved = sample_until_precise(scenario, until, pool, progress)

    replications = samples[scenario.baseline].replications
    scenario_as_run = scenario.overridden(seed=None, replications=replications)
    comparison = build_comparison(scenario_as_run, samples)
    comparison.document["precision"] = achieved
    comparison.document["notes"].append(describe_precision(achieved, replications))
    return comparison


def workers_in_memory(scenario: Scenario) -> int:
    """Return how many workers there is memory for.

    A scenario that starts from the live service's state cannot be cut into blocks of sections, so
    each worker must then hold the whole network.
    """
    return workers_that_fit(scenario.spec, scenario.source, whole=bool(scenario.start.present))


def build_comparison(
    scenario: Scenario,
    samples: dict[str, Sample],
    comparisons: int | None = None,
) -> Comparison:
    """Write up each policy's sample. Their ledgers are turned from sums into means, in place.

    Differences are corrected for so many *comparisons*, or by default for every pair of policies.
    """
    spec = scenario.spec
    estimator = Estimator(spec, metrics_by_policy(samples), comparisons)
    for sample in samples.values():
        sample.ledger.entries /= spec.replications
        sample.ledger.levels /= spec.replications
    policies = {
        name: _policy_results(scenario, name, sample, estimator) for name, sample in samples.items()
    }
    document = document_header("comparison") | {
        "conclusion": conclude(scenario, policies, estimator),
        "notes": [*scenario.notes, *_cautions(spec, policies)],
        "seed": spec.seed,
        "replications": spec.replications,
        "baseline": scenario.baseline,
        "confidence": 1 - ALPHA,
        "comparisons": estimator.comparisons,
        "policies": policies,
        "sections": _classify_sections(spec, _starting_reliability(spec)),
        "scenario": scenario.as_dict(),
        "initial_sha256": scenario.digests,
        "uncertain_lifetimes": spec.uncertain,
    }
    return Comparison(document, {name: sample.ledger for name, sample in samples.items()})


def _policy_results(
    scenario: Scenario,
    policy: str,
    sample: Sample,
    estimator: Estimator,
) -> Document:
    baseline = scenario.baseline
    metrics = metrics_of(sample.ledger.items)
    totals = {metric: estimator.total(policy, metric) for metric in metrics}
    differences = {metric: estimator.difference(policy, baseline, metric) for metric in metrics}
    outcomes = {metric: estimator.outcomes(policy, baseline, metric) for metric in metrics}
    decisions = totals["segment_decisions"]["mean"]
    out_of_reach = totals["decisions_out_of_reach"]["mean"]
    return {
        "metrics": totals,
        "versus_baseline": differences,
        "outcomes": outcomes,
        "out_of_reach_share": out_of_reach / decisions if decisions else None,
        "prediction": estimator.prediction(policy),
        "cost_by_cause": discounted_cost_by_cause(sample.ledger),
        "yearly": _yearly_results(policy, sample, estimator),
        "sections": _section_results(scenario.spec, sample.ledger),
    }


def _yearly_results(policy: str, sample: Sample, estimator: Estimator) -> Document:
    """Return a policy's costs, waiting work and failures in each year, over all sections."""
    ledger = sample.ledger
    results: Document = {
        "cost_undiscounted_by_cause": yearly_cost_by_cause(ledger, discounted=False),
        "backlog_cost": ledger.levels[Level.backlog_cost].sum(axis=1).tolist(),
        "safety_jobs_waiting": ledger.levels[Level.safety_jobs_waiting].sum(axis=1).tolist(),
    }
    by_item_year_and_replication = np.array(sample.yearly_counts).transpose(1, 2, 0)
    for item, years in zip(COUNTED_YEARLY, by_item_year_and_replication, strict=True):
        results[item] = [estimator.partial_count(policy, item, counts) for counts in years]
    return results


def _section_results(spec: ScenarioSpec, ledger: Ledger) -> list[Document]:
    """Return each section's reliability at the end, and its cost and counts over all the years."""
    columns = {"cost": ledger.costs(discounted=True).sum(axis=(0, 1))}
    for item in _COUNTED_BY_SECTION:
        columns[item] = ledger.quantity(item).sum(axis=0)
    sections = _classify_sections(spec, ledger.levels[Level.reliability, -1])
    for name, column in columns.items():
        for section, value in zip(sections, column.tolist(), strict=True):
            section[name] = value
    return sections


def _starting_reliability(spec: ScenarioSpec) -> Floats:
    """Return each section's reliability before anything is simulated."""
    tonnage_mgt = np.array([section.tonnage_mgt or 0.0 for section in spec.sections])
    shares = np.array([counted_shares(section, spec.tonnage) for section in spec.sections])
    ranking = rank(spec.tonnage.curves(), tonnage_mgt, shares, substructure_chances(spec.sections))
    return ranking.reliability


def _classify_sections(spec: ScenarioSpec, reliability: Floats) -> list[Document]:
    """Return each section's name, its reliability, and the class which that puts it in."""
    grades = classify(spec.tonnage.curves(), reliability).tolist()
    return [
        {"section": section.section, "reliability": value, "class": CLASSES[grade]}
        for section, value, grade in zip(spec.sections, reliability.tolist(), grades, strict=True)
    ]


def _cautions(spec: ScenarioSpec, policies: Document) -> Iterator[str]:
    """Yield what a reader should know before trusting the figures."""
    if spec.replications == 1:
        yield "One replication gives no intervals."
    for name, results in policies.items():
        out_of_reach_share = results["out_of_reach_share"] or 0
        if out_of_reach_share >= _NOTABLE_OUT_OF_REACH_SHARE:
            percent = format_number(100 * out_of_reach_share, 2)
            yield (
                f"Policy {name} could not reach its sleeper targets in {percent}% of its decisions."
            )
        unproven = results["metrics"]["decisions_unproven"]["mean"]
        if unproven:
            count = format_number(unproven)
            yield f"Policy {name} made {count} decisions not proven to be the fewest."
        overspend = results["metrics"]["budget_overspend"]["mean"]
        if overspend:
            yield (
                f"Policy {name} went {format_number(overspend)} over its yearly budgets in all, "
                "since safety work is never held for money."
            )
