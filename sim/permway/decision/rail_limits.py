"""What rule packs require of rails: deadlines and speeds for defects, and how often to test."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from permway.arrays import Flags
from permway.decision.packs import OtherTrackTests, Pack, RailDefectRule, slowest
from permway.rails.monitors import Monitor
from permway.track.known import KnownTrack
from permway.track.layout import Section
from permway.track.orders import Restriction, Tightening
from permway.track.reports import BROKEN, RailReport
from permway.track.units import DAY, NEVER, YEAR

NO_TRAINS = Restriction(0.0, 0.0, "no trains")


def _rules_in(pack: Pack, state: int, head_percent: float) -> list[RailDefectRule]:
    """A defect goes by its size where that is given and the pack has sizes, and otherwise by its state."""
    sized = [rule for rule in pack.rail_defects if rule.from_percent is not None]
    if sized and not math.isnan(head_percent) and state != BROKEN:
        return [rule for rule in sized if head_percent >= (rule.from_percent or 0)][-1:]
    return [rule for rule in pack.rail_defects if rule.state == state]


def defect_rules(
    packs: Sequence[Pack],
    section: Section,
    state: int,
    head_percent: float,
) -> list[RailDefectRule]:
    """Return the packs' rules for a defect.

    A rule's `restriction` is None if it is only for faster track than this. Its `barred` and
    `overdue` speeds are kept on every class.
    """
    return [
        rule
        if pack.class_of(section) + 1 >= rule.restricts_from_class
        else rule._replace(restriction=None)
        for pack in packs
        for rule in _rules_in(pack, state, head_percent)
    ]


def days_allowed(packs: Sequence[Pack], state: int, head_percent: float = math.nan) -> float:
    return min(
        (rule.days for pack in packs for rule in _rules_in(pack, state, head_percent)),
        default=math.inf,
    )


def restriction_of(rules: Sequence[RailDefectRule]) -> Restriction | None:
    return slowest(*(rule.restriction for rule in rules))


def defect_restriction(
    packs: Sequence[Pack],
    section: Section,
    state: int,
    head_percent: float,
) -> Restriction | None:
    """Return the speed over a defect that is neither barred nor overdue.

    No trains pass a broken rail unless a pack gives a speed for one. `head_percent` is NaN for a
    defect that was not measured.
    """
    restriction = restriction_of(defect_rules(packs, section, state, head_percent))
    if restriction is None and state == BROKEN:
        return NO_TRAINS
    return restriction


def overdue_tightening(rules: Sequence[RailDefectRule], since: int) -> Tightening | None:
    """Return the lower speed that follows if a defect seen *since* then is not barred in time."""
    tightenings = [
        Tightening(since + round(rule.days * DAY), rule.overdue) for rule in rules if rule.overdue
    ]
    return min(tightenings, default=None)


def speed_over_bars(rules: Sequence[RailDefectRule]) -> Restriction | None:
    """Return the speed that a defect's rules allow over joint bars, if any of them gives one."""
    if not any(rule.barred for rule in rules):
        return None
    return slowest(*(rule.barred or rule.restriction for rule in rules))


def open_rules(packs: Sequence[Pack], known: KnownTrack, element: int) -> list[RailDefectRule]:
    """The rules behind the order that is open on an element."""
    if known.rail_due[element] == NEVER:
        return []
    state, percent = int(known.rail_state[element]), known.rail_head_percent.get(element, math.nan)
    return defect_rules(packs, _section_of(known, element), state, percent)


def open_restriction(packs: Sequence[Pack], known: KnownTrack, element: int) -> Restriction | None:
    """Return the speed that goes with the order open on an element, if there is one."""
    if known.rail_due[element] == NEVER:
        return None
    state = int(known.rail_state[element])
    head_percent = known.rail_head_percent.get(element, math.nan)
    return defect_restriction(packs, _section_of(known, element), state, head_percent)


def _section_of(known: KnownTrack, element: int) -> Section:
    return known.layout.sections[known.layout.locate_element(element)[0]]


def slowing(packs: Sequence[Pack], known: KnownTrack, report: RailReport) -> Flags:
    """Which findings call for a lower speed than the order open there, which may already be overdue."""
    slower = np.zeros(len(report.elements), np.bool_)
    for at, percent in enumerate(
        [] if report.head_percent is None else report.head_percent.tolist(),
    ):
        element = int(report.elements[at])
        new = restriction_of(
            defect_rules(packs, _section_of(known, element), int(report.states[at]), percent),
        )
        old = restriction_of(open_rules(packs, known, element))
        slower[at] = new is not None and (old is None or new.speed_kmh < old.speed_kmh)
    return slower


def find_test_monitor(monitors: Sequence[Monitor]) -> int | None:
    """Which monitor is the internal rail test: the likeliest to find a large crack at one pass."""
    finders = [n for n, monitor in enumerate(monitors) if monitor.detect_x1 or monitor.detect_x2]
    return max(finders, key=lambda n: (monitors[n].detect_x2, monitors[n].detect_x1), default=None)


def is_logged(monitor: Monitor) -> bool:
    """Whether a test monitor's passes that find nothing are expected in the log. A daily sensor's are not."""
    return (monitor.period_days or math.inf) >= 28


def required_period(
    packs: Sequence[Pack],
    section: Section,
    breaks: tuple[int, int] = (0, 0),
) -> tuple[float, float]:
    """Return the most days and MGT between tests. A test is due at whichever comes first.

    Either may be infinite. `breaks` are those of each of the last two years.
    """
    days = mgt = math.inf
    for pack in packs:
        pack_days, pack_mgt = _period_in(pack, section, breaks)
        days = min(days, pack_days)
        mgt = min(mgt, pack_mgt)
    return days, mgt


def _period_in(pack: Pack, section: Section, breaks: tuple[int, int]) -> tuple[float, float]:
    """Return the most days and MGT between tests under one pack."""
    rule = pack.rail_tests
    if rule is None:
        return math.inf, math.inf
    track_class = pack.class_of(section) + 1
    special = section.passenger_trains + section.hazardous_goods
    if track_class >= (rule.special_from_class if special else rule.from_class):
        fewest = min(breaks)
        over_rate = fewest / section.length_km > rule.most_breaks[special]
        over_limit = over_rate and fewest > rule.excused_breaks
        return rule.days, rule.over_limit_mgt if over_limit else rule.mgt
    if rule.other_track and track_class >= rule.other_track.from_class:
        return _longer_period(rule.other_track, section.annual_mgt)
    return math.inf, math.inf


def _longer_period(rule: OtherTrackTests, annual_mgt: float) -> tuple[float, float]:
    """Choose the days or the tonnage, whichever takes longer at this traffic.

    Keeping to either one meets the rule, so the choice stays lawful if the traffic changes. Track
    with no known traffic goes by the days.
    """
    carried_mgt = annual_mgt * rule.days * DAY / YEAR
    if 0 < carried_mgt < rule.mgt:
        return rule.most_days, rule.mgt
    return rule.days, math.inf


def rail_test_period(
    monitors: Sequence[Monitor],
    packs: Sequence[Pack],
    section: Section,
    breaks: tuple[int, int] = (0, 0),
) -> tuple[float, float]:
    """Return the days and the MGT between a section's rail tests. Either may be infinite.

    Each is the least that the policy's test monitor or a rule pack gives.
    """
    days, mgt = required_period(packs, section, breaks)
    number = find_test_monitor(monitors)
    if number is None:
        return days, mgt
    return _period_within(monitors[number].on(section.name), days, mgt)


def monitors_on(
    monitors: Sequence[Monitor],
    packs: Sequence[Pack],
    section: Section,
) -> tuple[Monitor, ...]:
    """Return each monitor with its period on a section. A pack may shorten the rail test's."""
    on_section = [monitor.on(section.name) for monitor in monitors]
    number = find_test_monitor(monitors)
    if packs and number is not None:
        on_section[number] = tightened(on_section[number], *required_period(packs, section))
    return tuple(on_section)


def tightened(monitor: Monitor, days: float, mgt: float) -> Monitor:
    """Return a monitor that passes at least this often."""
    days, mgt = _period_within(monitor, days, mgt)
    return replace(
        monitor,
        period_days=days if days < math.inf else None,
        period_mgt=mgt if mgt < math.inf else None,
    )


def _period_within(monitor: Monitor, days: float, mgt: float) -> tuple[float, float]:
    return min(days, monitor.period_days or math.inf), min(mgt, monitor.period_mgt or math.inf)
