"""Monthly tonnage ledgers."""

import numpy as np

from permway.errors import InputError
from permway.files.placing import check_ranges
from permway.files.table import Table


def read_traffic(table: Table) -> None:
    """Add the column `period`, in months since 1970, and settle the bad rows."""
    by_range = "from_km" in table
    if by_range and "to_km" not in table:
        raise InputError(
            f'{table.source}: no column holds to_km; add it, or name it with --map "to_km=HEADING"',
        )
    for columns in (
        ("mgt",),
        ("month", "bare_month"),
        *([("from_km",), ("to_km",)] if by_range else [("section",)]),
    ):
        table.require(*columns)
    bare, days = table.numbers["bare_month"], table.numbers["month"]
    table.complain(
        ~np.isnan(bare) & table.blank("year") & ~table.bad(),
        "month",
        "has no year; add a year column",
    )
    dated = (
        np.nan_to_num(days)
        .astype(np.int64)
        .astype("datetime64[D]")
        .astype("datetime64[M]")
        .astype(np.int64)
    )
    table.numbers["period"] = np.where(
        np.isnan(bare),
        dated,
        (table.number("year") - 1970) * 12 + bare - 1,
    )
    check_ranges(table)
    table.settle()


def month_text(period: int) -> str:
    return f"{1970 + period // 12}-{period % 12 + 1:02}"
