"""Reading lists of rail defects and histories of inspections: each row's state, and which rail.

A rail's states are OK, X1 (a small crack), X2 (a large crack) and BROKEN, numbered in that order.
A row may name its state, or give the crack's size in mm or as a percentage of the rail's head,
which is the top part that the wheels run on. A railway's log may instead give the kind of each
defect, with a size that depends on the kind, and say whether it was found in service.
"""

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import quoted
from permway.files.defect_kinds import (
    BREAK,
    GROUPS,
    LENGTHWISE,
    NO_DEFECT,
    TRANSVERSE,
    defect_group,
    may_be_a_break,
)
from permway.files.grades import read_yes_or_no
from permway.files.headings import words_in
from permway.files.kinds import RAILS
from permway.files.rail_sizes import share_out_sizes
from permway.files.table import MOST_NAMES_LISTED, Labels, Table
from permway.files.units import MM_IN_A_KM, lookup_key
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

_WORDS_FOR_IN_SERVICE = {"service", "serv", "svc", "in service", "service failure", "sf"}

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

    A row is broken if anything in it says so. Otherwise it has the state that it names, or else
    that of its size. A defect with no size to judge by is taken as a large crack.
    """
    table.require("element", "distance_km", "chainage_km")
    named_state = _read_named_states(table)
    groups = _read_groups(table)
    is_transverse = groups == GROUPS.index(TRANSVERSE)
    is_lengthwise = groups == GROUPS.index(LENGTHWISE)
    is_broken = (named_state == BROKEN) | (groups == GROUPS.index(BREAK))
    is_sound = groups == GROUPS.index(NO_DEFECT)
    is_broken |= _says_broken(table, is_sound | ((named_state == OK) & table.blank("kind")))
    share_out_sizes(
        table,
        is_transverse=is_transverse,
        is_lengthwise=is_lengthwise,
        is_broken=is_broken,
    )
    is_defect = is_transverse | is_lengthwise | (table.number("length_km") > 0)
    _keep_telling_sizes(table, is_defect, is_lengthwise)

    is_measured = ~(table.blank("crack_km") & table.blank("head_percent"))
    measured_state = np.maximum(
        state_of_crack(np.nan_to_num(table.number("crack_km")) * MM_IN_A_KM),
        state_of_head(np.nan_to_num(table.number("head_percent"))),
    )
    # A kind of defect overrules a state of "ok", which may only mean that it was dealt with.
    is_named = (named_state != _UNKNOWN) & ~((named_state == OK) & is_defect)
    table.numbers["rail_state"] = np.select(
        [is_broken, is_named, is_measured, is_defect, is_sound],
        [BROKEN, named_state, measured_state, X2, OK],
        default=np.nan,
    )
    _complain_of_unknown_states(table, groups, is_named=named_state != _UNKNOWN)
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


def _says_broken(table: Table, is_sound: Flags) -> Flags:
    """Return which rows are marked as broken, or were found in service and not by a test."""
    monitors = table.label("monitor")
    is_service = [lookup_key(name) in _WORDS_FOR_IN_SERVICE for name in monitors.names]
    in_service = monitors.rows_where(is_service) & ~is_sound
    table.note_rows(in_service, "Defects that were found in service are taken as broken rails")
    others = [
        quoted(name)
        for name, flag in zip(monitors.names, is_service, strict=True)
        if name and not flag
    ]
    if others and "kind" in table:
        table.notes.append(
            f"What was found by {', '.join(others[:MOST_NAMES_LISTED])} "
            "is judged by its kind and size. "
            'If such a code means found broken in service, pass --value "monitor:CODE=service".',
        )
    if "broken" not in table:
        return in_service
    return in_service | read_yes_or_no(table, "broken", blank_is_no=True)


def _keep_telling_sizes(table: Table, is_defect: Flags, is_lengthwise: Flags) -> None:
    """Blank the sizes that would make a defect seem milder than it may be.

    A size of 0 for a defect means that it was not measured. And the limits for a crack across the
    head say nothing of one that runs along the rail.
    """
    crack_km = table.number("crack_km")
    head_percent = table.number("head_percent")
    length_km = np.fmax(table.number("length_km"), np.where(is_lengthwise, crack_km, np.nan))
    is_crack_void = is_lengthwise | (is_defect & (crack_km == 0))
    is_head_void = (is_lengthwise & (head_percent < 100)) | (is_defect & (head_percent == 0))
    table.numbers["length_km"] = np.where(length_km > 0, length_km, np.nan)
    table.numbers["crack_km"] = np.where(is_crack_void, np.nan, crack_km)
    table.numbers["head_percent"] = np.where(is_head_void, np.nan, head_percent)


def _complain_of_unknown_states(table: Table, groups: Ints, *, is_named: Flags) -> None:
    """Complain of words that we do not know, where they matter, and of rows that say nothing."""
    state = table.numbers["rail_state"]
    is_odd_state = ~table.blank("state") & ~is_named & ((groups == _UNKNOWN) | ~table.blank("kind"))
    table.complain_of_codes(is_odd_state, "state", "is not a state", RAIL_STATES)

    kinds = table.label("kind")
    is_odd_kind = ~table.blank("kind") & (groups == _UNKNOWN) & (state != BROKEN)
    is_unclear = np.isnan(state) | kinds.rows_where([may_be_a_break(name) for name in kinds.names])
    # The code may be that of a break, so its rows cannot just be left out.
    table.complain_of_codes(
        is_odd_kind & is_unclear,
        "kind",
        "is not a kind of defect that is known",
        GROUPS,
        may_skip=False,
    )
    odd_names = [
        quoted(kinds.names[code]) for code in np.unique(kinds.codes[is_odd_kind & ~is_unclear])
    ]
    if odd_names:
        table.notes.append(
            "These kinds are not known, so only their state or size counts: "
            f"{', '.join(odd_names[:MOST_NAMES_LISTED])}. "
            'If one is a broken rail, pass --value "kind:CODE=break".',
        )
    says_nothing = np.isnan(state) & ~table.bad() & (not table.has_doubts)
    telling_column = next(name for name in RAILS.needs[-1] if name in table.raw_columns)
    table.complain(says_nothing, telling_column, "needs a value")


def read_sides(table: Table) -> None:
    """Add the column `side`: 0 for the left rail and 1 for the right. A blank is the left."""
    labels = table.label("rail")
    sides = labels.per_row([_read_side(name) for name in labels.names])
    table.complain_of_codes(sides == _UNKNOWN, "rail", "is not a side", ("left", "right"))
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
