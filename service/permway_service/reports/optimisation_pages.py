"""The parts of the report of `permway optimise`, which searches for a cheaper maintenance policy.

The finalists are the policies that did best in the search. They were then simulated again with
random numbers that the search never saw ("fresh track"), so that luck in the search does not
flatter them. The limits are the most risk, and yearly spending, that a policy may have.
"""

from permway.studies.documents import Document, format_bracketed_interval, format_mean
from permway.studies.search.optimisation import BASELINE, LIMIT_LABELS
from permway_service.reports import comparison_charts
from permway_service.reports.study_page import Part


def optimisation_parts(document: Document) -> list[Part]:
    labels = _metric_labels(document["scenario"])
    return [
        _best_policy_part(document, labels),
        _finalists_part(document, labels),
        _search_part(document["search"]),
    ]


def _metric_labels(scenario: Document) -> dict[str, str]:
    """Return the labels of the cost, and of each risk whose asset the scenario models."""
    labels = {"cost": f"Cost {scenario.get('currency', '')}".strip()}
    for metric, label in LIMIT_LABELS.items():
        asset = "rails" if metric == "broken_rails" else "sleepers"
        if asset in scenario:
            labels[metric] = label.capitalize()
    return labels


def _best_policy_part(document: Document, labels: dict[str, str]) -> Part:
    rows = []
    for name, policy in document["policies"].items():
        estimates = [policy["metrics"][metric] for metric in labels]
        cells = [
            format_mean(estimate) + format_bracketed_interval(estimate) for estimate in estimates
        ]
        rows.append([name, *cells])
    return Part(
        "Today and the best",
        text=(
            f"Means of {document['replications']:,} replications of seed {document['seed']}, "
            "which the search never saw, with 95% intervals. "
            "permway compare best.toml repeats them."
        ),
        header=["Policy", *labels.values()],
        rows=rows,
    )


def _finalists_part(document: Document, labels: dict[str, str]) -> Part:
    finalists = _rename_finalists(document)
    limits = document["policies"][BASELINE]["limits"]
    charts = {
        label: comparison_charts.frontier(document, finalists, metric, label)
        for metric, label in labels.items()
        if metric in LIMIT_LABELS and metric in limits
    }

    cheapest_first = sorted(finalists, key=lambda name: finalists[name]["metrics"]["cost"]["mean"])
    rows = []
    for name in cheapest_first:
        finalist = finalists[name]
        means = [format_mean(finalist["metrics"][metric]) for metric in labels]
        rows.append([name, *means, _limits_verdict(finalist), " ".join(finalist["changes"])])
    return Part(
        "Cost against risk",
        text=(
            "The finalists, on the same fresh track. "
            "The line joins those that no other beats on both counts."
        ),
        charts=charts,
        header=["Finalist", *labels.values(), "Within the limits", "What changes"],
        rows=rows,
    )


def _rename_finalists(document: Document) -> Document:
    """Return the finalists, with the baseline named "today" and any better winner "best"."""
    new_names = {BASELINE: "today"}
    if document["best"] != BASELINE:
        new_names[document["best"]] = "best"
    return {new_names.get(name, name): finalist for name, finalist in document["finalists"].items()}


def _limits_verdict(finalist: Document) -> str:
    """Return "yes" or "no" for whether a finalist keeps to the limits, or else "not surely".

    That means that its figures are within the limits, but too uncertain to be relied on.
    """
    if finalist["meets_limits"]:
        return "yes"
    is_over_a_limit = any(check["value"] > check["limit"] for check in finalist["limits"].values())
    return "no" if is_over_a_limit else "not surely"


def _search_part(search: Document) -> Part:
    rows = [
        [key, ", ".join(map(_format_choice, values))] for key, values in search["choices"].items()
    ]
    return Part(
        "What was searched",
        text=(
            f"It tried {search['candidates']:,} policies in {search['runs']:,} runs "
            f"and {search['seconds']:,.0f} s. A 0 is never."
        ),
        header=["Key", "Values"],
        rows=rows,
    )


def _format_choice(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:g}"
