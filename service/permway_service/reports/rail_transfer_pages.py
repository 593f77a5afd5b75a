"""The parts of the report of `permway rails transfer`.

That study estimates how fast the rails of a new line will crack, from the records of a reference
line and the loads on both. A *stay* is the time spent in one stage of cracking, and the *scales*
are the Weibull scales of the stays. A *segment* is here a stretch of track that is alike
throughout. A *flaw* is where a crack starts. *Tangent* track is straight, and *slack* is off-peak.
"""

from permway.studies.documents import Document, format_number
from permway_service.reports.chart_style import Chart
from permway_service.reports.charts import Series, line_chart
from permway_service.reports.study_page import MAX_TABLE_ROWS, Part, format_change


def transfer_parts(document: Document) -> list[Part]:
    """Return the report's parts.

    If the user gave each line's stays outright, there are no mechanics to show, and only one part.
    """
    parts = [_stages_part(document)]
    if document["lines"]["reference"]["segments"]:
        parts += [_crack_growth_part(document), _passengers_part(document)]
    return parts


def _stages_part(document: Document) -> Part:
    rows = []
    for line in document["lines"].values():
        stays = [format_number(months, 4) for months in line["stays_months"].values()]
        rows.append([line["name"], *stays])
    ratios = [f"{ratio:.3f}" for ratio in document["ratios"].values()]
    rows.append(["Ratio", *ratios])
    return Part(
        "The new line's stages",
        text="Paste this block into its scenario.",
        header=["Months in each state", "Ok", "X1", "X2"],
        rows=rows,
        code=document["toml"],
    )


def _crack_growth_part(document: Document) -> Part:
    reference_line = document["lines"]["reference"]
    new_line = document["lines"]["new"]
    rows = [*_flaw_rows(reference_line), *_flaw_rows(new_line)]
    return Part(
        "Crack growth",
        text="Each flaw on the longest tangent and the longest curve.",
        charts={
            reference_line["name"]: _growth_chart(reference_line),
            f"{new_line['name']} (new)": _growth_chart(new_line),
        },
        header=["Flaw", "Peak load: MPa", "Slack load: MPa", "Months in Ok", "in X1", "in X2"],
        rows=rows[:MAX_TABLE_ROWS],
    )


def _growth_chart(line: Document) -> Chart:
    series = {
        flaw_name: Series(x=curve["months"], y=curve["size_mm"])
        for flaw_name, curve in line["growth"].items()
    }
    return line_chart(series, x_title="Months", y_title="Crack (mm)", log_axes="y")


def _flaw_rows(line: Document) -> list[list[str]]:
    rows = []
    for segment in line["segments"]:
        for flaw in segment["flaws"]:
            label = f"{line['name']}, {segment['segment']}: {flaw['flaw']}"
            stress_ranges = map(format_number, flaw["stress_range_mpa"])
            stays = map(format_number, flaw["stays_months"])
            rows.append([label, *stress_ranges, *stays])
    return rows


def _passengers_part(document: Document) -> Part:
    variations = document["passenger_sensitivity"]
    rows = [
        [
            document["lines"][variation["line"]]["name"],
            f"{variation['peak_passengers_m2']:g}",
            f"{variation['slack_passengers_m2']:g}",
            format_change(variation["scale_change"]),
        ]
        for variation in variations
    ]
    largest_change = max(abs(variation["scale_change"]) for variation in variations)
    return Part(
        "If the trains are fuller or emptier",
        text=(
            "A passenger a square metre either way at the peak, and half of one otherwise, "
            f"moves the scales by at most {largest_change:.1%}."
        ),
        header=["Line", "Peak passengers a m²", "Slack", "Change in the new scales"],
        rows=rows,
    )
