"""Rule packs: a regulator's limits, in our own units. A pack only ever tightens what a policy would do."""

from dataclasses import dataclass
from typing import NamedTuple

from permway.sleepers.settings import CountLimit
from permway.track.layout import Section
from permway.track.orders import Restriction

STOP = Restriction(0.0, 0.0, "no trains, as the track meets no class")


class SoundSleepers(NamedTuple):
    """The fewest sound sleepers in any `within_km`, for each class."""

    cite: str
    within_km: float
    at_least: tuple[int, ...]
    at_least_on_curves: tuple[int, ...]


class Cluster(NamedTuple):
    """The priority and the days allowed for `run` or more failed sleepers in a row."""

    cite: str
    run: int
    priority: str
    days: float


class RailDefect(NamedTuple):
    """It applies from `from_percent` of the head, and to a finding of `state` whose size is not given."""

    cite: str
    state: int | None
    from_percent: float | None
    days: float
    priority: str | None
    action: str
    restriction: Restriction | None
    restricts_from_class: int


class RailTests(NamedTuple):
    """Internal tests. `most_breaks` is for each km and year: on any track, with one special traffic, and with both."""

    cite: str
    days: float
    mgt: float
    from_class: int
    special_from_class: int
    most_breaks: tuple[float, float, float]
    over_limit_mgt: float


class Level(NamedTuple):
    """How bad a geometry defect is. With no `days` it is noted and no work is ordered."""

    name: str
    days: float | None
    restricts: bool


class Geometry(NamedTuple):
    """`limits_mm[measure][class][level]` is the largest size that is not yet at that level."""

    cite: str
    levels: tuple[Level, ...]
    limits_mm: dict[str, tuple[tuple[float, ...], ...]]
    tangent_only: tuple[str, ...]
    same_defect_km: float


@dataclass(frozen=True)
class Pack:
    """`classes` are the speeds of each class of track, slowest first. `numbered` ones go by a `track_class`."""

    name: str
    classes: tuple[Restriction, ...] = ()
    numbered: bool = False
    sound_sleepers: SoundSleepers | None = None
    count_limit: CountLimit | None = None
    clusters: tuple[Cluster, ...] = ()
    rail_defects: tuple[RailDefect, ...] = ()
    rail_tests: RailTests | None = None
    geometry: Geometry | None = None

    def stated_class(self, track_class: int | None, speed_kmh: float | None) -> int | None:
        """An index into `classes`: the class given, or the lowest that allows the speed. None if neither is known."""
        if self.numbered and track_class is not None:
            return min(track_class, len(self.classes)) - 1
        if speed_kmh is None:
            return None
        allowing = (n for n, speeds in enumerate(self.classes) if speed_kmh <= speeds.speed_kmh + 0.5)
        return next(allowing, len(self.classes) - 1)

    def class_of(self, section: Section) -> int:
        """Track whose class and speed are not known is held to the highest class."""
        stated = self.stated_class(section.track_class, section.speed_kmh)
        return len(self.classes) - 1 if stated is None else stated

    def dropped_to(self, met: list[bool]) -> Restriction:
        """The speeds of the highest class that is `met`."""
        return next((self.classes[n] for n in reversed(range(len(met))) if met[n]), STOP)


def slowest(*restrictions: Restriction | None) -> Restriction | None:
    return min(filter(None, restrictions), default=None)
