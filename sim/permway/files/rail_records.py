"""Rail defect lists and inspection histories: each row's place and state."""

import numpy as np

from permway.arrays import Floats, Ints
from permway.files.grades import plain
from permway.files.table import Labels, Table
from permway.track.reports import BROKEN, OK, X1, X2

X1_UNDER_MM, X2_UNDER_MM = 2.4, 30
X1_UNDER_PERCENT = 5
_STATES = {
    **dict.fromkeys(("ok", "sound", "good", "clear", "none", "no defect"), OK),
    **dict.fromkeys(("x1", "x 1", "small"), X1),
    **dict.fromkeys(("x2", "x 2", "large"), X2),
    **dict.fromkeys(("broken", "break", "broken rail", "br"), BROKEN),
}
_SIDES = dict.fromkeys(("left", "l", "lh", "gauche", "links", ""), 0) | dict.fromkeys(
    ("right", "r", "rh", "droite", "rechts"),
    1,
)


def state_of_head(percent: Floats) -> Ints:
    """The state of a defect that covers this share of the head. Where X2 begins is an assumption."""
    return np.digitize(percent, [1e-9, X1_UNDER_PERCENT, 100])


def state_of_crack(mm: Floats) -> Ints:
    """Return the state of a crack of this size."""
    return np.digitize(np.round(mm, 6), [1e-6, X1_UNDER_MM, X2_UNDER_MM])


def read_rail_states(table: Table) -> None:
    """Add the column `rail_state`, from the state named or else from the size of the crack or its share of the head."""
    table.require("state", "crack_km", "head_percent")
    table.require("element", "distance_km", "chainage_km")
    labels, mm = table.label("state"), table.number("crack_km") * 1e6
    named = labels.spread([_STATES.get(plain(name), -1) for name in labels.names])
    if "state" in table:
        table.complain(
            (named < 0) & ~table.blank("state"),
            "state",
            "is not a state; use ok, x1, x2 or broken",
        )
    sized = np.where(np.isnan(mm), state_of_head(table.number("head_percent")), state_of_crack(mm))
    table.numbers["rail_state"] = np.where(named >= 0, named, sized).astype(np.float64)


def read_sides(table: Table) -> None:
    """Add the column `side`: 0 for the left rail and 1 for the right."""
    labels = table.label("rail")
    side = labels.spread([_side(name) for name in labels.names])
    if "rail" in table:
        table.complain(side < 0, "rail", "must be left or right")
    table.numbers["side"] = side.astype(np.float64)


def rails_apart(table: Table) -> Labels:
    """The rail of each row, under whatever name the table uses, with spellings of left and right made one."""
    labels = table.label("rail")
    names = [str(side) if (side := _side(name)) >= 0 else plain(name) for name in labels.names]
    return Labels(names, labels.spread([names.index(name) for name in names]))


def _side(name: str) -> int:
    """0 for the left rail, 1 for the right, and -1 for any other name."""
    return _SIDES.get(plain(name).removesuffix(" rail"), -1)
