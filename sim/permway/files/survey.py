"""Sleeper surveys: each row's section, sleeper, state and age."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError, quoted
from permway.files.ages import ages_years
from permway.files.grades import failed_by_grade, yes_or_no
from permway.files.placing import NEEDS_REGISTER, in_register_order, place_rows
from permway.files.table import Table
from permway.track.referencing import Network

MOST_SLEEPERS = 50_000_000


class SleeperLayout(NamedTuple):
    """What a register says of its sections' sleepers; NaN where it is silent."""

    network: Network
    length_km: Floats
    per_km: Floats


@dataclass(frozen=True)
class SurveyRows:
    """A survey's rows, ordered by section, sleeper and date. `rows` are their places in the table."""

    names: list[str]
    section: Ints
    sleeper: Ints
    days: Floats
    failed: Flags
    age_years: Floats
    rows: Ints


@dataclass(frozen=True)
class Survey:
    """Every sleeper of the surveyed sections, in order. An age that the survey does not give is NaN."""

    sleepers: dict[str, int]
    failed: Flags
    age_years: Floats
    located: dict[str, Floats]  # the distance_km and chainage_km of each, if the survey gives them


def read_survey_rows(
    table: Table,
    register: SleeperLayout | None,
    on: date,
    *,
    whole_years: bool = True,
) -> SurveyRows:
    table.numbers["is_failed"] = _failed(table).astype(np.float64)
    table.numbers["age"] = ages_years(table, "age_years", "laid", on, whole_years=whole_years)
    if "age_years" in table or "laid" in table:
        table.require("age_years", "laid")
    if "date" in table:
        table.require("date")
    table.require(*(["sleeper"] if "sleeper" in table else ["distance_km", "chainage_km"]))
    place_rows(table, register.network if register else None)
    table.settle()
    if "sleeper" not in table:
        _number_by_distance(table, register)
    order, again = _ordered(table)
    if again.any():
        table.complain(
            order[again],
            "sleeper",
            "is listed twice in its section; keep one row, or add a date column",
        )
        table.settle()
        order, _ = _ordered(table)
    sections, sleeper = table.labels["section"], table.numbers["sleeper"][order].astype(np.int64)
    failed, age_years = table.numbers["is_failed"][order] > 0, table.numbers["age"][order]
    return SurveyRows(
        sections.names,
        sections.codes[order],
        sleeper,
        table.number("date")[order],
        failed,
        age_years,
        order,
    )


def latest_state(table: Table, seen: SurveyRows, register: SleeperLayout | None) -> Survey:
    """Each sleeper as it was last seen."""
    last = np.append((np.diff(seen.section) != 0) | (np.diff(seen.sleeper) != 0), True)
    if not last.all():
        table.notes.append(
            "Sleepers that were surveyed more than once are taken as they were last seen.",
        )
    section, sleeper = seen.section[last], seen.sleeper[last]
    counts = np.zeros(len(seen.names), np.int64)
    counts[section] = sleeper  # each section's highest is assigned last
    if table.reading.failed_only:
        counts = _registered_counts(table, seen, counts, register)
    elif not table.skipped:
        _refuse_gaps(table, seen.names, section, sleeper, seen.rows[last])
    if counts.sum() > MOST_SLEEPERS:
        raise InputError(
            f"{table.source}: it describes over {MOST_SLEEPERS:,} sleepers; check their numbers, or split it",
        )
    places = (counts.cumsum() - counts)[section] + sleeper - 1
    failed = np.full(counts.sum(), not table.reading.failed_only)
    age_years = np.full(len(failed), np.nan)
    failed[places], age_years[places] = seen.failed[last], seen.age_years[last]
    if len(places) < len(failed) and not table.reading.failed_only:
        table.notes.append(
            f"To be safe, the {len(failed) - len(places):,} sleepers left with no row are taken as failed.",
        )
        age_years[np.isnan(age_years)] = seen.age_years.max()
    located = {
        name: np.full(len(failed), np.nan)
        for name in ("distance_km", "chainage_km")
        if name in table
    }
    for name, km in located.items():
        km[places] = table.numbers[name][seen.rows[last]]
    sleepers = {
        name: count for name, count in zip(seen.names, counts.tolist(), strict=True) if count
    }
    return Survey(sleepers, failed, age_years, located)


def _failed(table: Table) -> Flags:
    if "state" in table:
        table.require("state")
        return failed_by_grade(table)
    if "failed" in table:
        return yes_or_no(
            table,
            "failed",
            blank_is_no="x" in map(str.lower, table.labels["failed"].names),
        )
    if not table.reading.failed_only:
        mend = 'name it with --map "state=HEADING", or pass --failed-only if only failed sleepers are listed'
        raise InputError(f"{table.source}: no column holds the state of the sleepers; {mend}")
    return np.ones(len(table), np.bool_)


def _ordered(table: Table) -> tuple[Ints, Flags]:
    """The rows' order, and which in that order repeat the one before."""
    key = table.labels["section"].codes * 2**24 + table.numbers["sleeper"].astype(np.int64)
    if "date" not in table:
        order = np.argsort(key, kind="stable")
        return order, np.diff(key[order], prepend=-1) == 0
    order = np.lexsort((table.numbers["date"], key))
    return order, (np.diff(key[order], prepend=-1) == 0) & (
        np.diff(table.numbers["date"][order], prepend=0) == 0
    )


def _number_by_distance(table: Table, register: SleeperLayout | None) -> None:
    """Number each survey's sleepers along their section. Neighbours stay neighbours whatever the rounding."""
    column = (
        "distance_km"
        if "distance_km" in table and not np.isnan(table.numbers["distance_km"]).any()
        else "chainage_km"
    )
    km, section, days = (
        table.numbers[column],
        table.labels["section"].codes,
        np.nan_to_num(table.number("date")),
    )
    per_km = None
    if table.reading.failed_only:
        if register is None or column != "distance_km":
            raise InputError(
                f"{table.source}: to number failed sleepers by distance, {NEEDS_REGISTER}, with its chainages",
            )
        per_km = register.per_km[in_register_order(table, register.network)]
        table.complain(
            np.isnan(per_km),
            column,
            "cannot be numbered; give its section sleepers_per_km in the register",
        )
    numbers, order = np.ones(len(table)), np.lexsort((km, days, section))
    for rows in np.split(
        order,
        np.flatnonzero((np.diff(section[order]) != 0) | (np.diff(days[order]) != 0)) + 1,
    ):
        steps = np.diff(km[rows])
        if per_km is None:  # every sleeper is listed, so the survey shows its own spacing
            spacing = float(np.median(steps)) if len(steps) else 0.0006
            if not 0.0003 <= spacing <= 0.0012:
                mend = "check the unit, or pass --failed-only if only failed sleepers are listed"
                raise InputError(
                    f"{table.source}: its rows are {spacing * 1000:g} m apart, unlike sleepers; {mend}",
                )
            numbers[rows[1:]] += np.where(
                steps < 1.7 * spacing,
                steps > 0,
                np.rint(steps / spacing),
            ).cumsum()
        else:
            numbers[rows] = _nearest_sleepers(np.nan_to_num(km[rows] * per_km[rows]))
    table.numbers["sleeper"], table.cells["sleeper"] = numbers, table.cells[column]
    table.complain(numbers >= 2**24, column, "is too far along its section; check the unit")
    table.settle()


def _nearest_sleepers(spacings: Floats) -> Floats:
    """For ascending positions, counted in spacings from the first sleeper. Near ones are counted from each other."""
    steps = np.diff(spacings, prepend=-np.inf)
    near = steps < 4.5
    onward = np.where(near, np.where(steps > 0.3, np.maximum(np.rint(steps), 1), 0), 0).cumsum()
    anchor = np.maximum.accumulate(np.where(near, 0, np.arange(len(spacings))))
    numbers: Floats = np.floor(spacings[anchor] + 0.25) + 1 + onward - onward[anchor]
    return numbers


def _registered_counts(
    table: Table,
    seen: SurveyRows,
    highest: Ints,
    register: SleeperLayout | None,
) -> Ints:
    if register is None:
        raise InputError(
            f"{table.source}: a list of failed sleepers does not say how many there are; {NEEDS_REGISTER}",
        )
    counts = np.rint(register.length_km * register.per_km)[
        [register.network.numbers[name] for name in seen.names]
    ]
    for name, count, top in zip(seen.names, counts.tolist(), highest.tolist(), strict=True):
        if top and not top <= count * 1.02 + 1:  # a register's spacing is nominal
            has = (
                f"only {count:,.0f} sleepers"
                if count == count
                else "no length or no sleepers_per_km"
            )
            raise InputError(
                f"{table.source}: it lists sleeper {top:,} of {quoted(name)}, which has {has} in the register",
            )
    return np.where(highest > 0, np.fmax(counts, highest), 0).astype(np.int64)


def _refuse_gaps(table: Table, names: list[str], section: Ints, sleeper: Ints, rows: Ints) -> None:
    before = np.where(np.diff(section, prepend=-1) == 0, np.roll(sleeper, 1), 0)
    gaps = np.flatnonzero(sleeper > before + 1)
    if len(gaps):
        first = f"section {quoted(names[section[gaps[0]]])} has no sleeper {before[gaps[0]] + 1}"
        mend = "list every sleeper from 1, or pass --failed-only if the others are sound"
        table.doubt(
            np.isin(np.arange(len(table)), rows[gaps]),
            "sleeper",
            f"comes after a gap: {first}; {mend}",
        )
        table.settle()
