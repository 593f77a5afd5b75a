"""Reading sleeper surveys: each row's section, sleeper, state and age.

A survey records which sleepers were found failed. It lists every sleeper or, with --failed-only,
just the failed ones. The register (the list of sections) must then say how many sleepers there are.

`read_survey_rows` keeps every row, for a caller that needs the history. `latest_state` turns those
rows into the last known state of every sleeper.
"""

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError, quoted
from permway.files.ages import read_ages_years
from permway.files.grades import means_yes, read_failed_states, read_yes_or_no
from permway.files.placing import ADVICE_TO_NAME_REGISTER, place_rows, section_indices_in_register
from permway.files.sleeper_numbering import number_every_sleeper, number_failed_sleepers
from permway.files.table import Table
from permway.track.referencing import Network

MOST_SLEEPERS = 50_000_000

# Sleeper numbers stay under this, so that a section and a sleeper can be sorted as one integer.
_SLEEPER_NUMBER_LIMIT = 2**24
# A register's spacing is nominal, so a section may have this many times the sleepers it implies.
_SLEEPER_COUNT_ALLOWANCE = 1.02


class SleeperLayout(NamedTuple):
    """What a register says of its sections' sleepers.

    Attributes:
        network: Where the sections lie.
        length_km: Each section's length, or NaN if the register does not say.
        per_km: Each section's sleepers in a km, or NaN if the register does not say.
    """

    network: Network
    length_km: Floats
    per_km: Floats


@dataclass(frozen=True)
class SurveyRows:
    """A survey's rows, sorted by section, sleeper and date. Each array has an entry for each row.

    Attributes:
        names: The names of the sections.
        section: The row's section, as an index into `names`.
        sleeper: The sleeper's number in its section, counted from 1.
        days: The row's date as days since 1970, or NaN if the survey has no dates.
        failed: Whether the sleeper was found failed.
        age_years: The sleeper's age, or NaN if the survey has no ages.
        rows: The row's index in the table.
    """

    names: list[str]
    section: Ints
    sleeper: Ints
    days: Floats
    failed: Flags
    age_years: Floats
    rows: Ints


@dataclass(frozen=True)
class Survey:
    """The state of every sleeper of the surveyed sections, whether or not it has a row.

    Each array has an entry for each sleeper, with the sections laid end to end.

    Attributes:
        sleepers: How many sleepers each section has, by its name, in the order of the arrays.
        failed: Whether the sleeper has failed.
        age_years: The sleeper's age, or NaN if the survey does not give it.
        located: The arrays "distance_km" and "chainage_km", if the survey gives them. They are NaN
            for a sleeper that has no row.
    """

    sleepers: dict[str, int]
    failed: Flags
    age_years: Floats
    located: dict[str, Floats]


def read_survey_rows(
    table: Table,
    register: SleeperLayout | None,
    on: date,
    *,
    whole_years: bool = True,
) -> SurveyRows:
    """Check a survey's rows, refuse or drop the bad ones, and return the rest in order.

    Args:
        table: The survey.
        register: The sections to place the rows on, if the user has named a register.
        on: The date to count ages up to, for rows with no date of their own.
        whole_years: Whether an age from a bare year laid is the difference of the two years.
            Otherwise it is counted from the middle of the year laid.
    """
    # These are kept in the table so that they lose whatever rows it skips.
    table.numbers["is_failed"] = _read_failed(table).astype(np.float64)
    table.numbers["age"] = read_ages_years(table, "age_years", "laid", on, whole_years=whole_years)
    _require_values(table)
    place_rows(table, register.network if register else None)
    table.settle()
    if "sleeper" not in table:
        _number_by_distance(table, register)

    sorted_rows, is_repeat = _sort_rows(table)
    if is_repeat.any():
        problem = "is listed twice in its section; keep one row, or add a date column"
        table.complain(sorted_rows[is_repeat], "sleeper", problem)
        table.settle()
        sorted_rows, _ = _sort_rows(table)
    sections = table.labels["section"]
    return SurveyRows(
        names=sections.names,
        section=sections.codes[sorted_rows],
        sleeper=table.numbers["sleeper"][sorted_rows].astype(np.int64),
        days=table.number("date")[sorted_rows],
        failed=table.numbers["is_failed"][sorted_rows] > 0,
        age_years=table.numbers["age"][sorted_rows],
        rows=sorted_rows,
    )


def _read_failed(table: Table) -> Flags:
    """Return which rows are of failed sleepers."""
    if "state" in table:
        table.require("state")
        is_failed = read_failed_states(table)
        if "failed" in table:
            marks = table.labels["failed"]
            is_count = marks.rows_where(
                [name.isdecimal() and name.lstrip("0") not in ("", "1") for name in marks.names],
            )
            table.doubt(is_count, "failed", "seems to count sleepers; give each a row of its own")
            is_marked = marks.rows_where([means_yes(name) for name in marks.names])
            table.note_rows(
                is_marked & ~is_failed,
                "Sleepers that are marked failed are taken so, whatever their state",
            )
            is_failed |= is_marked
        return is_failed
    if "failed" in table:
        # A form on which the failed sleepers get a cross leaves the sound ones blank.
        has_crosses = any(name.lower() == "x" for name in table.labels["failed"].names)
        return read_yes_or_no(table, "failed", blank_is_no=has_crosses)
    if not table.reading.failed_only:
        raise InputError(
            f"{table.source}: no column holds the state of the sleepers; "
            'name it with --map "state=HEADING", '
            "or pass --failed-only if only failed sleepers are listed",
        )
    return np.ones(len(table), np.bool_)


def _require_values(table: Table) -> None:
    """Complain of rows that identify no sleeper, or leave a column of ages or dates blank."""
    if "age_years" in table or "laid" in table:
        table.require("age_years", "laid")
    if "date" in table:
        table.require("date")
    if "sleeper" in table:
        table.require("sleeper")
    else:
        table.require("distance_km", "chainage_km")


def _sort_rows(table: Table) -> tuple[Ints, Flags]:
    """Sort the rows by section, sleeper and date.

    Returns:
        The indices of the rows in that order, and which of them repeat the one before.
    """
    sleeper_numbers = table.numbers["sleeper"].astype(np.int64)
    sleeper_ids = table.labels["section"].codes * _SLEEPER_NUMBER_LIMIT + sleeper_numbers
    if "date" not in table:
        sorted_rows = np.argsort(sleeper_ids, kind="stable")
        return sorted_rows, np.diff(sleeper_ids[sorted_rows], prepend=-1) == 0
    days = table.numbers["date"]
    sorted_rows = np.lexsort((days, sleeper_ids))
    is_same_sleeper = np.diff(sleeper_ids[sorted_rows], prepend=-1) == 0
    is_same_day = np.diff(days[sorted_rows], prepend=0) == 0
    return sorted_rows, is_same_sleeper & is_same_day


def _number_by_distance(table: Table, register: SleeperLayout | None) -> None:
    """Add the column `sleeper` to a survey that gives only distances or chainages."""
    column = "chainage_km" if table.blank("distance_km").any() else "distance_km"
    positions_km = table.numbers[column]
    numbers = np.ones(len(table))
    if table.reading.failed_only:
        per_km = _registered_sleepers_per_km(table, register, column)
        for rows in _split_into_visits(table, positions_km):
            positions_in_spacings = np.nan_to_num(positions_km[rows] * per_km[rows])
            numbers[rows] = number_failed_sleepers(positions_in_spacings)
    else:
        for rows in _split_into_visits(table, positions_km):
            numbers[rows] = number_every_sleeper(positions_km[rows], table.source)
    table.numbers["sleeper"] = numbers
    table.raw_columns["sleeper"] = table.raw_columns[column]  # for complaints to quote
    is_too_far = numbers >= _SLEEPER_NUMBER_LIMIT
    table.complain(is_too_far, column, "is too far along its section; check the unit")
    table.settle()


def _registered_sleepers_per_km(
    table: Table,
    register: SleeperLayout | None,
    position_column: str,
) -> Floats:
    """Return the sleepers in a km of each row's section, and complain where that is not known."""
    if register is None or position_column != "distance_km":
        raise InputError(
            f"{table.source}: to number failed sleepers by distance, "
            f"{ADVICE_TO_NAME_REGISTER}, with its chainages",
        )
    per_km = register.per_km[section_indices_in_register(table, register.network)]
    problem = "cannot be numbered; give its section sleepers_per_km in the register"
    table.complain(np.isnan(per_km), position_column, problem)
    return per_km


def _split_into_visits(table: Table, positions_km: Floats) -> list[Ints]:
    """Return the indices of the rows of each section on each date, in order along the track."""
    sections = table.labels["section"].codes
    days = np.nan_to_num(table.number("date"))
    sorted_rows = np.lexsort((positions_km, days, sections))
    ends_visit = (np.diff(sections[sorted_rows]) != 0) | (np.diff(days[sorted_rows]) != 0)
    return np.split(sorted_rows, np.flatnonzero(ends_visit) + 1)


def latest_state(table: Table, survey_rows: SurveyRows, register: SleeperLayout | None) -> Survey:
    """Return each sleeper as it was last seen.

    A sleeper with no row is sound if the survey lists only the failed ones. Otherwise its row was
    skipped as bad, and to be safe it is taken as failed, and as old as the oldest in the survey.
    """
    latest = _keep_latest_rows(survey_rows)
    if len(latest.rows) < len(survey_rows.rows):
        table.notes.append(
            "Sleepers that were surveyed more than once are taken as they were last seen.",
        )
    sleeper_counts = _count_sleepers(table, latest, register)
    total = int(sleeper_counts.sum())
    section_starts = sleeper_counts.cumsum() - sleeper_counts
    sleeper_indices = section_starts[latest.section] + latest.sleeper - 1

    unlisted_are_failed = not table.reading.failed_only
    failed = np.full(total, unlisted_are_failed)
    failed[sleeper_indices] = latest.failed
    age_years = np.full(total, np.nan)
    age_years[sleeper_indices] = latest.age_years
    unlisted_count = total - len(sleeper_indices)
    if unlisted_count > 0 and unlisted_are_failed:
        table.notes.append(
            f"To be safe, the {unlisted_count:,} sleepers left with no row are taken as failed.",
        )
        age_years[np.isnan(age_years)] = survey_rows.age_years.max()

    located = {}
    for column in ("distance_km", "chainage_km"):
        if column in table:
            located[column] = np.full(total, np.nan)
            located[column][sleeper_indices] = table.numbers[column][latest.rows]
    names_and_counts = zip(latest.names, sleeper_counts.tolist(), strict=True)
    sleepers = {name: count for name, count in names_and_counts if count}
    return Survey(sleepers, failed, age_years, located)


def _keep_latest_rows(survey_rows: SurveyRows) -> SurveyRows:
    """Return only the last row of each sleeper."""
    next_is_other_sleeper = (np.diff(survey_rows.section) != 0) | (
        np.diff(survey_rows.sleeper) != 0
    )
    is_latest = np.append(next_is_other_sleeper, True)
    if is_latest.all():
        return survey_rows
    return SurveyRows(
        names=survey_rows.names,
        section=survey_rows.section[is_latest],
        sleeper=survey_rows.sleeper[is_latest],
        days=survey_rows.days[is_latest],
        failed=survey_rows.failed[is_latest],
        age_years=survey_rows.age_years[is_latest],
        rows=survey_rows.rows[is_latest],
    )


def _count_sleepers(table: Table, latest: SurveyRows, register: SleeperLayout | None) -> Ints:
    """Return how many sleepers each section has, or 0 for a section that was not surveyed."""
    highest_numbers = np.zeros(len(latest.names), np.int64)
    highest_numbers[latest.section] = latest.sleeper  # each section's highest is assigned last
    if table.reading.failed_only:
        sleeper_counts = _count_from_register(table, latest.names, highest_numbers, register)
    else:
        sleeper_counts = highest_numbers
        if not table.skipped:
            _refuse_gaps(table, latest)
    if sleeper_counts.sum() > MOST_SLEEPERS:
        raise InputError(
            f"{table.source}: it describes over {MOST_SLEEPERS:,} sleepers; "
            "check their numbers, or split it",
        )
    return sleeper_counts


def _count_from_register(
    table: Table,
    names: list[str],
    highest_numbers: Ints,
    register: SleeperLayout | None,
) -> Ints:
    """Return the sleepers in each surveyed section, for a survey that lists only the failed ones.

    The count is the register's, or the highest number listed if that is a little more.
    """
    if register is None:
        raise InputError(
            f"{table.source}: a list of failed sleepers does not say how many there are; "
            f"{ADVICE_TO_NAME_REGISTER}",
        )
    section_indices = [register.network.index_by_name[name] for name in names]
    counts = np.rint(register.length_km * register.per_km)[section_indices]
    for name, count, highest in zip(names, counts.tolist(), highest_numbers.tolist(), strict=True):
        # A section with a sleeper at both ends has one more than its length implies.
        if not highest or highest <= count * _SLEEPER_COUNT_ALLOWANCE + 1:
            continue
        shortfall = f"only {count:,.0f} sleepers"
        if math.isnan(count):
            shortfall = "no length or no sleepers_per_km"
        raise InputError(
            f"{table.source}: it lists sleeper {highest:,} of {quoted(name)}, "
            f"which has {shortfall} in the register",
        )
    is_surveyed = highest_numbers > 0
    return np.where(is_surveyed, np.fmax(counts, highest_numbers), 0).astype(np.int64)


def _refuse_gaps(table: Table, latest: SurveyRows) -> None:
    """Refuse a survey that should list every sleeper from 1, but misses some out."""
    continues_section = np.diff(latest.section, prepend=-1) == 0
    previous_sleeper = np.where(continues_section, np.roll(latest.sleeper, 1), 0)
    after_gaps = np.flatnonzero(latest.sleeper > previous_sleeper + 1)
    if not len(after_gaps):
        return
    section_name = latest.names[latest.section[after_gaps[0]]]
    first_missing = previous_sleeper[after_gaps[0]] + 1
    table.doubt(
        np.isin(np.arange(len(table)), latest.rows[after_gaps]),
        "sleeper",
        f"comes after a gap: section {quoted(section_name)} has no sleeper {first_missing}; "
        "list every sleeper from 1, or pass --failed-only if the others are sound",
    )
    table.settle()
