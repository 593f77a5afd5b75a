"""Rule packs, which hold a regulator's limits in metric units.

A pack can only make a policy stricter. Many of its limits depend on the *class* of the track, which
is a band of speed: the higher the class, the faster the trains and the tighter the limits. Here a
`class_index` counts a pack's classes from 0, while a `track_class` and each `from_class` count them
from 1, as regulations do. A `cite` names the regulation that a rule comes from, and is quoted in
orders.

This module has the rules themselves. `sleeper_limits`, `rail_limits` and `geometry` apply them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from permway.sleepers.settings import CountLimit
from permway.track.layout import Section
from permway.track.orders import Restriction

MEETS_NO_CLASS = Restriction(0.0, 0.0, "no trains, as the track meets no class")
SPEED_ROUNDING_KMH = 0.5  # 90 mph is 144.8 km/h, which a register gives as 145

# A row for each class of track, and in it a limit in mm for each `GeometryLevel`.
LimitTable: TypeAlias = tuple[tuple[float, ...], ...]


class SoundSleeperRule(NamedTuple):
    """The fewest sound sleepers that any short length of track must have.

    Attributes:
        within_km: That length.
        at_least: The fewest, for each class.
        at_least_on_curves: The same for a section with sharp curves.
    """

    cite: str
    within_km: float
    at_least: tuple[int, ...]
    at_least_on_curves: tuple[int, ...]


class ClusterRule(NamedTuple):
    """The priority, and the days allowed, for `run` or more failed sleepers in a row."""

    cite: str
    run: int
    priority: str
    days: float


class RailDefectRule(NamedTuple):
    """What a pack requires for one size of rail defect.

    Joint bars are plates that are bolted across a defect, to hold the rail until it is mended.

    Attributes:
        state: The rule applies to a finding of this state whose size is not given.
        from_percent: The rule applies to a defect of this share of the rail's head, or more.
        days: The time allowed for the action.
        action: What must be done, in words.
        restriction: The speed from the moment that the defect is found.
        restricts_from_class: The lowest class of track on which `restriction` applies.
        barred: The speed on any class once joint bars are applied. If None, `restriction` stays.
        overdue: The speed on any class once `days` have passed without joint bars. If None,
            `restriction` stays.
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
    """How often to test the rails of track that a pack's main test rule leaves out.

    A test is due after `days` or `mgt`, whichever takes longer, and always within `most_days`.
    """

    from_class: int
    days: float
    mgt: float
    most_days: float


class RailTestRule(NamedTuple):
    """How often to test rails for internal defects: after `days` or `mgt`, whichever comes first.

    Passenger trains and hazardous goods are the two kinds of special traffic.

    Attributes:
        from_class: The lowest class of track that the rule applies to.
        special_from_class: The same for track with special traffic.
        most_breaks: The limit on broken rails for each km and year: on track with no special
            traffic, with one kind, and with both.
        over_limit_mgt: What takes the place of `mgt` after two years over that limit.
        excused_breaks: A year with no more breaks than this is never over the limit, however short
            the section.
        other_track: The rule for track of a lower class, if there is one.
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
    """One grade of how bad a geometry defect is.

    Attributes:
        days: The time allowed for its correction. If None, it is noted and no work is ordered.
        restricts: Whether trains are slowed until then.
    """

    name: str
    days: float | None
    restricts: bool


class GeometryRule(NamedTuple):
    """A pack's limits on track geometry.

    Attributes:
        levels: The grades of defect, mildest first.
        limits_mm: `limits_mm[measure][class_index][level]` is the largest size that is not yet at
            that level.
        tangent_only: The measures that are judged only on straight track.
        same_defect_km: Sightings of one measure that are this close together are one defect.
        curve_limits_mm: The tables that take the place of those in `limits_mm` on curves.
        narrow_gauge_mm: The table for rails that are too close together, if the pack has one.
        cites: The citation of each measure that has its own, in place of `cite`.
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
    """One regulator's rules. A pack may leave out any of them.

    Attributes:
        classes: The speeds of each class of track, slowest first.
        numbered: Whether a `track_class` names one of those classes. If not, only the track's speed
            decides its class.
        count_limit: The most sleepers that may be failed among so many in a row.
    """

    name: str
    classes: tuple[Restriction, ...] = ()
    numbered: bool = False
    sound_sleepers: SoundSleeperRule | None = None
    count_limit: CountLimit | None = None
    clusters: tuple[ClusterRule, ...] = ()
    rail_defects: tuple[RailDefectRule, ...] = ()
    rail_tests: RailTestRule | None = None
    geometry: GeometryRule | None = None

    def stated_class_index(self, track_class: int | None, speed_kmh: float | None) -> int | None:
        """Return the index of the class that is given, or else of the lowest that allows the speed.

        Track that is past the last class gets the last. If neither is known, return None.
        """
        if self.numbered and track_class is not None:
            return min(track_class, len(self.classes)) - 1
        if speed_kmh is None:
            return None
        needed_kmh = speed_kmh - SPEED_ROUNDING_KMH
        for class_index, speeds in enumerate(self.classes):
            if speeds.speed_kmh >= needed_kmh:
                return class_index
        return len(self.classes) - 1

    def class_index(self, section: Section) -> int:
        """Return the index of a section's class. Track of unknown class is held to the highest."""
        stated = self.stated_class_index(section.track_class, section.speed_kmh)
        return len(self.classes) - 1 if stated is None else stated

    def class_number(self, section: Section) -> int:
        """Return a section's class counted from 1, to compare with a rule's `from_class`."""
        return self.class_index(section) + 1

    def past_last_class(self, track_class: int | None, speed_kmh: float | None) -> str | None:
        """Return words such as "class 7 track" if track is beyond the pack's last class, or None.

        That class covers speeds up to the higher of its two. The pack must have classes.
        """
        if self.numbered and track_class is not None and track_class > len(self.classes):
            return f"class {track_class} track"
        last_class = self.classes[-1]
        fastest_kmh = max(last_class.speed_kmh, last_class.passenger_kmh)
        if speed_kmh is not None and speed_kmh > fastest_kmh + SPEED_ROUNDING_KMH:
            return f"track at {speed_kmh:.4g} km/h"
        return None

    def is_too_fast_for_class(self, section: Section) -> bool:
        """Return whether a section's speed is over the highest that its stated class allows."""
        if not self.numbered or section.track_class is None or section.speed_kmh is None:
            return False
        if section.track_class > len(self.classes):
            return False
        speeds = self.classes[section.track_class - 1]
        return section.speed_kmh > max(speeds.speed_kmh, speeds.passenger_kmh) + SPEED_ROUNDING_KMH

    def highest_speeds_met(self, meets_class: Sequence[bool]) -> Restriction:
        """Return the speeds of the highest class whose limit some track meets.

        *meets_class* has a flag for each class, lowest first. It may leave out the highest ones.
        """
        for class_index in reversed(range(len(meets_class))):
            if meets_class[class_index]:
                return self.classes[class_index]
        return MEETS_NO_CLASS


def uncovered_section_caveat(packs: Sequence[Pack], section: Section) -> str | None:
    """Return a sentence on why no pack has a class for a section's track.

    Return None if some pack has a class for it, if no pack has classes, or if the track's class and
    speed are not known.
    """
    return uncovered_track_caveat(packs, section.track_class, section.speed_kmh)


def uncovered_track_caveat(
    packs: Sequence[Pack],
    track_class: int | None,
    speed_kmh: float | None,
) -> str | None:
    """Return a sentence on why no pack has a class for track of this class and speed, or None.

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
        elif pack.stated_class_index(track_class, speed_kmh) is not None:
            return None
    return sentence


def slowest(*restrictions: Restriction | None) -> Restriction | None:
    """Return the strictest of some restrictions. None stands for no restriction."""
    return min(filter(None, restrictions), default=None)
