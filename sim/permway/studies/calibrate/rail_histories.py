"""Cutting the inspection history of each rail element into the lives that a fit takes.

A life runs from when an element is new until it is next mended or replaced, so one element's
history may hold several.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.errors import InputError
from permway.files.ages import read_ages_years
from permway.files.placing import place_rows
from permway.files.rail_records import read_rail_labels, read_rail_states
from permway.files.table import Table
from permway.rails.lives import ObservedLives
from permway.studies.calibrate.observations import AGE_ROUNDING_YEARS
from permway.track.referencing import Network
from permway.track.reports import BROKEN, OK
from permway.track.units import DAY, MONTH, YEAR

_DAYS_PER_YEAR = YEAR / DAY
_MONTHS_PER_YEAR = YEAR // MONTH


class _Inspections(NamedTuple):
    """The rows of a table of rail inspections, in order of element and date.

    Attributes:
        element: A number for the element of each row.
        clock: When it was inspected, as a date in years or as a tonnage in MGT.
        age: The age of its rail then, in the clock's unit.
        state: The state that was reported.
    """

    element: Ints
    clock: Floats
    age: Floats
    state: Ints


def read_rail_lives(
    table: Table,
    network: Network | None,
    notes: list[str],
    *,
    by_tonnage: bool,
) -> ObservedLives:
    """Return the lives of a table's rail elements, in months or MGT. Doubts go in *notes*."""
    inspections = _read_inspections(table, network, by_tonnage=by_tonnage)
    return _cut_into_lives(inspections, notes, age_factor=1 if by_tonnage else _MONTHS_PER_YEAR)


def _read_inspections(table: Table, network: Network | None, *, by_tonnage: bool) -> _Inspections:
    _require_one_of(table, "date")
    if by_tonnage:
        _require_one_of(table, "tonnage_mgt")
    else:
        _require_one_of(table, "age_years", "laid")
    read_rail_states(table)

    # The ages are kept in the table, so that they lose any rows that are skipped.
    if by_tonnage:
        table.numbers["age"] = table.number("tonnage_mgt")
    else:
        today = date.today()
        table.numbers["age"] = read_ages_years(table, "age_years", "laid", today, whole_years=False)
    if "section" in table or network:
        place_rows(table, network)
    table.settle()

    order, element = _sort_by_element(table)
    clock = table.numbers["tonnage_mgt"] if by_tonnage else table.numbers["date"] / _DAYS_PER_YEAR
    is_no_later = np.append(False, (np.diff(element) == 0) & (np.diff(clock[order]) <= 0))
    table.doubt(
        np.isin(np.arange(len(table)), order[is_no_later]),
        "date",
        "adds no time or tonnage to the element's row before it; remove one",
    )
    table.settle()
    return _Inspections(
        element=element,
        clock=clock[order],
        age=table.numbers["age"][order],
        state=table.numbers["rail_state"][order].astype(np.int64),
    )


def _require_one_of(table: Table, *columns: str) -> None:
    if not any(column in table for column in columns):
        raise InputError(
            f"{table.source}: to fit the rail stages it needs a column of {' or '.join(columns)}",
        )
    table.require(*columns)


def _sort_by_element(table: Table) -> tuple[Ints, Ints]:
    """Return the rows in order of element and date, and a number for the element of each."""
    position_column = next(
        column for column in ("element", "distance_km", "chainage_km") if column in table
    )
    identity = [
        *(table.label(column).codes for column in ("section", "line", "track")),
        read_rail_labels(table).codes,
        table.numbers[position_column].round(6),
    ]
    order = np.lexsort((table.numbers["date"], *identity))
    is_next_element = (np.diff(np.array(identity)[:, order]) != 0).any(axis=0)
    return order, np.append(0, is_next_element.cumsum())


def _cut_into_lives(
    inspections: _Inspections,
    notes: list[str],
    *,
    age_factor: int,
) -> ObservedLives:
    """Return the lives. *age_factor* turns ages from the clock's unit into the fit's.

    An element begins a new life after a break, when it is Ok after a crack, and when its age shows
    that it has been laid again.
    """
    element, clock, age, state = inspections
    is_first_row = np.diff(element, prepend=-1) != 0
    previous_state = np.roll(state, 1)
    previous_clock = np.roll(clock, 1)
    laid = clock - age  # always 0 by tonnage, where the clock is the age

    is_younger = laid > np.roll(laid, 1) + AGE_ROUNDING_YEARS
    was_relaid = is_younger & (laid >= previous_clock - AGE_ROUNDING_YEARS)
    was_mended = (previous_state == BROKEN) | ((previous_state > OK) & (state == OK))
    begins_life = is_first_row | was_relaid | was_mended
    life_of_row = begins_life.cumsum() - 1
    first_rows = np.flatnonzero(begins_life)

    # A later life starts when the table says that the rail was laid, or at the inspection before
    # if that is later. It is watched from age 0, but a first life only from its first row.
    life_origin = np.where(is_first_row, laid, np.maximum(laid, previous_clock))[first_rows]
    entry_age = np.where(is_first_row, age, 0.0)[first_rows]
    age_in_life = np.where(is_first_row, age, clock - life_origin[life_of_row])

    is_usable = ~is_first_row[first_rows] | (state[first_rows] == OK)
    if not is_usable.all():
        notes.append(
            f"{int((~is_usable).sum()):,} elements were cracked when first seen, "
            "and count only once mended.",
        )
    worst_state = _worst_so_far(state, life_of_row)
    milder_rows = int((worst_state > state).sum())
    if milder_rows:
        notes.append(f"{milder_rows:,} rows show X1 after X2, and are taken as X2.")

    usable_rows = is_usable[life_of_row]
    number_among_usable = is_usable.cumsum() - 1
    return ObservedLives.from_reports(
        number_among_usable[life_of_row[usable_rows]],
        age_factor * age_in_life[usable_rows],
        worst_state[usable_rows],
        age_factor * entry_age[is_usable],
    )


def _worst_so_far(state: Ints, life_of_row: Ints) -> Ints:
    """Return the worst state reported in each row's life, up to and including that row."""
    # Lifting each life above all those before it makes the running maximum start afresh there.
    lift = life_of_row * (BROKEN + 1)
    worst: Ints = np.maximum.accumulate(lift + state) - lift
    return worst
