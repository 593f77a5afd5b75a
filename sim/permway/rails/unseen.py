"""How long a break lies in the track before a driver or a monitor reports it.

That is usually far less than a step of the chain, so it is integrated exactly, between one pass and the next.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.compiled import kernel


class Unseen(NamedTuple):
    """For each cell. Times are in the edges' unit, and end at the last edge."""

    new_lasts: Floats  # the chance that a break in the cell is still there at its end
    old_lasts: Floats  # the same for one that was there at its start
    mean_time: Floats  # that a break in the cell lies unseen
    time_left: Floats  # to one that is there at its end


def unseen(edges: Floats, passes: Floats, missed: Floats, rates: Floats) -> Unseen:
    """Each of the ascending `passes` misses a break with its chance. Drivers find one at each cell's rate."""
    return Unseen(*_backwards(edges, passes, missed, rates))


@kernel
def _backwards(edges: Floats, passes: Floats, missed: Floats, rates: Floats) -> Floats:
    result, at, left = np.zeros((4, len(rates))), len(passes) - 1, 0.0
    for cell in range(len(rates) - 1, -1, -1):
        start, time, rate, lasting = edges[cell], edges[cell + 1], rates[cell], 1.0
        result[3, cell] = left
        while time > start:
            while at >= 0 and passes[at] >= time:
                lasting, left, at = lasting * missed[at], left * missed[at], at - 1
            span = time - max(start, passes[at] if at >= 0 else start)
            within = -np.expm1(-rate * span) / rate
            result[0, cell] += lasting * within
            result[2, cell] += (span - within) / rate + left * within
            lasting, left = lasting * np.exp(-rate * span), within + left * np.exp(-rate * span)
            time = max(start, passes[at] if at >= 0 else start)
        result[1, cell] = lasting
        result[0, cell] /= edges[cell + 1] - start
        result[2, cell] /= edges[cell + 1] - start
    return result
