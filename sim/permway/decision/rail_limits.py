"""What rule packs require of rails: deadlines and speeds for defects, and how often to test.

A defect's `state` is X1, X2 or BROKEN. Its `head_percent` is the share of the rail's head (its top
part) that is cracked, or NaN if that was not measured. It is *barred* once joint bars have been
bolted across it, as a temporary repair. A rail *test* is a search for cracks inside the rail.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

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
_SHORTEST_LOGGED_PERIOD_DAYS = 28


# Deadlines and speeds for defects


def defect_rules(
    packs: Sequence[Pack],
    section: Section,
    state: int,
    head_percent: float,
) -> list[RailDefectRule]:
    """Return the packs' rules for a defect on a section.

    A rule's `restriction` is None if it is only for faster track than this. Its `barred` and
    `overdue` speeds are kept on every class.
    """
    rules = []
    for pack in packs:
        for rule in _matching_rules(pack, state, head_percent):
            restricts_here = pack.class_number(section) >= rule.restricts_from_class
            rules.append(rule if restricts_here else rule._replace(restriction=None))
    return rules


def _matching_rules(pack: Pack, state: int, head_percent: float) -> list[RailDefectRule]:
    """Return one pack's rules for a defect.

    A crack goes by its size, if it was measured and the pack has rules by size. Any other defect
    goes by its state.
    """
    rules_by_size = [rule for rule in pack.rail_defects if rule.from_percent is not None]
    if rules_by_size and not math.isnan(head_percent) and state != BROKEN:
        reached = [rule for rule in rules_by_size if head_percent >= (rule.from_percent or 0)]
        return reached[-1:]  # the rules are in order of size, and only the largest reached applies
    return [rule for rule in pack.rail_defects if rule.state == state]


def days_allowed(packs: Sequence[Pack], state: int, head_percent: float = math.nan) -> float:
    """Return the fewest days that any pack allows for a defect, or infinity if none has a rule."""
    days = math.inf
    for pack in packs:
        for rule in _matching_rules(pack, state, head_percent):
            days = min(days, rule.days)
    return days


def defect_restriction(
    packs: Sequence[Pack],
    section: Section,
    state: int,
    head_percent: float,
) -> Restriction | None:
    """Return the speed over a defect that is neither barred nor overdue.

    No trains pass a broken rail unless a pack gives a speed for one.
    """
    restriction = _pack_restriction(packs, section, state, head_percent)
    if restriction is None and state == BROKEN:
        return NO_TRAINS
    return restriction


def _pack_restriction(
    packs: Sequence[Pack],
    section: Section,
    state: int,
    head_percent: float,
) -> Restriction | None:
    """Return the lowest speed that the packs themselves give for a defect."""
    rules = defect_rules(packs, section, state, head_percent)
    return slowest(*(rule.restriction for rule in rules))


def overdue_tightening(rules: Sequence[RailDefectRule], since: int) -> Tightening | None:
    """Return the first lower speed, and when it begins, for a defect that is not barred in time.

    The days that each rule allows are counted from the time *since*.
    """
    tightenings = [
        Tightening(since + round(rule.days * DAY), rule.overdue) for rule in rules if rule.overdue
    ]
    return min(tightenings, default=None)


def speed_over_bars(rules: Sequence[RailDefectRule]) -> Restriction | None:
    """Return the speed that a defect's rules allow over joint bars, if any of them gives one.

    A rule that gives none still holds trains to its usual `restriction`.
    """
    if not any(rule.barred for rule in rules):
        return None
    return slowest(*(rule.barred or rule.restriction for rule in rules))


def open_restriction(packs: Sequence[Pack], known: KnownTrack, element: int) -> Restriction | None:
    """Return the speed that goes with the order open on a rail element, if there is one."""
    if known.rail_due[element] == NEVER:
        return None
    section = _section_of_element(known, element)
    return defect_restriction(packs, section, *_ordered_state_and_size(known, element))


def calls_for_lower_speed(packs: Sequence[Pack], known: KnownTrack, report: RailReport) -> Flags:
    """Return which measured findings call for a lower speed than the order open on their element.

    A crack can grow into a lower speed with no change of state. Its deadline need not come forward
    either, since the open order may be overdue already.
    """
    is_lower = np.zeros(len(report.elements), np.bool_)
    if report.head_percent is None:
        return is_lower
    for finding, head_percent in enumerate(report.head_percent.tolist()):
        element = int(report.elements[finding])
        section = _section_of_element(known, element)
        needed = _pack_restriction(packs, section, int(report.states[finding]), head_percent)
        if needed is None:
            continue
        current = None
        if known.rail_due[element] != NEVER:
            current = _pack_restriction(packs, section, *_ordered_state_and_size(known, element))
        is_lower[finding] = current is None or needed.speed_kmh < current.speed_kmh
    return is_lower


def _ordered_state_and_size(known: KnownTrack, element: int) -> tuple[int, float]:
    """Return the state and the share of the head for which a rail element is on order."""
    return int(known.rail_state[element]), known.rail_head_percent.get(element, math.nan)


def _section_of_element(known: KnownTrack, element: int) -> Section:
    section_index, _, _ = known.layout.locate_element(element)
    return known.layout.sections[section_index]


# How often to test


class RailTestPeriod(NamedTuple):
    """The most days and MGT between rail tests. A test is due at whichever comes first.

    Either is infinite if nothing limits it.
    """

    days: float = math.inf
    mgt: float = math.inf

    def within(self, days: float, mgt: float) -> "RailTestPeriod":
        """Return this period, shortened where it is over these limits."""
        return RailTestPeriod(min(self.days, days), min(self.mgt, mgt))


def find_test_monitor(monitors: Sequence[Monitor]) -> int | None:
    """Return the index of the monitor that is the internal rail test, if any can find a crack.

    It is the one that is likeliest to find a large crack at one pass.
    """
    crack_finders = [
        index for index, monitor in enumerate(monitors) if monitor.detect_x1 or monitor.detect_x2
    ]
    return max(
        crack_finders,
        key=lambda index: (monitors[index].detect_x2, monitors[index].detect_x1),
        default=None,
    )


def are_quiet_passes_logged(monitor: Monitor) -> bool:
    """Return whether a railway can be expected to report this monitor's passes that find nothing.

    It sends the live service each run of a test car, but not each pass of a daily sensor.
    """
    return (monitor.period_days or math.inf) >= _SHORTEST_LOGGED_PERIOD_DAYS


def required_test_period(
    packs: Sequence[Pack],
    section: Section,
    breaks: tuple[int, int] = (0, 0),
) -> RailTestPeriod:
    """Return the period between rail tests that meets every pack.

    *breaks* are the section's broken rails in each of the last two years.
    """
    period = RailTestPeriod()
    for pack in packs:
        period = period.within(*_pack_period(pack, section, breaks))
    return period


def _pack_period(pack: Pack, section: Section, breaks: tuple[int, int]) -> RailTestPeriod:
    """Return the period between rail tests that one pack requires."""
    rule = pack.rail_tests
    if rule is None:
        return RailTestPeriod()
    track_class = pack.class_number(section)
    kinds_of_special_traffic = section.passenger_trains + section.hazardous_goods
    from_class = rule.special_from_class if kinds_of_special_traffic else rule.from_class
    if track_class >= from_class:
        breaks_in_better_year = min(breaks)  # both years must be over the limit
        most_breaks_per_km = rule.most_breaks[kinds_of_special_traffic]
        is_over_limit = (
            breaks_in_better_year / section.length_km > most_breaks_per_km
            and breaks_in_better_year > rule.excused_breaks
        )
        return RailTestPeriod(rule.days, rule.over_limit_mgt if is_over_limit else rule.mgt)
    if rule.other_track and track_class >= rule.other_track.from_class:
        return _longer_period(rule.other_track, section.annual_mgt)
    return RailTestPeriod()


def _longer_period(rule: OtherTrackTests, annual_mgt: float) -> RailTestPeriod:
    """Choose the days or the tonnage, whichever takes longer at this traffic.

    Keeping to either one meets the rule, so the choice stays lawful if the traffic changes. The
    tonnage is always limited by `most_days`. Track with no known traffic goes by the days.
    """
    carried_mgt = annual_mgt * rule.days * DAY / YEAR
    if 0 < carried_mgt < rule.mgt:
        return RailTestPeriod(rule.most_days, rule.mgt)
    return RailTestPeriod(days=rule.days)


def rail_test_period(
    monitors: Sequence[Monitor],
    packs: Sequence[Pack],
    section: Section,
    breaks: tuple[int, int] = (0, 0),
) -> RailTestPeriod:
    """Return the period between a section's rail tests that meets the packs and the policy.

    *breaks* are the section's broken rails in each of the last two years.
    """
    period = required_test_period(packs, section, breaks)
    test_index = find_test_monitor(monitors)
    if test_index is None:
        return period
    return period.within(*_monitor_period(monitors[test_index].on_section(section.name)))


def monitors_on(
    monitors: Sequence[Monitor],
    packs: Sequence[Pack],
    section: Section,
) -> tuple[Monitor, ...]:
    """Return each monitor with its period on a section. A pack may shorten the rail test's."""
    on_section = [monitor.on_section(section.name) for monitor in monitors]
    test_index = find_test_monitor(monitors)
    if packs and test_index is not None:
        required = required_test_period(packs, section)
        on_section[test_index] = monitor_with_period_limit(on_section[test_index], *required)
    return tuple(on_section)


def monitor_with_period_limit(monitor: Monitor, days: float, mgt: float) -> Monitor:
    """Return a copy of a monitor that passes at least every so many days and MGT."""
    period = RailTestPeriod(days, mgt).within(*_monitor_period(monitor))
    return replace(
        monitor,
        period_days=period.days if period.days < math.inf else None,
        period_mgt=period.mgt if period.mgt < math.inf else None,
    )


def _monitor_period(monitor: Monitor) -> RailTestPeriod:
    return RailTestPeriod(monitor.period_days or math.inf, monitor.period_mgt or math.inf)
