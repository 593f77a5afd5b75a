"""Turning an uploaded table of rail or geometry defects into an event for each section and date.

An event is a message that tells the live service what was found. A rail defect is a crack or a
break. A geometry defect is a place where the rails are out of position, such as too far apart.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.geometry import judge_geometry
from permway.errors import InputError
from permway.files.geometry import read_geometry
from permway.files.placing import find_sections_by_chainage, place_rows
from permway.files.rail_records import read_rail_states, read_sides
from permway.files.table import Table
from permway.live.payloads import MOST_FINDINGS
from permway.live.places import SAME_PLACE_KM
from permway.scenario.register import network_of
from permway.studies.assess.event_drafts import EventDraft, UploadedTable
from permway.studies.documents import Document
from permway.track.layout import RAILS, Section
from permway.track.referencing import NOWHERE, Network
from permway.track.reports import RAIL_STATES, GeometryMeasurement

_DECIMAL_PLACES = 6
_WHOLE_NUMBER_COLUMNS = ("element", "track_class")
_MM_PER_KM = 1e6
_LONGEST_LABEL = 60


class _Visit(NamedTuple):
    """The rows of a table that go into one event, by their indices."""

    section: str
    time: int
    rows: Ints


def rail_events(uploaded: UploadedTable) -> Iterator[EventDraft]:
    """Yield an event for each section, date and monitor of a table of rail defects."""
    table = uploaded.table
    read_rail_states(table)  # adds the column `rail_state`
    read_sides(table)  # adds the column `side`
    network = network_of(uploaded.register.sections)
    _place_on_sections(table, network)
    if "rail" in table:
        problem = 'needs a value; give one, or pass --value "rail:=both" to protect both rails'
        table.complain(table.blank("rail") & ~table.bad(), "rail", problem)
    table.settle()
    if "rail" not in table:
        raise InputError(
            f"{table.source}: no column says which rail; add one, or pass --set rail=left",
        )

    monitors = table.label("monitor")
    sides = table.numbers["side"]
    # The service takes the worse of a state and a share of the head, and asks about the two.
    states = table.numbers["stated_state"]
    columns = _number_columns(table, "element", "distance_km", "head_percent")
    descriptions = _describe_rail_defects(table, network)
    for visit in _visits(uploaded, monitors.codes):
        findings = []
        for row in visit.rows.tolist():
            finding = {"rail": RAILS[int(sides[row])], "state": RAIL_STATES[int(states[row])]}
            findings.append(finding | _numbers_in_row(columns, row))
        data: Document = {"findings": findings}
        monitor = monitors.names[monitors.codes[visit.rows[0]]]
        if monitor:
            data["monitor"] = monitor
        draft = _draft(table, visit, "rail.inspected", data, findings_key="findings")
        for finding, row in zip(draft.data["findings"], visit.rows.tolist(), strict=True):
            finding.update(descriptions[row])
        yield draft


def geometry_events(uploaded: UploadedTable) -> Iterator[EventDraft]:
    """Yield an event for each section and date of a table of geometry defects.

    Rows that lie on no section make no event, but are judged and added to `uploaded.strays`.
    """
    table = uploaded.table
    network = network_of(uploaded.register.sections)
    read_geometry(table)
    table.settle()

    is_by_chainage, section_there = find_sections_by_chainage(table, network)
    is_stray = is_by_chainage & (section_there == NOWHERE)
    if is_stray.all():
        raise InputError(
            f"{table.source}: no row lies on a section; "
            "check the lines, tracks and chainages of both",
        )
    if is_stray.any():
        _record_geometry_strays(uploaded, is_stray)
    table.keep(~is_stray)

    _place_on_sections(table, network)
    has_no_distance = table.blank("distance_km") & ~table.bad()
    table.complain(has_no_distance, "distance_km", "cannot be placed; register its from_km")
    table.settle()

    findings = _geometry_findings(table)
    for visit in _visits(uploaded):
        data = {"defects": [findings[row] for row in visit.rows.tolist()]}
        yield _draft(table, visit, "geometry.measured", data, findings_key="defects")


def _describe_rail_defects(table: Table, network: Network) -> list[Document]:
    """Return what each row says beyond its place and state: its kind, its length and its track.

    The track is needed only on a section that is registered with none, and so may have several.
    """
    kinds = table.label("kind").tolist()
    tracks = table.label("track").tolist()
    lengths_mm = np.round(table.numbers["length_km"] * _MM_PER_KM, 1).tolist()
    descriptions = []
    for row, section in enumerate(table.labels["section"].codes.tolist()):
        description: Document = {}
        if kinds[row]:
            description["kind"] = _as_name(kinds[row])
        if lengths_mm[row] > 0:
            description["length_mm"] = lengths_mm[row]
        if tracks[row] and not network.extents[section].track:
            description["track"] = _as_name(tracks[row])
        descriptions.append(description)
    return descriptions


def _as_name(text: str) -> str:
    """Return a cell in a form that an event accepts, so that no defect is refused for its label."""
    return "".join(char if char.isprintable() else "?" for char in text[:_LONGEST_LABEL])


def _record_geometry_strays(uploaded: UploadedTable, is_stray: Flags) -> None:
    """Judge the defects that lie on no section, so that a person can be shown which need work."""
    table = uploaded.table
    findings = _geometry_findings(table)
    lines = table.label("line").tolist()
    tracks = table.label("track").tolist()
    # The judge needs a section and a distance along it. A stray has neither, so it gets dummies.
    unknown_section = Section("", 0.0)
    for row in np.flatnonzero(is_stray).tolist():
        unplaced_finding: Document = findings[row] | {"distance_km": 0}
        measurement = GeometryMeasurement(**unplaced_finding)
        verdict = judge_geometry(uploaded.live.policy.packs, unknown_section, measurement)
        stray = {
            "row": int(table.rows[row]),
            "line": lines[row],
            "track": tracks[row],
            "chainage_km": float(table.numbers["chainage_km"][row]),
            **findings[row],
            "level": verdict.level,
            "needs_work": verdict.days is not None,
        }
        uploaded.strays.append(stray)

    needing_work = sum(stray["needs_work"] for stray in uploaded.strays)
    table.notes.append(
        "Rows on no section get no order. "
        f"There are {is_stray.sum():,}; needing work: {needing_work:,}.",
    )


def _geometry_findings(table: Table) -> list[Document]:
    """Return each row of a table of geometry defects, as an event lists it."""
    columns = _number_columns(table, "size_mm", "distance_km", "track_class", "speed_kmh")
    on_curve = (table.numbers["on_curve"] > 0).tolist()
    return [
        {"measure": measure, "on_curve": on_curve[row]} | _numbers_in_row(columns, row)
        for row, measure in enumerate(table.labels["measure"].tolist())
    ]


def _number_columns(table: Table, *names: str) -> dict[str, list[float]]:
    return {name: table.number(name).tolist() for name in names}


def _numbers_in_row(columns: dict[str, list[float]], row: int) -> Document:
    """Return a row's numbers, rounded for an event, without those that are blank."""
    numbers: Document = {}
    for name, values in columns.items():
        value = values[row]
        if math.isnan(value):
            continue
        is_whole = name in _WHOLE_NUMBER_COLUMNS
        numbers[name] = round(value) if is_whole else round(value, _DECIMAL_PLACES)
    return numbers


def _place_on_sections(table: Table, network: Network) -> None:
    """Put rows on sections, and add a column that says which were placed by their chainage."""
    table.numbers["by_chainage"] = table.blank("distance_km").astype(np.float64)
    place_rows(table, network)
    if not len(table) or "chainage_km" not in table:
        return

    # A row's distance must agree with its chainage. Kilometre marks are not always a true km apart,
    # so a distance that fits either measure is accepted.
    section = table.labels["section"].codes
    along_km = table.number("chainage_km") - network.from_km[section]
    true_along_km = along_km * network.km_per_chainage_km[section]
    distance_km = table.number("distance_km")
    apart_km = np.minimum(abs(along_km - distance_km), abs(true_along_km - distance_km))
    table.complain(
        (apart_km > SAME_PLACE_KM) & ~table.bad(),
        "chainage_km",
        "is not at the row's distance; correct one of them, or leave one column out",
    )

    has_no_line = np.array([not extent.line for extent in network.extents])
    guessed = int((~table.blank("line") & has_no_line[section]).sum())
    if guessed:
        table.notes.append(
            "Rows that name a line are put on sections that are registered with none: "
            f"{guessed:,}.",
        )


def _visits(uploaded: UploadedTable, *other_keys: Ints) -> Iterator[_Visit]:
    """Yield the rows of a placed table, grouped by time, by section and by any *other_keys*.

    A group with more rows than an event can hold is split.
    """
    table = uploaded.table
    if not len(table):
        return
    sections = table.labels["section"]
    times = uploaded.times_of(table.number("date"))
    sort_keys = np.array([*other_keys, sections.codes, times])
    order = np.lexsort(sort_keys)
    is_next_group = np.diff(sort_keys[:, order]).any(axis=0)
    for group in np.split(order, np.flatnonzero(is_next_group) + 1):
        section = sections.names[sections.codes[group[0]]]
        time = int(times[group[0]])
        for start in range(0, len(group), MOST_FINDINGS):
            yield _Visit(section, time, group[start : start + MOST_FINDINGS])


def _draft(
    table: Table,
    visit: _Visit,
    kind: str,
    data: Document,
    *,
    findings_key: str,
) -> EventDraft:
    """Return a visit's event, adding the chainage to each finding that was placed by it.

    Permway's first release left the chainages out, and an event's id is a hash of its data. So the
    *data* are also kept as they came, to recognise an event that was uploaded under that release.
    """
    chainages_km = table.number("chainage_km")[visit.rows].tolist()
    is_by_chainage = (table.numbers["by_chainage"][visit.rows] > 0).tolist()
    findings = [dict(finding) for finding in data[findings_key]]
    for index, finding in enumerate(findings):
        if is_by_chainage[index] and "distance_km" in finding:
            finding["chainage_km"] = round(chainages_km[index], _DECIMAL_PLACES)
    return EventDraft(
        row=int(table.rows[visit.rows[0]]),
        kind=kind,
        section=visit.section,
        time=visit.time,
        data=data | {findings_key: findings},
        former_data=data,
    )
