"""The working state of a rule that chooses which failed sleepers to replace now.

It holds the sleepers selected so far, and each sleeper's chance of being failed at the horizon,
which is the date to which the rule looks ahead.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import END, FIRST
from permway.sleepers.settings import SleeperModel
from permway.stats.weibull import failure_chance
from permway.track.known import ORDERED_NOW, KnownTrack
from permway.track.units import YEAR

# A sleeper's status. Every status after FAILED is a reason for which it has been selected.
SOUND = 0  # or already ordered to be replaced at once
FAILED = 1  # and not selected so far
FOR_POLICY = 2  # the rule replaces every failed sleeper
FOR_RUN = 3  # it has a failed neighbour
FOR_SAFETY = 4  # `greedy` chose it to make three failed in a row less likely
FOR_PERFORMANCE = 5  # `greedy` chose it to make two failed in a row less likely
FOR_TARGETS = 6  # `optimal` chose it to meet the targets for both
FOR_OUT_OF_REACH = 7  # its segment cannot meet the targets, so every failed sleeper goes
FOR_COUNT = 8  # its stretch would have more failed sleepers than a count limit allows
FOR_PRICE = 9  # leaving it would cost more

_CACHE_BITS = 12
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing: 2**64 over the golden ratio


class Selection(NamedTuple):
    """The sleepers that a rule has selected for replacement now, which it updates as it goes.

    The first three arrays have an entry for every sleeper of the network, but are filled in only
    for the segments that are being decided.

    Attributes:
        chance: The chance of being failed at the horizon, if the selected sleepers are replaced.
        chance_if_replaced: The same if every failed sleeper is replaced.
        status: SOUND, FAILED, or the reason for which the sleeper was selected.
        selected: The selected sleepers, in the order of selection, followed by spare room.
        selected_count: How many there are. It is an array of one, so that kernels can change it.
    """

    chance: Floats
    chance_if_replaced: Floats
    status: Codes
    selected: Ints
    selected_count: Ints


def start_selection(
    known: KnownTrack,
    model: SleeperModel,
    bounds: Ints,
    now: int,
    horizon_years: float,
) -> Selection:
    """Return an empty selection for the segments in *bounds*, at the time *now* in seconds.

    A sleeper that already has an immediate work order counts as replaced.
    """
    sleeper_count = known.layout.sleepers
    selection = Selection(
        chance=np.empty(sleeper_count),
        chance_if_replaced=np.empty(sleeper_count),
        status=np.zeros(sleeper_count, np.uint8),
        selected=np.empty(np.count_nonzero(known.failed), np.int64),
        selected_count=np.zeros(1, np.int64),
    )
    _fill_in_chances(
        selection,
        bounds,
        known.laid,
        known.failed,
        known.sleeper_order,
        now,
        float(model.shape),
        float(model.scale_years),
        float(horizon_years),
        model.replacement == "new",
    )
    return selection


@kernel
def _fill_in_chances(
    selection: Selection,
    bounds: Ints,
    laid: Floats,
    failed: Flags,
    sleeper_order: Codes,
    now: int,
    shape: float,
    scale_years: float,
    horizon_years: float,
    replacements_are_new: bool,
) -> None:
    """Fill in the chances and the status of every sleeper in *bounds*.

    Each segment takes three loops. Only the middle one needs a branch, and keeping it apart lets
    the compiler vectorise the other two.
    """
    chance = selection.chance
    chance_if_replaced = selection.chance_if_replaced
    status = selection.status

    # Sleepers are laid in batches, so a small hash table of dates spares nearly all the powers and
    # exponentials.
    cached_date = np.empty(1 << _CACHE_BITS)
    cached_chance = np.empty(1 << _CACHE_BITS)
    cached_date[:] = np.nan

    for segment in range(len(bounds)):
        sleepers = range(np.uint64(bounds[segment, FIRST]), np.uint64(bounds[segment, END]))

        # For the moment, `chance_if_replaced` holds the date from which each sleeper's age counts.
        for sleeper in sleepers:
            date_laid = laid[sleeper]
            starts_afresh = replacements_are_new & failed[sleeper]
            chance_if_replaced[sleeper] = float(now) if starts_afresh else date_laid

        for sleeper in sleepers:
            date = chance_if_replaced[sleeper]
            date_hash = np.uint64(np.int64(date)) * _HASH_MULTIPLIER
            slot = date_hash >> np.uint64(64 - _CACHE_BITS)
            if cached_date[slot] != date:
                age_years = (now - date) / YEAR
                cached_date[slot] = date
                cached_chance[slot] = failure_chance(shape, scale_years, age_years, horizon_years)
            chance_if_replaced[sleeper] = cached_chance[slot]

        for sleeper in sleepers:
            stays_failed = failed[sleeper] & (sleeper_order[sleeper] != ORDERED_NOW)
            chance_if_sound = chance_if_replaced[sleeper]
            chance[sleeper] = 1.0 if stays_failed else chance_if_sound
            status[sleeper] = FAILED * stays_failed  # SOUND is 0, and a product needs no branch


@kernel_helper
def select(selection: Selection, sleeper: int, reason: int) -> None:
    """Select a FAILED sleeper for replacement now."""
    selection.chance[sleeper] = selection.chance_if_replaced[sleeper]
    selection.status[sleeper] = reason
    selection.selected[selection.selected_count[0]] = sleeper
    selection.selected_count[0] += 1


@kernel_helper
def undo_selections(selection: Selection, keep: int) -> None:
    """Leave only the first *keep* sleepers selected."""
    for position in range(keep, selection.selected_count[0]):
        sleeper = selection.selected[position]
        selection.chance[sleeper] = 1.0
        selection.status[sleeper] = FAILED
    selection.selected_count[0] = keep


def selected_sleepers(selection: Selection) -> Ints:
    """Return the sleepers selected so far, in the order of selection."""
    return selection.selected[: selection.selected_count[0]]
