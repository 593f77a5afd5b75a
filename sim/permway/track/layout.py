"""Sections of track, and where their sleepers and rail elements lie in the network's flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints

RAILS = ("left", "right")


class Improvement(NamedTuple):
    """A work on the substructure, and the chance of failure that it would leave."""

    name: str
    failure_probability: float
    cost_per_km: float


class Substructure(NamedTuple):
    """What a study found of a section's substructure."""

    failure_probability: float
    works: tuple[Improvement, ...] = ()

    def work(self, name: str | None) -> Improvement | None:
        return next((work for work in self.works if work.name == name), None)


@dataclass(frozen=True)
class Section:
    """A length of one track."""

    name: str
    length_km: float
    sleepers: int = 0
    elements_per_rail: int = 0
    line: str = ""
    track: str = ""
    from_km: float | None = None
    annual_mgt: float = 0.0
    track_class: int | None = None
    speed_kmh: float | None = None
    sharp_curves: bool = False
    passenger_trains: bool = False
    hazardous_goods: bool = False
    substructure: Substructure | None = None
    to_km: float | None = None

    @property
    def span_km(self) -> float:
        """The chainage that it covers. A kilometre post may be long or short of a true kilometre."""
        if self.from_km is None or self.to_km is None:
            return self.length_km
        return self.to_km - self.from_km

    def chainage_at(self, distance_km: float) -> float | None:
        """Return the chainage at a true distance from the start, or None if it has no chainage."""
        if self.from_km is None:
            return None
        return self.from_km + distance_km * self.span_km / self.length_km

    def distance_at(self, chainage_km: float) -> float:
        """Return the true distance from the start at a chainage. It must have a `from_km`."""
        assert self.from_km is not None
        return (chainage_km - self.from_km) * self.length_km / self.span_km

    def element_at(self, distance_km: float) -> int:
        """Return the number, from 1, of the element of rail that is nearest to a distance."""
        number = int(distance_km / self.length_km * self.elements_per_rail) + 1
        return min(max(number, 1), self.elements_per_rail)

    def element_ends_km(self, number: int) -> tuple[float, float]:
        """Return the distances at which an element of rail begins and ends."""
        start_km = self.length_km * (number - 1) / self.elements_per_rail
        return start_km, self.length_km * number / self.elements_per_rail

    def sleeper_km(self, number: int) -> float:
        """How far along the section a sleeper is. The first is at its start."""
        return self.length_km * (number - 1) / self.sleepers


@dataclass(frozen=True, eq=False)
class Segments:
    """Every section's sleepers, cut into the stretches that the targets apply to.

    A row of `bounds` is: the first sleeper, one past the last, and the same two for its section.
    """

    bounds: Ints
    section: Ints

    def holding(self, sleepers: Ints) -> Ints:
        """The segment that each sleeper is in."""
        return np.searchsorted(self.bounds[:, 0], sleepers, side="right") - 1

    def tally(self, sleepers: Ints) -> Ints:
        """How many of the ascending `sleepers` each segment has."""
        return sleepers.searchsorted(self.bounds[:, 1]) - sleepers.searchsorted(self.bounds[:, 0])

    def within(self, sections: Ints) -> "Segments":
        chosen = np.isin(self.section, sections)
        return Segments(self.bounds[chosen], self.section[chosen])


class Layout:
    """Numbers the assets of several sections end to end. A section's left rail precedes its right."""

    def __init__(self, sections: Sequence[Section], segment: int) -> None:
        self.sections = tuple(sections)
        self.segment = segment
        self.names = tuple(section.name for section in sections)
        self.substructures = {
            at: section.substructure for at, section in enumerate(sections) if section.substructure
        }
        self.every_section: Ints = np.arange(len(sections), dtype=np.int64)
        self.length_km: Floats = np.array([section.length_km for section in sections], np.float64)
        self.sleeper_counts: Ints = np.array([section.sleepers for section in sections], np.int64)
        self.sleeper_starts = _starts(self.sleeper_counts)
        self.element_starts = _starts(
            np.array([2 * s.elements_per_rail for s in sections], np.int64),
        )
        self.sleepers = int(self.sleeper_starts[-1])
        self.elements = int(self.element_starts[-1])

    @cached_property
    def segments(self) -> Segments:
        per_section = -(-self.sleeper_counts // self.segment)
        section = np.repeat(self.every_section, per_section)
        low, high = self.sleeper_starts[section], self.sleeper_starts[section + 1]
        first = low + (np.arange(len(section)) - _starts(per_section)[section]) * self.segment
        return Segments(
            np.column_stack([first, np.minimum(first + self.segment, high), low, high]),
            section,
        )

    def section_of_sleepers(self, sleepers: Ints) -> Ints:
        return self.sleeper_starts.searchsorted(sleepers, side="right") - 1

    def section_of_elements(self, elements: Ints) -> Ints:
        return self.element_starts.searchsorted(elements, side="right") - 1

    def sleepers_by_section(self, sleepers: Ints) -> Ints:
        """How many of the ascending `sleepers` each section has."""
        edges = sleepers.searchsorted(self.sleeper_starts)
        return edges[1:] - edges[:-1]

    def sleepers_of(self, section: int) -> slice:
        return slice(int(self.sleeper_starts[section]), int(self.sleeper_starts[section + 1]))

    def elements_of(self, section: int) -> slice:
        return slice(int(self.element_starts[section]), int(self.element_starts[section + 1]))

    def sleeper_numbers(self, section: int, sleepers: Ints) -> tuple[int, ...]:
        """The numbers that people use, counted from 1 in each section."""
        return tuple((sleepers - self.sleeper_starts[section] + 1).tolist())

    def locate_element(self, element: int) -> tuple[int, str, int]:
        """An element's section, its rail, and its number along that rail from 1."""
        section = int(self.element_starts.searchsorted(element, side="right")) - 1
        rail, offset = divmod(
            element - self.elements_of(section).start,
            self.sections[section].elements_per_rail,
        )
        return section, RAILS[rail], offset + 1


def _starts(counts: Ints) -> Ints:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts)])
