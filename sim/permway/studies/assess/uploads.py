"""A user's table, as the events that it reports."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from permway.arrays import Ints
from permway.decision.geometry import judge
from permway.errors import InputError
from permway.files import kinds
from permway.files.dates import as_date
from permway.files.geometry import read_geometry
from permway.files.placing import by_chainage, place_rows
from permway.files.rail_records import read_rail_states, read_sides, state_of_crack
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.survey import read_survey_rows
from permway.files.table import Table
from permway.files.traffic import month_text
from permway.live.clock import stamp
from permway.live.event import UPLOAD_SOURCE
from permway.live.payloads import MOST_FINDINGS
from permway.live.places import SAME_PLACE_KM
from permway.live.policy import LivePolicy
from permway.scenario.register import network_of, sections_in
from permway.studies.calibrate.accumulation import by_month
from permway.studies.calibrate.checking import understanding
from permway.studies.documents import Document
from permway.studies.inputs import Register, kinds_named
from permway.track.events import cloud_event
from permway.track.layout import RAILS, Section
from permway.track.referencing import NOWHERE, Network
from permway.track.reports import RAIL_STATES, GeometryMeasurement
from permway.track.units import DAY

MOST_EVENTS = 20_000


class Reported(NamedTuple):
    """An event, and the row of the table at which it begins.

    `former_id` is the id that the first release gave it, if that was another.
    """

    row: int | None
    event: dict[str, Any]
    former_id: str | None = None


@dataclass
class Upload:
    """`time` is for rows that have no date. `strays` are the rows that lie on no section."""

    table: Table
    register: Register
    live: LivePolicy
    time: int
    understood: Document
    events: list[Reported] = field(default_factory=list)
    strays: list[Document] = field(default_factory=list)

    def add(
        self,
        row: int | None,
        kind: str,
        section: str,
        time: int,
        data: Document,
        name: str = "",
    ) -> None:
        """An event's id comes from what it says, so that uploading it again is harmless."""
        if len(self.events) == MOST_EVENTS:
            raise InputError(
                f"{self.table.source}: it makes over {MOST_EVENTS:,} events; split it by date or by line",
            )
        name = name or _content_id(kind, section, time, data)
        self.events.append(
            Reported(row, cloud_event(UPLOAD_SOURCE, name, kind, section, stamp(time), data)),
        )

    def add_placed(
        self,
        row: int,
        kind: str,
        section: str,
        time: int,
        data: Document,
        key: str,
        rows: Ints,
    ) -> None:
        """Add an event whose *key* lists findings by distance. Rows that gave a chainage keep that too."""
        chainages = self.table.number("chainage_km")[rows].tolist()
        is_by_chainage = (self.table.numbers["by_chainage"][rows] > 0).tolist()
        findings = [dict(finding) for finding in data[key]]
        for finding, chainage_km, has_chainage in zip(
            findings,
            chainages,
            is_by_chainage,
            strict=True,
        ):
            if has_chainage and "distance_km" in finding:
                finding["chainage_km"] = round(chainage_km, 6)
        self.add(row, kind, section, time, data | {key: findings})
        self.events[-1] = self.events[-1]._replace(former_id=_content_id(kind, section, time, data))

    def visits(self, *apart: Ints) -> Iterator[tuple[int, str, int, Ints]]:
        """Each section and date of a placed table: its first row's number, the section, the time, and its rows."""
        table, sections = self.table, self.table.labels["section"]
        times = np.where(table.blank("date"), self.time, table.number("date") * DAY).astype(
            np.int64,
        )
        keys = np.array([*apart, sections.codes, times])
        order = np.lexsort(keys)
        for rows in (
            np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)
            if len(order)
            else ()
        ):
            for part in np.split(rows, range(MOST_FINDINGS, len(rows), MOST_FINDINGS)):
                yield (
                    int(table.rows[part[0]]),
                    sections.names[sections.codes[part[0]]],
                    int(times[part[0]]),
                    part,
                )


def _content_id(kind: str, section: str, time: int, data: Document) -> str:
    return hashlib.sha256(json.dumps([kind, section, time, data]).encode()).hexdigest()[:24]


def _place(table: Table, network: Network) -> None:
    """Put rows on sections, and note which were placed by their chainage."""
    table.numbers["by_chainage"] = table.blank("distance_km").astype(np.float64)
    place_rows(table, network)
    if not len(table) or "chainage_km" not in table:
        return
    section = table.labels["section"].codes
    along_km = table.number("chainage_km") - network.from_km[section]
    distance_km = table.number("distance_km")
    apart_km = np.minimum(
        abs(along_km - distance_km),
        abs(along_km * network.stretch[section] - distance_km),
    )
    mend = "correct one of them, or leave one column out"
    table.complain(
        (apart_km > SAME_PLACE_KM) & ~table.bad(),
        "chainage_km",
        f"is not at the row's distance; {mend}",
    )
    has_no_line = np.array([not extent.line for extent in network.extents])
    if guessed := int((~table.blank("line") & has_no_line[section]).sum()):
        table.notes.append(
            f"Rows that name a line are put on sections that are registered with none: {guessed:,}.",
        )


def read_reports(file: TableFile, kind: str | None) -> Table:
    """Read a table of any kind that makes events, or only of the *kind* named."""
    return read_table(file, *kinds_named(kind, tuple(_READERS)))


def read_upload(
    file: TableFile,
    kind: str | None,
    register: Register,
    live: LivePolicy,
    time: int,
) -> Upload:
    """The events are in order of time. Each section of `register` gives its exact count in `sleepers_per_km`."""
    table = read_reports(file, kind)
    if table.header.kind is not kinds.SECTIONS and not register.sections:
        raise InputError(
            f"{table.source}: no section is registered yet; upload the register of sections first",
        )
    upload = Upload(table, register, live, time, understanding(table))
    if "date" in table:
        table.require("date")
    _READERS[table.header.kind](upload)
    upload.events.sort(key=lambda reported: reported.event["time"])
    return upload


def _sections(upload: Upload) -> None:
    sections = sections_in(upload.table, as_date(upload.time // DAY))
    for row, section in zip(upload.table.rows.tolist(), sections, strict=True):
        data = section.model_dump(exclude_none=True, exclude={"section"})
        upload.add(row, "section.registered", section.section, upload.time, data)


def _survey(upload: Upload) -> None:
    table, register = upload.table, upload.register.sleeper_layout
    assert register is not None
    by_distance = "sleeper" not in table
    seen = read_survey_rows(table, register, as_date(upload.time // DAY))
    times = np.where(np.isnan(seen.days), upload.time, seen.days * DAY).astype(np.int64)
    order = np.lexsort((seen.sleeper, seen.section, times))
    for visit in np.split(
        order,
        np.flatnonzero((np.diff(seen.section[order]) != 0) | (np.diff(times[order]) != 0)) + 1,
    ):
        name, numbers, time = (
            seen.names[seen.section[visit[0]]],
            seen.sleeper[visit],
            int(times[visit[0]]),
        )
        if table.reading.failed_only:
            ages = seen.age_years[visit]
            data: Document = {"failed": numbers[seen.failed[visit]].tolist()}
            if (
                not np.isnan(ages).all()
                and (note := "Ages are not taken from a list of failed sleepers.")
                not in table.notes
            ):
                table.notes.append(note)
            upload.add(int(table.rows[seen.rows[visit[0]]]), "sleepers.inspected", name, time, data)
            continue
        if by_distance:  # the survey's own count starts at 1, wherever the walk began
            at = register.network.numbers[name]
            before = table.number("distance_km")[seen.rows[visit[0]]] * register.per_km[at]
            room = register.length_km[at] * register.per_km[at] - numbers[-1]
            numbers = numbers + round(np.nan_to_num(np.clip(before, 0, max(room, 0))))
        gaps = np.flatnonzero(np.diff(numbers) > 1) + 1
        if len(gaps) and not table.skipped:
            mend = "list every sleeper that was inspected, or pass --failed-only if the others are sound"
            table.doubt(
                np.isin(np.arange(len(table)), seen.rows[visit[gaps]]),
                "sleeper",
                f"comes after a gap; {mend}",
            )
            table.settle()
        for part, stretch in zip(np.split(visit, gaps), np.split(numbers, gaps), strict=True):
            data = {
                "failed": stretch[seen.failed[part]].tolist(),
                "first": int(stretch[0]),
                "last": int(stretch[-1]),
            }
            if not np.isnan(ages := seen.age_years[part]).any():
                data["age_years"] = float(ages[0]) if (ages == ages[0]).all() else ages.tolist()
            upload.add(int(table.rows[seen.rows[part[0]]]), "sleepers.inspected", name, time, data)


def _rails(upload: Upload) -> None:
    table = upload.table
    read_rail_states(table)
    _take_the_worse_state(table)
    read_sides(table)
    _place(table, network_of(upload.register.sections))
    if "rail" in table:
        table.require("rail")
    table.settle()
    if "rail" not in table:
        raise InputError(
            f"{table.source}: no column says which rail; add one, or pass --set rail=left",
        )
    monitors = table.label("monitor")
    columns = {
        key: table.number(key).tolist() for key in ("element", "distance_km", "head_percent")
    }
    for row, section, time, rows in upload.visits(monitors.codes):
        findings = [
            {
                "rail": RAILS[int(table.numbers["side"][at])],
                "state": RAIL_STATES[int(table.numbers["rail_state"][at])],
            }
            | _given(columns, at)
            for at in rows.tolist()
        ]
        monitor = monitors.names[monitors.codes[rows[0]]]
        data = {"findings": findings} | ({"monitor": monitor} if monitor else {})
        upload.add_placed(row, "rail.inspected", section, time, data, "findings", rows)


def _take_the_worse_state(table: Table) -> None:
    """A crack's size counts even where its row names a milder state. Events carry no size in mm."""
    by_size = np.where(table.blank("crack_km"), 0, state_of_crack(table.number("crack_km") * 1e6))
    if milder := int((by_size > table.numbers["rail_state"]).sum()):
        table.notes.append(
            f"Rows whose crack is larger than their state allows are taken by their size: {milder:,}.",
        )
    table.numbers["rail_state"] = np.maximum(table.numbers["rail_state"], by_size)


def _geometry(upload: Upload) -> None:
    table, network = upload.table, network_of(upload.register.sections)
    read_geometry(table)
    table.settle()
    unnamed, placed = by_chainage(table, network)
    astray = unnamed & (placed == NOWHERE)
    if astray.all():
        raise InputError(
            f"{table.source}: no row lies on a section; check the lines, tracks and chainages of both",
        )
    findings, lines, tracks = (
        _geometry_findings(table),
        table.label("line").tolist(),
        table.label("track").tolist(),
    )
    for at in np.flatnonzero(astray).tolist():
        nowhere: dict[str, Any] = findings[at] | {"distance_km": 0}
        verdict = judge(upload.live.policy.packs, Section("", 0.0), GeometryMeasurement(**nowhere))
        place = {
            "line": lines[at],
            "track": tracks[at],
            "chainage_km": float(table.numbers["chainage_km"][at]),
        }
        judged = {"level": verdict.level, "needs_work": verdict.days is not None}
        upload.strays.append({"row": int(table.rows[at])} | place | findings[at] | judged)
    if upload.strays:
        needing = sum(stray["needs_work"] for stray in upload.strays)
        table.notes.append(
            f"Rows on no section get no order. There are {astray.sum():,}; needing work: {needing:,}.",
        )
    table.keep(~astray)
    _place(table, network)
    table.complain(
        table.blank("distance_km") & ~table.bad(),
        "distance_km",
        "cannot be placed; register its from_km",
    )
    table.settle()
    findings = _geometry_findings(table)
    for row, section, time, rows in upload.visits():
        data = {"defects": [findings[at] for at in rows.tolist()]}
        upload.add_placed(row, "geometry.measured", section, time, data, "defects", rows)


def _geometry_findings(table: Table) -> list[Document]:
    columns = {
        key: table.number(key).tolist()
        for key in ("size_mm", "distance_km", "track_class", "speed_kmh")
    }
    curves = (table.numbers["on_curve"] > 0).tolist()
    measures = table.labels["measure"].tolist()
    return [
        {"measure": name, "on_curve": curves[at]} | _given(columns, at)
        for at, name in enumerate(measures)
    ]


def _given(columns: dict[str, list[float]], at: int) -> Document:
    present = {key: values[at] for key, values in columns.items() if values[at] == values[at]}
    return {
        key: round(value, None if key in ("element", "track_class") else 6)
        for key, value in present.items()
    }


def _tonnage(upload: Upload) -> None:
    """A section's month is one event, at the month's end. The same month with another figure is then refused."""
    monthly = by_month(upload.table, upload.register)
    upload.strays += [{"row": row} for row in monthly.strays.tolist()]
    for number, at in np.argwhere(monthly.cover > 0).tolist():
        section, period = monthly.sections[number].section, int(monthly.periods[at])
        end = int(np.datetime64(period + 1, "M").astype("datetime64[s]").astype(np.int64)) - 1
        data = {"added_mgt": round(float(monthly.mgt[number, at]), 9)}
        upload.add(
            None,
            "tonnage.recorded",
            section,
            end,
            data,
            f"tonnage/{month_text(period)}/{section}",
        )


_READERS: dict[kinds.TableKind, Callable[[Upload], None]] = {
    kinds.TRAFFIC: _tonnage,
    kinds.SURVEY: _survey,
    kinds.RAILS: _rails,
    kinds.GEOMETRY: _geometry,
    kinds.SECTIONS: _sections,
}
