"""A scheduled comparison in brief: its answer, the limits that it expects to pass, and what has changed."""

from collections.abc import Iterator, Mapping

from permway.errors import quoted
from permway.scenario.fields import Amount, Chance
from permway.studies.documents import Document, figure, heading
from permway.validation import Spec

_FOLLOWED = {"cost": "cost", "broken_rails": "broken rails", "clusters_3": "clusters of three"}
_TRACK = {
    "failed_sleepers": "Failed sleepers",
    "rail_defects": "Open rail defects",
    "unfinished_orders": "Unfinished orders",
}
_NAMED = 1_000


class RiskLimits(Spec):
    """The most of each count in any year, and the least reliability of any section, which is by default `plan_from`."""

    broken_rails: Amount | None = None
    clusters_3: Amount | None = None
    reliability: Chance | None = None


def summarise(
    result: Document,
    limits: RiskLimits,
    version: int,
    track: Mapping[str, int] | None,
) -> Document:
    """`track` has the counts of what a live railway knew. Limits are tested on the baseline."""
    scenario, baseline = result["scenario"], result["policies"][result["baseline"]]
    shown = [
        key
        for key, part in zip(_FOLLOWED, ("costs", "rails", "sleepers"), strict=True)
        if part in scenario
    ]
    return heading("run") | {
        "sentence": result["conclusion"]["sentence"],
        "preferred": result["conclusion"]["preferred"],
        "baseline": result["baseline"],
        "years": scenario["years"],
        "currency": scenario.get("currency"),
        "scenario_version": version,
        "policies": {
            name: {key: policy["metrics"][key] for key in shown}
            for name, policy in result["policies"].items()
        },
        "prediction": baseline["prediction"],
        "track": track,
        "limits_passed": list(_limits_passed(result, limits)),
        "notes": result["notes"],
    }


def _limits_passed(result: Document, limits: RiskLimits) -> Iterator[Document]:
    name, scenario = result["baseline"], result["scenario"]
    policy = result["policies"][name]
    for key in ("broken_rails", "clusters_3"):
        limit, means = getattr(limits, key), [year["mean"] for year in policy["yearly"][key]]
        year = next(
            (n for n, mean in enumerate(means, start=1) if limit is not None and mean > limit),
            None,
        )
        if year:
            words = f"Under {name}, year {year} is expected to have {figure(means[year - 1])} {_FOLLOWED[key]}"
            yield {
                "limit": key,
                "year": year,
                "expected": means[year - 1],
                "words": f"{words}, over the limit of {limit:g}.",
            }
    least = scenario["tonnage"]["plan_from"] if limits.reliability is None else limits.reliability
    under = sorted(
        (s["reliability"], s["section"]) for s in policy["sections"] if s["reliability"] < least
    )
    if under:
        which = (
            f"{quoted(under[0][1])} and {len(under) - 1:,} more are"
            if under[1:]
            else f"{quoted(under[0][1])} is"
        )
        words = (
            f"Under {name}, {which} expected to end the forecast with a reliability under {least:g}"
        )
        sections = [section for _, section in under]
        yield {"limit": "reliability", "sections": sections[:_NAMED], "words": f"{words}."}


def compared(now: Document, last: Document | None, arrived: Mapping[str, int]) -> Document:
    """Add what has changed. `best` is the latest to be preferred, as a run that cannot tell changes nothing."""
    before = last["best"] if last else now["baseline"]
    best = now["preferred"] or before
    return now | {
        "best": best,
        "best_changed": best != before,
        "newly_passed": bool(_passed(now) - _passed(last)),
        "changes": list(_changes(now, last, arrived, best))
        if last
        else ["This is the schedule's first result."],
    }


def _passed(summary: Document | None) -> set[tuple[str, str]]:
    passed = summary["limits_passed"] if summary else []
    return {
        (entry["limit"], section) for entry in passed for section in entry.get("sections", [""])
    }


def _changes(now: Document, last: Document, arrived: Mapping[str, int], best: str) -> Iterator[str]:
    if best != last["best"]:
        yield f"The best policy is now {best}; it was {last['best']}."
    else:
        yield (
            f"The best policy is still {best}."
            if now["preferred"]
            else "This run cannot tell which policy is best."
        )
    if now["scenario_version"] != last["scenario_version"]:
        yield f"The scenario went from version {last['scenario_version']} to {now['scenario_version']}."
    if now["baseline"] != last["baseline"]:
        yield f"The baseline is now {now['baseline']}; it was {last['baseline']}."
    if now["track"] and last["track"]:
        kinds = ", ".join(f"{kind.replace('.', ' ')} {count:,}" for kind, count in arrived.items())
        yield f"Events since: {kinds}." if arrived else "No event has arrived since."
        for key, label in _TRACK.items():
            if now["track"][key] != last["track"][key]:
                yield f"{label} went from {last['track'][key]:,} to {now['track'][key]:,}."
    old, new = last["policies"].get(now["baseline"], {}), now["policies"][now["baseline"]]
    for key in (
        key for key in new if key in old and figure(old[key]["mean"]) != figure(new[key]["mean"])
    ):
        apart = None not in (old[key]["low"], new[key]["low"]) and (
            old[key]["high"] < new[key]["low"] or new[key]["high"] < old[key]["low"]
        )
        moved = (
            f"{_FOLLOWED[key]} went from {figure(old[key]['mean'])} to {figure(new[key]['mean'])}"
        )
        yield f"Under {now['baseline']}, {moved}{'' if apart else ', which chance could explain'}."
    if _passed(last) and not _passed(now):
        yield "No risk limit is now expected to be passed."
