"""The compiled loops that age, fail, inspect and replace sleepers (ties).

Nothing is stepped through time. When a sleeper is laid, its whole life is drawn from the Weibull
law, and the time of its failure is stored. A sleeper ages faster beside a failed one, so whenever a
neighbour fails or is replaced, the time that it has left is rescaled by the change of pace.

Each random draw is looked up by the section's stream key, the sleeper's position in the section,
and how many sleepers have lain there before. It does not depend on what else has been drawn.

A `sleeper` is an index in the network's flat arrays. `first` and `stop` are the first sleeper of
its section and one past the last. Sleepers in different sections are never neighbours.
"""

import heapq
from typing import NamedTuple

import numpy as np

from permway.arrays import Codes, Floats, Ints, StreamKeys
from permway.compiled import kernel, kernel_helper
from permway.simulation.items import BUILT_IN
from permway.simulation.ledger import post
from permway.stats.streams import uniform
from permway.stats.weibull import cumulative_hazard, remaining_life
from permway.track.units import YEAR

# A sleeper's true state.
SOUND = 0
FAILED = 1
SEEN_FAILED = 2  # it has been seen failed, and no later inspection misses it

AGE_STEPS = 256  # a starting age is the middle of one of this many equal steps of its range
_MOST_MISSES = 7  # the most inspections in a row that a forecast allows to have missed a failure

# The random draws of one sleeper's life.
_START_DRAW = 0  # its starting age; in a forecast, whether it had failed and been missed
_LIFE_DRAW = 1
_INSPECTION_DRAW = 2  # the inspection at time t takes draw _INSPECTION_DRAW + t

# Rows of the ledger.
_FAILURES = BUILT_IN.row("sleeper_failures")
_CLUSTERS_OF_2 = BUILT_IN.row("clusters_2")
_CLUSTERS_OF_3 = BUILT_IN.row("clusters_3")


class SleeperArrays(NamedTuple):
    """The true state of every sleeper, and the law by which they fail. Times are in seconds.

    Attributes:
        state: Whether each sleeper is SOUND, FAILED or SEEN_FAILED.
        fails_at: When it will fail if its neighbours stay as they are. Infinity once it has failed.
        laid: When it was new. Negative is before the start, and NaN is not yet known.
        life_number: How many sleepers have lain in its place before it.
        section_starts: The first sleeper of each section, and lastly the number of sleepers.
        stream_keys: Each section's key for random draws.
        pace: How fast a sleeper ages beside 0, 1 and 2 failed ones.
        shape: The shape of the Weibull law.
        scale_years: Its scale.
    """

    state: Codes
    fails_at: Floats
    laid: Floats
    life_number: Ints
    section_starts: Ints
    stream_keys: StreamKeys
    pace: Floats
    shape: float
    scale_years: float


@kernel
def lay(arrays: SleeperArrays, age_ranges_years: Floats) -> None:
    """Draw every sleeper's time of failure, and first its age if a survey has not given it.

    A row of *age_ranges_years* is the youngest and the oldest age on a section.
    """
    for section in range(len(age_ranges_years)):
        youngest = age_ranges_years[section, 0]
        oldest = age_ranges_years[section, 1]
        for sleeper in range(arrays.section_starts[section], arrays.section_starts[section + 1]):
            if np.isnan(arrays.laid[sleeper]):
                step = np.floor(_draw(arrays, section, sleeper, _START_DRAW) * AGE_STEPS)
                age_years = youngest + (oldest - youngest) * (step + 0.5) / AGE_STEPS
                arrays.laid[sleeper] = -np.rint(age_years * YEAR)
            arrays.fails_at[sleeper] = _draw_seconds_left(arrays, section, sleeper, 0.0)


@kernel
def start_failed(arrays: SleeperArrays, sleepers: Ints, sections: Ints) -> None:
    """Mark the sleepers that failed before the start. Nothing is posted to the ledger."""
    for index in range(len(sleepers)):
        sleeper = sleepers[index]
        first = arrays.section_starts[sections[index]]
        stop = arrays.section_starts[sections[index] + 1]
        arrays.state[sleeper] = SEEN_FAILED
        arrays.fails_at[sleeper] = np.inf
        for neighbour in (sleeper - 1, sleeper + 1):
            _change_pace(arrays, neighbour, first, stop, 0.0, 1)


@kernel
def resume(
    arrays: SleeperArrays,
    sound_at: Floats,
    seconds_beside_failed: Floats,
    miss_chance: float,
    inspection_period: float,
) -> None:
    """Draw each sleeper's time of failure, to fit what a live railway's inspections have said.

    A sleeper was last reported sound at *sound_at*. Either it really was, and its life goes on from
    then, or it had failed already and was missed. So the time that is drawn may be in the past.

    *seconds_beside_failed* is how long each sleeper had lain beside a failed one by then. Past
    inspections were *inspection_period* seconds apart, and missed a failure with *miss_chance*.
    """
    for section in range(len(arrays.section_starts) - 1):
        first = arrays.section_starts[section]
        stop = arrays.section_starts[section + 1]
        for sleeper in range(first, stop):
            arrays.fails_at[sleeper] = np.inf
            if arrays.state[sleeper] != SOUND:
                continue
            seconds_in_track = max(sound_at[sleeper] - arrays.laid[sleeper], 0.0)
            # Time beside two failed neighbours has been counted once for each of them.
            extra_wear = seconds_beside_failed[sleeper] * (arrays.pace[1] - 1.0)
            age_years = (seconds_in_track + extra_wear) / YEAR

            odds = _odds_of_missed_failure(arrays, age_years, miss_chance, inspection_period)
            seconds_left = 0.0
            # Odds that have overflowed to NaN fail this test too, as they should.
            was_really_sound = _draw(arrays, section, sleeper, _START_DRAW) * (1.0 + odds) <= 1.0
            if was_really_sound:
                draw = _draw(arrays, section, sleeper, _LIFE_DRAW)
                years_left = remaining_life(arrays.shape, arrays.scale_years, age_years, draw)
                seconds_left = years_left * YEAR
            pace = arrays.pace[_failed_neighbours(arrays.state, sleeper, first, stop)]
            arrays.fails_at[sleeper] = sound_at[sleeper] + seconds_left / pace


@kernel
def advance(
    arrays: SleeperArrays,
    updated_at: Ints,
    sections: Ints,
    now: int,
    entries: Floats,
    discount_per_second: float,
) -> None:
    """Let every failure up to *now* happen on some sections, and post them to a ledger's entries.

    A failure hastens its neighbours, so failures must be taken in order of time. But no effect can
    cross two adjacent sleepers that would last until *now* even at the fastest pace. A section is
    therefore cut at such pairs, and only the few failures in one stretch are sorted at a time.

    *updated_at* holds when each section was last advanced. A negative time there means that
    failures may date from any time in the past, so that no sleeper is sure to last.
    """
    fails_at = arrays.fails_at
    fastest_pace = max(arrays.pace[1], arrays.pace[2])
    due = [(0.0, 0)][:0]  # an empty heap of (time, sleeper), written so that Numba can type it
    for section in sections:
        since = updated_at[section]
        updated_at[section] = now
        if since == now:
            continue
        # The extra second is a margin for rounding.
        safe_after = np.inf if since < 0 else since + (now - since) * fastest_pace + 1.0
        first = arrays.section_starts[section]
        stop = arrays.section_starts[section + 1]

        cursor = _next_due(fails_at, first, stop, now)
        while cursor < stop:
            # Gather the failures that are due, as far as the next pair that is sure to last.
            safe_in_a_row = 0
            while cursor < stop and safe_in_a_row < 2:
                if fails_at[cursor] <= now:
                    heapq.heappush(due, (fails_at[cursor], cursor))
                is_safe = safe_after < fails_at[cursor] < np.inf
                safe_in_a_row = safe_in_a_row + 1 if is_safe else 0
                cursor += 1

            # Let them happen, along with any that they bring forward.
            while due:
                time, sleeper = heapq.heappop(due)
                if time != fails_at[sleeper]:  # it was hastened, and has failed already
                    continue
                _fail(arrays, section, sleeper, time, entries, discount_per_second)
                for neighbour in (sleeper - 1, sleeper + 1):
                    is_hastened = _change_pace(arrays, neighbour, first, stop, time, 1)
                    if is_hastened and fails_at[neighbour] <= now:
                        heapq.heappush(due, (fails_at[neighbour], neighbour))
            cursor = _next_due(fails_at, cursor, stop, now)


@kernel
def inspect(arrays: SleeperArrays, failed: Ints, now: int, miss_chance: float) -> int:
    """Mark those of the ascending *failed* sleepers that are seen, and return how many they are.

    They are moved to the front of *failed*.
    """
    seen = 0
    section = 0
    for sleeper in failed:
        while sleeper >= arrays.section_starts[section + 1]:
            section += 1
        if (
            miss_chance == 0.0
            or arrays.state[sleeper] == SEEN_FAILED
            or _draw(arrays, section, sleeper, _INSPECTION_DRAW + now) > miss_chance
        ):
            arrays.state[sleeper] = SEEN_FAILED
            failed[seen] = sleeper
            seen += 1
    return seen


@kernel
def replace(arrays: SleeperArrays, sleepers: Ints, now: int, with_new: bool) -> None:
    """Replace the ascending *sleepers*, with new ones or else with sound ones of the same age."""
    section = 0
    for sleeper in sleepers:
        while sleeper >= arrays.section_starts[section + 1]:
            section += 1
        first = arrays.section_starts[section]
        stop = arrays.section_starts[section + 1]
        if arrays.state[sleeper] != SOUND:
            arrays.state[sleeper] = SOUND
            for neighbour in (sleeper - 1, sleeper + 1):
                _change_pace(arrays, neighbour, first, stop, float(now), -1)
        arrays.life_number[sleeper] += 1
        if with_new:
            arrays.laid[sleeper] = now
        pace = arrays.pace[_failed_neighbours(arrays.state, sleeper, first, stop)]
        seconds_left = _draw_seconds_left(arrays, section, sleeper, float(now))
        arrays.fails_at[sleeper] = now + seconds_left / pace


@kernel_helper
def _draw(arrays: SleeperArrays, section: int, sleeper: int, draw_number: int) -> float:
    """Return one of the uniform draws of a sleeper's present life."""
    position = sleeper - arrays.section_starts[section]
    return uniform(arrays.stream_keys[section], position, arrays.life_number[sleeper], draw_number)


@kernel_helper
def _draw_seconds_left(arrays: SleeperArrays, section: int, sleeper: int, now: float) -> float:
    """Return how long a sleeper that is sound at *now* would last between sound neighbours."""
    draw = _draw(arrays, section, sleeper, _LIFE_DRAW)
    age_years = (now - arrays.laid[sleeper]) / YEAR
    return remaining_life(arrays.shape, arrays.scale_years, age_years, draw) * YEAR


@kernel_helper
def _odds_of_missed_failure(
    arrays: SleeperArrays,
    age_years: float,
    miss_chance: float,
    inspection_period: float,
) -> float:
    """Return the odds that a sleeper had failed, given that it was reported sound at this age.

    It may have failed in the last period and been missed once, in the period before and been missed
    twice, and so on. Each chance is taken as a multiple of the chance that it lasted.
    """
    if miss_chance == 0.0:
        return 0.0
    hazard = cumulative_hazard(arrays.shape, arrays.scale_years, age_years)
    odds = 0.0
    survival_at_end = 1.0
    for misses in range(1, _MOST_MISSES + 1):
        age_at_start = max(age_years - misses * inspection_period / YEAR, 0.0)
        hazard_at_start = cumulative_hazard(arrays.shape, arrays.scale_years, age_at_start)
        survival_at_start = np.exp(hazard - hazard_at_start)
        odds += miss_chance**misses * (survival_at_start - survival_at_end)
        survival_at_end = survival_at_start
    return odds


@kernel_helper
def _next_due(fails_at: Floats, start: int, stop: int, now: float) -> int:
    """Return the first sleeper from *start* that fails by *now*, or *stop* if there is none."""
    # An unsigned index spares Numba's test for a negative one, on every sleeper.
    for sleeper in range(np.uint64(start), np.uint64(stop)):
        if fails_at[sleeper] <= now:
            return int(np.int64(sleeper))
    return stop


@kernel_helper
def _fail(
    arrays: SleeperArrays,
    section: int,
    sleeper: int,
    time: float,
    entries: Floats,
    discount_per_second: float,
) -> None:
    """Make a sleeper fail, and post that and any cluster that it forms.

    A cluster of two or three is counted when it first reaches that size, and not when it grows.
    """
    arrays.state[sleeper] = FAILED
    arrays.fails_at[sleeper] = np.inf
    first = arrays.section_starts[section]
    stop = arrays.section_starts[section + 1]
    run_before = _failed_in_a_row(arrays.state, sleeper, -1, first, stop)
    run_after = _failed_in_a_row(arrays.state, sleeper, 1, first, stop)
    longest_old_run = max(run_before, run_after)
    new_run = run_before + 1 + run_after
    post(entries, discount_per_second, _FAILURES, time, section, 1.0)
    if longest_old_run < 2 <= new_run:
        post(entries, discount_per_second, _CLUSTERS_OF_2, time, section, 1.0)
    if longest_old_run < 3 <= new_run:
        post(entries, discount_per_second, _CLUSTERS_OF_3, time, section, 1.0)


@kernel_helper
def _change_pace(
    arrays: SleeperArrays,
    sleeper: int,
    first: int,
    stop: int,
    now: float,
    more_failed: int,
) -> bool:
    """Rescale the time that a sleeper has left, and return whether it changed.

    *more_failed* is 1 if one of its neighbours has just failed, or -1 if a failed one has just been
    replaced. A sleeper that has failed, or is outside the section, is left alone.
    """
    if not first <= sleeper < stop or arrays.state[sleeper] != SOUND:
        return False
    failed_neighbours = _failed_neighbours(arrays.state, sleeper, first, stop)
    old_pace = arrays.pace[failed_neighbours - more_failed]
    new_pace = arrays.pace[failed_neighbours]
    if new_pace == old_pace:
        return False
    arrays.fails_at[sleeper] = now + (arrays.fails_at[sleeper] - now) * old_pace / new_pace
    return True


@kernel_helper
def _count_if_failed(state: Codes, sleeper: int, first: int, stop: int) -> int:
    """Return 1 if a sleeper is in the section and has failed, and otherwise 0."""
    return 1 if first <= sleeper < stop and state[sleeper] != SOUND else 0


@kernel_helper
def _failed_neighbours(state: Codes, sleeper: int, first: int, stop: int) -> int:
    before = _count_if_failed(state, sleeper - 1, first, stop)
    after = _count_if_failed(state, sleeper + 1, first, stop)
    return before + after


@kernel_helper
def _failed_in_a_row(state: Codes, sleeper: int, direction: int, first: int, stop: int) -> int:
    """Count the failed sleepers in a row on one side of a sleeper, up to three."""
    length = 0
    while length < 3 and _count_if_failed(state, sleeper + direction * (length + 1), first, stop):
        length += 1
    return length
