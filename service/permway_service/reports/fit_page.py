"""The result of `permway fit`: in a sentence, as a table, and as a page with its plots.

A fit is a shape and a scale. A result has a Weibull fit of a sleeper's life, or one of the time
that a rail stays in each stage of cracking. From counts of defects it has instead a curve for each
component of the track, which gives the share that has failed against the tonnage carried.
"""

import math

from permway.studies.documents import Document, format_number
from permway_service.reports.chart_style import COLOURS, Chart, make_chart
from permway_service.reports.templating import render_page

PARAMETER_HEADER = ("Fitted", "Shape (95% interval)", "Scale (95% interval)", "Failures")
_CAPTIONS = {
    "life": "Life",
    "ok": "Until a crack starts",
    "x1": "In X1 (observed only roughly)",
    "x2": "In X2 (observed only roughly)",
}


def render_fit(document: Document) -> str:
    is_from_counts = document["kind"] == "counts"
    plots = {}
    for name, fit in document["fits"].items():
        caption = _CAPTIONS.get(name, name.capitalize())
        plots[caption] = _plot(fit, is_from_counts=is_from_counts)
    return render_page(
        "fit.html",
        document,
        headline=fit_headline(document),
        header=PARAMETER_HEADER,
        rows=parameter_rows(document),
        plots=plots,
    )


def fit_headline(document: Document) -> str:
    """Return what was found in a sentence, after a warning if the data do not support it."""
    fits = document["fits"]
    if document["kind"] == "counts":
        finding = "The share failed after T MGT is (T / scale) to the power of the shape."
    elif "life" in fits:
        finding = f"The mean life is {_format_weibull_mean(fits['life'])}."
    else:
        stays = [f"{_format_weibull_mean(fit)} in {stage}" for stage, fit in fits.items()]
        finding = f"The mean stay is {', '.join(stays)}."
    return finding if document["supported"] else f"Do not rely on this fit. {finding}"


def _format_weibull_mean(fit: Document) -> str:
    mean = fit["scale"] * math.gamma(1 + 1 / fit["shape"])
    return f"{format_number(mean)} {fit['unit']}"


def parameter_rows(document: Document) -> list[list[str]]:
    """Return a row for each fit, to go under `PARAMETER_HEADER`."""
    rows = []
    for name, fit in document["fits"].items():
        shape = f"{format_number(fit['shape'], 4)} ({_format_range(fit['shape_interval'])})"
        scale_range = _format_range(fit["scale_interval"])
        scale = f"{format_number(fit['scale'], 4)} {fit['unit']} ({scale_range})"
        rows.append([name, shape, scale, f"{fit['failures']:,}"])
    return rows


def _format_range(ends: list[float]) -> str:
    low, high = ends
    return f"{format_number(low)} to {format_number(high)}"


def _plot(fit: Document, *, is_from_counts: bool) -> Chart:
    """Return the fitted curve drawn over the counts, or over a non-parametric survival curve."""
    observed = fit["plot"]["observed"] | {"name": "Observed"}
    if is_from_counts:
        observed["mode"] = "markers"
        y_title = "Share failed"
    else:
        steps = {"shape": "hv", "width": 1}  # a staircase: horizontal, then vertical
        observed |= {"mode": "lines+markers", "line": steps, "marker": {"size": 4}}
        y_title = "Share surviving"
    fitted = fit["plot"]["fitted"] | {"name": "Fitted", "mode": "lines"}

    chart = make_chart([observed, fitted], f"Age ({fit['unit']})", y_title)
    chart["layout"]["colorway"] = COLOURS
    return chart
