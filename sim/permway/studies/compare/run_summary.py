"""The summary of a comparison of policies that the service runs on a schedule.

It gives the answer, the risk limits that the railway is expected to exceed under its baseline
(current) policy, and what has changed since the schedule's last run. In a summary's fields, a limit
that is "passed" is one exceeded.
"""

from collections.abc import Iterator, Mapping

from permway.errors import quoted
from permway.scenario.fields import Amount, Chance
from permway.studies.documents import Document, document_header, format_number
from permway.validation import Spec

_METRIC_LABELS = {"cost": "cost", "broken_rails": "broken rails", "clusters_3": "clusters of three"}
# A summary shows a metric only if the scenario has this table.
_TABLE_NEEDED = {"cost": "costs", "broken_rails": "rails", "clusters_3": "sleepers"}
_TRACK_COUNT_LABELS = {
    "failed_sleepers": "Failed sleepers",
    "rail_defects": "Open rail defects",
    "unfinished_orders": "Unfinished orders",
}
_MAX_SECTIONS_LISTED = 1_000


class RiskLimits(Spec):
    """The limits that a scheduled run checks its baseline policy against.

    `broken_rails` and `clusters_3` are the most that may be expected in any year. `reliability` is
    the least that any section may end with, and is by default the scenario's `plan_from`.
    """

    broken_rails: Amount | None = None
    clusters_3: Amount | None = None
    reliability: Chance | None = None


def summarise_run(
    comparison: Document,
    limits: RiskLimits,
    scenario_version: int,
    track_counts: Mapping[str, int] | None,
) -> Document:
    """Return the summary of a comparison, with the limits tested on its baseline.

    For a run that started from the live track, *track_counts* says how many failed sleepers, rail
    defects and unfinished orders were known.
    """
    scenario = comparison["scenario"]
    policies = comparison["policies"]
    baseline = comparison["baseline"]
    shown_metrics = [metric for metric, table in _TABLE_NEEDED.items() if table in scenario]
    return document_header("run") | {
        "sentence": comparison["conclusion"]["sentence"],
        "preferred": comparison["conclusion"]["preferred"],
        "baseline": baseline,
        "years": scenario["years"],
        "currency": scenario.get("currency"),
        "scenario_version": scenario_version,
        "policies": {
            name: {metric: policy["metrics"][metric] for metric in shown_metrics}
            for name, policy in policies.items()
        },
        "prediction": policies[baseline]["prediction"],
        "track": track_counts,
        "limits_passed": _exceeded_limits(comparison, limits),
        "notes": comparison["notes"],
    }


def _exceeded_limits(comparison: Document, limits: RiskLimits) -> list[Document]:
    min_reliability = limits.reliability
    if min_reliability is None:
        min_reliability = comparison["scenario"]["tonnage"]["plan_from"]
    breaches = (
        _first_year_over(comparison, "broken_rails", limits.broken_rails),
        _first_year_over(comparison, "clusters_3", limits.clusters_3),
        _sections_under(comparison, min_reliability),
    )
    return [breach for breach in breaches if breach]


def _first_year_over(comparison: Document, metric: str, limit: float | None) -> Document | None:
    """Describe the first year in which the baseline is expected to exceed a limit, if any."""
    if limit is None:
        return None
    baseline = comparison["baseline"]
    yearly_estimates = comparison["policies"][baseline]["yearly"][metric]
    for year, estimate in enumerate(yearly_estimates, start=1):
        expected = estimate["mean"]
        if expected > limit:
            words = (
                f"Under {baseline}, year {year} is expected to have {format_number(expected)} "
                f"{_METRIC_LABELS[metric]}, over the limit of {limit:g}."
            )
            return {"limit": metric, "year": year, "expected": expected, "words": words}
    return None


def _sections_under(comparison: Document, min_reliability: float) -> Document | None:
    """Describe the sections that the baseline leaves too unreliable, worst first, if any."""
    baseline = comparison["baseline"]
    sections = comparison["policies"][baseline]["sections"]
    unreliable = [section for section in sections if section["reliability"] < min_reliability]
    if not unreliable:
        return None
    unreliable.sort(key=lambda section: (section["reliability"], section["section"]))
    names = [section["section"] for section in unreliable]
    worst = quoted(names[0])
    others = len(names) - 1
    subject = f"{worst} and {others:,} more are" if others else f"{worst} is"
    words = (
        f"Under {baseline}, {subject} expected to end the forecast "
        f"with a reliability under {min_reliability:g}."
    )
    return {"limit": "reliability", "sections": names[:_MAX_SECTIONS_LISTED], "words": words}


def with_changes_since(
    summary: Document,
    previous: Document | None,
    event_counts: Mapping[str, int],
) -> Document:
    """Return a summary, with what has changed since the schedule's previous one.

    Its `best` is the policy that was most recently preferred, because a run that cannot tell the
    policies apart changes nothing. *event_counts* are the events since that run, by type.
    """
    previous_best = previous["best"] if previous else summary["baseline"]
    best = summary["preferred"] or previous_best
    if previous:
        changes = list(_describe_changes(summary, previous, event_counts, best))
    else:
        changes = ["This is the schedule's first result."]
    return summary | {
        "best": best,
        "best_changed": best != previous_best,
        "newly_passed": bool(_breaches(summary) - _breaches(previous)),
        "changes": changes,
    }


def _breaches(summary: Document | None) -> set[tuple[str, str]]:
    """Return each limit exceeded, with each section that exceeds it, or "" for the whole track."""
    if not summary:
        return set()
    return {
        (breach["limit"], section)
        for breach in summary["limits_passed"]
        for section in breach.get("sections", [""])
    }


def _describe_changes(
    summary: Document,
    previous: Document,
    event_counts: Mapping[str, int],
    best: str,
) -> Iterator[str]:
    if best != previous["best"]:
        yield f"The best policy is now {best}; it was {previous['best']}."
    elif summary["preferred"]:
        yield f"The best policy is still {best}."
    else:
        yield "This run cannot tell which policy is best."

    old_version = previous["scenario_version"]
    new_version = summary["scenario_version"]
    if new_version != old_version:
        yield f"The scenario went from version {old_version} to {new_version}."
    if summary["baseline"] != previous["baseline"]:
        yield f"The baseline is now {summary['baseline']}; it was {previous['baseline']}."
    if summary["track"] and previous["track"]:
        yield _describe_events(event_counts)
        yield from _describe_track_changes(summary["track"], previous["track"])
    yield from _describe_metric_changes(summary, previous)
    if _breaches(previous) and not _breaches(summary):
        yield "No risk limit is now expected to be passed."


def _describe_events(event_counts: Mapping[str, int]) -> str:
    if not event_counts:
        return "No event has arrived since."
    counts = [f"{kind.replace('.', ' ')} {count:,}" for kind, count in event_counts.items()]
    return f"Events since: {', '.join(counts)}."


def _describe_track_changes(new_counts: Document, old_counts: Document) -> Iterator[str]:
    for key, label in _TRACK_COUNT_LABELS.items():
        if new_counts[key] != old_counts[key]:
            yield f"{label} went from {old_counts[key]:,} to {new_counts[key]:,}."


def _describe_metric_changes(summary: Document, previous: Document) -> Iterator[str]:
    """Say which of the baseline's metrics have moved by enough to show when rounded."""
    baseline = summary["baseline"]
    old_estimates = previous["policies"].get(baseline, {})
    for metric, new in summary["policies"][baseline].items():
        if metric not in old_estimates:
            continue
        old = old_estimates[metric]
        old_mean = format_number(old["mean"])
        new_mean = format_number(new["mean"])
        if old_mean != new_mean:
            change = f"{_METRIC_LABELS[metric]} went from {old_mean} to {new_mean}"
            caveat = "" if _are_clearly_apart(old, new) else ", which chance could explain"
            yield f"Under {baseline}, {change}{caveat}."


def _are_clearly_apart(first: Document, second: Document) -> bool:
    """Return whether two estimates both have intervals, and those do not overlap."""
    if first["low"] is None or second["low"] is None:
        return False
    return bool(first["high"] < second["low"] or second["high"] < first["low"])
