"""`permway decide`, which chooses the sleepers to replace now from one survey of their condition.

A lone failed sleeper can often wait for the next major maintenance, but several in a row are a
danger. The `--rule` is the method of choosing.
"""

import re
from functools import partial
from typing import Annotated

import typer

from permway.errors import InputError, quoted
from permway_service.cli import options
from permway_service.cli.decision_text import MAX_SEGMENTS_DRAWN, print_decision
from permway_service.cli.table_options import (
    OnDate,
    Sections,
    SectionsMap,
    Spreadsheet,
    TableOptions,
    add_table_options,
    date_or_today,
)
from permway_service.cli.terminal import print_result

_COUNT_LIMIT_PATTERN = r"\s*(?P<failed>\d{1,9})\s*(?:/|in)\s*(?P<within>\d{1,9})\s*"


@add_table_options
def decide(
    table_options: TableOptions,
    survey: Annotated[
        str,
        typer.Argument(
            metavar="SURVEY",
            help="A sleeper survey: a table of section, sleeper, state and age_years.",
        ),
    ],
    rule: Annotated[
        str,
        typer.Option(
            help="How to choose: replace-all, clusters-only, greedy, optimal or risk-priced.",
        ),
    ] = "greedy",
    shape: Annotated[float, typer.Option(help="The Weibull shape of a sleeper's life.")] = 3,
    scale_years: Annotated[
        float,
        typer.Option("--scale", help="The Weibull scale of a sleeper's life, in years."),
    ] = 20,
    horizon_years: Annotated[
        float,
        typer.Option("--horizon", help="The years until the next major maintenance."),
    ] = 1,
    performance: Annotated[
        float,
        typer.Option(help="The target for R2, the chance of no two failed sleepers in a row."),
    ] = 0.9,
    safety: Annotated[
        float,
        typer.Option(help="The target for R3, the chance of no three failed sleepers in a row."),
    ] = 0.99,
    replacement: Annotated[
        str,
        typer.Option(
            help="The sleepers put in: new, or serviceable (as old as those that they replace).",
        ),
    ] = "new",
    segment: Annotated[
        int,
        typer.Option(help="How many sleepers are in a segment. The targets apply to each segment."),
    ] = 56,
    count_limit: Annotated[
        str | None,
        typer.Option(
            metavar="6/26",
            help="Leave at most 6 failed sleepers in any 26, or the like.",
        ),
    ] = None,
    costs: Annotated[
        list[str] | None,
        typer.Option(
            "--cost",
            metavar="KEY=AMOUNT",
            help="A price for --rule risk-priced, named as in a scenario's costs. Repeat for each.",
        ),
    ] = None,
    work_limit: Annotated[
        int | None,
        typer.Option(help="How many comparisons --rule optimal may make for each segment."),
    ] = None,
    draw_all: Annotated[
        bool,
        typer.Option("--all", help=f"Draw every segment, not just the first {MAX_SEGMENTS_DRAWN}."),
    ] = False,
    sections: Sections = None,
    sections_map: SectionsMap = None,
    on: OnDate = None,
    out: Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Say which failed sleepers to replace now, and which can wait."""
    from permway.studies.assess.survey import decide_on_survey
    from permway_service.reports.sheets import decision_sheets

    settings = {
        "sleeper_rule": rule,
        "shape": shape,
        "scale_years": scale_years,
        "horizon_years": horizon_years,
        "performance": performance,
        "safety": safety,
        "replacement": replacement,
        "segment": segment,
        "count_limit": _parse_count_limit(count_limit),
        "costs": dict(map(_parse_cost, costs)) if costs else None,
        "work_limit": work_limit,
    }
    day = date_or_today(on)
    register = table_options.read_register(sections, sections_map, day)
    document = decide_on_survey(table_options.find_file(survey), settings, register, day)
    table_options.write_outputs(out, lambda: decision_sheets(document))
    print_result(document, as_json, partial(print_decision, draw_all=draw_all))


def _parse_count_limit(text: str | None) -> dict[str, int] | None:
    """Read a limit that is written as "6/26" or as "6 in 26"."""
    if text is None:
        return None
    match = re.fullmatch(_COUNT_LIMIT_PATTERN, text)
    if not match:
        raise InputError(
            f"--count-limit is {quoted(text)}; write it as 6/26, for 6 failed in any 26",
        )
    return {"failed": int(match["failed"]), "within": int(match["within"])}


def _parse_cost(text: str) -> tuple[str, float]:
    key, _, amount = text.partition("=")
    try:
        return key.strip(), float(amount)
    except ValueError:
        raise InputError(f"--cost is {quoted(text)}; write it as sleeper_immediate=250") from None
