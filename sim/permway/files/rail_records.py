"""Reading lists of rail defects and histories of inspections: each row's state, and which rail.

A rail's states are OK, X1 (a small crack), X2 (a large crack) and BROKEN, numbered in that order.
A row may name its state, or give the crack's size in mm or as a percentage of the rail's head,
which is the top part that the wheels run on. A railway's log may instead give the kind of each
defect, with a size that depends on the kind, and say whether it was found in service.
"""

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.files.defect_kinds import (
    BREAK,
    GROUPS,
    LENGTHWISE,
    NO_DEFECT,
    TRANSVERSE,
    defect_group,
    may_be_a_break,
)
from permway.files.headings import words_in
from permway.files.kinds import RAILS
from permway.files.rail_breaks import (
    marked_as_broken,
    note_other_words_for_breaks,
    question_unused_columns,
)
from permway.files.rail_sizes import share_out_sizes
from permway.files.table import Labels, Table
from permway.files.units import MM_IN_A_KM
from permway.files.words import index_by_word, normalise_word
from permway.track.reports import BROKEN, OK, RAIL_STATES, X1, X2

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

_STILL_OPEN = ("open", "active", "outstanding", "new")  # a status that says nothing of the size
_WORDS_FOR_CRACK = ("crack", "cracks", "cracked", "cracked rail")  # which say nothing of its way
_WORDS_FOR_BOTH = ("both", "both rails")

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
    """Add the column `rail_state`, and leave in the columns of sizes only those to judge by.

    A row is broken if anything in it says so. Otherwise it has the worse of the state that it names
    and that of its size. A defect with no size to judge by is taken as a large crack. The column
    `stated_state` is the same, but leaves out the share of the head if the row names a state.
    """
    table.require("element", "distance_km", "chainage_km")
    named_state = _read_named_states(table)
    groups = _read_groups(table)
    is_transverse = groups == GROUPS.index(TRANSVERSE)
    is_lengthwise = groups == GROUPS.index(LENGTHWISE)
    is_broken = (named_state == BROKEN) | (groups == GROUPS.index(BREAK))
    is_sound = groups == GROUPS.index(NO_DEFECT)
    is_broken |= marked_as_broken(table, is_sound | ((named_state == OK) & table.blank("kind")))
    share_out_sizes(
        table,
        is_transverse=is_transverse,
        is_lengthwise=is_lengthwise,
        is_broken=is_broken,
    )
    is_defect = is_transverse | is_lengthwise | (table.number("length_km") > 0)
    _keep_telling_sizes(table, is_defect, is_lengthwise)

    is_measured = ~(table.blank("crack_km") & table.blank("head_percent"))
    by_crack = state_of_crack(np.nan_to_num(table.number("crack_km")) * MM_IN_A_KM)
    by_head = state_of_head(np.nan_to_num(table.number("head_percent")))
    # A kind of defect overrules a state of "ok", which may only mean that it was dealt with.
    is_named = (named_state != _UNKNOWN) & ~((named_state == OK) & is_defect)
    stated = np.select(
        [is_broken, is_named, is_measured, is_defect, is_sound],
        [BROKEN, np.maximum(named_state, by_crack), np.maximum(by_head, by_crack), X2, OK],
        default=np.nan,
    )
    state = np.maximum(stated, by_head)
    table.numbers["stated_state"] = stated
    table.numbers["rail_state"] = state

    _complain_of_unknown_words(table, groups, is_named=named_state != _UNKNOWN)
    question_unused_columns(table, is_broken=state == BROKEN, is_defect=state > OK)
    note_other_words_for_breaks(table, is_broken=state == BROKEN)
    telling_column = next(name for name in RAILS.needs[-1] if name in table.raw_columns)
    says_nothing = np.isnan(state) & ~table.bad() & (not table.has_doubts)
    table.complain(says_nothing, telling_column, "needs a value")
    table.note_rows(
        is_named & ~is_broken & (state > named_state),
        "Rows whose crack is larger than their state allows are taken by their size",
    )
    table.note_rows(
        is_defect & ~(is_broken | is_named | is_measured | table.has_doubts),
        "Defects that are sized by length, or not at all, are taken as large cracks",
    )


def _read_named_states(table: Table) -> Ints:
    labels = table.label("state")
    return labels.per_row(
        [_STATE_BY_WORD.get(normalise_word(name), _UNKNOWN) for name in labels.names],
    )


def _read_groups(table: Table) -> Ints:
    """Return the index in GROUPS of each row's kind of defect, which `state` may name instead."""

    def groups_in(column: str) -> Ints:
        labels = table.label(column)
        is_uic = column in table and "uic" in words_in(table.raw_columns[column].heading)
        groups = [
            defect_group(name) or (is_uic and defect_group(f"uic {name}")) for name in labels.names
        ]
        return labels.per_row([GROUPS.index(group) if group else _UNKNOWN for group in groups])

    by_kind = groups_in("kind")
    return np.where(table.blank("kind"), groups_in("state"), by_kind)


def _keep_telling_sizes(table: Table, is_defect: Flags, is_lengthwise: Flags) -> None:
    """Blank the sizes that would make a defect seem milder than it may be.

    A size of 0 for a defect means that it was not measured. And the size of a defect that runs
    along the rail is its length, which the limits say nothing of, unless its heading says depth.
    """
    crack_km = table.number("crack_km")
    head_percent = table.number("head_percent")
    crack_cells = table.raw_columns.get("crack_km")
    says_depth = crack_cells is not None and "depth" in words_in(crack_cells.heading)
    is_length = is_lengthwise & (not says_depth)
    length_km = np.fmax(table.number("length_km"), np.where(is_length, crack_km, np.nan))
    is_crack_void = is_length | (is_defect & (crack_km == 0))
    is_head_void = (is_lengthwise & (head_percent < 100)) | (is_defect & (head_percent == 0))
    table.numbers["length_km"] = np.where(length_km > 0, length_km, np.nan)
    table.numbers["crack_km"] = np.where(is_crack_void, np.nan, crack_km)
    table.numbers["head_percent"] = np.where(is_head_void, np.nan, head_percent)


def _complain_of_unknown_words(table: Table, groups: Ints, *, is_named: Flags) -> None:
    """Complain of the states and the kinds that we do not know, where they matter."""
    states = table.label("state")
    says_only_open = states.rows_where(
        [normalise_word(name) in _STILL_OPEN for name in states.names],
    )
    is_kind_in_state = (groups != _UNKNOWN) & table.blank("kind")
    is_odd_state = ~(table.blank("state") | is_named | says_only_open | is_kind_in_state)
    problem = 'is not a state, so if its column says something else, pass --map "state="'
    table.complain_of_codes(is_odd_state, "state", problem, RAIL_STATES)

    # A code may be that of a break, so its rows can be neither skipped nor judged by their size.
    kinds = table.label("kind")
    sounds_broken = kinds.rows_where([may_be_a_break(name) for name in kinds.names])
    is_odd_kind = ~table.blank("kind") & (groups == _UNKNOWN) & (~is_named | sounds_broken)
    says_only_crack = kinds.rows_where(
        [normalise_word(name) in _WORDS_FOR_CRACK for name in kinds.names],
    )
    is_sized_crack = says_only_crack & (table.numbers["rail_state"] > OK)
    table.complain_of_codes(
        is_odd_kind & ~is_sized_crack & (table.numbers["rail_state"] != BROKEN),
        "kind",
        "is not a kind of defect that is known",
        GROUPS,
        may_skip=False,
    )


def read_sides(table: Table) -> None:
    """Add the column `side`: 0 for the left rail and 1 for the right. A blank is the left.

    A row for both rails becomes two.
    """
    labels = table.label("rail")
    is_both = labels.rows_where([normalise_word(name) in _WORDS_FOR_BOTH for name in labels.names])
    sides = np.where(is_both, _LEFT, labels.per_row([_read_side(name) for name in labels.names]))
    table.complain_of_codes(sides == _UNKNOWN, "rail", "is not a side", ("left", "right", "both"))
    table.numbers["side"] = sides.astype(np.float64)
    if is_both.any():
        rows = np.repeat(np.arange(len(table)), 1 + is_both)
        table.keep(rows)
        table.numbers["side"][np.diff(rows, prepend=-1) == 0] = _RIGHT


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
