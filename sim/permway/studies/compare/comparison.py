"""Comparing every policy of a scenario on the same random track."""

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
from permway.studies.compare import precision
from permway.studies.compare.conclusion import conclude
from permway.studies.compare.estimates import ALPHA, Estimator
from permway.studies.compare.ledger_views import yearly_cost_by_cause
from permway.studies.compare.precision import Precision
from permway.studies.compare.replications import YEARLY, Sample, batch_size, in_batches, replicate
from permway.studies.documents import Document, figure, heading
from permway.tonnage.ranking import CLASSES, classify, rank

_BY_SECTION = (
    "sleepers_immediate",
    "sleepers_major",
    "clusters_3",
    "rail_repairs",
    "broken_rails",
)


@dataclass(frozen=True)
class Comparison:
    """`ledgers` are each policy's, averaged over the replications."""

    document: Document
    ledgers: dict[str, Ledger]


def compare(
    scenario: Scenario,
    workers: Workers = 1,
    progress: Progress | None = None,
    until: Precision | None = None,
) -> Comparison:
    """Use up to `workers` processes: fewer if there is too little work or memory for them."""
    scenario = scenario.overridden(None, until.replications) if until else scenario
    spec, samples = scenario.spec, dict[str, Sample]()
    batches = in_batches(range(1, spec.replications + 1), batch_size(spec))
    with open_worker_pool(
        workers,
        min(room_for(scenario), len(batches) * len(spec.policies)),
    ) as pool:
        if until is None:
            for done in replicate(scenario, pool, batches, samples):
                if progress:
                    progress(done, spec.replications * len(spec.policies))
            return summarise(scenario, samples)
        samples, reached = precision.sample_until(scenario, until, pool, progress)
    count = len(samples[scenario.baseline].totals)
    result = summarise(scenario.overridden(None, count), samples)
    result.document["precision"] = reached
    result.document["notes"].append(precision.in_words(reached, count))
    return result


def room_for(scenario: Scenario) -> int:
    return workers_that_fit(scenario.spec, scenario.source, whole=bool(scenario.start.present))


def summarise(
    scenario: Scenario,
    samples: dict[str, Sample],
    comparisons: int | None = None,
) -> Comparison:
    """Turn the samples into a document. Their summed ledgers become means."""
    spec = scenario.spec
    estimator = Estimator(
        spec,
        {name: sample.metrics() for name, sample in samples.items()},
        comparisons,
    )
    for sample in samples.values():
        sample.ledger.entries /= spec.replications
        sample.ledger.levels /= spec.replications
    policies = {
        name: _policy(scenario, name, sample, estimator) for name, sample in samples.items()
    }
    tonnage_mgt = np.array([section.tonnage_mgt or 0.0 for section in spec.sections])
    shares = np.array([counted_shares(section, spec.tonnage) for section in spec.sections])
    document = heading("comparison") | {
        "conclusion": conclude(scenario, policies, estimator),
        "notes": [*scenario.notes, *_cautions(spec, policies)],
        "seed": spec.seed,
        "replications": spec.replications,
        "baseline": scenario.baseline,
        "confidence": 1 - ALPHA,
        "comparisons": estimator.comparisons,
        "policies": policies,
        "sections": _classed(
            spec,
            rank(
                spec.tonnage.curves(),
                tonnage_mgt,
                shares,
                substructure_chances(spec.sections),
            ).reliability,
        ),
        "scenario": scenario.as_keys(),
        "initial_sha256": scenario.digests,
        "uncertain_lifetimes": spec.uncertain,
    }
    return Comparison(document, {name: sample.ledger for name, sample in samples.items()})


def _policy(scenario: Scenario, name: str, sample: Sample, estimator: Estimator) -> Document:
    ledger = sample.ledger
    metrics = {metric: estimator.level(name, metric) for metric in metrics_of(ledger.items)}
    decisions = metrics["segment_decisions"]["mean"]
    counts = zip(YEARLY, np.array(sample.yearly).transpose(1, 2, 0), strict=True)
    section_costs = ledger.costs(discounted=True).sum(axis=(0, 1)).tolist()
    happenings = {item: ledger.quantity(item).sum(axis=0).tolist() for item in _BY_SECTION}
    at_end = _classed(scenario.spec, ledger.levels[Level.reliability, -1])
    return {
        "metrics": metrics,
        "versus_baseline": {
            metric: estimator.difference(name, scenario.baseline, metric) for metric in metrics
        },
        "outcomes": {
            metric: estimator.outcomes(name, scenario.baseline, metric) for metric in metrics
        },
        "out_of_reach_share": metrics["decisions_out_of_reach"]["mean"] / decisions
        if decisions
        else None,
        "prediction": estimator.prediction(name),
        "cost_by_cause": {
            cause: sum(years)
            for cause, years in yearly_cost_by_cause(ledger, discounted=True).items()
        },
        "yearly": {
            "cost_undiscounted_by_cause": yearly_cost_by_cause(ledger, discounted=False),
            "backlog_cost": ledger.levels[Level.backlog_cost].sum(axis=1).tolist(),
            "safety_jobs_waiting": ledger.levels[Level.safety_jobs_waiting].sum(axis=1).tolist(),
            **{
                item: [estimator.counts(name, item, year) for year in years]
                for item, years in counts
            },
        },
        "sections": [
            entry
            | {"cost": section_costs[at]}
            | {item: counts[at] for item, counts in happenings.items()}
            for at, entry in enumerate(at_end)
        ],
    }


def _classed(spec: ScenarioSpec, reliability: Floats) -> list[Document]:
    grades = classify(spec.tonnage.curves(), reliability).tolist()
    return [
        {"section": section.section, "reliability": value, "class": CLASSES[grade]}
        for section, value, grade in zip(spec.sections, reliability.tolist(), grades, strict=True)
    ]


def _cautions(spec: ScenarioSpec, policies: Document) -> list[str]:
    cautions = ["One replication gives no intervals."] if spec.replications == 1 else []
    for name, policy in policies.items():
        mean = {metric: estimate["mean"] for metric, estimate in policy["metrics"].items()}
        if (policy["out_of_reach_share"] or 0) >= 0.01:
            share = figure(100 * policy["out_of_reach_share"], 2)
            cautions.append(
                f"Policy {name} could not reach its sleeper targets in {share}% of its decisions.",
            )
        if mean["decisions_unproven"]:
            cautions.append(
                f"Policy {name} made {figure(mean['decisions_unproven'])} decisions not proven to be the fewest.",
            )
        if mean["budget_overspend"]:
            over = figure(mean["budget_overspend"])
            cautions.append(
                f"Policy {name} went {over} over its yearly budgets in all, since safety work is never held for money.",
            )
    return cautions
