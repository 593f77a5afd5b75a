"""The result of `permway decide` as text: its warnings, and a drawing and table for each segment.

R2 and R3 are the chances that a segment has no two, and no three, failed sleepers in a row by the
next major maintenance. Their targets are the settings `performance` and `safety`. A segment's
`steps` are the sleepers to replace now, in the order in which they were chosen.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

from permway_service.cli.terminal import Document, print_line, print_table, print_wrapped

MAX_SEGMENTS_DRAWN = 20
_SLEEPERS_PER_LINE = 80
_SLEEPERS_PER_LABEL = 10
_TENTHS_OF_A_MONTH_PER_YEAR = 120


class _SegmentToDraw(NamedTuple):
    """A segment of the result, with the failed sleepers that it leaves for later."""

    section_name: str
    segment: Document
    waiting: list[int]


def print_decision(document: Document, *, draw_all: bool) -> None:
    sections = document["sections"]
    settings = document["settings"]
    replace_count = sum(len(section["replace"]) for section in sections)
    wait_count = sum(len(section["wait"]) for section in sections)
    print_line(
        f"Replace {replace_count:,} of {replace_count + wait_count:,} failed sleepers now; "
        f"{wait_count:,} can wait for major maintenance.",
    )
    for section in sections:
        for warning in _warnings(section, settings):
            print_wrapped(f"Section {section['section']}: {warning}", bullet="! ")

    horizon_months = settings["horizon_years"] * 12
    print_wrapped(
        f"Rule {settings['sleeper_rule']}, {settings['replacement']} replacements. "
        "R2 and R3 are the chances of no two, and no three, failed sleepers in a row "
        f"after {horizon_months:g} months; "
        f"the targets are {settings['performance']:g} and {settings['safety']:g}.",
    )
    _print_segments(sections, settings, draw_all=draw_all)


def _warnings(section: Document, settings: Document) -> Iterator[str]:
    """Yield a warning if the section misses its targets, and one if fewer sleepers might do."""
    after = section["after"]
    lowest = f"R2 is {after['r2']:.4f} and R3 {after['r3']:.4f} at their lowest"
    if not section["feasible"]:
        # Round down, so as not to promise that the targets hold for longer than they do.
        months = math.floor(section["longest_horizon_years"] * _TENTHS_OF_A_MONTH_PER_YEAR) / 10
        yield (
            f"the targets are OUT OF REACH ({lowest}). "
            f"With every failed sleeper replaced they hold for {months} months, "
            "so bring the next maintenance forward or replace old sound sleepers too."
        )
    elif not section["targets_met"]:
        yield f"rule {settings['sleeper_rule']} leaves the targets unmet ({lowest})."

    if section["proven"] is False:  # it is None for a rule that does not search for the fewest
        other_cause = "the count limit added sleepers, or " if settings["count_limit"] else ""
        yield f"this is not proven to be the fewest; {other_cause}the search passed its limit."


def _print_segments(sections: list[Document], settings: Document, *, draw_all: bool) -> None:
    worth_drawing = list(_segments_worth_drawing(sections))
    drawn = worth_drawing if draw_all else worth_drawing[:MAX_SEGMENTS_DRAWN]
    for section_name, segment, waiting in drawn:
        print_line(f"\nSection {section_name}, sleepers {segment['first']} to {segment['last']}\n")
        _draw_sleepers(segment, waiting)
        _print_steps(segment, settings)

    if drawn:
        print_line("\nX replace now   o failed, waits   . sound   * target met")
    hidden_count = len(worth_drawing) - len(drawn)
    if hidden_count:
        print_line(
            f"{hidden_count:,} more segments are not drawn; "
            "--all draws them, and --json lists everything.",
        )


def _segments_worth_drawing(sections: list[Document]) -> Iterator[_SegmentToDraw]:
    """Yield each segment that has a failed sleeper, misses a target, or is a whole section."""
    for section in sections:
        is_whole_section = len(section["segments"]) == 1
        for segment in section["segments"]:
            start = bisect_left(section["wait"], segment["first"])
            stop = bisect_left(section["wait"], segment["last"] + 1)
            waiting = section["wait"][start:stop]
            if segment["steps"] or waiting or not segment["targets_met"] or is_whole_section:
                yield _SegmentToDraw(section["section"], segment, waiting)


def _draw_sleepers(segment: Document, waiting: list[int]) -> None:
    """Draw a segment with one character for each sleeper, under a line of sleeper numbers."""
    marks = dict.fromkeys(waiting, "o")
    for step in segment["steps"]:
        marks[step["sleeper"]] = "X"

    sleepers = range(segment["first"], segment["last"] + 1)
    for start in range(0, len(sleepers), _SLEEPERS_PER_LINE):
        numbers = sleepers[start : start + _SLEEPERS_PER_LINE]
        labelled = numbers[::_SLEEPERS_PER_LABEL]
        labels = "".join(str(number).ljust(_SLEEPERS_PER_LABEL) for number in labelled)
        print_line("  " + labels.rstrip())
        print_line("  " + "".join(marks.get(number, ".") for number in numbers))
    print_line()


def _print_steps(segment: Document, settings: Document) -> None:
    """Print the replacements in the order in which they were chosen, with R2 and R3 after each."""
    reliabilities = _format_reliabilities(segment["before"], settings)
    rows = [["0", "none", *reliabilities, ""]]
    for number, step in enumerate(segment["steps"], start=1):
        reliabilities = _format_reliabilities(step, settings)
        rows.append([str(number), str(step["sleeper"]), *reliabilities, step["reason"]])

    final_reliabilities = _format_reliabilities(segment["after"], settings)
    if final_reliabilities != reliabilities:
        rows.append(["", "", *final_reliabilities, "with the work in the segments beside it"])
    print_table(["Step", "Replace", "R2", "R3", "Why"], rows, align="rrlll")


def _format_reliabilities(state: Document, settings: Document) -> list[str]:
    """Return R2 and R3, each with a star if it meets its target."""
    targets = {"r2": settings["performance"], "r3": settings["safety"]}
    cells = []
    for key, target in targets.items():
        mark = "*" if state[key] >= target else " "
        cells.append(f"{state[key]:.6f}{mark}")
    return cells
