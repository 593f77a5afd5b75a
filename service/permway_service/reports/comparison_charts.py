"""Charts that set simulated policies against each other, for `compare` and `optimise`.

An estimate has a `mean`, and the `low` and `high` ends of its interval, which are None if unknown.
"""

from typing import Any

from permway.simulation.assets import item_table
from permway.studies.documents import Document
from permway_service.reports.chart_style import (
    BLUE,
    GREY,
    VERMILION,
    Chart,
    Trace,
    error_bars,
    escape_label,
    make_chart,
    series_style,
    stack_bars,
)

_HIGHLIGHTED_MARKERS: dict[str, dict[str, Any]] = {
    "today": {"color": VERMILION, "symbol": "square"},
    "best": {"color": BLUE, "symbol": "star", "size": 16},
}
_PLAIN_MARKER = {"color": GREY, "symbol": "circle", "size": 7}

# The axis of a policy's chart of costs reaches up to another policy's dearest year, so that the two
# can be compared. It does not if that year is over this many times its own dearest, since its bars
# would be too small to read.
_MAX_SHARED_SCALE_RATIO = 2
_HEADROOM = 1.05


def cause_labels(document: Document) -> dict[str, str]:
    """Return the label of each cause of cost in a comparison, by its key."""
    items = item_table(document["scenario"].get("assets"))
    return {cause.name: cause.label for cause in items.causes}


def cost_against_risk(document: Document, risk_metric: str, risk_label: str) -> Chart:
    """Return a chart with a point for each policy, and error bars both ways."""
    traces: list[Trace] = []
    for index, (name, policy) in enumerate(document["policies"].items()):
        risk = policy["metrics"][risk_metric]
        cost = policy["metrics"]["cost"]
        style = series_style(index)
        trace = {
            "type": "scatter",
            "mode": "markers",
            "name": escape_label(name),
            "x": [risk["mean"]],
            "y": [cost["mean"]],
            "error_x": _error_bar(risk, style.colour),
            "error_y": _error_bar(cost, style.colour),
            "marker": {"size": 11, "color": style.colour, "symbol": style.symbol},
        }
        traces.append(trace)
    cost_label = _with_currency("Discounted cost", document)
    return make_chart(traces, risk_label, cost_label, from_zero=False)


def _error_bar(estimate: Document, colour: str) -> dict[str, Any]:
    if estimate["low"] is None:
        return {"visible": False}
    return error_bars([estimate], colour, thickness=1.2)


def frontier(document: Document, finalists: Document, risk_metric: str, risk_label: str) -> Chart:
    """Return a chart of cost against risk for a search's finalists, with their Pareto frontier.

    The finalists are the policies that did best in the search. Those named "today" and "best"
    stand out, and are the only ones in the legend.
    """
    chart = cost_against_risk(document | {"policies": finalists}, risk_metric, risk_label)
    for trace in chart["data"]:
        marker = _HIGHLIGHTED_MARKERS.get(trace["name"], _PLAIN_MARKER)
        trace["marker"] |= marker
        trace["showlegend"] = trace["name"] in _HIGHLIGHTED_MARKERS
        trace["error_x"]["color"] = marker["color"]
        trace["error_y"]["color"] = marker["color"]
    chart["data"].insert(0, _frontier_line(finalists, risk_metric))
    return chart


def _frontier_line(finalists: Document, risk_metric: str) -> Trace:
    """Return a line through each finalist that is cheaper than every safer one."""
    safest_first = sorted(
        (finalist["metrics"][risk_metric]["mean"], finalist["metrics"]["cost"]["mean"])
        for finalist in finalists.values()
    )
    risks: list[float] = []
    costs: list[float] = []
    for risk, cost in safest_first:
        if not costs or cost < costs[-1]:
            risks.append(risk)
            costs.append(cost)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": "frontier",
        "x": risks,
        "y": costs,
        "line": {"color": GREY, "dash": "dot"},
    }


def cost_by_year(document: Document, policy_name: str) -> Chart:
    """Return a chart of one policy's cost in each year, stacked by cause.

    Policies of like cost share a scale, so that their charts can be compared by eye.
    """
    policies = document["policies"]
    costs_by_cause = policies[policy_name]["yearly"]["cost_undiscounted_by_cause"]
    traces: list[Trace] = []
    for index, (cause, label) in enumerate(cause_labels(document).items()):
        costs = costs_by_cause[cause]
        if any(costs):
            marker = series_style(index).bar_marker()
            marker["pattern"]["size"] = 5
            traces.append({"type": "bar", "name": label, "x0": 1, "y": costs, "marker": marker})

    peaks = {name: _dearest_year_cost(policy) for name, policy in policies.items()}
    largest_to_share = _MAX_SHARED_SCALE_RATIO * peaks[policy_name]
    shared_peak = max(peak for peak in peaks.values() if peak <= largest_to_share)
    axis_top = _HEADROOM * shared_peak if shared_peak else 1

    chart = make_chart(traces, "Year", _with_currency("Cost in the year", document))
    stack_bars(chart)
    chart["layout"]["bargap"] = 0.15
    chart["layout"]["yaxis"]["range"] = [0, axis_top]
    return chart


def _dearest_year_cost(policy: Document) -> float:
    costs_by_cause = policy["yearly"]["cost_undiscounted_by_cause"]
    totals: list[float] = [sum(costs) for costs in zip(*costs_by_cause.values(), strict=True)]
    return max(totals)


def over_time(document: Document, key: str, label: str) -> Chart:
    """Return a chart of one yearly series, with a line for each policy.

    A series of estimates is drawn in a band of their intervals. A series of plain numbers is left
    out for a policy where all of them are 0.
    """
    traces: list[Trace] = []
    for index, (name, policy) in enumerate(document["policies"].items()):
        series = policy["yearly"][key]
        has_estimates = isinstance(series[0], dict)
        if not has_estimates and not any(series):
            continue

        style = series_style(index)
        years = list(range(1, len(series) + 1))
        # A line and its band are in one legend group, so that a click hides both.
        policy_trace = {"type": "scatter", "legendgroup": str(index)}
        if has_estimates and series[0]["low"] is not None:
            traces.append(policy_trace | _interval_band(years, series, style.colour))
        line = {
            "mode": "lines" if len(years) > 1 else "markers",
            "name": escape_label(name),
            "x": years,
            "y": [estimate["mean"] for estimate in series] if has_estimates else series,
            "line": style.line(),
        }
        traces.append(policy_trace | line)
    return make_chart(traces, "Year", label)


def _interval_band(years: list[int], estimates: list[Document], colour: str) -> Trace:
    """Return a shaded outline that runs out along the high ends, and back along the low ones."""
    highs = [estimate["high"] for estimate in estimates]
    lows = [estimate["low"] for estimate in estimates]
    return {
        "x": years + years[::-1],
        "y": highs + lows[::-1],
        "fill": "toself",
        "fillcolor": colour,
        "opacity": 0.1,
        "mode": "none",
        "showlegend": False,
        "hoverinfo": "skip",
    }


def _with_currency(label: str, document: Document) -> str:
    currency = document["scenario"].get("currency")
    return f"{label} ({escape_label(currency)})" if currency else label
