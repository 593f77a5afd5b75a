"""Ages, from a column of ages or from the year or date laid."""

from datetime import date

import numpy as np

from permway.arrays import Floats
from permway.files.dates import as_days
from permway.files.kinds import OLDEST_YEARS
from permway.files.table import Table


def ages_years(table: Table, age: str, laid: str, on: date, *, whole_years: bool = True) -> Floats:
    """Each row's age on its own `date`, or else `on`; NaN where it gives neither column.

    With `whole_years`, a bare year laid is subtracted from the year. Otherwise it means the middle of that year.
    """
    given = table.number(age)
    if laid not in table:
        return given
    undated = np.isnan(table.number("date"))
    days = np.where(undated, as_days(on), table.number("date"))
    derived, bare = (days - table.numbers[laid]) / 365.25, table.numbers[f"bare_{laid}"]
    by_year = (
        days.astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)
        + 1970
        - bare
    )
    derived = np.where(
        np.isnan(bare),
        derived,
        by_year if whole_years else np.where(by_year < 0, -1, derived.clip(0)),
    )
    used = np.isnan(given) & ~np.isnan(derived)
    table.complain(
        used & (derived < 0),
        laid,
        "is later than the date that the table describes; correct it",
    )
    table.complain(
        used & (derived > OLDEST_YEARS),
        laid,
        f"is over {OLDEST_YEARS} years ago; correct it",
    )
    note = f"Ages are counted from when laid up to {on.isoformat()}."
    if (used & undated).any() and note not in table.notes:
        table.notes.append(note)
    return np.where(used, derived, given)
