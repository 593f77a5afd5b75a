"""`permway decide`."""

import math
import re
from bisect import bisect_left
from typing import Annotated, Any

import typer

from permway.errors import InputError, quoted
from permway_service.cli import options, tables
from permway_service.cli.terminal import say, say_table, say_wrapped, show

_SEGMENTS_SHOWN = 20
_STRIP_WIDTH = 80


@tables.reads_tables
def decide(
    table: tables.TableOptions,
    survey: Annotated[
        str,
        typer.Argument(metavar="SURVEY", help="A table of section, sleeper, state and age_years."),
    ],
    rule: Annotated[
        str,
        typer.Option(help="replace-all, clusters-only, greedy, optimal or risk-priced."),
    ] = "greedy",
    shape: Annotated[float, typer.Option(help="Weibull shape of a sleeper's life.")] = 3,
    scale: Annotated[float, typer.Option(help="Weibull scale of a sleeper's life, in years.")] = 20,
    horizon: Annotated[float, typer.Option(help="Years until the next major maintenance.")] = 1,
    performance: Annotated[
        float,
        typer.Option(help="Target for R2, the chance of no two failed in a row."),
    ] = 0.9,
    safety: Annotated[
        float,
        typer.Option(help="Target for R3, the chance of no three failed in a row."),
    ] = 0.99,
    replacement: Annotated[
        str,
        typer.Option(help="new, or serviceable: as old as the one that it replaces."),
    ] = "new",
    segment: Annotated[
        int,
        typer.Option(help="The number of sleepers that the targets apply to."),
    ] = 56,
    count_limit: Annotated[
        str | None,
        typer.Option(metavar="6/26", help="Leave at most 6 failed in any 26."),
    ] = None,
    cost: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=AMOUNT",
            help="For risk-priced: a key of a scenario's [costs]. Repeat for each.",
        ),
    ] = None,
    work_limit: Annotated[
        int | None,
        typer.Option(help="For optimal: comparisons allowed for each segment."),
    ] = None,
    every: Annotated[
        bool,
        typer.Option("--all", help=f"Draw every segment, not just {_SEGMENTS_SHOWN}."),
    ] = False,
    sections: tables.Sections = None,
    sections_map: tables.SectionsMap = None,
    on: tables.On = None,
    out: tables.Spreadsheet = None,
    as_json: options.Json = False,
) -> None:
    """Say which failed sleepers to replace now, and which can wait."""
    from permway.studies.assess.survey import decide_on
    from permway_service.reports.sheets import work_sheets

    given = {
        "sleeper_rule": rule,
        "shape": shape,
        "scale_years": scale,
        "horizon_years": horizon,
        "performance": performance,
        "safety": safety,
        "replacement": replacement,
        "segment": segment,
        "count_limit": _count_limit(count_limit),
        "costs": dict(map(_cost, cost)) if cost else None,
        "work_limit": work_limit,
    }
    register = table.register(sections, sections_map, tables.day(on))
    document = decide_on(table.file(survey), given, register, tables.day(on))
    table.write(out, lambda: work_sheets(document))
    show(
        document,
        as_json,
        lambda document: _in_words(document, math.inf if every else _SEGMENTS_SHOWN),
    )


def _count_limit(text: str | None) -> dict[str, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*(?:/|in)\s*(\d{1,9})\s*", text)):
        raise InputError(
            f"--count-limit is {quoted(text)}; write it as 6/26, for 6 failed in any 26",
        )
    return {"failed": int(match[1]), "within": int(match[2])}


def _cost(text: str) -> tuple[str, float]:
    key, _, amount = text.partition("=")
    try:
        return key.strip(), float(amount)
    except ValueError:
        raise InputError(f"--cost is {quoted(text)}; write it as sleeper_immediate=250") from None


def _in_words(document: dict[str, Any], most_segments: float) -> None:
    sections, settings = document["sections"], document["settings"]
    now, later = (sum(len(section[key]) for section in sections) for key in ("replace", "wait"))
    say(
        f"Replace {now:,} of {now + later:,} failed sleepers now; {later:,} can wait for major maintenance.",
    )
    for section in sections:
        _warn(section, settings)
    say_wrapped(
        f"Rule {settings['sleeper_rule']}, {settings['replacement']} replacements. R2 and R3 are the chances "
        f"of no two, and no three, failed sleepers in a row after {settings['horizon_years'] * 12:g} months; "
        f"the targets are {settings['performance']:g} and {settings['safety']:g}.",
    )
    shown = hidden = 0
    for section in sections:
        for segment in section["segments"]:
            wait = section["wait"]
            waiting = wait[
                bisect_left(wait, segment["first"]) : bisect_left(wait, segment["last"] + 1)
            ]
            if not (
                segment["steps"]
                or waiting
                or not segment["targets_met"]
                or len(section["segments"]) == 1
            ):
                continue
            if shown >= most_segments:
                hidden += 1
                continue
            shown += 1
            say(
                f"\nSection {section['section']}, sleepers {segment['first']} to {segment['last']}\n",
            )
            _strip(segment, waiting)
            _steps(segment, settings)
    if shown:
        say("\nX replace now   o failed, waits   . sound   * target met")
    if hidden:
        say(
            f"{hidden:,} more segments are not drawn; --all draws them, and --json lists everything.",
        )


def _warn(section: dict[str, Any], settings: dict[str, Any]) -> None:
    name, after = section["section"], section["after"]
    lowest = f"R2 is {after['r2']:.4f} and R3 {after['r3']:.4f} at their lowest"
    if not section["feasible"]:
        months = math.floor(section["longest_horizon_years"] * 120) / 10
        say_wrapped(
            f"Section {name}: the targets are OUT OF REACH ({lowest}). With every failed sleeper replaced they hold "
            f"for {months} months, so bring the next maintenance forward or replace old sound sleepers too.",
            "! ",
        )
    elif not section["targets_met"]:
        say_wrapped(
            f"Section {name}: rule {settings['sleeper_rule']} leaves the targets unmet ({lowest}).",
            "! ",
        )
    if section["proven"] is False:
        cause = "the count limit added sleepers, or " if settings["count_limit"] else ""
        say_wrapped(
            f"Section {name}: this is not proven to be the fewest; {cause}the search passed its limit.",
            "! ",
        )


def _strip(segment: dict[str, Any], waiting: list[int]) -> None:
    marks = dict.fromkeys(waiting, "o") | {step["sleeper"]: "X" for step in segment["steps"]}
    for start in range(segment["first"], segment["last"] + 1, _STRIP_WIDTH):
        numbers = range(start, min(start + _STRIP_WIDTH, segment["last"] + 1))
        say("  " + "".join(f"{number:<10}" for number in numbers[::10]).rstrip())
        say("  " + "".join(marks.get(number, ".") for number in numbers))
    say()


def _steps(segment: dict[str, Any], settings: dict[str, Any]) -> None:
    def figures(step: dict[str, Any]) -> list[str]:
        targets = {"r2": settings["performance"], "r3": settings["safety"]}
        return [
            f"{step[key]:.6f}{'*' if step[key] >= target else ' '}"
            for key, target in targets.items()
        ]

    steps = segment["steps"]
    rows = [["0", "none", *figures(segment["before"]), ""]]
    rows += [
        [str(n), str(step["sleeper"]), *figures(step), step["reason"]]
        for n, step in enumerate(steps, start=1)
    ]
    if figures(segment["after"]) != rows[-1][2:4]:
        rows.append(["", "", *figures(segment["after"]), "with the work in the segments beside it"])
    say_table(["Step", "Replace", "R2", "R3", "Why"], rows, "rrlll")
