"""Working out the period that each row of a tonnage ledger covers.

A row may name its period ("2024 Q1"), give both its ends, or give one date in it. In the last case
the user's `covers`, the heading, or the spacing of the dates says how long the period is. Taking a
year's traffic for a month's would make it twelve times too heavy, so any doubt is put to the user.
"""

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError
from permway.files.dates import EPOCH, first_days_of_months, months_since_epoch
from permway.files.headings import words_in
from permway.files.ledger_totals import places_of_rows
from permway.files.periods import FINANCIAL_YEARS_NOTE, PERIOD_INDEX, PERIODS, first_day_of_week_one
from permway.files.questions import Answer, ask, mapping
from permway.files.table import Table
from permway.files.words import index_by_word, normalise_word

_MONTH = PERIOD_INDEX["month"]
_YEAR = PERIOD_INDEX["year"]
_PERIOD_BY_WORD = PERIOD_INDEX | index_by_word(
    {
        PERIOD_INDEX["day"]: "daily",
        PERIOD_INDEX["week"]: "wk, weekly",
        PERIOD_INDEX["half year"]: "half",
        PERIOD_INDEX["four weeks"]: "4 weeks",
        _MONTH: "monthly",
        PERIOD_INDEX["quarter"]: "qtr, quarterly",
        PERIOD_INDEX["year"]: "annual, yearly",
    },
)
_MONTHS_IN_PERIOD = np.array([period.months for period in PERIODS])
_DAYS_IN_PERIOD = np.array([period.days for period in PERIODS])
_FEWEST_STEPS = 3  # between dates, to show that a ledger is by days or weeks
_DAYS_IN_53_WEEKS = 371


def add_period_ends(table: Table) -> None:
    """Add `start_day` and `end_day`, in days since 1970. The end is the day after the last."""
    dated_columns = [name for name in ("month", "from_date", "to_date") if name in table]
    if "from_date" in table and "to_date" in table:
        start_day, end_day = _between_two_dates(table)
    elif dated_columns:
        start_day, end_day = _one_period_each(table, dated_columns[0])
    else:
        start_day, end_day = _whole_years(table)
    table.numbers["start_day"] = start_day
    table.numbers["end_day"] = end_day


def _whole_years(table: Table) -> tuple[Floats, Floats]:
    """Return the ends of the periods in a ledger that gives only years."""
    table.require("year")
    stated = _stated_periods(table)
    if (stated < _YEAR).any():
        raise InputError(
            f"{table.source}: no column says which part of the year each row covers; "
            'add one, or name it with --map "month=HEADING"',
        )
    years = np.nan_to_num(table.numbers["year"], nan=EPOCH.year).astype(np.int64)
    if table.header.unclaimed() and "covers" not in table:
        _, first_rows = np.unique([places_of_rows(table), years], axis=1, return_index=True)
        question = ask(
            "has another row for the same stretch, so a row may be for only part of it",
            mapping("month", "HEADING", "if a column says which part"),
            Answer({"set": {"covers": "year"}}, "if such rows are to be added"),
        )
        table.doubt(~np.isin(np.arange(len(table)), first_rows) & ~table.bad(), "year", question)
    first_months = (years - EPOCH.year) * 12 + _months_before_year_starts(table)
    return first_days_of_months(first_months), first_days_of_months(first_months + 12)


def _months_before_year_starts(table: Table) -> Ints:
    """Return for each row how many months after January its year starts."""
    return np.nan_to_num(table.number("year_starts"), nan=1).astype(np.int64) - 1


def _stated_periods(table: Table) -> Floats:
    """Return the index in PERIODS that each row's `covers` gives, or NaN if it is blank."""
    labels = table.label("covers")
    indices = labels.per_row(
        [_PERIOD_BY_WORD.get(normalise_word(name), -1) for name in labels.names],
    )
    is_unknown = (indices < 0) & ~table.blank("covers")
    table.complain_of_codes(is_unknown, "covers", "is not a period", list(PERIOD_INDEX))
    return np.where(indices < 0, np.nan, indices)


def _one_period_each(table: Table, name: str) -> tuple[Floats, Floats]:
    """Return the ends of the periods in a column of numbered periods, dates, or both."""
    table.require(name, f"bare_{name}")
    is_numbered = ~table.blank(f"bare_{name}")
    periods = _lengths_of_periods(table, name, is_numbered)
    numbered_ends = _numbered_periods(table, name, periods)
    dated_ends = _dated_periods(table, name, periods)
    start_day, end_day = np.where(is_numbered, numbered_ends, dated_ends)
    return start_day, end_day


def _lengths_of_periods(table: Table, name: str, is_numbered: Flags) -> Ints:
    """Return the index in PERIODS of each row's period."""
    stated = _stated_periods(table)
    from_cell = table.numbers[f"period_of_{name}"]
    # A quarter's row may well be dated by a month, so a month in a cell settles nothing.
    is_open = np.isnan(stated) & (np.isnan(from_cell) | (from_cell == _MONTH)) & ~table.bad()
    from_heading = _period_in_heading(table.raw_columns[name].heading)
    assumed = from_heading
    if assumed is None or assumed == _MONTH:
        is_dated = is_open & ~is_numbered & ~table.blank(name)
        assumed = _MONTH if table.has_doubts else _period_from_spacing(table, name, is_dated)
        is_bare_number = is_open & is_numbered & np.isnan(from_cell)
        runs_to_twelve = np.nanmax(table.numbers[f"bare_{name}"], initial=0) == 12
        if name in table.reading.set and "year" in table:
            _ask_what_rows_cover(table, name, is_open & is_numbered, "dates a year's row", ["year"])
        elif from_heading is None and not runs_to_twelve:
            others = ["quarter", "week", "four weeks"]
            _ask_what_rows_cover(table, name, is_bare_number, "may not be a month", others)
    periods = np.where(np.isnan(stated), from_cell, stated)
    return np.where(is_open | np.isnan(periods), assumed, periods).astype(np.int64)


def _period_in_heading(heading: str) -> int | None:
    """Return the shortest period that a heading names. "Year and month" is for months."""
    named = [_PERIOD_BY_WORD[word] for word in words_in(heading) if word in _PERIOD_BY_WORD]
    return min(named, default=None)


def _period_from_spacing(table: Table, name: str, rows: Flags) -> int:
    """Return the period that the dates of some rows show. That is a month, unless they are regular.

    Dates some months apart may be of longer periods, or of a few sample months, so we ask.
    """
    days = table.numbers[name][rows]
    if not len(days):
        return _MONTH
    places = places_of_rows(table)[rows]
    order = np.lexsort((days, places))
    steps = np.diff(days[order])[np.diff(places[order]) == 0]
    steps = steps[steps > 0]
    if len(steps) >= _FEWEST_STEPS:
        for index, period in enumerate(PERIODS):
            if period.days and 2 * (steps == period.days).sum() > len(steps):
                table.notes.append(f"Each row is taken as the traffic of one {period.name}.")
                return index

    month_steps = np.diff(np.unique(months_since_epoch(days)))
    common_step = np.gcd.reduce(month_steps) if len(month_steps) else 1
    longer = [
        period.name for period in PERIODS if period.months > 1 and common_step % period.months == 0
    ]
    if longer:
        trouble = f"is among dates {common_step} months apart"
        _ask_what_rows_cover(table, name, rows, trouble, longer[::-1])
    return _MONTH


def _ask_what_rows_cover(
    table: Table,
    name: str,
    rows: Flags,
    trouble: str,
    periods: list[str],
) -> None:
    answers = [Answer({"set": {"covers": period}}) for period in (*periods, "month")]
    table.doubt(rows, name, ask(f"{trouble}, so say how much time a row covers", *answers))


def _numbered_periods(table: Table, name: str, periods: Ints) -> tuple[Floats, Floats]:
    """Return the ends of the periods that are given by their numbers in a year."""
    numbers = table.numbers[f"bare_{name}"]
    is_numbered = ~np.isnan(numbers)
    own_years = table.numbers[f"year_of_{name}"]
    years = np.where(np.isnan(own_years), table.number("year"), own_years)
    lacks_year = is_numbered & np.isnan(years) & ~table.bad()
    table.complain(lacks_year, name, "has no year; add a year column")
    years = np.nan_to_num(years, nan=EPOCH.year).astype(np.int64)

    months = _MONTHS_IN_PERIOD[periods]
    days = _DAYS_IN_PERIOD[periods]
    earlier = np.where(months == 12, 0, np.nan_to_num(numbers, nan=1) - 1).astype(np.int64)
    # A quarter may be given by its last month, as "Mar".
    is_by_month = (table.numbers[f"period_of_{name}"] == _MONTH) & (months > 1)
    earlier = np.where(is_by_month, earlier // np.maximum(months, 1), earlier)
    is_outside = (earlier < 0) | (earlier * months >= 12) | (earlier * days >= _DAYS_IN_53_WEEKS)
    table.complain(is_numbered & is_outside, name, "is not a month or period of a year; correct it")

    starts_after = _months_before_year_starts(table)
    _question_financial_years(table, is_numbered & np.isnan(own_years))
    # A month's name or number is the calendar's, so those before the year's start are in the next.
    is_calendar_month = (months == 1) & (
        (table.numbers[f"period_of_{name}"] == _MONTH)
        | (_period_in_heading(table.raw_columns[name].heading) == _MONTH)
    )
    into_year = np.where(is_calendar_month, (earlier - starts_after) % 12, earlier * months)
    first_months = (years - EPOCH.year) * 12 + starts_after + into_year
    month_start = first_days_of_months(first_months)

    distinct_years, year_codes = np.unique(years, return_inverse=True)
    week_ones = np.array([first_day_of_week_one(year) for year in distinct_years.tolist()])
    is_iso_week = (days > 1) & (starts_after == 0)
    start_day = np.where(is_iso_week, week_ones[year_codes], month_start) + earlier * days
    end_day = np.where(months > 0, first_days_of_months(first_months + months), start_day + days)
    return start_day, end_day


def _question_financial_years(table: Table, rows: Flags) -> None:
    """Ask in which month the year starts, if some rows are for parts of a financial year."""
    if "year" not in table or "year_starts" in table:
        return
    words = words_in(table.raw_columns["year"].heading)
    if words & {"financial", "fiscal", "fy"} or FINANCIAL_YEARS_NOTE in table.notes:
        answer = Answer({"set": {"year_starts": "MONTH"}}, "with its first month, such as 4")
        table.doubt(rows, "year", ask("is a financial year", answer))


def _dated_periods(table: Table, name: str, periods: Ints) -> tuple[Floats, Floats]:
    """Return the ends of the periods that are given by one date each.

    A period begins at its date, or with that date's month. It ends there if the heading says so, or
    if the date is in the last month of a calendar quarter or the last day of any month.
    """
    day = np.nan_to_num(table.numbers[name])
    month = months_since_epoch(day)
    months = _MONTHS_IN_PERIOD[periods]
    days = _DAYS_IN_PERIOD[periods]
    says_end = bool(words_in(table.raw_columns[name].heading) & {"ending", "to"})
    says_start = name == "from_date"
    is_month_end = months_since_epoch(day + 1) > month
    is_last_month = says_end | (not says_start and (is_month_end | (month % 3 == 2)))
    first_month = np.where(is_last_month, month + 1 - months, month)
    first_day = day + 1 - days if says_end else day
    start_day = np.where(months > 0, first_days_of_months(first_month), first_day)
    end_day = np.where(months > 0, first_days_of_months(first_month + months), first_day + days)
    return start_day, end_day


def _between_two_dates(table: Table) -> tuple[Floats, Floats]:
    """Return the ends of periods that give both.

    The last date is in the period, unless the next period starts on it. A month or a year there is
    in the period as a whole.
    """
    ends = {}
    for name in ("from_date", "to_date"):
        table.require(name, f"bare_{name}")
        own_periods = np.nan_to_num(table.numbers[f"period_of_{name}"], nan=PERIOD_INDEX["day"])
        periods = own_periods.astype(np.int64)
        ends[name] = np.where(
            table.blank(f"bare_{name}"),
            _dated_periods(table, name, periods),
            _numbered_periods(table, name, periods),
        )
    start_day = ends["from_date"][0]
    last_day, end_day = ends["to_date"]
    is_good = ~table.bad()
    last_month = months_since_epoch(last_day)
    if (end_day - last_day == 1)[is_good].all():
        month_end = first_days_of_months(last_month + 1)
        are_month_starts = (first_days_of_months(last_month) == last_day)[is_good].all()
        runs_on = np.isin(last_day, start_day)[is_good].any()
        if runs_on and (last_day > start_day)[is_good].all():
            end_day = last_day
        elif are_month_starts and np.isin(month_end, start_day).any():
            end_day = month_end  # a spreadsheet shows the first of a month as that month
    table.complain((end_day <= start_day) & is_good, "to_date", "is before the start; correct it")
    return start_day, end_day
