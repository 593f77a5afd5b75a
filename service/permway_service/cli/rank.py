"""`permway rank`, which puts sections in order of their reliability today.

Reliability runs from 0 to 1, and a section has several estimates of it, which are called *views*.
Two come from the tonnage that it has carried, with and without maintenance. One comes from the
defects that were observed, and one from its substructure. Its `basis` names the view that it is
ranked on.
"""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.table_options import (
    OnDate,
    Spreadsheet,
    TableOptions,
    add_table_options,
    date_or_today,
)
from permway_service.cli.terminal import Document, print_line, print_result, print_table

_VIEWS = ("maintained", "unmaintained", "observed")


@add_table_options
def rank(
    table_options: TableOptions,
    sections: Annotated[
        str,
        typer.Argument(
            metavar="SECTIONS",
            help="A table with the columns section and tonnage_mgt, or a scenario.",
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A scenario whose tonnage curves, section defaults and traffic growth apply.",
        ),
    ] = None,
    on: OnDate = None,
    out: Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Rank sections by the risk from their tonnage, worst first."""
    from permway.studies.assess.ranking import rank_sections
    from permway_service.reports.sheets import ranking_sheets

    reading = table_options.reading_options()
    document, inputs = rank_sections(sections, scenario, date_or_today(on), reading)
    table_options.inputs += inputs
    table_options.write_outputs(out, lambda: ranking_sheets(document))
    print_result(document, as_json, _print_ranking)


def _print_ranking(document: Document) -> None:
    sections = document["sections"]
    class_counts = document["classes"]
    worst = sections[0]
    print_line(
        f"Of {len(sections):,} sections, {class_counts['urgent']:,} urgent, "
        f"{class_counts['plan']:,} plan and {class_counts['reliable']:,} reliable. "
        f"The worst is {worst['section']}, at {worst['reliability']:.4f}.\n",
    )

    has_substructure = any(
        section["substructure_failure_probability"] is not None for section in sections
    )
    header = ["Section", "MGT", "Class", "Maintained", "Unmaintained", "Observed"]
    if has_substructure:
        header.append("Substructure")
    header += ["Weakest", "Next class"]
    rows = [_section_row(section, with_substructure=has_substructure) for section in sections]
    print_table(header, rows, align="lr".ljust(len(header), "l"))
    print_line("\n< ranked on this view   ~ outside the fitted range, or clamped")


def _section_row(section: Document, *, with_substructure: bool) -> list[str]:
    row = [section["section"], f"{section['tonnage_mgt']:,.1f}", section["class"]]
    row += [_format_view(section, view) for view in _VIEWS]
    if with_substructure:
        row.append(_format_substructure_view(section))
    row.append(section["weakest_component"] or "-")
    row.append(_format_next_class(section))
    return row


def _format_view(section: Document, view: str) -> str:
    """Return one view's reliability, with "<" if the section is ranked on it.

    A "~" marks a figure that is 0, or that comes from outside the tonnages that its curve fits.
    """
    reliability = section[view]
    if reliability is None:
        return "-"
    text = f"{reliability:.4f}"
    is_flagged = any(flag.startswith(f"{view}_") for flag in section["flags"])
    if is_flagged or reliability == 0:
        text += "~"
    if section["basis"] == view:
        text += " <"
    return text


def _format_substructure_view(section: Document) -> str:
    failure_probability = section["substructure_failure_probability"]
    if failure_probability is None:
        return "-"
    text = f"{1 - failure_probability:.4f}"
    if section["basis"] == "substructure":
        text += " <"
    return text


def _format_next_class(section: Document) -> str:
    if not section["next_class_date"]:
        return "-"
    return f"{section['next_class']} on {section['next_class_date']}"
