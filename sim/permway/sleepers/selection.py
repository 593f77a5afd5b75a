"""The scratch sheet on which the rules work: each sleeper's outlook, and the choices made so far."""

from typing import NamedTuple

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.settings import SleeperModel
from permway.stats.weibull import failure_chance
from permway.track.known import ORDERED_NOW, KnownTrack
from permway.track.units import YEAR

# A sleeper's mark. Those after WAITING say why it is to be replaced now.
SOUND, WAITING, FOR_POLICY, FOR_RUN, FOR_SAFETY, FOR_PERFORMANCE, FOR_TARGETS = range(7)
FOR_OUT_OF_REACH, FOR_COUNT, FOR_PRICE = range(7, 10)

_MEMO_BITS = 12


class Strip(NamedTuple):
    q: Floats  # the chance of being failed at the horizon, as the choices stand
    best: Floats  # the same if every failed sleeper were replaced
    mark: Codes
    picks: Ints  # the chosen sleepers, in the order chosen
    picked: Ints  # one cell: how many picks there are


def lay_out(
    known: KnownTrack,
    model: SleeperModel,
    bounds: Ints,
    now: int,
    horizon_years: float,
) -> Strip:
    """The outlook for the segments in `bounds`. A sleeper with an immediate order counts as replaced."""
    size = known.layout.sleepers
    picks = np.empty(np.count_nonzero(known.failed), np.int64)
    strip = Strip(
        np.empty(size),
        np.empty(size),
        np.zeros(size, np.uint8),
        picks,
        np.zeros(1, np.int64),
    )
    life = (float(model.shape), float(model.scale_years), float(horizon_years))
    _fill(
        strip,
        bounds,
        known.laid,
        known.failed,
        known.sleeper_order,
        now,
        life,
        model.replacement == "new",
    )
    return strip


@kernel
def _fill(
    strip: Strip,
    bounds: Ints,
    laid: Floats,
    failed: Flags,
    order: Codes,
    now: int,
    life: tuple[float, float, float],
    new: bool,
) -> None:
    shape, scale_years, horizon_years = life
    q, best, mark = strip.q, strip.best, strip.mark
    # Sleepers are laid in batches, so a small memo spares nearly all the powers and exponentials.
    memo_laid, memo_chance = np.empty(1 << _MEMO_BITS), np.empty(1 << _MEMO_BITS)
    memo_laid[:] = np.nan
    for segment in range(len(bounds)):
        here = range(np.uint64(bounds[segment, 0]), np.uint64(bounds[segment, 1]))
        for i in here:  # the loops with no branch are kept apart, so that they are vectorised
            old = laid[i]
            best[i] = float(now) if new & failed[i] else old
        for i in here:
            when = best[i]
            slot = (np.uint64(np.int64(when)) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(
                64 - _MEMO_BITS,
            )
            if memo_laid[slot] != when:
                memo_laid[slot] = when
                memo_chance[slot] = failure_chance(
                    shape,
                    scale_years,
                    (now - when) / YEAR,
                    horizon_years,
                )
            best[i] = memo_chance[slot]
        for i in here:
            waiting, chance = failed[i] & (order[i] != ORDERED_NOW), best[i]
            q[i], mark[i] = 1.0 if waiting else chance, WAITING * waiting


@helper
def pick(strip: Strip, sleeper: int, why: int) -> None:
    """Choose a waiting sleeper for replacement now."""
    strip.q[sleeper] = strip.best[sleeper]
    strip.mark[sleeper] = why
    strip.picks[strip.picked[0]] = sleeper
    strip.picked[0] += 1
