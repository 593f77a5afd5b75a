"""Lays out the front page's diagram, on which each track is a bar of sections coloured by risk.

A section's reliability runs from 0 to 1. It puts the section in a risk class: "reliable", "plan" or
"urgent".
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Row

from permway.tonnage.ranking import CLASSES
from permway_service.reports.line_diagram import drawn_extents_km

# The columns that the diagram needs in each section's row.
SECTION_COLUMNS = (
    "name",
    "line",
    "track",
    "from_km",
    "to_km",
    "length_km",
    "reliability",
    "risk_class",
)

_MOST_TRACKS = 12
_MOST_BLOCKS = 100  # a track with more sections has one block for each percent of its length
_LEAST_WIDTH_PERCENT = 0.3  # so that a very short section can still be seen


class Block(NamedTuple):
    """One rectangle of a track's bar: a section, or several neighbours shown as the worst of them.

    Attributes:
        section: The name of the section that is shown.
        others: How many more sections the block stands for.
        left: Where it begins, as a percentage of the bar.
        width: Its width, as a percentage of the bar.
        risk_class: The class of the section that is shown.
        reliability: The reliability of that section.
    """

    section: str
    others: int
    left: float
    width: float
    risk_class: str
    reliability: float


class TrackBar(NamedTuple):
    """The bar for one track of one line, with its blocks in order along it."""

    line: str
    track: str
    from_km: float
    to_km: float
    blocks: list[Block]


class LineDiagram(NamedTuple):
    """The bars of the tracks with the worst sections, and how many other tracks there are."""

    tracks: list[TrackBar]
    tracks_left_out: int


class _PlacedSection(NamedTuple):
    """A section's row, and where the diagram puts it along its track."""

    from_km: float
    to_km: float
    section: Row[Any]


def lay_out_diagram(sections: Sequence[Row[Any]]) -> LineDiagram:
    """Return the diagram of some sections. The track with the least reliable one comes first."""
    sections_by_track = defaultdict(list)
    for section in sections:
        sections_by_track[section.line, section.track].append(section)
    worst_first = sorted(sections_by_track.values(), key=_least_reliability)
    bars = [_lay_out_track(track_sections) for track_sections in worst_first[:_MOST_TRACKS]]
    return LineDiagram(bars, tracks_left_out=len(worst_first) - len(bars))


def _least_reliability(sections: list[Row[Any]]) -> float:
    return float(min(section.reliability for section in sections))


def _lay_out_track(sections: list[Row[Any]]) -> TrackBar:
    placed_sections = _place_in_order(sections)
    start_km = placed_sections[0].from_km
    end_km = placed_sections[-1].to_km
    percent_per_km = 100 / (end_km - start_km)

    def left_percent(placed: _PlacedSection) -> float:
        return (placed.from_km - start_km) * percent_per_km

    if len(placed_sections) > _MOST_BLOCKS:
        by_percent = groupby(placed_sections, key=lambda placed: int(left_percent(placed)))
        groups = [list(neighbours) for _, neighbours in by_percent]
    else:
        groups = [[placed] for placed in placed_sections]

    blocks = []
    for group in groups:
        worst = min((placed.section for placed in group), key=_worst_class_then_least_reliable)
        width_percent = (group[-1].to_km - group[0].from_km) * percent_per_km
        block = Block(
            section=worst.name,
            others=len(group) - 1,
            left=round(left_percent(group[0]), 2),
            width=round(max(width_percent, _LEAST_WIDTH_PERCENT), 2),
            risk_class=worst.risk_class,
            reliability=worst.reliability,
        )
        blocks.append(block)
    return TrackBar(sections[0].line, sections[0].track, start_km, end_km, blocks)


def _worst_class_then_least_reliable(section: Row[Any]) -> tuple[int, float]:
    return -CLASSES.index(section.risk_class), section.reliability


def _place_in_order(sections: list[Row[Any]]) -> list[_PlacedSection]:
    """Return a track's sections in order along it: by chainage if they can be, or end to end."""
    spans = drawn_extents_km([_known_extent(section) for section in sections])
    placed_sections = [
        _PlacedSection(from_km, to_km, section)
        for (from_km, to_km), section in zip(spans, sections, strict=True)
    ]
    return sorted(placed_sections, key=lambda placed: (placed.from_km, placed.to_km))


def _known_extent(section: Row[Any]) -> dict[str, float]:
    extent = {"from_km": section.from_km, "to_km": section.to_km, "length_km": section.length_km}
    return {name: km for name, km in extent.items() if km is not None}
