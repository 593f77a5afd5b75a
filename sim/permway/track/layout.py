"""Sections of track, and where their sleepers and rail elements lie in the network's arrays.

Assets are counted in two ways. An *index* counts from 0 through the whole network, and is what the
arrays use. A *number* counts from 1 within a section, and is what people use.

Places are also given in two ways. A *distance* is the true length from a section's start. A
*chainage* is read from the line's kilometre posts, which may be more or less than a true kilometre
apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints

RAILS = ("left", "right")

# The first two columns of `Segments.bounds`.
_FIRST_SLEEPER = 0
_END_SLEEPER = 1


class Improvement(NamedTuple):
    """A way to improve the substructure, such as drainage, and the chance of failure after it."""

    name: str
    failure_probability: float
    cost_per_km: float


class Substructure(NamedTuple):
    """What a study found of a section's substructure, and the works that could improve it."""

    failure_probability: float
    works: tuple[Improvement, ...] = ()

    def work(self, name: str | None) -> Improvement | None:
        """Return the improvement that has this name, if there is one."""
        return next((work for work in self.works if work.name == name), None)


@dataclass(frozen=True)
class Section:
    """A length of one track, as the register (the railway's list of its sections) describes it.

    Attributes:
        length_km: Its true length.
        sleepers: How many sleepers it has.
        elements_per_rail: How many equal lengths each rail is modelled as.
        from_km: The chainage at its start, if that is known.
        annual_mgt: Its traffic, in million gross tonnes a year.
        track_class: The regulator's band of speed that it is in, counted from 1 for the slowest.
        speed_kmh: The highest speed at which trains normally run on it.
        to_km: The chainage at its end, if that is known.
    """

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
        """The chainage that the section covers, which may differ from its true length."""
        if self.from_km is None or self.to_km is None:
            return self.length_km
        return self.to_km - self.from_km

    def chainage_at(self, distance_km: float) -> float | None:
        """Return the chainage at a distance from the start, or None if the section has none."""
        if self.from_km is None:
            return None
        return self.from_km + distance_km * self.span_km / self.length_km

    def distance_at(self, chainage_km: float) -> float:
        """Return the distance from the start at a chainage. The section must have a `from_km`."""
        assert self.from_km is not None
        return (chainage_km - self.from_km) * self.length_km / self.span_km

    def element_at(self, distance_km: float) -> int:
        """Return the number of the rail element that is nearest to a distance."""
        number = int(distance_km / self.length_km * self.elements_per_rail) + 1
        return min(max(number, 1), self.elements_per_rail)

    def element_ends_km(self, number: int) -> tuple[float, float]:
        """Return the distances at which a rail element begins and ends."""
        start_km = self.length_km * (number - 1) / self.elements_per_rail
        end_km = self.length_km * number / self.elements_per_rail
        return start_km, end_km

    def sleeper_km(self, number: int) -> float:
        """Return the distance of a sleeper. The first sleeper is at the section's start."""
        return self.length_km * (number - 1) / self.sleepers


@dataclass(frozen=True, eq=False)
class Segments:
    """The short runs of sleepers to which a policy's reliability targets apply, one by one.

    Attributes:
        bounds: A row of four sleeper indices for each segment: its first, one past its last, its
            section's first, and one past its section's last.
        section: The section that each segment is in.
    """

    bounds: Ints
    section: Ints

    def segment_of_sleepers(self, sleepers: Ints) -> Ints:
        """Return the segment that each of these sleepers is in."""
        return np.searchsorted(self.bounds[:, _FIRST_SLEEPER], sleepers, side="right") - 1

    def count_sleepers(self, sleepers: Ints) -> Ints:
        """Return how many of these sleepers each segment has. They must be sorted."""
        before_end = sleepers.searchsorted(self.bounds[:, _END_SLEEPER])
        before_start = sleepers.searchsorted(self.bounds[:, _FIRST_SLEEPER])
        return before_end - before_start

    def within(self, sections: Ints) -> "Segments":
        """Return only the segments that are in these sections."""
        is_within = np.isin(self.section, sections)
        return Segments(self.bounds[is_within], self.section[is_within])


class Layout:
    """The index of every sleeper and rail element, with the sections laid end to end.

    Within a section, all the elements of the left rail come before those of the right.

    Attributes:
        segment: How many sleepers a segment has. A section's last segment may have fewer.
        substructures: The substructure of each section that has been studied, by section index.
        every_section: The indices of all the sections.
        sleeper_starts: The index of each section's first sleeper, and lastly the total.
        element_starts: The index of each section's first rail element, and lastly the total.
        sleepers: How many sleepers there are in all.
        elements: How many rail elements there are in all.
    """

    def __init__(self, sections: Sequence[Section], segment: int) -> None:
        self.sections = tuple(sections)
        self.segment = segment
        self.names = tuple(section.name for section in sections)
        self.substructures = {
            index: section.substructure
            for index, section in enumerate(sections)
            if section.substructure
        }
        self.every_section: Ints = np.arange(len(sections), dtype=np.int64)
        self.length_km: Floats = np.array([section.length_km for section in sections], np.float64)

        self.sleeper_counts: Ints = np.array([section.sleepers for section in sections], np.int64)
        self.sleeper_starts = _start_indices(self.sleeper_counts)
        self.sleepers = int(self.sleeper_starts[-1])

        element_counts = [len(RAILS) * section.elements_per_rail for section in sections]
        self.element_starts = _start_indices(np.array(element_counts, np.int64))
        self.elements = int(self.element_starts[-1])

    @cached_property
    def segments(self) -> Segments:
        """Every section's sleepers, cut into segments."""
        segment_counts = -(-self.sleeper_counts // self.segment)  # a division that rounds up
        section = np.repeat(self.every_section, segment_counts)
        place_in_section = np.arange(len(section)) - _start_indices(segment_counts)[section]

        section_first = self.sleeper_starts[section]
        section_end = self.sleeper_starts[section + 1]
        first = section_first + place_in_section * self.segment
        end = np.minimum(first + self.segment, section_end)
        return Segments(np.column_stack([first, end, section_first, section_end]), section)

    def section_of_sleepers(self, sleepers: Ints) -> Ints:
        """Return the section that each of these sleepers is in."""
        return self.sleeper_starts.searchsorted(sleepers, side="right") - 1

    def section_of_elements(self, elements: Ints) -> Ints:
        """Return the section that each of these rail elements is in."""
        return self.element_starts.searchsorted(elements, side="right") - 1

    def count_sleepers_by_section(self, sleepers: Ints) -> Ints:
        """Return how many of these sleepers each section has. They must be sorted."""
        edges = sleepers.searchsorted(self.sleeper_starts)
        return edges[1:] - edges[:-1]

    def sleepers_of(self, section: int) -> slice:
        """Return the part of a sleeper array that belongs to a section."""
        return slice(int(self.sleeper_starts[section]), int(self.sleeper_starts[section + 1]))

    def elements_of(self, section: int) -> slice:
        """Return the part of a rail element array that belongs to a section."""
        return slice(int(self.element_starts[section]), int(self.element_starts[section + 1]))

    def sleeper_numbers(self, section: int, sleepers: Ints) -> tuple[int, ...]:
        """Return the numbers, counted from 1 in their section, of sleepers given by index."""
        return tuple((sleepers - self.sleeper_starts[section] + 1).tolist())

    def locate_element(self, element: int) -> tuple[int, str, int]:
        """Return a rail element's section, its rail, and its number along that rail."""
        section = int(self.element_starts.searchsorted(element, side="right")) - 1
        place_in_section = element - self.elements_of(section).start
        rail, place_in_rail = divmod(place_in_section, self.sections[section].elements_per_rail)
        return section, RAILS[rail], place_in_rail + 1


def _start_indices(counts: Ints) -> Ints:
    """Return where groups of these sizes begin when laid end to end, and lastly their total."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts)])
