"""Rule packs: a regulator's limits, in our own units. A pack only ever tightens what a policy would do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from permway.sleepers.settings import CountLimit
from permway.track.layout import Section
from permway.track.orders import Restriction

STOP = Restriction(0.0, 0.0, "no trains, as the track meets no class")
SPEED_ROUNDING_KMH = 0.5  # 90 mph is 144.8 km/h, which a register gives as 145

# A row for each class of track, and in it a figure for each level.
LimitTable: TypeAlias = tuple[tuple[float, ...], ...]


class SoundSleeperRule(NamedTuple):
    """The fewest sound sleepers in any `within_km`, for each class."""

    cite: str
    within_km: float
    at_least: tuple[int, ...]
    at_least_on_curves: tuple[int, ...]


class ClusterRule(NamedTuple):
    """The priority and the days allowed for `run` or more failed sleepers in a row."""

    cite: str
    run: int
    priority: str
    days: float


class RailDefectRule(NamedTuple):
    """What a pack requires for one size of rail defect.

    It applies from `from_percent` of the head, and to a finding of `state` whose size is not given.
    `restriction` holds from the finding, on track of `restricts_from_class` and above. On any
    class, `barred` is the speed once joint bars are applied, and `overdue` is the speed once `days`
    have passed without them. Where either is None, `restriction` goes on holding.
    """

    cite: str
    state: int | None
    from_percent: float | None
    days: float
    priority: str | None
    action: str
    restriction: Restriction | None
    restricts_from_class: int
    barred: Restriction | None = None
    overdue: Restriction | None = None


class OtherTrackTests(NamedTuple):
    """Internal tests on track that a pack's main test rule leaves out.

    They are due after `days` or `mgt`, whichever takes longer, and always within `most_days`.
    """

    from_class: int
    days: float
    mgt: float
    most_days: float


class RailTestRule(NamedTuple):
    """Internal tests, due after `days` or `mgt`, whichever comes first.

    `most_breaks` is for each km and year: on any track, with one special traffic, and with both.
    A year with no more than `excused_breaks` is never over it, however short the section.
    """

    cite: str
    days: float
    mgt: float
    from_class: int
    special_from_class: int
    most_breaks: tuple[float, float, float]
    over_limit_mgt: float
    excused_breaks: int = 0
    other_track: OtherTrackTests | None = None


class GeometryLevel(NamedTuple):
    """How bad a geometry defect is. With no `days` it is noted and no work is ordered."""

    name: str
    days: float | None
    restricts: bool


class GeometryRule(NamedTuple):
    """A pack's limits on track geometry.

    `limits_mm[measure][class][level]` is the largest size that is not yet at that level.
    `curve_limits_mm` take their place on curves, and `narrow_gauge_mm` where gauge is under the
    standard. A measure that is not in `cites` is cited as `cite`.
    """

    cite: str
    levels: tuple[GeometryLevel, ...]
    limits_mm: dict[str, LimitTable]
    tangent_only: tuple[str, ...]
    same_defect_km: float
    curve_limits_mm: dict[str, LimitTable]
    narrow_gauge_mm: LimitTable | None
    cites: dict[str, str]


@dataclass(frozen=True)
class Pack:
    """`classes` are the speeds of each class of track, slowest first. `numbered` ones go by a `track_class`."""

    name: str
    classes: tuple[Restriction, ...] = ()
    numbered: bool = False
    sound_sleepers: SoundSleeperRule | None = None
    count_limit: CountLimit | None = None
    clusters: tuple[ClusterRule, ...] = ()
    rail_defects: tuple[RailDefectRule, ...] = ()
    rail_tests: RailTestRule | None = None
    geometry: GeometryRule | None = None

    def stated_class(self, track_class: int | None, speed_kmh: float | None) -> int | None:
        """An index into `classes`: the class given, or the lowest that allows the speed. None if neither is known."""
        if self.numbered and track_class is not None:
            return min(track_class, len(self.classes)) - 1
        if speed_kmh is None:
            return None
        least_kmh = speed_kmh - SPEED_ROUNDING_KMH
        allowing = (n for n, speeds in enumerate(self.classes) if speeds.speed_kmh >= least_kmh)
        return next(allowing, len(self.classes) - 1)

    def class_of(self, section: Section) -> int:
        """Track whose class and speed are not known is held to the highest class."""
        stated = self.stated_class(section.track_class, section.speed_kmh)
        return len(self.classes) - 1 if stated is None else stated

    def past_last_class(self, track_class: int | None, speed_kmh: float | None) -> str | None:
        """Name the track in words if its class or speed is past the pack's last, else return None.

        The last class reaches to its passenger speed. The pack must have classes.
        """
        if self.numbered and track_class is not None and track_class > len(self.classes):
            return f"class {track_class} track"
        last = self.classes[-1]
        fastest_kmh = max(last.speed_kmh, last.passenger_kmh)
        if speed_kmh is not None and speed_kmh > fastest_kmh + SPEED_ROUNDING_KMH:
            return f"track at {speed_kmh:.4g} km/h"
        return None

    def dropped_to(self, met: list[bool]) -> Restriction:
        """The speeds of the highest class that is `met`."""
        return next((self.classes[n] for n in reversed(range(len(met))) if met[n]), STOP)


def uncovered(packs: Sequence[Pack], section: Section) -> str | None:
    """Return a sentence on why no class rule covers this section's track.

    It is None if the track is covered, or if no pack has classes.
    """
    return uncovered_track(packs, section.track_class, section.speed_kmh)


def uncovered_track(
    packs: Sequence[Pack],
    track_class: int | None,
    speed_kmh: float | None,
) -> str | None:
    """Do as `uncovered` does, for track that is known only by its class and speed.

    Track that is past one pack's last class is still covered if another pack has a class for it.
    """
    sentence = None
    for pack in packs:
        if not pack.classes:
            continue
        if track := pack.past_last_class(track_class, speed_kmh):
            sentence = sentence or (
                f'The rule pack "{pack.name}" stops at {pack.classes[-1].words}, '
                f"so {track} is not judged: the pack's limits are applied only as a floor."
            )
        elif pack.stated_class(track_class, speed_kmh) is not None:
            return None
    return sentence


def slowest(*restrictions: Restriction | None) -> Restriction | None:
    return min(filter(None, restrictions), default=None)
