"""The look that all charts share: colours, axes and error bars.

A chart is a Plotly figure as a plain dictionary, which Plotly's script draws in the browser. Plotly
reads labels as HTML, and hover templates as templates. So users' text goes through `escape_label`,
and is never put in a template.
"""

import html
from typing import Any, NamedTuple, TypeAlias

from permway.studies.documents import Document

Chart: TypeAlias = dict[str, Any]
Trace: TypeAlias = dict[str, Any]  # Plotly's word for one series of a chart

# The Okabe-Ito colours, which people with colour blindness can tell apart. Symbols, dashes and
# patterns back them up.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREY = "#8C8C8C"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", GREY)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down")
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_PATTERNS = ("", "/", "", ".", "\\", "x", "-", "|", "+")


class SeriesStyle(NamedTuple):
    """What sets one series apart: its colour, and the form of its markers, line and bars."""

    colour: str
    symbol: str
    dash: str
    pattern: str

    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "dash": self.dash, "width": 2}

    def bar_marker(self) -> dict[str, Any]:
        pattern = {"shape": self.pattern, "fillmode": "overlay", "fgcolor": "#fff"}
        return {"color": self.colour, "pattern": pattern}


def series_style(index: int) -> SeriesStyle:
    """Return the style of a chart's series. Each list of choices starts again when it runs out."""
    return SeriesStyle(
        colour=COLOURS[index % len(COLOURS)],
        symbol=_SYMBOLS[index % len(_SYMBOLS)],
        dash=_DASHES[index % len(_DASHES)],
        pattern=_PATTERNS[index % len(_PATTERNS)],
    )


def make_chart(traces: list[Trace], x_title: str, y_title: str, *, from_zero: bool = True) -> Chart:
    """Return a chart with the usual layout. The caller escapes any users' text in the titles."""
    axis = {
        "gridcolor": "#e6e6e6",
        "zeroline": False,
        "automargin": True,
        "showline": True,
        "linecolor": "#999",
    }
    y_range_mode = "tozero" if from_zero else "normal"
    layout = {
        "xaxis": {**axis, "title": {"text": x_title}},
        "yaxis": {**axis, "title": {"text": y_title}, "rangemode": y_range_mode},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 60, "r": 12, "t": 10, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "hoverlabel": {"namelength": -1},  # never cut a name short
    }
    return {"data": traces, "layout": layout}


def stack_bars(chart: Chart) -> None:
    """Stack a chart's bars. Plotly would then reverse the legend, so keep that in order."""
    chart["layout"]["barmode"] = "stack"
    chart["layout"]["legend"]["traceorder"] = "normal"


def error_bars(estimates: list[Document], colour: str, *, thickness: float) -> dict[str, Any]:
    """Return a bar over each estimate's interval. One with no interval gets a bar of no length."""
    above = []
    below = []
    for estimate in estimates:
        has_interval = estimate["low"] is not None
        above.append(estimate["high"] - estimate["mean"] if has_interval else 0)
        below.append(estimate["mean"] - estimate["low"] if has_interval else 0)
    return {
        "type": "data",
        "symmetric": False,
        "color": colour,
        "thickness": thickness,
        "array": above,
        "arrayminus": below,
    }


def escape_label(text: str) -> str:
    """Return users' text in a form that Plotly shows as it was written."""
    # "%{" begins a placeholder in Plotly's templates, so its brace is written as an entity.
    return html.escape(text, quote=False).replace("%{", "%&#123;")
