"""Numbering the sleepers of a survey that gives only their distances along the track.

Distances are rounded, and spacing is never exact. Two failed sleepers side by side matter far
more than two with a sound one between, so neighbours must stay neighbours whatever the rounding.
"""

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError
from permway.files.units import METRES_IN_A_KM

_USUAL_SPACING_KM = 0.0006
_CLOSEST_SPACING_KM = 0.0003
_WIDEST_SPACING_KM = 0.0012

# These are measured in sleeper spacings. A step is the distance from one row to the next.
_STEP_THAT_MISSES_A_SLEEPER = 1.7
_STEP_WITHIN_ONE_SLEEPER = 0.3
_STEP_BETWEEN_GROUPS = 4.5
_ALLOWANCE_FOR_ROUNDING_DOWN = 0.25  # a position this far short of a sleeper still means that one


def number_every_sleeper(positions_km: Floats, source: str) -> Floats:
    """Return the sleeper numbers, from 1, of the ascending positions in a whole survey.

    Every sleeper should be listed, so the survey shows its own spacing. A long step skips as many
    numbers as it has room for, and two rows at one position get the same number.
    """
    steps_km = np.diff(positions_km)
    spacing_km = float(np.median(steps_km)) if len(steps_km) else _USUAL_SPACING_KM
    if not _CLOSEST_SPACING_KM <= spacing_km <= _WIDEST_SPACING_KM:
        raise InputError(
            f"{source}: its rows are {spacing_km * METRES_IN_A_KM:g} m apart, unlike sleepers; "
            "check the unit, or pass --failed-only if only failed sleepers are listed",
        )
    is_short_step = steps_km < _STEP_THAT_MISSES_A_SLEEPER * spacing_km
    sleepers_advanced = np.where(is_short_step, steps_km > 0, np.rint(steps_km / spacing_km))
    numbers = np.ones(len(positions_km))
    numbers[1:] += sleepers_advanced.cumsum()
    return numbers


def number_failed_sleepers(positions: Floats) -> Floats:
    """Return the sleeper numbers, from 1, of the ascending positions in a list of failed sleepers.

    The positions are measured in spacings from the section's first sleeper. Those that are close
    together form a group. The first of a group is numbered by its position, and each of the others
    by its step from the one before.
    """
    steps = np.diff(positions, prepend=-np.inf)
    continues_group = steps < _STEP_BETWEEN_GROUPS
    is_further_in_group = continues_group & (steps > _STEP_WITHIN_ONE_SLEEPER)
    sleepers_advanced = np.where(is_further_in_group, np.maximum(np.rint(steps), 1), 0)
    total_advanced = sleepers_advanced.cumsum()

    # For each row, the index of the first row in its group.
    group_start = np.maximum.accumulate(np.where(continues_group, 0, np.arange(len(positions))))
    start_number = np.floor(positions[group_start] + _ALLOWANCE_FOR_ROUNDING_DOWN) + 1
    numbers: Floats = start_number + total_advanced - total_advanced[group_start]
    return numbers
