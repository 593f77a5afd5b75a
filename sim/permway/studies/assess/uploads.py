"""Turning a table that a user uploads into the events that it reports.

An event is a message that tells the live service what happened, such as that a rail was inspected.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.table import Table
from permway.files.traffic import month_text
from permway.live.clock import format_timestamp
from permway.live.event import UPLOAD_SOURCE
from permway.live.policy import LivePolicy
from permway.scenario.register import read_register_sections
from permway.studies.assess.defect_events import geometry_events, rail_events
from permway.studies.assess.event_drafts import EventDraft, UploadedTable
from permway.studies.assess.survey_events import survey_events
from permway.studies.calibrate.accumulation import monthly_traffic
from permway.studies.calibrate.checking import describe_table
from permway.studies.documents import Document
from permway.studies.inputs import Register, select_table_kinds
from permway.track.events import cloud_event

MOST_EVENTS = 20_000
_ID_LENGTH = 24


class ReportedEvent(NamedTuple):
    """An event that a table reports.

    Attributes:
        row: The number of the row at which it begins, or None if it sums many rows.
        event: The event, in its CloudEvents envelope.
        former_id: The id that Permway's first release gave the same event, if that may differ. It
            lets the service recognise an event that was logged under that release.
    """

    row: int | None
    event: dict[str, Any]
    former_id: str | None = None


@dataclass
class Upload:
    """A table that has been turned into events.

    Attributes:
        understood: What the table and its columns were taken for, to show to the user.
        events: Its events, in order of time.
        strays: The rows that lie on no section, and so make no event.
    """

    table: Table
    understood: Document
    events: list[ReportedEvent]
    strays: list[Document]


def read_event_table(file: TableFile, kind: str | None) -> Table:
    """Read a table of any kind that makes events, or only of the *kind* named."""
    return read_table(file, *select_table_kinds(kind, tuple(_READERS)))


def read_upload(
    file: TableFile,
    kind: str | None,
    register: Register,
    live: LivePolicy,
    time: int,
) -> Upload:
    """Read a table, and turn it into events.

    Args:
        file: The table, and how to read it.
        kind: The kind of table, if the user names it.
        register: The registered sections. Each one's `sleepers_per_km` must give its exact count.
        live: The policy in force.
        time: The time of any row that has no date, in seconds since 1970.
    """
    table = read_event_table(file, kind)
    if table.header.kind is not kinds.SECTIONS and not register.sections:
        raise InputError(
            f"{table.source}: no section is registered yet; upload the register of sections first",
        )
    understood = describe_table(table)
    if "date" in table:
        table.require("date")

    uploaded = UploadedTable(table, register, live, time)
    events: list[ReportedEvent] = []
    for draft in _READERS[table.header.kind](uploaded):
        if len(events) == MOST_EVENTS:
            raise InputError(
                f"{table.source}: it makes over {MOST_EVENTS:,} events; "
                "split it by date or by line",
            )
        events.append(_finish(draft))
    events.sort(key=lambda reported: reported.event["time"])
    return Upload(table, understood, events, uploaded.strays)


def _finish(draft: EventDraft) -> ReportedEvent:
    """Give an event its id and its envelope."""
    event_id = draft.fixed_id or _content_id(draft, draft.data)
    former_id = None if draft.former_data is None else _content_id(draft, draft.former_data)
    time = format_timestamp(draft.time)
    event = cloud_event(UPLOAD_SOURCE, event_id, draft.kind, draft.section, time, draft.data)
    return ReportedEvent(draft.row, event, former_id)


def _content_id(draft: EventDraft, data: Document) -> str:
    """Return an id that comes from what an event says, so that uploading it again is harmless."""
    content = json.dumps([draft.kind, draft.section, draft.time, data])
    return hashlib.sha256(content.encode()).hexdigest()[:_ID_LENGTH]


def has_only_its_names_understood(table: Table) -> bool:
    """Return whether a table passes for a register by its names alone, and has other columns."""
    has_only_names = {*table.header.places, *table.reading.set} <= {"section", "line", "track"}
    return has_only_names and bool(table.header.unclaimed())


def _register_events(uploaded: UploadedTable) -> Iterator[EventDraft]:
    table = uploaded.table
    if has_only_its_names_understood(table):
        unused = list(table.header.unclaimed().values())
        # Taking it for a register would change nothing, and might lose the defects in it.
        raise InputError(
            f"{table.source}: only the names in it are understood, and not {quoted(unused[0])}; "
            'say what it holds with --as, and name its columns with --map "COLUMN=HEADING"',
        )
    sections = read_register_sections(table, uploaded.day)
    for row, section in zip(table.rows.tolist(), sections, strict=True):
        data = section.model_dump(exclude_none=True, exclude={"section"})
        yield EventDraft(row, "section.registered", section.section, uploaded.time, data)


def _traffic_events(uploaded: UploadedTable) -> Iterator[EventDraft]:
    """Yield an event for each section and month of a table of traffic, at the month's last second.

    Its id names the month and the section, so the same month with another figure is refused.
    """
    traffic = monthly_traffic(uploaded.table, uploaded.register)
    uploaded.strays += [{"row": row} for row in traffic.stray_rows.tolist()]
    for section_index, month_index in np.argwhere(traffic.coverage > 0).tolist():
        section = traffic.sections[section_index].section
        month = int(traffic.months[month_index])
        next_month_start = np.datetime64(month + 1, "M").astype("datetime64[s]")
        yield EventDraft(
            row=None,
            kind="tonnage.recorded",
            section=section,
            time=int(next_month_start.astype(np.int64)) - 1,
            data={"added_mgt": round(float(traffic.mgt[section_index, month_index]), 9)},
            fixed_id=f"tonnage/{month_text(month)}/{section}",
        )


_READERS: dict[kinds.TableKind, Callable[[UploadedTable], Iterator[EventDraft]]] = {
    kinds.TRAFFIC: _traffic_events,
    kinds.SURVEY: survey_events,
    kinds.RAILS: rail_events,
    kinds.GEOMETRY: geometry_events,
    kinds.SECTIONS: _register_events,
}
