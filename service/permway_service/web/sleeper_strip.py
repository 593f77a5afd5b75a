"""Lays out the strip on a section's page that shows the state of each sleeper.

A section may have far more sleepers than a page can show. So the strip shows one window of them,
below an overview of the whole section. Users number sleepers from 1, and so do `sleeper`, `first`
and `last` here. An `index` or a `start` counts from 0.
"""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Ints
from permway.live.state import SectionState
from permway.track.known import ORDERED_LATER, ORDERED_NOW

_SLEEPERS_IN_A_WINDOW = 560
_SLEEPERS_IN_A_ROW = 56
_MOST_OVERVIEW_PARTS = 100

# Each sleeper has one of these marks, which are also CSS classes. The most pressing is first, and a
# mark's rank is its place in this order.
_MARK_MEANINGS = {
    "now": "replace now",
    "later": "replace in major maintenance",
    "failed": "failed, with no order",
    "sound": "sound",
}
_MARKS = list(_MARK_MEANINGS)
_NOW, _LATER, _FAILED, _SOUND = range(len(_MARKS))


class OverviewPart(NamedTuple):
    """One or more whole windows of sleepers, as the overview shows them.

    Attributes:
        sleeper: The first sleeper there that has the most pressing mark.
        mark: That mark.
        to_replace: How many sleepers there are failed or have an order.
    """

    sleeper: int
    mark: str
    to_replace: int


class StripRow(NamedTuple):
    """One row of the window: the number of its first sleeper, and each sleeper's mark."""

    first: int
    marks: list[str]


class SleeperStrip(NamedTuple):
    """What the template needs to draw a section's sleepers.

    Attributes:
        overview: The whole section, in parts.
        first: The first sleeper in the window.
        last: The last sleeper in the window.
        rows: The window.
        meanings: What each mark means, for the key.
    """

    overview: list[OverviewPart]
    first: int
    last: int
    rows: list[StripRow]
    meanings: dict[str, str]


def lay_out_strip(state: SectionState, sleeper: int | None) -> SleeperStrip:
    """Return the strip whose window holds a sleeper, by default the most pressing one."""
    ranks = _mark_ranks(state)
    chosen_index = int(ranks.argmin()) if sleeper is None else min(sleeper, len(ranks)) - 1
    start = chosen_index - chosen_index % _SLEEPERS_IN_A_WINDOW
    marks = [_MARKS[rank] for rank in ranks[start : start + _SLEEPERS_IN_A_WINDOW].tolist()]
    first = start + 1
    rows = [
        StripRow(first + offset, marks[offset : offset + _SLEEPERS_IN_A_ROW])
        for offset in range(0, len(marks), _SLEEPERS_IN_A_ROW)
    ]
    return SleeperStrip(
        overview=_overview(ranks),
        first=first,
        last=start + len(marks),
        rows=rows,
        meanings=_MARK_MEANINGS,
    )


def _mark_ranks(state: SectionState) -> Ints:
    """Return the rank of each sleeper's mark."""
    known = state.known
    return np.select(
        [known.sleeper_order == ORDERED_NOW, known.sleeper_order == ORDERED_LATER, known.failed],
        [_NOW, _LATER, _FAILED],
        default=_SOUND,
    )


def _overview(ranks: Ints) -> list[OverviewPart]:
    """Divide the section into parts, each of as few whole windows as the limit on parts allows."""
    windows_in_a_part = math.ceil(len(ranks) / (_SLEEPERS_IN_A_WINDOW * _MOST_OVERVIEW_PARTS))
    sleepers_in_a_part = windows_in_a_part * _SLEEPERS_IN_A_WINDOW
    parts = []
    for start in range(0, len(ranks), sleepers_in_a_part):
        part_ranks = ranks[start : start + sleepers_in_a_part]
        part = OverviewPart(
            sleeper=start + int(part_ranks.argmin()) + 1,
            mark=_MARKS[part_ranks.min()],
            to_replace=int((part_ranks != _SOUND).sum()),
        )
        parts.append(part)
    return parts
