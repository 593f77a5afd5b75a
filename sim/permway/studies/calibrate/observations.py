"""Reading the lifetimes that a Weibull fit takes, from a table of them or from sleeper surveys."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError, quoted
from permway.files.lifetimes import read_outcomes
from permway.files.survey import SleeperLayout, read_survey_rows
from permway.files.table import Table
from permway.stats.survival import Lifetimes
from permway.track.units import DAY, YEAR

# Ages are often given in whole years, so two that differ by no more than this are taken to agree.
AGE_ROUNDING_YEARS = 1.01
_DAYS_PER_YEAR = YEAR / DAY


class _Sightings(NamedTuple):
    """Every row of some sleeper surveys, in order of section, sleeper and date.

    Attributes:
        section_names: The names of the sections, which `section` indexes.
        day: The date of each sighting, in days since 1970.
    """

    section_names: list[str]
    section: Ints
    sleeper: Ints
    day: Floats
    failed: Flags
    age_years: Floats

    def is_seen_again(self) -> Flags:
        """Return, for each sighting but the last, whether the next is of the same place."""
        same_place: Flags = (np.diff(self.section) == 0) & (np.diff(self.sleeper) == 0)
        return same_place


def read_lifetimes(table: Table) -> tuple[Lifetimes, str]:
    """Return the lifetimes in a table, and their unit: years or MGT.

    `time` is the age at which an item was found failed, or else was last seen in service. `entry`
    is the age at which it came under watch. If a failed item has a `last_sound` age, it failed
    between that and `time`. A row may stand for several items.
    """
    table.require("time", "last_sound")
    read_outcomes(table)
    # In a table of intervals alone, one with no end is that of a survivor.
    has_no_end = table.blank("time") & ("event" in table.reading.set)
    table.complain(
        table.blank("time") & ~has_no_end & ~table.bad() & (not table.has_doubts),
        "time",
        "needs a value",
    )
    table.numbers["survivors"] += np.where(has_no_end, table.numbers["failures"], 0)
    table.numbers["failures"][has_no_end] = 0
    table.numbers["time"] = np.where(has_no_end, table.number("last_sound"), table.numbers["time"])
    failed = table.numbers["failures"] > 0
    time = table.numbers["time"]
    entry = np.nan_to_num(table.number("entry"))
    last_sound = table.number("last_sound")

    table.complain(failed & (time == 0), "time", "must be above 0 for a failure")
    if "entry" in table:
        fails_on_entry = failed & (entry == time) & (time > 0)
        table.complain((entry > time) | fails_on_entry, "entry", "must be before the time")
    if "last_sound" in table:
        is_outside = (last_sound > time) | (last_sound < entry)
        table.complain(is_outside, "last_sound", "must lie between the entry and the time")
    table.settle()

    # Each row is entered twice: for its failures, and then for its survivors.
    time = table.numbers["time"]
    last_sound = np.where(table.blank("last_sound"), time, table.number("last_sound"))
    lifetimes = Lifetimes.of(
        entry=np.tile(np.nan_to_num(table.number("entry")), 2),
        low=np.concatenate([last_sound, time]),
        high=np.concatenate([time, np.full(len(time), np.inf)]),
        count=np.concatenate([table.numbers["failures"], table.numbers["survivors"]]),
    )
    return lifetimes, _lifetime_unit(table)


def _lifetime_unit(table: Table) -> str:
    """Return "MGT" if the table gives that unit, or else "years"."""
    units = table.units_met
    if "MGT" not in units:
        return "years"
    if len(units) > 1:
        raise InputError(
            f"{table.source}: its columns mix MGT with time; give them all in one or the other",
        )
    return "MGT"


def read_sleeper_lifetimes(
    surveys: Sequence[Table],
    sleeper_layout: SleeperLayout | None,
    notes: list[str],
) -> Lifetimes:
    """Return an observation for each sleeper that one survey found sound and the next saw again.

    It either lasted from one to the other, or failed between them. Doubts are added to *notes*.
    """
    sightings = _read_sightings(surveys, sleeper_layout)
    earlier = np.flatnonzero(sightings.is_seen_again() & ~sightings.failed[:-1])
    if not len(earlier):
        raise InputError(
            f"{surveys[0].source}: no sound sleeper was surveyed again; "
            "give two or more dated surveys",
        )
    later = earlier + 1
    elapsed_years = (sightings.day[later] - sightings.day[earlier]) / _DAYS_PER_YEAR
    entry_age = sightings.age_years[earlier]
    expected_age = entry_age + elapsed_years
    reported_age = sightings.age_years[later]

    is_too_young = reported_age < expected_age - AGE_ROUNDING_YEARS
    could_be_laid_since = reported_age <= elapsed_years + AGE_ROUNDING_YEARS
    was_replaced = is_too_young & could_be_laid_since
    is_unexplained = (np.abs(reported_age - expected_age) > AGE_ROUNDING_YEARS) & ~was_replaced
    if is_unexplained.any():
        notes.append(
            f"{int(is_unexplained.sum()):,} ages do not follow from the survey before; "
            "each is taken as the same sleeper.",
        )
    if was_replaced.any():
        notes.append(
            f"{int(was_replaced.sum()):,} sleepers were replaced between surveys, "
            "and are taken to have failed. "
            "If sound ones were replaced too, the fitted life is too short.",
        )

    has_failed = was_replaced | sightings.failed[later]
    last_sound_age = np.where(has_failed, entry_age, expected_age)
    failed_by_age = np.where(has_failed, expected_age, np.inf)
    return Lifetimes.of(entry_age, last_sound_age, failed_by_age)


def _read_sightings(surveys: Sequence[Table], sleeper_layout: SleeperLayout | None) -> _Sightings:
    """Merge the rows of some surveys, and refuse any whose sleepers cannot be matched up."""
    section_numbers: dict[str, int] = {}
    sections = []
    parts = []
    for table in surveys:
        _check_has_ages_and_dates(table)
        rows = read_survey_rows(table, sleeper_layout, date.today(), whole_years=False)
        numbers = [section_numbers.setdefault(name, len(section_numbers)) for name in rows.names]
        sections.append(np.array(numbers, np.int64)[rows.section])
        parts.append(rows)

    section = np.concatenate(sections)
    sleeper = np.concatenate([rows.sleeper for rows in parts])
    day = np.concatenate([rows.days for rows in parts])
    order = np.lexsort((day, sleeper, section))
    sightings = _Sightings(
        section_names=list(section_numbers),
        section=section[order],
        sleeper=sleeper[order],
        day=day[order],
        failed=np.concatenate([rows.failed for rows in parts])[order],
        age_years=np.concatenate([rows.age_years for rows in parts])[order],
    )

    if (sightings.is_seen_again() & (np.diff(sightings.day) == 0)).any():
        raise InputError(
            f"{surveys[-1].source}: it repeats sleepers and dates of an earlier file; "
            "give each survey once",
        )
    if any("sleeper" not in table.header.places for table in surveys):
        _check_equal_counts(sightings, surveys[0].source)
    return sightings


def _check_has_ages_and_dates(table: Table) -> None:
    has_ages = "age_years" in table or "laid" in table
    if table.reading.failed_only or "date" not in table or not has_ages:
        raise InputError(
            f"{table.source}: to fit a life, a survey needs every sleeper, "
            "with its age or year laid, and a date column or --surveyed DATE for each file",
        )


def _check_equal_counts(sightings: _Sightings, source: str) -> None:
    """Refuse surveys by distance that list different numbers of sleepers for one section."""
    section_and_day = np.column_stack([sightings.section, sightings.day])
    visits, sleeper_counts = np.unique(section_and_day, axis=0, return_counts=True)
    visit_section = visits[:, 0]
    count_changes = (np.diff(visit_section) == 0) & (np.diff(sleeper_counts) != 0)
    if count_changes.any():
        name = sightings.section_names[int(visit_section[count_changes.argmax()])]
        raise InputError(
            f"{source}: the surveys of {quoted(name)} list different numbers of sleepers, "
            "so they cannot be matched by distance; number the sleepers",
        )
