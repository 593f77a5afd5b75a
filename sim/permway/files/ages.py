"""The ages of sleepers and rails, from a column of ages or from the year or date laid."""

from datetime import date

import numpy as np

from permway.arrays import Floats
from permway.files.dates import as_days, calendar_years
from permway.files.kinds import OLDEST_YEARS
from permway.files.table import Table
from permway.files.units import DAYS_IN_A_YEAR


def read_ages_years(
    table: Table,
    age: str,
    laid: str,
    on: date,
    *,
    whole_years: bool = True,
) -> Floats:
    """Return each row's age in years, or NaN if it says neither its age nor when it was laid.

    Args:
        table: The table. Any row whose date laid cannot be right is recorded in it as bad.
        age: The name of the column of ages. A row that has an age keeps it.
        laid: The name of the column of years or dates laid.
        on: The date to count up to, for rows with no `date` of their own.
        whole_years: Whether an age from a bare year laid is the difference of the two years.
            Otherwise it is counted from the middle of the year laid.
    """
    stated_years = table.number(age)
    if laid not in table:
        return stated_years
    is_undated = np.isnan(table.number("date"))
    row_days = np.where(is_undated, as_days(on), table.number("date"))
    derived_years = _years_since_laid(table, laid, row_days, whole_years=whole_years)
    is_derived = np.isnan(stated_years) & ~np.isnan(derived_years)

    in_future = is_derived & (derived_years < 0)
    table.complain(in_future, laid, "is later than the date that the table describes; correct it")
    too_old = is_derived & (derived_years > OLDEST_YEARS)
    table.complain(too_old, laid, f"is over {OLDEST_YEARS} years ago; correct it")

    note = f"Ages are counted from when laid up to {on.isoformat()}."
    if (is_derived & is_undated).any() and note not in table.notes:
        table.notes.append(note)
    return np.where(is_derived, derived_years, stated_years)


def _years_since_laid(table: Table, laid: str, row_days: Floats, *, whole_years: bool) -> Floats:
    """Return the years from when each row was laid until its date. A later laying is negative."""
    elapsed_years = (row_days - table.numbers[laid]) / DAYS_IN_A_YEAR
    bare_year = table.numbers[f"bare_{laid}"]  # NaN unless the cell is a year alone, such as 2015
    from_bare_year = calendar_years(row_days) - bare_year
    if not whole_years:
        # The middle of the row's own year may be still to come, which is not a fault.
        is_later_year = from_bare_year < 0
        from_bare_year = np.where(is_later_year, -1, elapsed_years.clip(0))
    return np.where(np.isnan(bare_year), elapsed_years, from_bare_year)
