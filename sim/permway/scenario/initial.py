"""The state in which a scenario starts, when it names a survey or a list of rail defects."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats
from permway.errors import InputError, quoted
from permway.files.dates import as_date, as_days
from permway.files.placing import in_register_order, place_rows
from permway.files.rail_records import read_rail_states, read_sides
from permway.files.survey import latest_state, read_survey_rows
from permway.files.table import Table
from permway.scenario.present import LiveState
from permway.scenario.register import network_of, sleepering_of
from permway.scenario.size import sized_section
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.referencing import TOLERANCE_KM

_NEARLY = 0.05  # a survey this close to the register's count of sleepers is taken as the true count


class SurveyedSleepers(NamedTuple):
    """A section's first sleepers. An age of NaN is left to the register."""

    failed: Flags
    age_years: Floats


@dataclass(frozen=True)
class InitialState:
    """Both are keyed by the section's place in the register; `defects` also by the element's place in it.

    A forecast has neither, and starts from the `present` of a live railway.
    """

    sleepers: dict[int, SurveyedSleepers] = field(default_factory=dict)
    defects: dict[tuple[int, int], int] = field(default_factory=dict)
    present: LiveState | None = None


def surveyed_sleepers(
    table: Table,
    spec: ScenarioSpec,
) -> tuple[dict[int, SurveyedSleepers], list[SectionSpec]]:
    """The sleepers in a survey, and the sections with their sleepers counted from it."""
    register = sleepering_of(spec.sections)
    survey = latest_state(table, read_survey_rows(table, register, spec.start), register)
    _note_if_stale(table, spec)
    sections, found, first = list(spec.sections), {}, 0
    places = register.network.numbers
    for name, count in survey.sleepers.items():
        section, here = sections[places[name]], slice(first, first + count)
        found[places[name]], first = (
            SurveyedSleepers(survey.failed[here], survey.age_years[here]),
            first + count,
        )
        expected = (
            sized_section(spec, section).sleepers
            if section.sleepers_per_km and section.length_km
            else count
        )
        if count > expected * (1 + _NEARLY) + 1:
            raise InputError(
                f"{table.source}: it has {count:,} sleepers in {quoted(name)}, where the register has room for "
                f"{expected:,}; correct that section's length or sleepers_per_km",
            )
        if count < expected * (1 - _NEARLY):
            table.notes.append(
                f"It covers {count:,} of {expected:,} sleepers in {quoted(name)}; the rest start sound.",
            )
        elif section.length_km:
            sections[places[name]] = section.model_copy(
                update={"sleepers_per_km": count / section.length_km},
            )
    if len(found) < len(sections):
        table.notes.append(
            f"It covers {len(found):,} of {len(sections):,} sections; the rest start sound.",
        )
    return found, sections


def listed_defects(table: Table, spec: ScenarioSpec) -> dict[tuple[int, int], int]:
    """The state of each element with a defect: the latest reported, and on one date the worst."""
    network = network_of(spec.sections)
    read_rail_states(table)
    read_sides(table)
    place_rows(table, network)
    table.settle()
    section = in_register_order(table, network)
    length_km = np.array([s.length_km or np.nan for s in spec.sections])[section]
    each = np.array([sized_section(spec, s).elements_per_rail for s in spec.sections])[section]
    along = np.minimum(np.floor(table.number("distance_km") / length_km * each) + 1, each)
    table.numbers["place"] = np.where(table.blank("element"), along, table.number("element"))
    table.numbers["each"] = each.astype(np.float64)
    column = next(name for name in ("element", "distance_km") if name in table)
    beyond = (table.numbers["place"] > each) | (
        table.number("distance_km") > length_km * (1 + _NEARLY) + TOLERANCE_KM
    )
    table.complain(beyond, column, "is past the end of its section; correct it")
    table.complain(
        np.isnan(table.numbers["place"]),
        column,
        "cannot be placed; give its section a length and from_km",
    )
    table.settle()
    _note_if_stale(table, spec)
    if "rail" not in table:
        table.notes.append("It does not say which rail, so the defects are put in the left one.")
    elif unnamed := int(table.blank("rail").sum()):
        table.notes.append(f"Rows that do not say which rail are put in the left one: {unnamed:,}.")
    state = table.numbers["rail_state"]
    element = table.numbers["side"] * table.numbers["each"] + table.numbers["place"] - 1
    rows = np.column_stack([in_register_order(table, network), element, state]).astype(np.int64)
    latest = {
        (s, e): found
        for s, e, found in rows[np.lexsort((state, np.nan_to_num(table.number("date"))))].tolist()
    }
    if len(latest) < len(rows):
        table.notes.append(
            "Where rows share an element of rail, the latest counts, and on one date the worst.",
        )
    return {place: found for place, found in latest.items() if found}


def _note_if_stale(table: Table, spec: ScenarioSpec) -> None:
    days = table.number("date")
    if not np.isnan(days).all() and abs(as_days(spec.start) - np.nanmax(days)) > 183:
        table.notes.append(
            f"It ends on {as_date(np.nanmax(days))} but is taken as the state at start, {spec.start}.",
        )
