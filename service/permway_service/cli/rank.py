"""`permway rank`."""

from typing import Annotated, Any

import typer

from permway_service.cli import options, tables
from permway_service.cli.terminal import say, say_table, show


@tables.reads_tables
def rank(
    table: tables.TableOptions,
    sections: Annotated[
        str,
        typer.Argument(
            metavar="SECTIONS",
            help="A table with section and tonnage_mgt, or a scenario.",
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Take [tonnage], [section_defaults] and growth from here.",
        ),
    ] = None,
    on: tables.On = None,
    out: tables.Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Rank sections by the risk from their tonnage, worst first."""
    from permway.studies.assess.ranking import rank_sections
    from permway_service.reports.sheets import ranking_sheets

    document, inputs = rank_sections(sections, scenario, tables.day(on), table.reading())
    table.inputs += inputs
    table.write(out, lambda: ranking_sheets(document))
    show(document, as_json, _in_words)


def _in_words(document: dict[str, Any]) -> None:
    sections, classes = document["sections"], document["classes"]
    worst = sections[0]
    say(
        f"Of {len(sections):,} sections, {classes['urgent']:,} urgent, {classes['plan']:,} plan and "
        f"{classes['reliable']:,} reliable. The worst is {worst['section']}, at {worst['reliability']:.4f}.\n",
    )
    header = [
        "Section",
        "MGT",
        "Class",
        "Maintained",
        "Unmaintained",
        "Observed",
        "Weakest",
        "Next class",
    ]
    rows = [header, *map(_row, sections)]
    if any(section["substructure_failure_probability"] is not None for section in sections):
        for row, cell in zip(rows, ["Substructure", *map(_below, sections)], strict=True):
            row.insert(6, cell)
    say_table(header, rows[1:], "lr".ljust(len(header), "l"))
    say("\n< ranked on this view   ~ outside the fitted range, or clamped")


def _below(section: dict[str, Any]) -> str:
    chance = section["substructure_failure_probability"]
    return (
        "-" if chance is None else f"{1 - chance:.4f}{' <' * (section['basis'] == 'substructure')}"
    )


def _row(section: dict[str, Any]) -> list[str]:
    def view(name: str) -> str:
        if section[name] is None:
            return "-"
        doubtful = (
            any(flag.startswith(f"{name}_") for flag in section["flags"]) or section[name] == 0
        )
        return f"{section[name]:.4f}{'~' if doubtful else ''}{' <' if section['basis'] == name else ''}"

    changes = (
        f"{section['next_class']} on {section['next_class_date']}"
        if section["next_class_date"]
        else "-"
    )
    views = map(view, ("maintained", "unmaintained", "observed"))
    return [
        section["section"],
        f"{section['tonnage_mgt']:,.1f}",
        section["class"],
        *views,
        section["weakest_component"] or "-",
        changes,
    ]
