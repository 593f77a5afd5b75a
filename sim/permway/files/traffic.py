"""Reading a ledger of traffic: the MGT (millions of gross tonnes) carried in each period.

Each row is for a section, or for a range of chainage. Its period may be any, and its traffic is
shared among the months in it.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.errors import InputError
from permway.files.dates import EPOCH, as_days, first_days_of_months, months_since_epoch
from permway.files.headings import period_in_heading
from permway.files.ledger_periods import add_period_ends
from permway.files.ledger_totals import drop_subtotals, question_running_totals
from permway.files.placing import check_ranges
from permway.files.table import Table
from permway.files.units import DAYS_IN_A_YEAR

MOST_SECTION_MONTHS = 50_000_000

_MOST_MGT_IN_A_MONTH = 200


class Span(NamedTuple):
    """When a ledger begins and ends, in months since the start of 1970. Either may be part-way."""

    start: float
    end: float


def read_traffic(table: Table) -> Span:
    """Refuse or drop bad rows, and then give each row one copy for each month that it touches.

    The column `period` is then its month, with January 1970 as 0. `mgt` is its traffic in that
    month, and `share_of_month` is how much of the month it covers.
    """
    _require_values(table)
    add_period_ends(table)
    check_ranges(table)
    _turn_rates_into_amounts(table)
    months = (table.numbers["end_day"] - table.numbers["start_day"]) / DAYS_IN_A_YEAR * 12
    is_too_much = table.numbers["mgt"] > _MOST_MGT_IN_A_MONTH * np.maximum(months.round(), 1)
    table.complain(
        is_too_much & (not table.has_doubts),
        "mgt",
        f"is over {_MOST_MGT_IN_A_MONTH} MGT a month; check the unit",
    )
    table.settle()
    drop_subtotals(table)
    question_running_totals(table)
    table.settle()
    note = "These periods are not over yet, but each is taken to have all its traffic"
    is_long = table.numbers["end_day"] - table.numbers["start_day"] > 31
    table.note_rows(is_long & (table.numbers["end_day"] > as_days(date.today()) + 1), note)
    return _share_among_months(table)


def _require_values(table: Table) -> None:
    """Complain of rows that lack a tonnage or a place: a range, or else a section."""
    has_ranges = "from_km" in table
    if has_ranges and "to_km" not in table:
        raise InputError(
            f'{table.source}: no column holds to_km; add it, or name it with --map "to_km=HEADING"',
        )
    table.require("mgt")
    if has_ranges:
        table.require("from_km")
        table.require("to_km")
    else:
        table.require("section")


def _turn_rates_into_amounts(table: Table) -> None:
    """If the tonnage is per day or the like, multiply it by the length of each row's period."""
    places = table.header.places.get("mgt", [])
    periods = {
        (place.unit.period if place.unit else "") or period_in_heading(place.heading)
        for place in places
    }
    if not any(periods):
        return
    if "" in periods:
        raise InputError(f"{table.source}: mgt adds a rate to an amount; give both in one unit")
    start_day = np.nan_to_num(table.numbers["start_day"])
    end_day = np.nan_to_num(table.numbers["end_day"])
    if periods <= {"day", "week"}:
        years = (end_day - start_day) / DAYS_IN_A_YEAR
    else:
        years = (_in_months(end_day) - _in_months(start_day)) / 12
    table.numbers["mgt"] = np.round(table.numbers["mgt"] * years, 12)  # it was read as MGT a year


def _in_months(days: Floats) -> Floats:
    """Return days since 1970 as months since then, with the fraction of the month that is past."""
    months = months_since_epoch(days)
    first_days = first_days_of_months(months)
    fractions: Floats = (days - first_days) / (first_days_of_months(months + 1) - first_days)
    return months + fractions


def _share_among_months(table: Table) -> Span:
    start = _in_months(table.numbers["start_day"])
    end = _in_months(table.numbers["end_day"])
    span = Span(float(start.min()), float(end.max()))
    month_counts = (np.ceil(end) - np.floor(start)).astype(np.int64)
    if month_counts.sum() > MOST_SECTION_MONTHS:
        raise InputError(
            f"{table.source}: rows times their months is over {MOST_SECTION_MONTHS:,}; "
            "split the ledger",
        )
    source_rows = np.repeat(np.arange(len(table)), month_counts)
    months = np.floor(start)[source_rows].astype(np.int64) + _places_in_runs(month_counts)
    if len(source_rows) > len(table):
        table.keep(source_rows)
    start = start[source_rows]
    end = end[source_rows]
    share_of_month = np.minimum(end, months + 1) - np.maximum(start, months)

    # Whole months get equal shares. Any other period is shared by its days.
    days_in_month = first_days_of_months(months + 1) - first_days_of_months(months)
    days_in_row = table.numbers["end_day"] - table.numbers["start_day"]
    is_whole_months = (start % 1 == 0) & (end % 1 == 0)
    share_by_days = share_of_month * days_in_month / days_in_row
    table.numbers["mgt"] = table.numbers["mgt"] * np.where(
        is_whole_months,
        1 / (end - start),
        share_by_days,
    )
    table.numbers["share_of_month"] = share_of_month
    table.numbers["period"] = months.astype(np.float64)
    return span


def _places_in_runs(run_lengths: Ints) -> Ints:
    """Return each item's place in its run, from 0: runs of 2 and 3 give 0, 1, 0, 1, 2."""
    run_starts = run_lengths.cumsum() - run_lengths
    places: Ints = np.arange(run_lengths.sum()) - np.repeat(run_starts, run_lengths)
    return places


def month_text(period: int) -> str:
    """Return a month that is counted from January 1970 as text, such as "2026-04"."""
    years, months = divmod(period, 12)
    return f"{EPOCH.year + years}-{months + 1:02}"
