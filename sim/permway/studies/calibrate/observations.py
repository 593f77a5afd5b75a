"""From users' tables to the observations that a fit takes."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from permway.arrays import Floats, Ints
from permway.errors import InputError, quoted
from permway.files.ages import ages_years
from permway.files.grades import yes_or_no
from permway.files.placing import place_rows
from permway.files.rail_records import rails_apart, read_rail_states
from permway.files.survey import SleeperLayout, read_survey_rows
from permway.files.table import Table
from permway.rails.lives import Lives
from permway.stats.survival import Lifetimes
from permway.track.referencing import Network
from permway.track.reports import BROKEN, OK

_ROUNDING_YEARS = 1.01  # ages are often given in whole years


def lifetimes_in(table: Table) -> tuple[Lifetimes, str]:
    """The lifetimes, and their unit: years or MGT."""
    table.require("time")
    failed = yes_or_no(table, "event")
    time, entry, sound = (
        table.numbers["time"],
        np.nan_to_num(table.number("entry")),
        table.number("last_sound"),
    )
    table.complain(failed & (time == 0), "time", "must be above 0 for a failure")
    if "entry" in table:
        table.complain(
            (entry > time) | (failed & (entry == time) & (time > 0)),
            "entry",
            "must be before the time",
        )
    if "last_sound" in table:
        table.complain(
            (sound > time) | (sound < entry),
            "last_sound",
            "must lie between the entry and the time",
        )
    table.numbers["low"] = np.where(failed & ~np.isnan(sound), sound, time)
    table.numbers["high"] = np.where(failed, time, np.inf)
    table.settle()
    units = {
        place.unit.name == "MGT"
        for places in table.header.places.values()
        for place in places
        if place.unit
    }
    if len(units) > 1:
        raise InputError(
            f"{table.source}: its columns mix MGT with time; give them all in one or the other",
        )
    data = Lifetimes.of(
        np.nan_to_num(table.number("entry")),
        table.numbers["low"],
        table.numbers["high"],
    )
    return data, "MGT" if True in units else "years"


def sleeper_lifetimes(
    tables: Sequence[Table],
    register: SleeperLayout | None,
    notes: list[str],
) -> Lifetimes:
    """One observation for each sleeper that a survey found sound and the next one saw again."""
    position, days, failed, age = _sightings(tables, register)
    pair = np.flatnonzero((np.diff(position) == 0) & (failed[:-1] == 0))
    if not len(pair):
        raise InputError(
            f"{tables[0].source}: no sound sleeper was surveyed again; give two or more dated surveys",
        )
    elapsed = (days[pair + 1] - days[pair]) / 365.25
    entry, reached, later = age[pair], age[pair] + elapsed, age[pair + 1]
    replaced = (later < reached - _ROUNDING_YEARS) & (later <= elapsed + _ROUNDING_YEARS)
    if unclear := int(((np.abs(later - reached) > _ROUNDING_YEARS) & ~replaced).sum()):
        notes.append(
            f"{unclear:,} ages do not follow from the survey before; each is taken as the same sleeper.",
        )
    if replaced.any():
        notes.append(
            f"{int(replaced.sum()):,} sleepers were replaced between surveys, and are taken to have failed. "
            "If sound ones were replaced too, the fitted life is too short.",
        )
    ended = replaced | (failed[pair + 1] > 0)
    return Lifetimes.of(entry, np.where(ended, entry, reached), np.where(ended, reached, np.inf))


def _sightings(tables: Sequence[Table], register: SleeperLayout | None) -> Floats:
    """Rows of position, date, state and age, with each position's sightings together and in date order."""
    numbers: dict[str, int] = {}
    parts = []
    for table in tables:
        if (
            table.reading.failed_only
            or "date" not in table
            or not ("age_years" in table or "laid" in table)
        ):
            needs = "every sleeper, with its age or year laid, and a date column or --surveyed DATE for each file"
            raise InputError(f"{table.source}: to fit a life, a survey needs {needs}")
        seen = read_survey_rows(table, register, date.today(), whole_years=False)
        section = np.array(
            [numbers.setdefault(name, len(numbers)) for name in seen.names],
            np.int64,
        )[seen.section]
        parts.append(
            np.array([section * 2.0**24 + seen.sleeper, seen.days, seen.failed, seen.age_years]),
        )
    rows: Floats = np.concatenate(parts, axis=1)
    rows = rows[:, np.lexsort((rows[1], rows[0]))]
    if ((np.diff(rows[0]) == 0) & (np.diff(rows[1]) == 0)).any():
        raise InputError(
            f"{tables[-1].source}: it repeats sleepers and dates of an earlier file; give each survey once",
        )
    if any("sleeper" not in table.header.places for table in tables):
        surveys, sizes = np.unique(
            np.column_stack([rows[0] // 2**24, rows[1]]),
            axis=0,
            return_counts=True,
        )
        if (odd := (np.diff(surveys[:, 0]) == 0) & (np.diff(sizes) != 0)).any():
            name = quoted(list(numbers)[int(surveys[odd.argmax(), 0])])
            mend = "so they cannot be matched by distance; number the sleepers"
            raise InputError(
                f"{tables[0].source}: the surveys of {name} list different numbers of sleepers, {mend}",
            )
    return rows


def rail_lives(
    table: Table,
    network: Network | None,
    notes: list[str],
    *,
    by_tonnage: bool,
) -> Lives:
    """Each element's history, cut into lives, in months or MGT. A life ends at a break, or when it is Ok again."""
    needs = [("tonnage_mgt",)] if by_tonnage else [("age_years", "laid")]
    for columns in [("date",), *needs]:
        if not any(column in table for column in columns):
            raise InputError(
                f"{table.source}: to fit the rail stages it needs a column of {' or '.join(columns)}",
            )
        table.require(*columns)
    read_rail_states(table)
    age = (
        table.number("tonnage_mgt")
        if by_tonnage
        else ages_years(table, "age_years", "laid", date.today(), whole_years=False)
    )
    table.numbers["age"] = age
    if "section" in table or network:
        place_rows(table, network)
    table.settle()
    element, order = _elements(table)
    clock = table.numbers["tonnage_mgt"] if by_tonnage else table.numbers["date"] / 365.25
    twice = np.append(False, (np.diff(element) == 0) & (np.diff(clock[order]) <= 0))
    table.doubt(
        np.isin(np.arange(len(table)), order[twice]),
        "date",
        "adds no time or tonnage to the element's row before it; remove one",
    )
    table.settle()
    state = table.numbers["rail_state"][order].astype(np.int64)
    return _lives(
        element,
        clock[order],
        table.numbers["age"][order],
        state,
        notes,
        1 if by_tonnage else 12,
    )


def _elements(table: Table) -> tuple[Ints, Ints]:
    """The rows in order of element and date, and the element of each in that order."""
    spot = next(
        table.numbers[name] for name in ("element", "distance_km", "chainage_km") if name in table
    )
    keys = [
        *(table.label(name).codes for name in ("section", "line", "track")),
        rails_apart(table).codes,
        spot.round(6),
    ]
    order = np.lexsort((table.numbers["date"], *keys))
    return np.append(0, (np.diff(np.array(keys)[:, order]) != 0).any(axis=0).cumsum()), order


def _lives(
    element: Ints,
    clock: Floats,
    age: Floats,
    state: Ints,
    notes: list[str],
    per_unit: int,
) -> Lives:
    first = np.diff(element, prepend=-1) != 0
    last_state, last_clock, laid = np.roll(state, 1), np.roll(clock, 1), clock - age
    relaid = (
        ~first
        & (laid > np.roll(laid, 1) + _ROUNDING_YEARS)
        & (laid >= last_clock - _ROUNDING_YEARS)
    )
    mended = ~first & ((last_state == BROKEN) | ((last_state > OK) & (state == OK)))
    begins = first | relaid | mended
    life, starts = begins.cumsum() - 1, np.flatnonzero(begins)
    # A mended element is new from when the table says that it was laid, or else from its last finding.
    origin = np.where(first, laid, np.maximum(laid, last_clock))[starts]
    entry = np.where(first, age, 0.0)[starts]
    usable = ~first[starts] | (state[starts] == OK)
    if not usable.all():
        notes.append(
            f"{int((~usable).sum()):,} elements were cracked when first seen, and count only once mended.",
        )
    worst = np.maximum.accumulate(life * (BROKEN + 1) + state) - life * (BROKEN + 1)
    if (worst > state).any():
        notes.append(f"{int((worst > state).sum()):,} rows show X1 after X2, and are taken as X2.")
    rows = usable[life]
    ages = per_unit * np.where(first, age, clock - origin[life])[rows]
    return Lives.seen(
        (usable.cumsum() - 1)[life[rows]],
        ages,
        worst[rows],
        per_unit * entry[usable],
    )
