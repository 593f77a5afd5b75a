"""Reading a ledger of traffic: the MGT (millions of gross tonnes) carried in each month.

Each row is for a section, or for a range of chainage.
"""

import numpy as np

from permway.errors import InputError
from permway.files.dates import EPOCH, months_since_epoch
from permway.files.placing import check_ranges
from permway.files.table import Table


def read_traffic(table: Table) -> None:
    """Add the column `period`, in which January 1970 is month 0, and refuse or drop bad rows."""
    _require_values(table)
    bare_month = table.numbers["bare_month"]  # 1 to 12 for a cell such as "April", otherwise NaN
    has_bare_month = ~np.isnan(bare_month)
    lacks_year = has_bare_month & table.blank("year") & ~table.bad()
    table.complain(lacks_year, "month", "has no year; add a year column")

    from_year_and_month = (table.number("year") - EPOCH.year) * 12 + bare_month - 1
    from_date = months_since_epoch(np.nan_to_num(table.numbers["month"]))
    table.numbers["period"] = np.where(has_bare_month, from_year_and_month, from_date)
    check_ranges(table)
    table.settle()


def _require_values(table: Table) -> None:
    """Complain of rows that lack a tonnage, a month, or a place: a range, or else a section."""
    has_ranges = "from_km" in table
    if has_ranges and "to_km" not in table:
        raise InputError(
            f'{table.source}: no column holds to_km; add it, or name it with --map "to_km=HEADING"',
        )
    table.require("mgt")
    table.require("month", "bare_month")
    if has_ranges:
        table.require("from_km")
        table.require("to_km")
    else:
        table.require("section")


def month_text(period: int) -> str:
    """Return a month that is counted from January 1970 as text, such as "2026-04"."""
    years, months = divmod(period, 12)
    return f"{EPOCH.year + years}-{months + 1:02}"
