"""The parts of the `permway sensitivity` report.

The study moves each of a scenario's assumptions down and up by a share, which is the `swing`, to
see whether the same maintenance policy is still preferred.

The preferred policy's "lead" is what it saves on the cheapest of its rivals. An assumption's
break-even is the value at which another policy takes over.
"""

from permway.studies.documents import Document, format_number
from permway_service.reports.chart_style import Chart
from permway_service.reports.charts import Swing, tornado_chart
from permway_service.reports.study_page import Part, with_currency

_MAX_SWINGS_DRAWN = 14


def sensitivity_parts(document: Document) -> list[Part]:
    swing_percent = f"{format_number(100 * document['swing'])}%"
    rivals = ", ".join(document["rivals"])
    if len(document["rivals"]) > 1:
        rivals = f"the cheapest of {rivals}"
    part = Part(
        "Which assumptions matter",
        text=(
            f"The lead is what {document['preferred']} saves on {rivals}: "
            f"now {format_number(document['lead'])}. Each assumption is moved alone, "
            f"on the same {document['replications']} replications."
        ),
        charts={"The widest swings": _swings_chart(document, swing_percent)},
        header=[
            "Assumption",
            "Now",
            f"Lead at -{swing_percent}",
            f"Lead at +{swing_percent}",
            "Break-even below",
            "Break-even above",
        ],
        rows=[_assumption_row(assumption) for assumption in document["assumptions"]],
    )
    return [part]


def _swings_chart(document: Document, swing_percent: str) -> Chart:
    widest = document["assumptions"][:_MAX_SWINGS_DRAWN]
    swings = {
        assumption["key"]: Swing(assumption["low"]["lead"], assumption["high"]["lead"])
        for assumption in widest
    }
    return tornado_chart(
        swings,
        lowered_name=f"{swing_percent} lower",
        raised_name=f"{swing_percent} higher",
        x_title=with_currency(f"Lead of {document['preferred']}", document),
        base=document["lead"],
    )


def _assumption_row(assumption: Document) -> list[str]:
    return [
        assumption["key"],
        format_number(assumption["value"], 4),
        format_number(assumption["low"]["lead"]),
        format_number(assumption["high"]["lead"]),
        _describe_break_even(assumption, "below"),
        _describe_break_even(assumption, "above"),
    ]


def _describe_break_even(assumption: Document, side: str) -> str:
    """Return the value at which another policy takes over, and that policy's name.

    *side* says whether to look "below" or "above" the present value. If there is no such value,
    say how far the search went.
    """
    break_even = assumption["break_even"][side]
    if break_even is None:
        return f"none to {format_number(assumption['searched'][side])}"
    text = f"{format_number(break_even['value'])}: {break_even['policy']}"
    if break_even["cause"] == "risk":
        text += " (on risk)"
    return text
