"""The parts of the report of `permway rails expect`.

It gives each policy's expected broken rails, repairs and cost, by calculation and not simulation.
"""

from permway.studies.documents import Document, format_number
from permway_service.reports.charts import Series, line_chart
from permway_service.reports.study_page import Part, with_currency

_METRIC_LABELS = {
    "cost": "Discounted cost",
    "broken_rails": "Broken rails",
    "rail_repairs": "Repairs",
    "false_alarms": "False alarms",
    "closure_hours": "Hours closed",
}
_STATE_CAPTIONS = {"x1": "With a small crack (X1)", "x2": "With a large crack (X2)"}


def expectation_parts(document: Document) -> list[Part]:
    return [_totals_part(document), _years_part(document), _states_part(document)]


def _totals_part(document: Document) -> Part:
    labels = _METRIC_LABELS | {"cost": with_currency(_METRIC_LABELS["cost"], document)}
    rows = []
    for name, policy in document["policies"].items():
        totals = [format_number(policy["metrics"][metric]["mean"], 4) for metric in labels]
        rows.append([name, *totals, format_number(policy["breaks_per_km_year"])])
    return Part(
        "Expected totals",
        text="Worked out with no sampling.",
        header=["Policy", *labels.values(), "Breaks a km a year"],
        rows=rows,
    )


def _years_part(document: Document) -> Part:
    charts = {}
    for metric in ("broken_rails", "rail_repairs"):
        series = {}
        for name, policy in document["policies"].items():
            counts = policy["yearly"][metric]
            series[name] = Series(x=range(1, len(counts) + 1), y=counts)
        label = _METRIC_LABELS[metric]
        charts[f"{label} a year"] = line_chart(series, x_title="Year", y_title=label)
    return Part("Year by year", charts=charts)


def _states_part(document: Document) -> Part:
    charts = {}
    for state, caption in _STATE_CAPTIONS.items():
        series = {
            name: Series(x=policy["states"]["years"], y=policy["states"][state])
            for name, policy in document["policies"].items()
        }
        charts[caption] = line_chart(series, x_title="Year", y_title="Share of elements")
    return Part(
        "The state of the rails",
        text="Means over each month. The teeth are the tests and their repairs.",
        charts=charts,
    )
