"""Keeping a ledger from counting the same traffic twice, in subtotals or in running totals."""

import numpy as np

from permway.arrays import Flags, Ints
from permway.files.grid import cell_text
from permway.files.qualifiers import says_running_total
from permway.files.questions import Answer, ask
from permway.files.table import Table
from permway.files.units import lookup_key

_WORDS_FOR_ALL = {"total", "subtotal", "sum", "all", "both", "combined", "both directions"}
_SUM_TOLERANCE = 0.005  # a report's figures are rounded
_MOST_ROWS_CHECKED = 50_000
_FEWEST_RISES = 11  # real traffic does not rise in every month of a year
_FEWEST_RISES_FROM_NOTHING = 2
_HEAVIEST_MGT_A_DAY = 250 / 365  # few tracks in the world carry more
_STEP_SHARES = (0.7, 1.4)  # of the first figure, by which a total from nothing rises at each step


def places_of_rows(table: Table) -> Ints:
    """Return a number for each row, which is the same for rows about the same stretch."""
    keys = [table.label(column).codes for column in ("section", "line", "track")]
    keys += [np.nan_to_num(table.number(column)) for column in ("from_km", "to_km")]
    order = np.lexsort(keys)
    is_next_place = np.diff(np.array(keys)[:, order]).any(axis=0)
    places = np.empty(len(table), np.int64)
    places[order] = np.append(0, is_next_place.cumsum())
    return places


def drop_subtotals(table: Table) -> None:
    """Leave out each row that is the sum of others, such as a quarter after its months.

    A row for the same period as those others must also be labelled, with a word such as "Total".
    """
    start_day = table.numbers["start_day"]
    end_day = table.numbers["end_day"]
    mgt = table.numbers["mgt"]
    days = end_day - start_day
    is_labelled = _labelled_as_totals(table)
    candidates = np.flatnonzero(is_labelled | (days > 2 * days.min()))[:_MOST_ROWS_CHECKED]
    if not len(candidates):
        return
    places = places_of_rows(table)
    by_place = np.argsort(places, kind="stable")
    place_starts = places[by_place].searchsorted(np.arange(places.max() + 2))
    is_subtotal = np.zeros(len(table), np.bool_)
    # The shortest come first, so that a year is compared with its months and not its quarters too.
    for row in candidates[np.argsort(days[candidates], kind="stable")].tolist():
        others = by_place[place_starts[places[row]] : place_starts[places[row] + 1]]
        is_within = (start_day[others] >= start_day[row]) & (end_day[others] <= end_day[row])
        is_lesser = (days[others] < days[row]) | (is_labelled[row] & ~is_labelled[others])
        parts = others[is_within & is_lesser & ~is_subtotal[others]]
        is_subtotal[row] = len(parts) and np.isclose(
            mgt[parts].sum(),
            mgt[row],
            rtol=_SUM_TOLERANCE,
        )
    table.note_rows(is_subtotal, "Left out as totals of other rows")
    table.keep(~is_subtotal)


def _labelled_as_totals(table: Table) -> Flags:
    is_labelled = np.zeros(len(table), np.bool_)
    for key in table.unused_columns().values():
        raw = table.raw_columns[key]
        flags = [lookup_key(cell_text(cell)) in _WORDS_FOR_ALL for cell in raw.distinct]
        is_labelled |= np.array(flags, np.bool_)[raw.codes]
    return is_labelled


def question_running_totals(table: Table) -> None:
    """Ask whether the figures are running totals, if those of nearly every stretch rise like one.

    A user who has said how much time a row `covers` is not asked.
    """
    is_rate = any(place.unit and place.unit.period for place in table.header.places.get("mgt", []))
    if is_rate or "covers" in table or len(table) <= _FEWEST_RISES_FROM_NOTHING:
        return
    places = places_of_rows(table)
    order = np.lexsort((table.numbers["start_day"], places))
    mgt = table.numbers["mgt"][order]
    is_first = np.diff(places[order], prepend=-1) != 0
    rises = np.diff(mgt, prepend=0)[~is_first]
    first_mgt = mgt[is_first][is_first.cumsum() - 1][~is_first]
    rises_per_place = len(rises) / is_first.sum()
    least, most = _STEP_SHARES
    # A total for the year to date falls once a year.
    is_like_first = (rises > least * first_mgt) & (rises < most * first_mgt)
    is_from_nothing = rises_per_place >= _FEWEST_RISES_FROM_NOTHING and is_like_first.mean() > 0.8
    days = table.numbers["end_day"] - table.numbers["start_day"]
    is_too_heavy = np.median(table.numbers["mgt"] / days) > _HEAVIEST_MGT_A_DAY
    is_suspect = is_too_heavy or says_running_total(table.header.title())
    fewest_rises = 1 if is_suspect else _FEWEST_RISES
    is_ever_rising = rises_per_place >= fewest_rises and (rises > 0).all()
    if is_from_nothing or is_ever_rising:
        question = ask(
            "begins figures that rise like a running total; give each period's own traffic, or",
            Answer(
                {"set": {"covers": "PERIOD"}},
                "if they are so already, with month, year or the like",
            ),
        )
        table.doubt(np.arange(len(table)) == order[0], "mgt", question)
