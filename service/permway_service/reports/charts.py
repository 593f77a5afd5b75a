"""Charts that any report can use: lines, bars, tornadoes, and trends from run to run.

A tornado chart shows how far each input moves a result, as bars with the longest at the top.

These functions escape every name and title, so they can be given users' text.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from permway.studies.documents import Document
from permway_service.reports.chart_style import (
    Chart,
    Trace,
    error_bars,
    escape_label,
    make_chart,
    series_style,
)

# A logarithmic axis is labelled at 1, 2 and 5 times each power of ten, unless its largest value is
# more than this many times its smallest. Then only the powers of ten are labelled.
_WIDE_LOG_RATIO = 300
_TIMESTAMP_LENGTH = len("YYYY-MM-DDThh:mm:ss")


class Series(NamedTuple):
    """The points of one line."""

    x: Iterable[float]
    y: Iterable[float | None]


def line_chart(
    series_by_name: Mapping[str, Series],
    *,
    x_title: str,
    y_title: str,
    log_axes: str = "",
    joined: bool = True,
) -> Chart:
    """Return a chart with a line for each series, or just its points if they are not *joined*.

    *log_axes* names the axes that are logarithmic: "x", "y" or "xy".
    """
    traces: list[Trace] = []
    for index, (name, series) in enumerate(series_by_name.items()):
        style = series_style(index)
        trace = {
            "type": "scatter",
            "mode": "lines" if joined else "markers",
            "name": escape_label(name),
            "x": list(series.x),
            "y": list(series.y),
            "line": style.line(),
            "marker": {"color": style.colour, "symbol": style.symbol},
        }
        traces.append(trace)

    chart = make_chart(traces, escape_label(x_title), escape_label(y_title))
    for axis in log_axes:
        _make_logarithmic(chart, axis)
    chart["layout"]["yaxis"]["exponentformat"] = "e"
    return chart


def _make_logarithmic(chart: Chart, axis: str) -> None:
    values = [value for trace in chart["data"] for value in trace[axis] if value]
    is_wide = bool(values) and max(values) > _WIDE_LOG_RATIO * min(values)
    chart["layout"][f"{axis}axis"] |= {
        "type": "log",
        "dtick": 1 if is_wide else "D2",  # Plotly's codes for powers of ten, and for 1, 2, 5
        "minorloglabels": "complete",
        "exponentformat": "e",
    }


def bar_chart(series_by_name: Mapping[str, Mapping[str, float]], *, x_title: str) -> Chart:
    """Return a chart with a horizontal bar for each series at each label, the first at the top."""
    traces: list[Trace] = []
    for index, (name, value_by_label) in enumerate(series_by_name.items()):
        trace = {
            "type": "bar",
            "orientation": "h",
            "name": escape_label(name),
            "x": list(value_by_label.values()),
            "y": [escape_label(label) for label in value_by_label],
            "marker": series_style(index).bar_marker(),
        }
        traces.append(trace)

    chart = make_chart(traces, escape_label(x_title), y_title="")
    chart["layout"]["yaxis"] |= {"type": "category", "autorange": "reversed", "dtick": 1}
    chart["layout"]["xaxis"] |= {"zeroline": True, "zerolinecolor": "#222"}
    return chart


class Swing(NamedTuple):
    """A result with one input moved down, and with it moved up."""

    lowered: float
    raised: float


def tornado_chart(
    swings: Mapping[str, Swing],
    *,
    lowered_name: str,
    raised_name: str,
    x_title: str,
    base: float = 0,
) -> Chart:
    """Return a chart with bars from *base* to both ends of each swing, the widest at the top."""

    def width(label: str) -> float:
        return abs(swings[label].raised - swings[label].lowered)

    labels = sorted(swings, key=width, reverse=True)
    bar_lengths = {
        lowered_name: {label: swings[label].lowered - base for label in labels},
        raised_name: {label: swings[label].raised - base for label in labels},
    }
    chart = bar_chart(bar_lengths, x_title=x_title)
    for trace in chart["data"]:
        trace |= {"base": base, "opacity": 0.85}
    chart["layout"]["barmode"] = "overlay"
    return chart


def trend_chart(runs: Sequence[Document], metric: str, label: str) -> Chart:
    """Return a chart of each policy's mean of a metric from run to run, with its interval.

    The runs are those of a schedule, as the API shows them, oldest first. Each is drawn at the
    time from which it simulated the real track (`as_of`), or else when it was due (`slot`).
    """
    policy_names = dict.fromkeys(name for run in runs for name in run["summary"]["policies"])
    traces: list[Trace] = []
    for index, name in enumerate(policy_names):
        times = []
        estimates = []
        for run in runs:
            metrics = run["summary"]["policies"].get(name, {})
            if metric in metrics:
                time = run["as_of"] or run["slot"]
                times.append(time[:_TIMESTAMP_LENGTH])
                estimates.append(metrics[metric])

        style = series_style(index)
        trace = {
            "type": "scatter",
            "mode": "lines+markers",
            "name": escape_label(name),
            "x": times,
            "y": [estimate["mean"] for estimate in estimates],
            "error_y": error_bars(estimates, style.colour, thickness=1),
            "line": {"color": style.colour, "dash": style.dash},
            "marker": {"size": 8, "symbol": style.symbol},
        }
        traces.append(trace)
    return make_chart(traces, "Run (UTC)", escape_label(label), from_zero=False)
