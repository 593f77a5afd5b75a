"""A fit in words, as a table, and as a page with its plots."""

import math

from permway.studies.documents import Document, figure
from permway_service.reports import charts
from permway_service.reports.templating import render_page

HEADER = ("Fitted", "Shape (95% interval)", "Scale (95% interval)", "Failures")
_CAPTIONS = {
    "life": "Life",
    "ok": "Until a crack starts",
    "x1": "In X1 (observed only roughly)",
    "x2": "In X2 (observed only roughly)",
}


def headline(document: Document) -> str:
    fits = document["fits"]
    if document["kind"] == "counts":
        text = "The share failed after T MGT is (T / scale) to the power of the shape."
    else:
        means = {
            name: f"{figure(f['scale'] * math.gamma(1 + 1 / f['shape']))} {f['unit']}"
            for name, f in fits.items()
        }
        stays = ", ".join(f"{mean} in {name}" for name, mean in means.items())
        text = (
            f"The mean life is {means['life']}."
            if "life" in means
            else f"The mean stay is {stays}."
        )
    return text if document["supported"] else f"Do not rely on this fit. {text}"


def rows(document: Document) -> list[list[str]]:
    def cell(fit: Document, key: str) -> str:
        low, high = fit[f"{key}_interval"]
        return f"{figure(fit[key], 4)}{' ' + fit['unit'] if key == 'scale' else ''} ({figure(low)} to {figure(high)})"

    return [
        [name, cell(f, "shape"), cell(f, "scale"), f"{f['failures']:,}"]
        for name, f in document["fits"].items()
    ]


def render_fit(document: Document) -> str:
    counts = document["kind"] == "counts"
    plots = {
        _CAPTIONS.get(name, name.capitalize()): charts.fit_plot(f, counts=counts)
        for name, f in document["fits"].items()
    }
    return render_page(
        "fit.html",
        document,
        headline=headline(document),
        header=HEADER,
        rows=rows(document),
        plots=plots,
    )
