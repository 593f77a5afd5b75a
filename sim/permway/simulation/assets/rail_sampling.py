"""Drawing a rail element's future: when its crack grows, and when a monitor first reports it."""

import math
from typing import NamedTuple

from permway.arrays import Floats, Ints, Keys
from permway.compiled import helper
from permway.stats.streams import failures_before_success, uniform
from permway.stats.weibull import remaining_life
from permway.track import traffic
from permway.track.reports import BROKEN, OK, X1
from permway.track.units import DAY, NEVER, YEAR

years_to_carry = helper(traffic.years_to_carry)
years_of_traffic = helper(traffic.years_of_traffic)

# Columns of an element's row. Columns X1, X2 and BROKEN hold the times at which it enters those states.
SECTION, LIFE, DRAWS, REPORTED, FOUND_AT, FOUND_BY, FOUND_AS, VISIT_AT = 0, 4, 5, 6, 7, 8, 9, 10
COLUMNS = 11
# A life's draws, after one for each stay. Grinding at time t is draw GRINDING + t.
DRIVER, REPAIR, GRINDING = 3, 4, 5


class Rails(NamedTuple):
    rows: Ints
    starts: Ints
    keys: (
        Keys  # a row for each monitor and a last one for the rail itself; a column for each section
    )
    stages: Floats  # shape, scale, and 1 if the scale is in MGT
    annual_mgt: Floats
    passes: Ints
    pass_spans: Ints
    chances: Floats  # by monitor, true state and reported state
    growth: float
    driver_report_days: float


@helper
def draw_uniform(r: Rails, element: int, draw: int) -> float:
    section = r.rows[element, SECTION]
    return uniform(r.keys[-1, section], element - r.starts[section], r.rows[element, LIFE], draw)


@helper
def state_at(r: Rails, element: int, time: int) -> int:
    state = OK
    while state < BROKEN and r.rows[element, state + 1] <= time:
        state += 1
    return state


@helper
def begin_life(r: Rails, element: int, now: int, state: int, age: float) -> None:
    """Start afresh in `state`, having already lasted `age` there."""
    r.rows[element, LIFE] += 1
    r.rows[element, DRAWS] = 0
    time = now
    for stage in range(BROKEN):
        if time < NEVER and stage >= state:
            used = age if stage == state else 0.0
            stay = remaining_life(
                r.stages[stage, 0],
                r.stages[stage, 1],
                used,
                draw_uniform(r, element, stage),
            )
            if r.stages[stage, 2] == 1.0:
                annual_mgt = r.annual_mgt[r.rows[element, SECTION]] * math.pow(
                    1.0 + r.growth,
                    time / YEAR,
                )
                stay = years_to_carry(stay, annual_mgt, r.growth)
            time = time + max(1, math.ceil(stay * YEAR)) if stay < 1_000.0 else NEVER
        r.rows[element, stage + 1] = time
    forget_reports(r, element, now)


@helper
def forget_reports(r: Rails, element: int, now: int) -> None:
    r.rows[element, REPORTED], r.rows[element, VISIT_AT] = 0, NEVER
    foresee_finding(r, element, now, len(r.chances))


@helper
def report_bit(monitor: int, state: int) -> int:
    return 1 << (3 * monitor + state - X1)


@helper
def foresee_finding(r: Rails, element: int, now: int, last_monitor: int) -> None:
    """Draw the first report after `now`, or at `now` by a monitor after `last_monitor`.

    Passes are independent trials, so the wait for the first success is one geometric draw for each monitor
    and state. A monitor does not repeat a report that it has already made on an open defect.
    """
    rows, monitors = r.rows, len(r.chances)
    section, reported = rows[element, SECTION], rows[element, REPORTED]
    asset, life, draws = element - r.starts[section], rows[element, LIFE], 8 * rows[element, DRAWS]
    rows[element, DRAWS] += 1
    found_at, found_by, found_as = NEVER, monitors, BROKEN
    if rows[element, BROKEN] < NEVER and not reported & report_bit(monitors, BROKEN):
        wait = -math.log(draw_uniform(r, element, DRIVER)) * r.driver_report_days * DAY
        found_at = rows[element, BROKEN] + math.ceil(wait)
    for monitor in range(monitors):
        key, first, end = (
            r.keys[monitor, section],
            r.pass_spans[monitor, section, 0],
            r.pass_spans[monitor, section, 1],
        )
        for state in range(BROKEN + 1):
            since = max(
                now if monitor > last_monitor else now + 1,
                rows[element, state] if state > OK else 0,
            )
            until = min(found_at, rows[element, state + 1] if state < BROKEN else NEVER)
            chance = 0.0
            for report in range(X1, BROKEN + 1):
                chance += (
                    0.0
                    if reported & report_bit(monitor, report)
                    else r.chances[monitor, state, report]
                )
            if chance == 0.0 or since >= until:
                continue
            misses = failures_before_success(chance, uniform(key, asset, life, draws + state))
            number = _first_pass_from(r.passes, first, end, since) + misses
            if number >= end or r.passes[int(number)] >= until:
                continue
            found_at, found_by = r.passes[int(number)], monitor
            left = chance * uniform(key, asset, life, draws + 4 + state)
            for report in range(X1, BROKEN + 1):
                if (
                    left > 0.0
                    and r.chances[monitor, state, report] > 0.0
                    and not reported & report_bit(monitor, report)
                ):
                    found_as = report
                    left -= r.chances[monitor, state, report]
    rows[element, FOUND_AT], rows[element, FOUND_BY], rows[element, FOUND_AS] = (
        found_at,
        found_by,
        found_as,
    )


@helper
def _first_pass_from(passes: Ints, first: int, end: int, time: int) -> int:
    while first < end:
        middle = (first + end) // 2
        if passes[middle] < time:
            first = middle + 1
        else:
            end = middle
    return first
