"""The compiled loop that applies a finding, a visit, a grinding or a renewal to rail elements.

An element is a short length of one rail, and a finding is a report of a defect in it. It begins a
new *life* whenever it is laid or mended, and `rail_sampling` then draws when it will crack and
break. Times are seconds from the start.
"""

import math
from typing import NamedTuple

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.rails.derailment import expected_derailments
from permway.simulation.assets.rail_sampling import (
    FOUND_AS,
    FOUND_AT,
    FOUND_BY,
    GRINDING_DRAW,
    LIFE_NUMBER,
    REPAIR_DRAW,
    REPORTED,
    SECTION,
    VISIT_AT,
    RailArrays,
    begin_life,
    draw_next_finding,
    draw_uniform,
    driver_index,
    forget_reports,
    report_bit,
    state_at,
    years_of_traffic,
)
from permway.simulation.items import BUILT_IN
from permway.simulation.ledger import post
from permway.track.reports import BROKEN, OK, X1
from permway.track.units import HOUR, YEAR

# What can be done to an element.
FIND = 0  # its next finding is made
VISIT = 1  # a crew mends whatever is really there
GRIND = 2  # a small crack that nobody has reported may be ground out
RENEW = 3  # sound rail is laid
FINISH = 4  # the run ends, so a break that is still in the track is counted
START_UNSEEN = 5  # it starts in a state that nobody has reported
START_REPORTED = 6  # it starts with a defect that is known already

# Rows of the ledger.
_BREAKS = BUILT_IN.row("broken_rails")
_REPAIRS = BUILT_IN.row("rail_repairs")
_FALSE_ALARMS = BUILT_IN.row("false_alarms")
_CLOSURE_HOURS = BUILT_IN.row("closure_hours")
_EXPOSURE_HOURS = BUILT_IN.row("break_exposure_hours")
_DERAILMENTS = BUILT_IN.row("expected_derailments")


class Effects(NamedTuple):
    """What work achieves, and what work and breaks bring with them.

    Attributes:
        discount_per_second: The ledger's discount rate, as a continuous rate for each second.
        repair_success: The chance that a repair leaves sound rail, and not a fresh X1 crack.
        grinding_removes_x1: The chance that a grinding removes an X1 crack.
        derailment_per_break: The chance that a break derails a train, even if found at once.
        derailment_per_mgt: The further hazard for each MGT that passes over it.
    """

    discount_per_second: float
    repair_success: float
    grinding_removes_x1: float
    break_closure_hours: float
    repair_closure_hours: float
    false_alarm_closure_hours: float
    derailment_per_break: float
    derailment_per_mgt: float


@kernel
def apply_action(
    rails: RailArrays,
    effects: Effects,
    entries: Floats,
    action: int,
    elements: Ints,
    times: Ints,
    start_state: int,
    start_ages: Floats,
    next_event: Ints,
) -> None:
    """Do one thing to each of *elements* at its own time, and post the results to a ledger.

    *times* and *start_ages* have an entry for each of *elements*. One that begins a new life does
    so in *start_state*, unless a failed repair leaves it cracked. Its start age is how long it has
    been in that state already, in years or MGT. *next_event* has the time of the next finding or
    visit for every element in the network, and is brought up to date.

    All the actions share this one kernel, so that the drawing of a future is compiled only once.
    """
    rows = rails.rows
    for index in range(len(elements)):
        element = elements[index]
        now = times[index]
        section = rows[element, SECTION]
        state = state_at(rails, element, now) if rows[element, LIFE_NUMBER] else OK
        begins_life = action in (RENEW, START_UNSEEN, START_REPORTED)
        new_state = start_state

        if state == BROKEN and action in (VISIT, RENEW, FINISH):
            _post_break(rails, effects, entries, element, now)
            begins_life = True
        elif action == FIND:
            monitor = rows[element, FOUND_BY]
            rows[element, REPORTED] |= report_bit(monitor, rows[element, FOUND_AS])
            draw_next_finding(rails, element, now, monitor)
        elif action == VISIT and state == OK:
            closure_hours = effects.false_alarm_closure_hours
            _post_visit(
                entries,
                effects.discount_per_second,
                _FALSE_ALARMS,
                now,
                section,
                closure_hours,
            )
            forget_reports(rails, element, now)
        elif action == VISIT:
            closure_hours = effects.repair_closure_hours
            _post_visit(entries, effects.discount_per_second, _REPAIRS, now, section, closure_hours)
            repair_fails = draw_uniform(rails, element, REPAIR_DRAW) > effects.repair_success
            begins_life = True
            new_state = X1 if repair_fails else OK
        elif action == GRIND and state == X1 and not rows[element, REPORTED]:
            draw = draw_uniform(rails, element, GRINDING_DRAW + now)
            begins_life = draw < effects.grinding_removes_x1

        if begins_life:
            begin_life(rails, element, now, new_state, start_ages[index])
        if action == START_REPORTED:
            # It counts as a driver's report, so grinding leaves it and no driver reports it again.
            rows[element, REPORTED] = report_bit(driver_index(rails), new_state)
            draw_next_finding(rails, element, now, driver_index(rails))
        next_event[element] = min(rows[element, FOUND_AT], rows[element, VISIT_AT])


@kernel_helper
def _post_visit(
    entries: Floats,
    discount_per_second: float,
    item_row: int,
    now: int,
    section: int,
    closure_hours: float,
) -> None:
    """Post one repair or false alarm, and the hours for which it closes the line."""
    post(entries, discount_per_second, item_row, float(now), section, 1.0)
    post(entries, discount_per_second, _CLOSURE_HOURS, float(now), section, closure_hours)


@kernel_helper
def _post_break(
    rails: RailArrays,
    effects: Effects,
    entries: Floats,
    element: int,
    mended_at: int,
) -> None:
    """Post a break and its consequences, dated when it happened and not when it was mended."""
    section = rails.rows[element, SECTION]
    broke_at = float(rails.rows[element, BROKEN])
    # These are tonnages since time 0, as multiples of the annual tonnage at that time.
    traffic_by_mend = years_of_traffic(mended_at / YEAR, rails.tonnage_growth)
    traffic_by_break = years_of_traffic(broke_at / YEAR, rails.tonnage_growth)
    hazard_a_year = effects.derailment_per_mgt * rails.annual_mgt[section]
    chance_while_unseen = -math.expm1(-hazard_a_year * (traffic_by_mend - traffic_by_break))
    derailments = expected_derailments(1.0, effects.derailment_per_break, chance_while_unseen)

    discount_per_second = effects.discount_per_second
    post(entries, discount_per_second, _BREAKS, broke_at, section, 1.0)
    post(
        entries,
        discount_per_second,
        _EXPOSURE_HOURS,
        broke_at,
        section,
        (mended_at - broke_at) / HOUR,
    )
    post(
        entries,
        discount_per_second,
        _CLOSURE_HOURS,
        broke_at,
        section,
        effects.break_closure_hours,
    )
    post(entries, discount_per_second, _DERAILMENTS, broke_at, section, derailments)
