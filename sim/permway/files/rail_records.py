"""Reading lists of rail defects and histories of inspections: each row's state, and which rail.

A rail's states are OK, X1 (a small crack), X2 (a large crack) and BROKEN, numbered in that order.
A row may name its state, or give the crack's size in mm or as a percentage of the rail's head,
which is the top part that the wheels run on.
"""

import numpy as np

from permway.arrays import Floats, Ints
from permway.files.table import Labels, Table
from permway.files.units import MM_IN_A_KM
from permway.files.words import index_by_word, normalise_word
from permway.track.reports import BROKEN, OK, X1, X2

X1_UNDER_MM = 2.4
X2_UNDER_MM = 30
X1_UNDER_PERCENT = 5  # of the rail's head; this boundary is an assumption

# The least size of each state after OK. Any size above zero is a crack.
_STATE_STARTS_MM = (1e-6, X1_UNDER_MM, X2_UNDER_MM)
_STATE_STARTS_PERCENT = (1e-9, X1_UNDER_PERCENT, 100)

_STATE_BY_WORD = index_by_word(
    {
        OK: "ok, sound, good, clear, none, no defect",
        X1: "x1, x 1, small",
        X2: "x2, x 2, large",
        BROKEN: "broken, break, broken rail, br",
    },
)

_LEFT = 0
_RIGHT = 1
_SIDE_BY_WORD = {
    **dict.fromkeys(("left", "l", "lh", "gauche", "links", ""), _LEFT),
    **dict.fromkeys(("right", "r", "rh", "droite", "rechts"), _RIGHT),
}
_UNKNOWN = -1


def state_of_head(percent: Floats) -> Ints:
    """Return the state of each defect, from the share of the rail's head that it covers."""
    return np.digitize(percent, _STATE_STARTS_PERCENT)


def state_of_crack(size_mm: Floats) -> Ints:
    """Return the state of each crack, from its size."""
    return np.digitize(np.round(size_mm, 6), _STATE_STARTS_MM)


def read_rail_states(table: Table) -> None:
    """Add the column `rail_state`.

    It is the state that a row names, or else that of the crack's size, or else that of its share
    of the head.
    """
    table.require("state", "crack_km", "head_percent")
    table.require("element", "distance_km", "chainage_km")
    labels = table.label("state")
    named_state = labels.per_row(
        [_STATE_BY_WORD.get(normalise_word(name), _UNKNOWN) for name in labels.names],
    )
    is_named = named_state != _UNKNOWN
    if "state" in table:
        is_unknown_word = ~is_named & ~table.blank("state")
        table.complain(is_unknown_word, "state", "is not a state; use ok, x1, x2 or broken")

    crack_mm = table.number("crack_km") * MM_IN_A_KM
    state_by_head = state_of_head(table.number("head_percent"))
    measured_state = np.where(np.isnan(crack_mm), state_by_head, state_of_crack(crack_mm))
    table.numbers["rail_state"] = np.where(is_named, named_state, measured_state).astype(np.float64)


def read_sides(table: Table) -> None:
    """Add the column `side`: 0 for the left rail and 1 for the right. A blank is the left."""
    labels = table.label("rail")
    sides = labels.per_row([_read_side(name) for name in labels.names])
    if "rail" in table:
        table.complain(sides == _UNKNOWN, "rail", "must be left or right")
    table.numbers["side"] = sides.astype(np.float64)


def read_rail_labels(table: Table) -> Labels:
    """Return labels that tell each row's rail from the others, whatever the table calls them.

    All the spellings of left share one code and the name "0", and those of right the name "1". A
    blank is the left. Any other name is allowed.
    """
    labels = table.label("rail")
    names = []
    for name in labels.names:
        side = _read_side(name)
        names.append(normalise_word(name) if side == _UNKNOWN else str(side))
    return Labels(names, labels.per_row([names.index(name) for name in names]))


def _read_side(name: str) -> int:
    return _SIDE_BY_WORD.get(normalise_word(name).removesuffix(" rail"), _UNKNOWN)
