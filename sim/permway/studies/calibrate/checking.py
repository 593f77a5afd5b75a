"""Showing a user how a table is understood, without acting on it."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import date

import numpy as np

from permway.errors import InputError
from permway.files import kinds
from permway.files.complaints import MOST_REASONS_LISTED
from permway.files.dates import as_date
from permway.files.geometry import read_geometry
from permway.files.grid import cell_text
from permway.files.placing import place_rows
from permway.files.rail_records import read_rail_states, read_sides
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.soundings import read_soundings
from permway.files.survey import latest_state, read_survey_rows
from permway.files.table import Table
from permway.files.units import QUANTITIES
from permway.scenario.register import (
    complete_sections,
    layout_notes,
    network_of,
    read_register_sections,
)
from permway.scenario.substructure_spec import LayersSpec
from permway.scenario.track_spec import SectionDefaults
from permway.studies.calibrate.accumulation import accumulate_tonnage
from permway.studies.calibrate.drafting import draft_mapping
from permway.studies.calibrate.observations import read_lifetimes
from permway.studies.documents import Document, document_header
from permway.studies.inputs import Register, select_table_kinds
from permway.track.reports import RAIL_STATES

_SAMPLE_ROWS = 5


def check(file: TableFile, kind: str | None, register: Register, on: date) -> Document:
    """Return what a table is taken for, with a summary of what it holds.

    A file whose header is found always gets a document. Its `error` is the message with which the
    other commands would refuse the file, or None. *kind* forces the kind of table, and ages are
    counted up to the day *on*.
    """
    table = read_table(file, *select_table_kinds(kind, tuple(kinds.KINDS.values())))
    description = describe_table(table)
    notes = list(register.notes)
    summary = {}
    error = None
    try:
        summary = _summarise(table, register, on, notes)
    except InputError as refusal:
        error = str(refusal)
    # No mapping mends a slip in a cell.
    may_need_mapping = error and (table.questions or not len(table.complaints))
    return {
        **document_header("check"),
        **description,
        "error": error,
        "bad_rows": table.bad_row_numbers(),
        "skipped_rows": sorted(table.skipped),
        "problems": list_problems(table),
        "summary": summary,
        "draft": draft(file, kind, register, on) if may_need_mapping else None,
        "notes": list(dict.fromkeys([*table.labelled_notes(), *notes])),
    }


def draft(file: TableFile, kind: str | None, register: Register, on: date) -> str | None:
    """Return a draft mapping for a table, or None if the file cannot even be opened as one."""
    possible_kinds = select_table_kinds(kind, tuple(kinds.KINDS.values()))
    try:
        return draft_mapping(
            file,
            possible_kinds,
            lambda table: _summarise(table, register, on, []),
        )
    except InputError:
        return None


def refusal_document(error: InputError, draft_mapping_text: str) -> Document:
    """Return what can be said of a table whose header is not understood."""
    return document_header("check") | {
        "kind": None,
        "error": str(error),
        "draft": draft_mapping_text,
        "notes": [],
    }


def list_problems(table: Table) -> list[Document]:
    """Return the rows that are bad or were skipped, each with the reason, in order."""
    problems = table.reasons_for_skipping.first_problems() + table.complaints.first_problems()
    return [problem._asdict() for problem in sorted(problems)[:MOST_REASONS_LISTED]]


def describe_table(table: Table) -> Document:
    """Return a table's kind, its columns and its first rows.

    Call this just after the table is read, since interpreting it changes its rows and columns.
    """
    header = table.header
    return {
        "kind": header.kind.name,
        "title": header.kind.title,
        "form": header.grid.form,
        "header_row": header.row + header.grid.first_row,
        "columns": list(_column_entries(table)),
        "unused": [unused_heading for unused_heading, _ in header.unused()],
        "rows": len(table),
        "sample": list(_sample_rows(table)),
    }


def _column_entries(table: Table) -> Iterator[Document]:
    """Yield each heading that is used, with the column and the unit that it is taken for."""
    for column in table.header.kind.columns:
        possible_units = QUANTITIES.get(column.quantity or "", {})
        assumed_unit = possible_units.get(column.unit or "")
        for place in table.header.places.get(column.name, []):
            unit = place.unit or assumed_unit
            unit_name = unit.name if unit else None
            yield {"column": column.name, "heading": place.heading, "unit": unit_name}


def _sample_rows(table: Table) -> Iterator[Document]:
    columns = [column for column in table.header.kind.columns if column.name in table]
    for index, row_number in enumerate(table.rows[:_SAMPLE_ROWS].tolist()):
        values = {column.name: _cell_value(table, column, index) for column in columns}
        yield {"row": row_number} | values


def _cell_value(table: Table, column: kinds.Column, row_index: int) -> object:
    """Return a cell as it was understood: as text, a number, a year or a date, or None if blank."""
    if column.type == "period" and not table.blank(f"year_of_{column.name}")[row_index]:
        raw = table.raw_columns[column.name]  # such as "2024 Q1"
        return cell_text(raw.distinct[raw.codes[row_index]])
    if column.type == "text":
        labels = table.labels[column.name]
        return labels.names[labels.codes[row_index]]

    # A column of dates may hold a bare number, such as the year in which a sleeper was laid.
    bare_number = float(table.number(f"bare_{column.name}")[row_index])
    if not math.isnan(bare_number):
        return int(bare_number)
    number = float(table.numbers[column.name][row_index])
    if math.isnan(number):
        return None
    if column.type in ("number", "whole"):
        return number
    return as_date(number).isoformat()


def _summarise(table: Table, register: Register, on: date, notes: list[str]) -> Document:
    """Read a table as the other commands would, and return a few figures. Add to the *notes*."""
    kind = table.header.kind
    if kind is kinds.SURVEY:
        return _summarise_survey(table, register, on)
    if kind is kinds.LIFETIMES:
        lifetimes, _ = read_lifetimes(table)
        survivors = int(lifetimes.count.sum()) - lifetimes.failures
        return {"failures": lifetimes.failures, "survivors": survivors}
    if kind is kinds.SOUNDINGS:
        return {"soundings": len(read_soundings(table, LayersSpec().modulus_factors()))}
    if kind is kinds.TRAFFIC:
        return _summarise_traffic(table, register, notes)
    if kind is kinds.GEOMETRY:
        return _count_geometry_measures(table)
    if kind is kinds.RAILS:
        return _count_rail_states(table, register)
    return _summarise_sections(table, on, notes)


def _summarise_survey(table: Table, register: Register, on: date) -> Document:
    rows = read_survey_rows(table, register.sleeper_layout, on)
    survey = latest_state(table, rows, register.sleeper_layout)
    return {
        "sections": len(survey.sleepers),
        "sleepers": len(survey.failed),
        "failed": int(survey.failed.sum()),
    }


def _summarise_traffic(table: Table, register: Register, notes: list[str]) -> Document:
    tonnage = accumulate_tonnage(table, register)
    notes.extend(tonnage["notes"])
    return {
        "sections": len(tonnage["sections"]),
        "first_month": tonnage["first_month"],
        "last_month": tonnage["last_month"],
    }


def _count_geometry_measures(table: Table) -> Document:
    read_geometry(table)
    table.settle()
    return dict(Counter(table.labels["measure"].tolist()))


def _count_rail_states(table: Table, register: Register) -> Document:
    read_rail_states(table)
    if not any(name in table for name in ("age_years", "laid", "tonnage_mgt")):
        read_sides(table)  # a history for `fit` may name its rails in any way
    if "rail" not in table or table.blank("rail").any():
        table.notes.append("To go to the service, every row must say which rail it is on.")
    if register.sleeper_layout:
        place_rows(table, register.sleeper_layout.network)
    table.settle()
    mildest_first = np.sort(table.numbers["rail_state"]).astype(int).tolist()
    return dict(Counter(RAIL_STATES[state] for state in mildest_first))


def _summarise_sections(table: Table, on: date, notes: list[str]) -> Document:
    """Summarise a register, or a table of defect counts, which may list a section many times."""
    may_repeat = table.header.kind is kinds.DEFECT_COUNTS
    listed = complete_sections(
        read_register_sections(table, on, repeats=may_repeat),
        SectionDefaults(),
    )
    by_name = {section.section: section for section in listed}
    sections = list(by_name.values())
    notes.extend(layout_notes(sections))

    misfits: dict[str, list[Document]] = {"gap": [], "overlap": []}
    for misfit in network_of(sections).gaps_and_overlaps():
        misfits[misfit.kind].append(misfit._asdict() | {"sections": list(misfit.sections)})
    return {
        "sections": len(sections),
        "length_km": round(sum(section.length_km or 0 for section in sections), 6),
        "lines": sorted({section.line for section in sections if section.line}),
        "gaps": misfits["gap"],
        "overlaps": misfits["overlap"],
    }
