"""Showing how a table is understood, without acting on it."""

import math
from collections import Counter
from datetime import date

import numpy as np

from permway.errors import InputError
from permway.files import kinds
from permway.files.dates import as_date
from permway.files.geometry import read_geometry
from permway.files.placing import place_rows
from permway.files.rail_records import read_rail_states
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.soundings import read_soundings
from permway.files.survey import latest_state, read_survey_rows
from permway.files.table import Table
from permway.files.units import QUANTITIES
from permway.scenario.register import completed, layout_notes, network_of, sections_in
from permway.scenario.substructure_spec import LayersSpec
from permway.scenario.track_spec import SectionDefaults
from permway.studies.calibrate.accumulation import accumulate
from permway.studies.calibrate.observations import lifetimes_in
from permway.studies.documents import Document, heading
from permway.studies.inputs import Register, kinds_named
from permway.track.reports import RAIL_STATES

_SAMPLE_ROWS = 5


def check(file: TableFile, kind: str | None, register: Register, on: date) -> Document:
    """A file whose header is found always gets a document. `error` is what the other commands would refuse it with."""
    table = read_table(file, *kinds_named(kind, tuple(kinds.KINDS.values())))
    document = heading("check") | understanding(table)
    summary, error, notes = {}, None, list(register.notes)
    try:
        summary = _summary(table, register, on, notes)
    except InputError as refused:
        error = str(refused)
    return document | {
        "error": error,
        "bad_rows": table.bad_row_numbers(),
        "skipped_rows": sorted(table.skipped),
        "summary": summary,
        "notes": list(dict.fromkeys([*table.labelled_notes(), *notes])),
    }


def understanding(table: Table) -> Document:
    """What a table was taken for, just after it is read."""
    header = table.header
    return {
        "kind": header.kind.name,
        "title": header.kind.title,
        "form": header.grid.form,
        "header_row": header.row + header.grid.first_row,
        "columns": _columns(table),
        "unused": [heading for heading, _ in header.unused()],
        "rows": len(table),
        "sample": _sample(table),
    }


def _columns(table: Table) -> list[Document]:
    found = []
    for column in table.header.kind.columns:
        assumed = QUANTITIES.get(column.quantity or "", {}).get(column.unit or "")
        for place in table.header.places.get(column.name, []):
            unit = place.unit or assumed
            found.append(
                {
                    "column": column.name,
                    "heading": place.heading,
                    "unit": unit.name if unit else None,
                },
            )
    return found


def _sample(table: Table) -> list[Document]:
    def value(column: kinds.Column, at: int) -> object:
        if column.type == "text":
            labels = table.labels[column.name]
            return labels.names[labels.codes[at]]
        bare, number = (
            float(table.number(f"bare_{column.name}")[at]),
            float(table.numbers[column.name][at]),
        )
        if not math.isnan(bare):
            return int(bare)
        if math.isnan(number):
            return None
        return number if column.type in ("number", "whole") else as_date(number).isoformat()

    columns = [column for column in table.header.kind.columns if column.name in table]
    rows = enumerate(table.rows[:_SAMPLE_ROWS].tolist())
    return [
        {"row": row} | {column.name: value(column, at) for column in columns} for at, row in rows
    ]


def _summary(table: Table, register: Register, on: date, notes: list[str]) -> Document:
    kind, sleeper_layout = table.header.kind, register.sleeper_layout
    if kind is kinds.SURVEY:
        survey = latest_state(table, read_survey_rows(table, sleeper_layout, on), sleeper_layout)
        return {
            "sections": len(survey.sleepers),
            "sleepers": len(survey.failed),
            "failed": int(survey.failed.sum()),
        }
    if kind is kinds.LIFETIMES:
        return {"failures": lifetimes_in(table)[0].failures}
    if kind is kinds.SOUNDINGS:
        return {"soundings": len(read_soundings(table, LayersSpec().modulus_factors()))}
    if kind is kinds.TRAFFIC:
        result = accumulate(table, register)
        notes += result["notes"]
        return {"sections": len(result["sections"])} | {
            key: result[key] for key in ("first_month", "last_month")
        }
    if kind is kinds.GEOMETRY:
        read_geometry(table)
        table.settle()
        return dict(Counter(table.labels["measure"].tolist()))
    if kind is kinds.RAILS:
        read_rail_states(table)
        if sleeper_layout:
            place_rows(table, sleeper_layout.network)
        table.settle()
        return dict(
            Counter(
                RAIL_STATES[state]
                for state in np.sort(table.numbers["rail_state"]).astype(int).tolist()
            ),
        )
    sections = completed(
        sections_in(table, on, repeats=kind is kinds.DEFECT_COUNTS),
        SectionDefaults(),
    )
    sections = list({section.section: section for section in sections}.values())
    notes += layout_notes(sections)
    misfits = network_of(sections).misfits()
    return {
        "sections": len(sections),
        "length_km": round(sum(section.length_km or 0 for section in sections), 6),
        "lines": sorted({section.line for section in sections if section.line}),
        **{
            f"{what}s": [
                m._asdict() | {"sections": list(m.sections)} for m in misfits if m.kind == what
            ]
            for what in ("gap", "overlap")
        },
    }
