"""The report's charts, as Plotly figures in plain dictionaries.

Plotly reads labels as HTML, and hover templates as templates, so users' text is escaped and is never put
in a template.
"""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from permway.simulation.assets import item_table
from permway.studies.documents import Document

Figure: TypeAlias = dict[str, Any]

# The Okabe-Ito colours, which people with colour blindness can tell apart. Shapes and dashes back them up.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down")
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_PATTERNS = ("", "/", "", ".", "\\", "x", "-", "|", "+")


def causes_in(document: Document) -> dict[str, str]:
    """Return the label of each cause of cost in a comparison, by its key."""
    items = item_table(document["scenario"].get("assets"))
    return {cause.name: cause.label for cause in items.causes}


def cost_against_risk(document: Document, risk: str, label: str) -> Figure:
    traces = []
    for number, (name, policy) in enumerate(document["policies"].items()):
        x, y, colour = policy["metrics"][risk], policy["metrics"]["cost"], _pick(_COLOURS, number)
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": _text(name),
                "x": [x["mean"]],
                "y": [y["mean"]],
                "error_x": _error_bar(x, colour),
                "error_y": _error_bar(y, colour),
                "marker": {"size": 11, "color": colour, "symbol": _pick(_SYMBOLS, number)},
            },
        )
    return _figure(traces, label, _money(document, "Discounted cost"), from_zero=False)


def frontier(document: Document, finalists: Document, risk: str, label: str) -> Figure:
    """Those named "today" and "best" stand out."""
    points = sorted(
        (found["metrics"][risk]["mean"], found["metrics"]["cost"]["mean"])
        for found in finalists.values()
    )
    x, y = zip(
        *(p for n, p in enumerate(points) if all(p[1] < earlier[1] for earlier in points[:n])),
        strict=True,
    )
    figure = cost_against_risk(document | {"policies": finalists}, risk, label)
    looks = {
        "today": {"color": _COLOURS[1], "symbol": "square"},
        "best": {"color": _COLOURS[0], "symbol": "star", "size": 16},
    }
    for trace in figure["data"]:
        trace["marker"] |= looks.get(
            trace["name"],
            {"color": _COLOURS[-1], "symbol": "circle", "size": 7},
        )
        trace["showlegend"] = trace["name"] in looks
        trace["error_x"]["color"] = trace["error_y"]["color"] = trace["marker"]["color"]
    line = {"color": _COLOURS[-1], "dash": "dot"}
    figure["data"].insert(
        0,
        {"type": "scatter", "mode": "lines", "name": "frontier", "x": x, "y": y, "line": line},
    )
    return figure


def cost_by_year(document: Document, name: str) -> Figure:
    """One policy's stacked costs, on the scale that all the policies share."""
    yearly = {
        key: policy["yearly"]["cost_undiscounted_by_cause"]
        for key, policy in document["policies"].items()
    }
    traces = [
        {
            "type": "bar",
            "name": label,
            "x0": 1,
            "y": yearly[name][cause],
            "marker": {
                "color": _pick(_COLOURS, number),
                "pattern": {
                    "shape": _pick(_PATTERNS, number),
                    "fillmode": "overlay",
                    "fgcolor": "#fff",
                    "size": 5,
                },
            },
        }
        for number, (cause, label) in enumerate(causes_in(document).items())
        if any(yearly[name][cause])
    ]
    peaks = {
        key: max(map(sum, zip(*causes.values(), strict=True))) for key, causes in yearly.items()
    }
    top = max(
        peak for peak in peaks.values() if peak <= 2 * peaks[name]
    )  # a far dearer one would flatten it
    figure = _figure(traces, "Year", _money(document, "Cost in the year"))
    figure["layout"] |= {"barmode": "stack", "bargap": 0.15}
    figure["layout"]["legend"]["traceorder"] = "normal"
    figure["layout"]["yaxis"]["range"] = [0, 1.05 * top or 1]
    return figure


def over_time(document: Document, key: str, label: str) -> Figure:
    """A line for each policy, in a band if the series has intervals."""
    traces: list[Figure] = []
    for number, (name, policy) in enumerate(document["policies"].items()):
        series, colour = policy["yearly"][key], _pick(_COLOURS, number)
        years, shared = (
            list(range(1, len(series) + 1)),
            {"type": "scatter", "legendgroup": str(number)},
        )
        if isinstance(series[0], dict):
            if series[0]["low"] is not None:
                outline = [year["high"] for year in series] + [
                    year["low"] for year in reversed(series)
                ]
                band = {
                    "x": years + years[::-1],
                    "y": outline,
                    "fill": "toself",
                    "fillcolor": colour,
                    "opacity": 0.1,
                }
                traces.append(
                    shared | band | {"mode": "none", "showlegend": False, "hoverinfo": "skip"},
                )
            series = [year["mean"] for year in series]
        elif not any(series):
            continue
        line = {"color": colour, "dash": _pick(_DASHES, number), "width": 2}
        mode = "lines" if len(years) > 1 else "markers"
        traces.append(
            shared | {"mode": mode, "name": _text(name), "x": years, "y": series, "line": line},
        )
    return _figure(traces, "Year", label)


def trend(runs: Sequence[Document], key: str, label: str) -> Figure:
    """Each policy's mean from run to run, with its interval. `runs` are oldest first."""
    traces = []
    for number, name in enumerate(
        dict.fromkeys(name for run in runs for name in run["summary"]["policies"]),
    ):
        having = [run for run in runs if key in run["summary"]["policies"].get(name, {})]
        estimates, colour = (
            [run["summary"]["policies"][name][key] for run in having],
            _pick(_COLOURS, number),
        )
        bars = [_error_bar(estimate, colour) for estimate in estimates]
        reach = {side: [bar.get(side, [0])[0] for bar in bars] for side in ("array", "arrayminus")}
        traces.append(
            {
                "type": "scatter",
                "mode": "lines+markers",
                "name": _text(name),
                "x": [(run["as_of"] or run["slot"])[:19] for run in having],
                "y": [estimate["mean"] for estimate in estimates],
                "error_y": {"type": "data", "symmetric": False, "color": colour, "thickness": 1}
                | reach,
                "line": {"color": colour, "dash": _pick(_DASHES, number)},
                "marker": {"size": 8, "symbol": _pick(_SYMBOLS, number)},
            },
        )
    return _figure(traces, "Run (UTC)", _text(label), from_zero=False)


def lines(
    series: Mapping[str, tuple[Iterable[float], Iterable[float | None]]],
    x_title: str,
    y_title: str,
    *,
    log: str = "",
    joined: bool = True,
) -> Figure:
    """A line, or a set of points, for each named pair of x and y. `log` names the axes that are logarithmic."""
    traces: list[Figure] = [
        {
            "type": "scatter",
            "mode": "lines" if joined else "markers",
            "name": _text(name),
            "x": list(x),
            "y": list(y),
        }
        | {"line": {"color": _pick(_COLOURS, n), "dash": _pick(_DASHES, n), "width": 2}}
        | {"marker": {"color": _pick(_COLOURS, n), "symbol": _pick(_SYMBOLS, n)}}
        for n, (name, (x, y)) in enumerate(series.items())
    ]
    figure = _figure(traces, _text(x_title), _text(y_title))
    for axis in log:
        values = [value for trace in traces for value in trace[axis] if value]
        wide = bool(values) and max(values) > 300 * min(values)
        figure["layout"][f"{axis}axis"] |= {
            "type": "log",
            "dtick": 1 if wide else "D2",
            "minorloglabels": "complete",
            "exponentformat": "e",
        }
    figure["layout"]["yaxis"]["exponentformat"] = "e"
    return figure


def bars(series: Mapping[str, Mapping[str, float]], x_title: str) -> Figure:
    """For each label, a horizontal bar from each series. The first label is at the top."""
    traces: list[Figure] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": _text(name),
            "x": list(values.values()),
            "y": list(map(_text, values)),
        }
        | {
            "marker": {
                "color": _pick(_COLOURS, n),
                "pattern": {"shape": _PATTERNS[n], "fillmode": "overlay", "fgcolor": "#fff"},
            },
        }
        for n, (name, values) in enumerate(series.items())
    ]
    figure = _figure(traces, _text(x_title), "")
    figure["layout"]["yaxis"] |= {"type": "category", "autorange": "reversed", "dtick": 1}
    figure["layout"]["xaxis"] |= {"zeroline": True, "zerolinecolor": "#222"}
    return figure


def spans(
    swings: Mapping[str, tuple[float, float]],
    ends: tuple[str, str],
    x_title: str,
    base: float = 0,
) -> Figure:
    """A tornado: for each label, bars from `base` to its two values, with the widest at the top."""
    labels = sorted(swings, key=lambda label: -abs(swings[label][1] - swings[label][0]))
    figure = bars(
        {end: {label: swings[label][n] - base for label in labels} for n, end in enumerate(ends)},
        x_title,
    )
    for trace in figure["data"]:
        trace |= {"base": base, "opacity": 0.85}
    figure["layout"]["barmode"] = "overlay"
    return figure


def fit_plot(fit: Document, *, counts: bool) -> Figure:
    """A fitted curve over the counts, or over the non-parametric estimate of survival."""
    drawn = (
        {"mode": "markers"}
        if counts
        else {"mode": "lines+markers", "line": {"shape": "hv", "width": 1}, "marker": {"size": 4}}
    )
    observed = {"name": "Observed"} | drawn
    traces = [
        fit["plot"]["observed"] | observed,
        fit["plot"]["fitted"] | {"name": "Fitted", "mode": "lines"},
    ]
    figure = _figure(
        traces,
        f"Age ({fit['unit']})",
        "Share failed" if counts else "Share surviving",
    )
    figure["layout"]["colorway"] = _COLOURS
    return figure


def _figure(traces: list[Figure], x_title: str, y_title: str, *, from_zero: bool = True) -> Figure:
    axis = {
        "gridcolor": "#e6e6e6",
        "zeroline": False,
        "automargin": True,
        "showline": True,
        "linecolor": "#999",
    }
    return {
        "data": traces,
        "layout": {
            "xaxis": axis | {"title": {"text": x_title}},
            "yaxis": axis
            | {"title": {"text": y_title}, "rangemode": "tozero" if from_zero else "normal"},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "margin": {"l": 60, "r": 12, "t": 10, "b": 45},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
            "hoverlabel": {"namelength": -1},
        },
    }


def _error_bar(estimate: Document, colour: str) -> Figure:
    if estimate["low"] is None:
        return {"visible": False}
    reach = {
        "array": [estimate["high"] - estimate["mean"]],
        "arrayminus": [estimate["mean"] - estimate["low"]],
    }
    return {"type": "data", "symmetric": False, "color": colour, "thickness": 1.2, **reach}


def _money(document: Document, label: str) -> str:
    currency = document["scenario"].get("currency")
    return f"{label} ({_text(currency)})" if currency else label


def _text(users_text: str) -> str:
    return html.escape(users_text, quote=False).replace("%{", "%&#123;")


def _pick(choices: tuple[str, ...], number: int) -> str:
    return choices[number % len(choices)]
