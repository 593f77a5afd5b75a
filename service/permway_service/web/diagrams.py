"""Laying out the line diagram and a section's strip of sleepers. Positions are in percent."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Row

from permway.live.state import SectionState
from permway.tonnage.ranking import CLASSES
from permway.track.known import ORDERED_LATER, ORDERED_NOW
from permway_service.reports.line_diagram import spans_along

MOST_TRACKS = 12
IN_A_WINDOW = 560
_IN_A_ROW = 56
_MOST_BLOCKS = 100
_MARKS = {
    "now": "replace now",
    "later": "replace in major maintenance",
    "failed": "failed, with no order",
    "sound": "sound",
}


class Block(NamedTuple):
    """One section, or several neighbours shown as the worst of them, which is `section`."""

    section: str
    others: int
    left: float
    width: float
    risk_class: str
    reliability: float


class Track(NamedTuple):
    line: str
    track: str
    from_km: float
    to_km: float
    blocks: list[Block]


def tracks(sections: Sequence[Row[Any]]) -> tuple[list[Track], int]:
    """The tracks with the worst sections, and how many others there are."""
    groups = defaultdict(list)
    for section in sections:
        groups[section.line, section.track].append(section)
    worst_first = sorted(
        groups,
        key=lambda key: min(section.reliability for section in groups[key]),
    )
    return [_track(*key, groups[key]) for key in worst_first[:MOST_TRACKS]], len(
        worst_first[MOST_TRACKS:],
    )


def _track(line: str, track: str, sections: list[Row[Any]]) -> Track:
    places = [
        {
            key: value
            for key in ("from_km", "to_km", "length_km")
            if (value := getattr(s, key)) is not None
        }
        for s in sections
    ]
    placed = sorted(zip(spans_along(places), sections, strict=True), key=lambda pair: pair[0])
    low, high, blocks = placed[0][0][0], placed[-1][0][1], []
    scale, crowded = 100 / (high - low), len(placed) > _MOST_BLOCKS
    for _, near in groupby(
        placed,
        lambda pair: int((pair[0][0] - low) * scale) if crowded else pair[1].name,
    ):
        spans, together = zip(*near, strict=True)
        worst = min(
            together,
            key=lambda section: (-CLASSES.index(section.risk_class), section.reliability),
        )
        left, width = (spans[0][0] - low) * scale, max((spans[-1][1] - spans[0][0]) * scale, 0.3)
        blocks.append(
            Block(
                worst.name,
                len(together) - 1,
                round(left, 2),
                round(width, 2),
                worst.risk_class,
                worst.reliability,
            ),
        )
    return Track(line, track, low, high, blocks)


class Strip(NamedTuple):
    """`overview` has the whole section in windows, each with its first sleeper and its worst mark.

    `rows` show one window, each row with its first sleeper and each sleeper's mark.
    """

    overview: list[tuple[int, str, int]]
    first: int
    last: int
    rows: list[tuple[int, list[str]]]
    meanings: dict[str, str]


def strip(state: SectionState, first: int | None) -> Strip:
    """The window that holds the sleeper `first`, or by default the most pressing one."""
    known, names = state.known, list(_MARKS)
    marks = np.select(
        [known.sleeper_order == ORDERED_NOW, known.sleeper_order == ORDERED_LATER, known.failed],
        [0, 1, 2],
        3,
    )
    chosen = int(marks.argmin()) if first is None else min(first, len(marks)) - 1
    start = chosen - chosen % IN_A_WINDOW
    window = [names[mark] for mark in marks[start : start + IN_A_WINDOW].tolist()]
    step = IN_A_WINDOW * -(-len(marks) // (IN_A_WINDOW * _MOST_BLOCKS))
    overview = [
        (at + int(part.argmin()) + 1, names[part.min()], int((part < 3).sum()))
        for at in range(0, len(marks), step)
        if len(part := marks[at : at + step])
    ]
    rows = [
        (start + at + 1, window[at : at + _IN_A_ROW]) for at in range(0, len(window), _IN_A_ROW)
    ]
    return Strip(overview, start + 1, start + len(window), rows, _MARKS)
