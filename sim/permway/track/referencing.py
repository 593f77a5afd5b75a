"""Finding the section that lies at a line, track and chainage, which is called linear referencing.

A line is a route, and may have several tracks side by side. A chainage is a kilometre mark along
it. The register is the railway's list of its sections.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints

# What is returned in place of a section's index, if no section is at a place or more than one is.
NOWHERE = -1
SEVERAL = -2

TOLERANCE_KM = 0.0005  # registers round their chainages
# A place that falls this little short of a boundary counts as on it, and so in the next section.
_BOUNDARY_SLACK_KM = TOLERANCE_KM / 10
_SAME_LENGTH_KM = 1e-6


class Extent(NamedTuple):
    """Where a section lies. Its chainages and its true length are NaN if they are not given."""

    name: str
    line: str
    track: str
    from_km: float
    to_km: float
    length_km: float = np.nan


class LayoutProblem(NamedTuple):
    """A stretch between two sections that neither covers (a "gap") or both do (an "overlap")."""

    kind: str
    line: str
    track: str
    from_km: float
    to_km: float
    sections: tuple[str, str]


class Network:
    """A register's sections, arranged so that they can be looked up by place.

    The names of lines and tracks match whatever their case. A name that is left blank, in the
    register or in the question, matches any.

    Attributes:
        index_by_name: The index of each section, by its name.
        km_per_chainage_km: For each section, the true length of a kilometre of its chainage.
    """

    def __init__(self, extents: Sequence[Extent]) -> None:
        self.extents = extents
        self.index_by_name = {extent.name: index for index, extent in enumerate(extents)}
        self.from_km: Floats = np.array([extent.from_km for extent in extents], np.float64)
        self.to_km: Floats = np.array([extent.to_km for extent in extents], np.float64)

        lengths_km = np.array([extent.length_km for extent in extents], np.float64)
        spans_km = self.to_km - self.from_km
        differs = (spans_km > 0) & (np.abs(lengths_km - spans_km) > _SAME_LENGTH_KM)
        self.km_per_chainage_km: Floats = np.ones(len(extents))
        self.km_per_chainage_km[differs] = lengths_km[differs] / spans_km[differs]

        # The sections that have chainages, by line and then by track, in order along the track.
        self._lines: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index in np.argsort(self.from_km, kind="stable").tolist():
            if self.to_km[index] > self.from_km[index]:
                extent = extents[index]
                self._lines[extent.line.casefold()][extent.track.casefold()].append(index)

    def sections_along(self, line: str, track: str) -> Ints:
        """Return the sections that a record on this line and track could be in."""
        matching_lines = (line.casefold(), "") if line else self._lines.keys()
        matching_tracks = (track.casefold(), "")
        sections: list[int] = []
        for line_name in matching_lines:
            for track_name, track_sections in self._lines.get(line_name, {}).items():
                if not track or track_name in matching_tracks:
                    sections += track_sections
        return np.array(sections, np.int64)

    def sections_at(self, line: str, track: str, chainages_km: Floats) -> Ints:
        """Return the section at each chainage, or NOWHERE, or SEVERAL.

        A boundary belongs to the section that starts there. A section that is registered on this
        very line is preferred to one that is registered with no line.
        """
        candidates = self.sections_along(line, track)
        sections = self._place_among(candidates, chainages_km)
        is_ambiguous = sections == SEVERAL
        if not line or not is_ambiguous.any():
            return sections
        on_the_line = [index for index in candidates if self.extents[index].line]
        preferred = self._place_among(np.array(on_the_line, np.int64), chainages_km)
        return np.where(is_ambiguous & (preferred >= 0), preferred, sections)

    def _place_among(self, candidates: Ints, chainages_km: Floats) -> Ints:
        """Return the candidate at each chainage. Failing any, take one that ends just before it."""
        starts_km = self.from_km[candidates] - _BOUNDARY_SLACK_KM
        ends_km = self.to_km[candidates] - _BOUNDARY_SLACK_KM
        exactly = _covering_section(candidates, starts_km, ends_km, chainages_km)
        nearly = _covering_section(candidates, starts_km, ends_km + TOLERANCE_KM, chainages_km)
        return np.where(exactly == NOWHERE, nearly, exactly)

    def gaps_and_overlaps(self) -> list[LayoutProblem]:
        """Return the gaps and the overlaps between the sections of each track."""
        problems: list[LayoutProblem] = []
        for tracks in self._lines.values():
            for sections in tracks.values():
                problems += _problems_along([self.extents[index] for index in sections])
        return problems


def _problems_along(extents: Sequence[Extent]) -> Iterator[LayoutProblem]:
    """Yield the gaps and overlaps of one track, whose sections are in order of their starts."""
    furthest = extents[0]  # of the sections so far, the one that ends last
    for extent in extents[1:]:
        where = (extent.line, extent.track)
        names = (furthest.name, extent.name)
        if extent.from_km > furthest.to_km + TOLERANCE_KM:
            yield LayoutProblem("gap", *where, furthest.to_km, extent.from_km, names)
        elif extent.from_km < furthest.to_km - TOLERANCE_KM:
            overlap_end_km = min(extent.to_km, furthest.to_km)
            yield LayoutProblem("overlap", *where, extent.from_km, overlap_end_km, names)
        if extent.to_km > furthest.to_km:
            furthest = extent


def _covering_section(
    sections: Ints,
    starts_km: Floats,
    ends_km: Floats,
    chainages_km: Floats,
) -> Ints:
    """Return the one section that covers each chainage, or NOWHERE, or SEVERAL.

    A chainage is covered by the sections that have begun by then, less those that have ended. Where
    that leaves one, the difference between the two groups' sums of indices is its index.
    """
    begun_count, begun_sum = _count_and_sum_passed(sections, starts_km, chainages_km)
    ended_count, ended_sum = _count_and_sum_passed(sections, ends_km, chainages_km)
    covering_count = begun_count - ended_count
    none_or_several = np.where(covering_count == 0, NOWHERE, SEVERAL)
    return np.where(covering_count == 1, begun_sum - ended_sum, none_or_several)


def _count_and_sum_passed(
    sections: Ints,
    edges_km: Floats,
    chainages_km: Floats,
) -> tuple[Ints, Ints]:
    """Return how many sections have their edge at or before each chainage, and their index sum."""
    along_track = np.argsort(edges_km)
    counts = edges_km[along_track].searchsorted(chainages_km, side="right")
    running_sums = np.concatenate([[0], sections[along_track].cumsum()])
    return counts, running_sums[counts]
