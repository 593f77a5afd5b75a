"""How long a break lies in the track before a driver or a monitor reports it.

`chain` steps through time in cells, whose boundaries are called edges. A break is usually found in
far less than a cell, so that time is integrated exactly here. Between one pass of a monitor and the
next only drivers find breaks, at a constant rate, and the integrals have closed forms.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.compiled import kernel

# The rows of the kernel's result, in the order of the fields of UnseenBreaks.
_NEW_BREAK_LASTS, _OLD_BREAK_LASTS, _MEAN_TIME, _TIME_LEFT = range(4)


class UnseenBreaks(NamedTuple):
    """What becomes of the breaks in each cell.

    Times are in the same unit as the edges. No time after the last edge is counted.

    Attributes:
        new_break_lasts: The chance that a break which happens in the cell is unseen at its end.
        old_break_lasts: The same for a break that was there at the cell's start.
        mean_time: How long a break which happens in the cell lies unseen, on average.
        time_left: How much longer a break which is unseen at the cell's end lies, on average.
    """

    new_break_lasts: Floats
    old_break_lasts: Floats
    mean_time: Floats
    time_left: Floats


def unseen_breaks(
    edges: Floats,
    pass_times: Floats,
    miss_chances: Floats,
    rates: Floats,
) -> UnseenBreaks:
    """Return how long breaks lie unseen.

    Args:
        edges: The edges of the cells.
        pass_times: When monitors pass, in ascending order.
        miss_chances: The chance that each pass misses a break.
        rates: In each cell, the rate at which a break is found between passes.
    """
    return UnseenBreaks(*_integrate_backwards(edges, pass_times, miss_chances, rates))


@kernel
def _integrate_backwards(
    edges: Floats,
    pass_times: Floats,
    miss_chances: Floats,
    rates: Floats,
) -> Floats:
    """Walk back from the end of the run, over one span without a pass at a time."""
    result = np.zeros((4, len(rates)))
    last_pass = len(pass_times) - 1  # the latest that has not been walked over
    time_left = 0.0  # how long a break that is there at `time` will lie unseen, on average
    for cell in range(len(rates) - 1, -1, -1):
        cell_start = edges[cell]
        time = edges[cell + 1]
        rate = rates[cell]
        lasts_to_cell_end = 1.0  # the chance that a break there at `time` stays unseen that long
        result[_TIME_LEFT, cell] = time_left

        while time > cell_start:
            while last_pass >= 0 and pass_times[last_pass] >= time:
                lasts_to_cell_end *= miss_chances[last_pass]
                time_left *= miss_chances[last_pass]
                last_pass -= 1
            span_start = max(cell_start, pass_times[last_pass]) if last_pass >= 0 else cell_start
            span = time - span_start
            lasts_through_span = np.exp(-rate * span)
            mean_time_in_span = -np.expm1(-rate * span) / rate

            # Integrate over the moment in the span at which a break happens.
            result[_NEW_BREAK_LASTS, cell] += lasts_to_cell_end * mean_time_in_span
            time_within_span = (span - mean_time_in_span) / rate
            result[_MEAN_TIME, cell] += time_within_span + time_left * mean_time_in_span

            lasts_to_cell_end *= lasts_through_span
            time_left = mean_time_in_span + time_left * lasts_through_span
            time = span_start

        cell_width = edges[cell + 1] - cell_start
        result[_OLD_BREAK_LASTS, cell] = lasts_to_cell_end
        result[_NEW_BREAK_LASTS, cell] /= cell_width
        result[_MEAN_TIME, cell] /= cell_width
    return result
