"""A comparison report's diagram of the line, on which each section is a block coloured by risk.

A section's risk class is "reliable", "plan" or "urgent", according to its reliability.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import inf
from typing import NamedTuple

from permway.studies.documents import Document, format_number

_OVERLAP_TOLERANCE_KM = 0.01
_MIN_DRAWN_LENGTH_KM = 1e-6  # so that no track has a length of 0 to divide by


@dataclass(frozen=True)
class Block:
    """One section as it is drawn.

    Attributes:
        left_percent: Where it starts, as a percentage of its track's length.
        width_percent: Its length, in the same unit.
        detail: What a pointer or a screen reader is told about it.
    """

    name: str
    left_percent: float
    width_percent: float
    risk_class: str
    detail: str


class DiagramRow(NamedTuple):
    """A track's sections at one time: at the start, or at the end under one policy."""

    label: str
    blocks: list[Block]


@dataclass(frozen=True)
class TrackDiagram:
    """One track of one line, drawn once for the start and once for each policy.

    Attributes:
        title: The names of the line and the track. It is empty if the sections give neither.
        start_label: The chainage at the left end, as text.
        end_label: The chainage at the right end.
    """

    title: str
    start_label: str
    end_label: str
    rows: list[DiagramRow]


def track_diagrams(document: Document) -> list[TrackDiagram]:
    """Return a diagram for each track of each line in a comparison."""
    indices_by_track: dict[tuple[str, str], list[int]] = {}
    for index, section in enumerate(document["scenario"]["sections"]):
        line_and_track = (section.get("line", ""), section.get("track", ""))
        indices_by_track.setdefault(line_and_track, []).append(index)
    return [
        _track_diagram(document, _title(line, track), indices)
        for (line, track), indices in indices_by_track.items()
    ]


def _title(line: str, track: str) -> str:
    if line and track:
        return f"Line {line}, track {track}"
    if line:
        return f"Line {line}"
    return f"Track {track}" if track else ""


def _track_diagram(document: Document, title: str, section_indices: list[int]) -> TrackDiagram:
    scenario = document["scenario"]
    extents_km = drawn_extents_km([scenario["sections"][index] for index in section_indices])
    track_start_km = min(start_km for start_km, _ in extents_km)
    track_end_km = max(end_km for _, end_km in extents_km)
    track_length_km = track_end_km - track_start_km

    def make_row(label: str, section_results: list[Document]) -> DiagramRow:
        blocks = []
        for index, (start_km, end_km) in zip(section_indices, extents_km, strict=True):
            left_percent = 100 * (start_km - track_start_km) / track_length_km
            width_percent = 100 * (end_km - start_km) / track_length_km
            blocks.append(_block(section_results[index], left_percent, width_percent))
        return DiagramRow(label, blocks)

    last_year = format_number(scenario["years"])
    rows = [make_row("At the start", document["sections"])]
    for name, policy in document["policies"].items():
        rows.append(make_row(f"Year {last_year}, {name}", policy["sections"]))
    return TrackDiagram(
        title=title,
        start_label=f"km {format_number(track_start_km, 5)}",
        end_label=f"km {format_number(track_end_km, 5)}",
        rows=rows,
    )


def _block(section_result: Document, left_percent: float, width_percent: float) -> Block:
    name = section_result["section"]
    risk_class = section_result["class"]
    return Block(
        name=name,
        left_percent=round(left_percent, 3),
        width_percent=round(width_percent, 3),
        risk_class=risk_class,
        detail=f"{name}: {risk_class}, reliability {section_result['reliability']:.3f}",
    )


def drawn_extents_km(sections: list[Document]) -> list[tuple[float, float]]:
    """Return where to draw the start and the end of each section of one track, in km.

    The sections lie at their chainage. If any has none, or runs backwards or overlaps another,
    they are all laid end to end from km 0.
    """
    if all("from_km" in section for section in sections):
        extents_km = [_chainage_extent(section) for section in sections]
        if _can_be_drawn(extents_km):
            return extents_km
    lengths_km = [max(section["length_km"], _MIN_DRAWN_LENGTH_KM) for section in sections]
    boundaries_km = accumulate(lengths_km, initial=0.0)
    return list(pairwise(boundaries_km))


def _chainage_extent(section: Document) -> tuple[float, float]:
    from_km = section["from_km"]
    to_km = section.get("to_km", from_km + section["length_km"])
    return from_km, to_km


def _can_be_drawn(extents_km: list[tuple[float, float]]) -> bool:
    """Return whether every extent runs forwards, and none overlaps the next beyond a tolerance."""
    beyond_the_last = (inf, inf)
    neighbours = pairwise([*sorted(extents_km), beyond_the_last])
    return all(
        start_km < end_km <= next_start_km + _OVERLAP_TOLERANCE_KM
        for (start_km, end_km), (next_start_km, _) in neighbours
    )
