"""Linear referencing: which section lies at a line, track and chainage."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints

NOWHERE, SEVERAL = -1, -2
TOLERANCE_KM = 0.0005  # registers round their chainages


class Extent(NamedTuple):
    """Where a section lies. Its chainages are NaN if the register does not give them."""

    name: str
    line: str
    track: str
    from_km: float
    to_km: float
    length_km: float = np.nan


class LayoutProblem(NamedTuple):
    """A stretch between two sections that neither covers, or that both do."""

    kind: str
    line: str
    track: str
    from_km: float
    to_km: float
    sections: tuple[str, str]


class Network:
    """Lines and tracks match whatever their case. One left blank, on either side, matches any."""

    def __init__(self, extents: Sequence[Extent]) -> None:
        self.extents = extents
        self.numbers = {extent.name: number for number, extent in enumerate(extents)}
        self.from_km: Floats = np.array([extent.from_km for extent in extents], np.float64)
        self.to_km: Floats = np.array([extent.to_km for extent in extents], np.float64)
        lengths_km = np.array([extent.length_km for extent in extents], np.float64)
        spans_km = self.to_km - self.from_km
        is_known = (spans_km > 0) & (np.abs(lengths_km - spans_km) > 1e-6)
        # The true length of a kilometre of chainage, which may be long or short.
        self.stretch: Floats = np.divide(
            lengths_km,
            spans_km,
            out=np.ones(len(extents)),
            where=is_known,
        )
        self._lines: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for number in np.argsort(self.from_km, kind="stable").tolist():
            if self.to_km[number] > self.from_km[number]:
                self._lines[extents[number].line.casefold()][
                    extents[number].track.casefold()
                ].append(number)

    def along(self, line: str, track: str) -> Ints:
        """The sections that a record on this line and track could be in."""
        lines = (
            [self._lines.get(key, {}) for key in (line.casefold(), "")]
            if line
            else self._lines.values()
        )
        wanted = (track.casefold(), "")
        found = [
            n
            for tracks in lines
            for key, numbers in tracks.items()
            if not track or key in wanted
            for n in numbers
        ]
        return np.array(found, np.int64)

    def place(self, line: str, track: str, km: Floats) -> Ints:
        """The section at each chainage, NOWHERE or SEVERAL. A boundary belongs to the section that it starts."""
        sections = self.along(line, track)
        placed = self._among(sections, km)
        if (
            line and (placed == SEVERAL).any()
        ):  # a section on the very line comes before one with none
            on_the_line = np.array(
                [number for number in sections if self.extents[number].line],
                np.int64,
            )
            nearer = self._among(on_the_line, km)
            placed = np.where((placed == SEVERAL) & (nearer >= 0), nearer, placed)
        return placed

    def _among(self, sections: Ints, km: Floats) -> Ints:
        starts, ends = (
            self.from_km[sections] - TOLERANCE_KM / 10,
            self.to_km[sections] - TOLERANCE_KM / 10,
        )
        exact = _covering(sections, starts, ends, km)
        return np.where(
            exact == NOWHERE,
            _covering(sections, starts, ends + TOLERANCE_KM, km),
            exact,
        )

    def misfits(self) -> list[LayoutProblem]:
        found = []
        for numbers in (numbers for tracks in self._lines.values() for numbers in tracks.values()):
            furthest = self.extents[numbers[0]]
            for extent in (self.extents[number] for number in numbers[1:]):
                where, names = (extent.line, extent.track), (furthest.name, extent.name)
                if extent.from_km > furthest.to_km + TOLERANCE_KM:
                    found.append(
                        LayoutProblem("gap", *where, furthest.to_km, extent.from_km, names),
                    )
                elif extent.from_km < furthest.to_km - TOLERANCE_KM:
                    found.append(
                        LayoutProblem(
                            "overlap",
                            *where,
                            extent.from_km,
                            min(extent.to_km, furthest.to_km),
                            names,
                        ),
                    )
                furthest = max(furthest, extent, key=lambda extent: extent.to_km)
        return found


def _covering(sections: Ints, starts: Floats, ends: Floats, km: Floats) -> Ints:
    """Where exactly one section has begun and not ended, the sum of those begun less those ended names it."""
    counts, sums = [], []
    for edges in (starts, ends):
        order = np.argsort(edges)
        counts.append(edges[order].searchsorted(km, side="right"))
        sums.append(np.concatenate([[0], sections[order].cumsum()])[counts[-1]])
    cover = counts[0] - counts[1]
    return np.where(cover == 1, sums[0] - sums[1], np.where(cover == 0, NOWHERE, SEVERAL))
