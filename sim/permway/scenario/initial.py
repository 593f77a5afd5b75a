"""The state in which a scenario starts, when it names a survey or a list of rail defects."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats
from permway.errors import InputError, quoted
from permway.files.dates import as_date, as_days
from permway.files.placing import place_rows, section_indices_in_register
from permway.files.rail_records import read_rail_states, read_sides
from permway.files.survey import latest_state, read_survey_rows
from permway.files.table import Table
from permway.scenario.live_state import LiveState
from permway.scenario.register import network_of, sleeper_layout_of
from permway.scenario.size import sized_section
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.referencing import TOLERANCE_KM, Network
from permway.track.reports import OK

_REGISTER_ERROR = 0.05  # the share by which a register's length or count of sleepers may be out
_STALE_AFTER_DAYS = 183


class SurveyedSleepers(NamedTuple):
    """What a survey says of a section's sleepers, from the first as far as it goes.

    Where an age is NaN, the section's `sleeper_age_years` is used.
    """

    failed: Flags
    age_years: Floats


@dataclass(frozen=True)
class InitialState:
    """The state of the track at time 0. Whatever it does not mention starts sound.

    Attributes:
        sleepers: The starting survey, by the index of each section in the register.
        defects: The state of each listed rail defect, by its section's index and the element's
            index within the section. The left rail's elements come first, and then the right's.
        present: What is known of a real railway now, if this is a forecast: a simulation that
            starts from there. `sleepers` and `defects` are then empty.
    """

    sleepers: dict[int, SurveyedSleepers] = field(default_factory=dict)
    defects: dict[tuple[int, int], int] = field(default_factory=dict)
    present: LiveState | None = None


def read_surveyed_sleepers(
    table: Table,
    spec: ScenarioSpec,
) -> tuple[dict[int, SurveyedSleepers], list[SectionSpec]]:
    """Return a survey's sleepers by section index, and all the scenario's sections.

    A section that was surveyed in full has its `sleepers_per_km` corrected to the survey's count.
    """
    layout = sleeper_layout_of(spec.sections)
    survey = latest_state(table, read_survey_rows(table, layout, spec.start), layout)
    _note_if_stale(table, spec)

    sections = list(spec.sections)
    section_indices = layout.network.index_by_name
    surveyed = {}
    first = 0
    for name, count in survey.sleepers.items():
        index = section_indices[name]
        span = slice(first, first + count)
        surveyed[index] = SurveyedSleepers(survey.failed[span], survey.age_years[span])
        sections[index] = _with_surveyed_count(table, spec, sections[index], count)
        first += count
    if len(surveyed) < len(sections):
        table.notes.append(
            f"It covers {len(surveyed):,} of {len(sections):,} sections; the rest start sound.",
        )
    return surveyed, sections


def _with_surveyed_count(
    table: Table,
    spec: ScenarioSpec,
    section: SectionSpec,
    count: int,
) -> SectionSpec:
    """Return a section with the survey's count of sleepers, if that is close to the register's.

    Far fewer are taken as a survey of only the start of the section. Far more are refused.
    """
    name = quoted(section.section)
    expected = count
    if section.sleepers_per_km and section.length_km:
        expected = sized_section(spec, section).sleepers
    if count > expected * (1 + _REGISTER_ERROR) + 1:
        raise InputError(
            f"{table.source}: it has {count:,} sleepers in {name}, where the register has room for "
            f"{expected:,}; correct that section's length or sleepers_per_km",
        )
    if count < expected * (1 - _REGISTER_ERROR):
        table.notes.append(
            f"It covers {count:,} of {expected:,} sleepers in {name}; the rest start sound.",
        )
    elif section.length_km:
        return section.model_copy(update={"sleepers_per_km": count / section.length_km})
    return section


def read_listed_defects(table: Table, spec: ScenarioSpec) -> dict[tuple[int, int], int]:
    """Return the state of each rail element that has a defect, as `InitialState.defects` holds it.

    Where rows share an element, the latest counts, and on one date the worst.
    """
    network = network_of(spec.sections)
    read_rail_states(table)
    read_sides(table)
    place_rows(table, network)
    table.settle()
    _place_in_elements(table, spec, network)
    table.settle()
    _note_if_stale(table, spec)
    _note_unnamed_rails(table)

    states = table.numbers["rail_state"]
    # A section's elements are those of the left rail, and then those of the right.
    rail_starts = table.numbers["side"] * table.numbers["elements_per_rail"]
    elements = rail_starts + table.numbers["element_number"] - 1
    rows = np.column_stack([section_indices_in_register(table, network), elements, states]).astype(
        np.int64,
    )
    by_date_then_state = np.lexsort((states, np.nan_to_num(table.number("date"))))
    latest_states = {
        (section, element): state for section, element, state in rows[by_date_then_state].tolist()
    }
    if len(latest_states) < len(rows):
        table.notes.append(
            "Where rows share an element of rail, the latest counts, and on one date the worst.",
        )
    return {place: state for place, state in latest_states.items() if state != OK}


def _place_in_elements(table: Table, spec: ScenarioSpec, network: Network) -> None:
    """Give each row its element's number from 1 along the rail, or complain that it has none.

    The results are columns of the table, so that they stay in step when bad rows are dropped.
    """
    row_sections = section_indices_in_register(table, network)
    section_lengths_km = [section.length_km or np.nan for section in spec.sections]
    section_elements = [sized_section(spec, section).elements_per_rail for section in spec.sections]
    length_km = np.array(section_lengths_km)[row_sections]
    elements_per_rail = np.array(section_elements)[row_sections]

    distance_km = table.number("distance_km")
    by_distance = np.floor(distance_km / length_km * elements_per_rail) + 1
    by_distance = np.minimum(by_distance, elements_per_rail)
    numbers = np.where(table.blank("element"), by_distance, table.number("element"))
    table.numbers["element_number"] = numbers
    table.numbers["elements_per_rail"] = elements_per_rail.astype(np.float64)

    column = next(name for name in ("element", "distance_km") if name in table)
    furthest_km = length_km * (1 + _REGISTER_ERROR) + TOLERANCE_KM
    is_past_end = (numbers > elements_per_rail) | (distance_km > furthest_km)
    table.complain(is_past_end, column, "is past the end of its section; correct it")
    is_unplaced = np.isnan(numbers)
    table.complain(is_unplaced, column, "cannot be placed; give its section a length and from_km")


def _note_unnamed_rails(table: Table) -> None:
    if "rail" not in table:
        table.notes.append("It does not say which rail, so the defects are put in the left one.")
    elif unnamed := int(table.blank("rail").sum()):
        table.notes.append(f"Rows that do not say which rail are put in the left one: {unnamed:,}.")


def _note_if_stale(table: Table, spec: ScenarioSpec) -> None:
    """Note a table whose last date is far from the scenario's start, before it or after."""
    days = table.number("date")
    if np.isnan(days).all():
        return
    last_day = np.nanmax(days)
    if abs(as_days(spec.start) - last_day) > _STALE_AFTER_DAYS:
        table.notes.append(
            f"It ends on {as_date(last_day)} but is taken as the state at start, {spec.start}.",
        )
