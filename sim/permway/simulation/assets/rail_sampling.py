"""Drawing a rail element's future: when its crack grows, and when it is next reported.

An element goes from OK through X1 (a small crack) and X2 (a large one) to BROKEN. Its *stay* in
each state follows a Weibull law. Nothing is stepped through time. When an element begins a *life*,
by being laid or mended, all three stays are drawn, and the times of the changes are stored. Its
next *finding* (a report of a defect) is then drawn directly, so a monitor that passes daily costs
no more to simulate than one that passes yearly.

Each random draw is looked up by a stream key, the element's position in its section, and which life
it is in. It does not depend on what else has been drawn.

Monitors are known by their index in the policy. The index after the last stands for train drivers.
"""

import math
from typing import NamedTuple

from permway.arrays import Floats, Ints, StreamKeys
from permway.compiled import kernel_helper
from permway.stats.streams import failures_before_success, uniform
from permway.stats.weibull import remaining_life
from permway.track import traffic
from permway.track.reports import BROKEN, OK, X1
from permway.track.units import DAY, NEVER, YEAR

years_to_carry = kernel_helper(traffic.years_to_carry)
years_of_traffic = kernel_helper(traffic.years_of_traffic)

# The columns of an element's row.
SECTION = 0
# Columns X1, X2 and BROKEN, which are 1 to 3, hold the times at which it enters those states.
LIFE_NUMBER = 4  # how many lives it has begun, so 0 until it is laid
FINDINGS_DRAWN = 5  # how many times its next finding has been drawn in this life
REPORTED = 6  # the reports made on its open defect, with one `report_bit` for each
FOUND_AT = 7  # the time of its next finding, or NEVER
FOUND_BY = 8  # the monitor that will make that finding
FOUND_AS = 9  # the state that will be reported, which need not be the true one
VISIT_AT = 10  # when a crew is booked to come, or NEVER
COLUMNS = 11

# The columns of `RailArrays.stages`.
SHAPE = 0
SCALE = 1
BY_TONNAGE = 2  # 1 if the scale is in MGT, and 0 if it is in years

# The rail's own draws in one life. Draws 0 to 2 are its stays in OK, X1 and X2.
_DRIVER_DRAW = 3
REPAIR_DRAW = 4
GRINDING_DRAW = 5  # a grinding at time t takes draw GRINDING_DRAW + t

# A monitor has two draws for each true state: how many passes miss it, and what is then reported.
_STATES = 4
_DRAWS_A_FINDING = 2 * _STATES
_REPORTABLE_STATES = 3  # every state but OK
_ENDLESS_STAY_YEARS = 1_000.0  # a stay this long ends at NEVER, so that its seconds cannot overflow


class RailArrays(NamedTuple):
    """The true state of every rail element, and the laws by which it cracks and is found.

    Attributes:
        rows: A row for each element, with the columns above. Times are in seconds.
        section_starts: The first element of each section.
        stream_keys: The keys for random draws. There is a row for each monitor and a last one for
            the rail itself, and a column for each section.
        stages: A row for the Weibull stay in each of OK, X1 and X2.
        annual_mgt: Each section's traffic at the start.
        passes: The times at which the monitors pass. See `rail_passes.MonitorPasses`.
        pass_spans: Which of those times belong to each monitor and section.
        report_chances: The chance of a report at one pass, by monitor, true and reported state.
        tonnage_growth: The yearly growth of traffic.
        driver_report_days: The mean time until a driver reports a break.
    """

    rows: Ints
    section_starts: Ints
    stream_keys: StreamKeys
    stages: Floats
    annual_mgt: Floats
    passes: Ints
    pass_spans: Ints
    report_chances: Floats
    tonnage_growth: float
    driver_report_days: float


@kernel_helper
def driver_index(rails: RailArrays) -> int:
    """Return the index that stands for train drivers, which is also the number of monitors."""
    return len(rails.report_chances)


@kernel_helper
def report_bit(monitor: int, reported_state: int) -> int:
    """Return the bit of the REPORTED column that says that a monitor has reported a state."""
    return 1 << (_REPORTABLE_STATES * monitor + reported_state - X1)


@kernel_helper
def draw_uniform(rails: RailArrays, element: int, draw_number: int) -> float:
    """Return one of the rail's own uniform draws for an element's present life."""
    section = rails.rows[element, SECTION]
    position = element - rails.section_starts[section]
    life_number = rails.rows[element, LIFE_NUMBER]
    return uniform(rails.stream_keys[-1, section], position, life_number, draw_number)


@kernel_helper
def state_at(rails: RailArrays, element: int, time: int) -> int:
    """Return an element's true state at a time in its present life."""
    state = OK
    while state < BROKEN and rails.rows[element, state + 1] <= time:
        state += 1
    return state


@kernel_helper
def begin_life(rails: RailArrays, element: int, now: int, start_state: int, age: float) -> None:
    """Draw an element's future afresh, from a state in which it has already lasted *age*.

    The age is in that state's own unit: years, or MGT.
    """
    rails.rows[element, LIFE_NUMBER] += 1
    rails.rows[element, FINDINGS_DRAWN] = 0
    time = now
    for state in range(BROKEN):
        if time < NEVER and state >= start_state:
            age_in_state = age if state == start_state else 0.0
            time = _draw_end_of_stay(rails, element, state, time, age_in_state)
        rails.rows[element, state + 1] = time
    forget_reports(rails, element, now)


@kernel_helper
def _draw_end_of_stay(rails: RailArrays, element: int, state: int, time: int, age: float) -> int:
    """Return when an element will leave a state in which it is at *time*, or NEVER."""
    draw = draw_uniform(rails, element, state)
    stay = remaining_life(rails.stages[state, SHAPE], rails.stages[state, SCALE], age, draw)
    if rails.stages[state, BY_TONNAGE] == 1.0:
        growth_so_far = math.pow(1.0 + rails.tonnage_growth, time / YEAR)
        annual_mgt = rails.annual_mgt[rails.rows[element, SECTION]] * growth_so_far
        stay_years = years_to_carry(stay, annual_mgt, rails.tonnage_growth)
    else:
        stay_years = stay
    if stay_years < _ENDLESS_STAY_YEARS:
        return time + max(1, math.ceil(stay_years * YEAR))
    return NEVER


@kernel_helper
def forget_reports(rails: RailArrays, element: int, now: int) -> None:
    """Close an element's defect, so that any monitor may report it again after *now*."""
    rails.rows[element, REPORTED] = 0
    rails.rows[element, VISIT_AT] = NEVER
    draw_next_finding(rails, element, now, driver_index(rails))


@kernel_helper
def draw_next_finding(rails: RailArrays, element: int, now: int, last_monitor: int) -> None:
    """Draw when an element is next reported, by whom, and as what.

    Passes are independent trials, so the number that miss an element in one true state is a single
    geometric draw. That is drawn for each monitor and state, and the earliest report wins.

    Monitors that pass in the same second take turns in order. So those after *last_monitor* may
    still report at *now*, and the others only later.
    """
    rows = rails.rows
    section = rows[element, SECTION]
    position = element - rails.section_starts[section]
    life_number = rows[element, LIFE_NUMBER]
    reported = rows[element, REPORTED]
    first_draw = _DRAWS_A_FINDING * rows[element, FINDINGS_DRAWN]
    rows[element, FINDINGS_DRAWN] += 1

    # A driver will report the break, unless a monitor reports something sooner.
    found_at = _draw_driver_report(rails, element)
    found_by = driver_index(rails)
    found_as = BROKEN
    for monitor in range(len(rails.report_chances)):
        stream_key = rails.stream_keys[monitor, section]
        first_pass = rails.pass_spans[monitor, section, 0]
        stop_pass = rails.pass_spans[monitor, section, 1]
        earliest = now if monitor > last_monitor else now + 1
        for state in range(_STATES):
            enters_state = rows[element, state] if state > OK else 0
            leaves_state = rows[element, state + 1] if state < BROKEN else NEVER
            since = max(earliest, enters_state)
            until = min(found_at, leaves_state)
            chance = _chance_of_new_report(rails.report_chances, monitor, state, reported)
            if chance == 0.0 or since >= until:
                continue

            draw = uniform(stream_key, position, life_number, first_draw + state)
            misses = failures_before_success(chance, draw)
            finding_pass = _first_pass_from(rails.passes, first_pass, stop_pass, since) + misses
            if finding_pass >= stop_pass or rails.passes[int(finding_pass)] >= until:
                continue

            draw = uniform(stream_key, position, life_number, first_draw + _STATES + state)
            found_at = rails.passes[int(finding_pass)]
            found_by = monitor
            found_as = _pick_report(rails.report_chances, monitor, state, reported, chance * draw)
    rows[element, FOUND_AT] = found_at
    rows[element, FOUND_BY] = found_by
    rows[element, FOUND_AS] = found_as


@kernel_helper
def _draw_driver_report(rails: RailArrays, element: int) -> int:
    """Return when a driver will report an element's break, after an exponential wait, or NEVER."""
    breaks_at: int = rails.rows[element, BROKEN]
    is_reported = rails.rows[element, REPORTED] & report_bit(driver_index(rails), BROKEN)
    if breaks_at >= NEVER or is_reported:
        return NEVER
    wait = -math.log(draw_uniform(rails, element, _DRIVER_DRAW)) * rails.driver_report_days * DAY
    return breaks_at + math.ceil(wait)


@kernel_helper
def _chance_of_new_report(chances: Floats, monitor: int, true_state: int, reported: int) -> float:
    """Return the chance that one pass makes a report. *reported* is the element's REPORTED bits.

    A monitor does not repeat a report that it has already made on an open defect.
    """
    chance = 0.0
    for report in range(X1, BROKEN + 1):
        if not reported & report_bit(monitor, report):
            chance += chances[monitor, true_state, report]
    return chance


@kernel_helper
def _pick_report(chances: Floats, monitor: int, true_state: int, reported: int, draw: float) -> int:
    """Return which state a monitor reports. *draw* is uniform up to the chance of a new report."""
    picked = BROKEN
    for report in range(X1, BROKEN + 1):
        chance = chances[monitor, true_state, report]
        if draw > 0.0 and chance > 0.0 and not reported & report_bit(monitor, report):
            picked = report
            draw -= chance
    return picked


@kernel_helper
def _first_pass_from(passes: Ints, first: int, stop: int, time: int) -> int:
    """Return the index of the first pass at or after *time*, by bisection of `first` to `stop`."""
    while first < stop:
        middle = (first + stop) // 2
        if passes[middle] < time:
            first = middle + 1
        else:
            stop = middle
    return first
