"""The parts of the `permway optimise` and `permway sensitivity` reports."""

from permway.studies.documents import Document, bracketed, figure, mean
from permway.studies.search.optimisation import BASELINE, RISKS
from permway_service.reports import charts
from permway_service.reports.study_page import Part

_WIDEST = 14


def _cell(estimate: Document) -> str:
    return mean(estimate) + bracketed(estimate)


def _within(found: Document) -> str:
    over = any(limit["value"] > limit["limit"] for limit in found["limits"].values())
    return "yes" if found["meets_limits"] else "no" if over else "not surely"


def optimisation_parts(document: Document) -> list[Part]:
    scenario, search = document["scenario"], document["search"]
    risks = [key for key in RISKS if ("rails" if key == "broken_rails" else "sleepers") in scenario]
    labels = {"cost": f"Cost {scenario.get('currency', '')}".strip()} | {
        key: RISKS[key].capitalize() for key in risks
    }
    pair = [
        [name, *(_cell(found["metrics"][key]) for key in labels)]
        for name, found in document["policies"].items()
    ]
    words = (
        f"Means of {document['replications']:,} replications of seed {document['seed']}, which the search never saw, "
        "with 95% intervals. permway compare best.toml repeats them."
    )
    names = {BASELINE: "today"} | (
        {} if document["best"] == BASELINE else {document["best"]: "best"}
    )
    finalists = {names.get(name, name): found for name, found in document["finalists"].items()}
    limited = [key for key in risks if key in document["policies"][BASELINE]["limits"]]
    frontier = {
        labels[key]: charts.frontier(document, finalists, key, labels[key]) for key in limited
    }
    rows = [
        [
            name,
            *(mean(found["metrics"][key]) for key in labels),
            _within(found),
            " ".join(found["changes"]),
        ]
        for name, found in sorted(
            finalists.items(),
            key=lambda entry: entry[1]["metrics"]["cost"]["mean"],
        )
    ]
    choices = [
        [key, ", ".join(v if isinstance(v, str) else f"{v:g}" for v in values)]
        for key, values in search["choices"].items()
    ]
    effort = (
        f"It tried {search['candidates']:,} policies in {search['runs']:,} runs "
        f"and {search['seconds']:,.0f} s. A 0 is never."
    )
    return [
        Part("Today and the best", words, rows=[["Policy", *labels.values()], *pair]),
        Part(
            "Cost against risk",
            "The finalists, on the same fresh track. The line joins those that no other beats on both counts.",
            frontier,
            [["Finalist", *labels.values(), "Within the limits", "What changes"], *rows],
        ),
        Part("What was searched", effort, rows=[["Key", "Values"], *choices]),
    ]


def sensitivity_parts(document: Document) -> list[Part]:
    assumptions, currency = document["assumptions"], document["scenario"].get("currency")

    def turn(found: Document, side: str) -> str:
        there = found["break_even"][side]
        if there is None:
            return f"none to {figure(found['searched'][side])}"
        return f"{figure(there['value'])}: {there['policy']}{' (on risk)' * (there['cause'] == 'risk')}"

    rows = [
        [
            a["key"],
            figure(a["value"], 4),
            *(figure(a[side]["lead"]) for side in ("low", "high")),
            turn(a, "below"),
            turn(a, "above"),
        ]
        for a in assumptions
    ]
    rival = "the cheapest of " * (len(document["rivals"]) > 1) + ", ".join(document["rivals"])
    swing, lead = f"{figure(100 * document['swing'])}%", f"Lead of {document['preferred']}"
    swings = {a["key"]: (a["low"]["lead"], a["high"]["lead"]) for a in assumptions[:_WIDEST]}
    tornado = charts.spans(
        swings,
        (f"{swing} lower", f"{swing} higher"),
        lead + f" ({currency})" * bool(currency),
        document["lead"],
    )
    words = (
        f"The lead is what {document['preferred']} saves on {rival}: now "
        f"{figure(document['lead'])}. Each assumption is moved alone, on the "
        f"same {document['replications']} replications."
    )
    header = [
        "Assumption",
        "Now",
        f"Lead at -{swing}",
        f"Lead at +{swing}",
        "Break-even below",
        "Break-even above",
    ]
    return [
        Part("Which assumptions matter", words, {"The widest swings": tornado}, [header, *rows]),
    ]
