"""Finding the broken rails in a list of defects, wherever in a row that may be said.

A break that is taken for a crack is the worst misreading of all. So any column that seems to speak
of one is used or asked about.
"""

import re

import numpy as np

from permway.arrays import Flags
from permway.errors import quoted
from permway.files.dates import looks_like_a_date
from permway.files.defect_kinds import NO_DEFECT, defect_group, may_be_a_break, speaks_of_a_break
from permway.files.grades import means_no, means_yes
from permway.files.grid import cell_text
from permway.files.questions import ask, ignoring, mapping
from permway.files.raw_column import RawColumn
from permway.files.table import MOST_NAMES_LISTED, Table
from permway.files.units import lookup_key

_WORDS_FOR_IN_SERVICE = {"service", "serv", "svc", "in service", "service failure", "sf"}
# Under a heading like this, a yes or a date may mark a break.
_HEADING_ABOUT_BREAKS = re.compile(r"broke|break|fractur|fail", re.IGNORECASE)
_HEADING_ABOUT_FINDING = re.compile(r"detect|found|source|method|type|how|service", re.IGNORECASE)


def marked_as_broken(table: Table, is_sound: Flags) -> Flags:
    """Return which rows say that they are `broken`, or were found in service and not by a test."""
    monitors = table.label("monitor")
    is_service = [lookup_key(name) in _WORDS_FOR_IN_SERVICE for name in monitors.names]
    in_service = monitors.rows_where(is_service) & ~is_sound
    table.note_rows(in_service, "Defects that were found in service are taken as broken rails")
    others = [
        name for name in monitors.names if name and lookup_key(name) not in _WORDS_FOR_IN_SERVICE
    ]
    if others and "kind" in table:
        table.notes.append(
            f"What was found by {', '.join(map(quoted, others[:MOST_NAMES_LISTED]))} "
            "is judged by its kind and size. "
            'If such a code means found broken in service, pass --value "monitor:CODE=service".',
        )
    return in_service | _read_broken_column(table)


def _read_broken_column(table: Table) -> Flags:
    """Return which rows the column `broken` marks, by a yes or in words."""
    if "broken" not in table:
        return np.zeros(len(table), np.bool_)
    is_marked = np.zeros(len(table), np.bool_)
    for raw in table.parts_of("broken"):
        texts = [cell_text(cell) for cell in raw.distinct]
        is_marked |= np.array([means_yes(text) for text in texts])[raw.codes]
        is_marked |= _marks_in(raw)
    is_named = any(place.is_named for place in table.header.places.get("broken", []))
    if not is_named:  # a column that the user names may hold any other words, such as remarks
        labels = table.labels["broken"]
        is_no = labels.rows_where([not name or means_no(name) for name in labels.names])
        table.complain_of_codes(
            ~is_marked & ~is_no,
            "broken",
            "is not a yes or a no",
            ("yes", "no"),
            may_skip=False,
        )
    return is_marked


def _marks_in(raw: RawColumn) -> Flags:
    """Return which of a column's cells seem to say that the rail is broken."""
    is_about_breaks = bool(_HEADING_ABOUT_BREAKS.search(raw.heading))
    is_about_finding = bool(_HEADING_ABOUT_FINDING.search(raw.heading))
    is_about_service = "serv" in raw.heading.lower()

    def is_mark(text: str) -> bool:
        key = lookup_key(text)
        return (
            speaks_of_a_break(text)
            or (is_about_finding and key in _WORDS_FOR_IN_SERVICE)
            or (is_about_service and (key == "s" or means_yes(text)))
            or (is_about_breaks and (means_yes(text) or looks_like_a_date(text)))
        )

    return np.array([is_mark(cell_text(cell)) for cell in raw.distinct], np.bool_)[raw.codes]


def question_unused_columns(table: Table, *, is_broken: Flags, is_defect: Flags) -> None:
    """Ask about each unused column that shows a row to be worse than it has been taken for."""
    header = table.header
    already_used = [header.name_at(place.position) for place in header.places.get("broken", [])]
    for position, key in table.unused_columns().items():
        raw = table.raw_columns[key]
        name = header.name_at(position)
        groups = [defect_group(cell_text(cell)) for cell in raw.distinct]
        names_defect = np.array([group not in (None, NO_DEFECT) for group in groups])[raw.codes]
        as_kind = []
        if "kind" not in table and 2 * names_defect.sum() > len(table):
            as_kind = [mapping("kind", name, "if it is the kind of defect")]
        as_mark = mapping(
            "broken",
            " + ".join([*already_used, name]),
            "to take such rows as broken",
        )
        is_doubtful = _marks_in(raw) & ~is_broken
        if is_doubtful.any():
            question = ask(
                "may mean that the rail is broken",
                *as_kind,
                as_mark,
                ignoring(name, "if it never does"),
            )
            table.doubt(is_doubtful, key, question)
        elif as_kind:
            question = ask(
                "seems to name a defect, but the row has no size",
                *as_kind,
                ignoring(name),
            )
            table.doubt(names_defect & ~is_defect, key, question)


def note_other_words_for_breaks(table: Table, *, is_broken: Flags) -> None:
    """Point out the words that sound like a broken rail, but have not been taken for one."""
    header = table.header
    columns = [table.raw_columns[key] for key in table.unused_columns().values()]
    if "broken" in table:
        columns += table.parts_of("broken")
    for raw in columns:
        flags = [isinstance(cell, str) and may_be_a_break(cell) for cell in raw.distinct]
        table.note_rows(
            np.array(flags, np.bool_)[raw.codes] & ~is_broken & (not table.has_doubts),
            f"{quoted(raw.heading)} has a word such as broken, "
            "but does not say that the rail is, so check that it is not",
        )

    names = [header.title(), header.grid.form.get("sheet", "")]
    if not is_broken.all() and any(map(speaks_of_a_break, names)):
        table.notes.append(
            "A title or the sheet's name speaks of broken rails, "
            "but only the rows count. If every row is a break, pass --set broken=yes.",
        )
    for remark in list(filter(speaks_of_a_break, table.remarks))[:MOST_NAMES_LISTED]:
        table.notes.append(
            f"The remark {quoted(remark)} speaks of broken rails, but only the rows count. "
            "If it reports a break, give that a row.",
        )
