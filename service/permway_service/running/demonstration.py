"""The made-up railway line, with a simulated history, that `permway serve --demo` starts with."""

import secrets
import time
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, select

import permway
from permway.errors import InputError
from permway.live.clock import US_PER_SECOND, parse_timestamp
from permway.live.policy import make_live_policy
from permway.scenario.bundled import bundled_files
from permway.scenario.load import parse_sent_scenario, prepare_to_simulate
from permway.track.events import cloud_event
from permway.track.units import DAY, YEAR
from permway_service.intake.ingestor import EventIngestor, service_event
from permway_service.intake.railway_wide import warm_up
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import access, log
from permway_service.store.access import SERVICE
from permway_service.store.database import Database
from permway_service.store.schema import audit

_AUDIT_ACTION = "demonstration.made"  # marks a database as a demonstration
_SCENARIO_NAME = "demonstration"
_HISTORY_DAYS = 1_281  # three and a half years, which ends two days after an inspection

# The scenario is the bundled example "regional", with each of these texts replaced.
_SCENARIO_EDITS = {
    'name = "Regional line"': 'name = "Demonstration line"',
    "\nyears = 30": "\nyears = 5",
    "replications = 25": "replications = 20",
    "[section_defaults]": "[section_defaults]\nspeed_kmh = 120",
    'sleeper_rule = "': 'rule_packs = ["sweden"]\nsleeper_rule = "',
}
_NIGHTLY_SCHEDULE = {
    "name": "nightly",
    "scenario": _SCENARIO_NAME,
    "cron": "0 2 * * *",
    "start_from": "live",
}

# No crew has been to these sections since the last inspection, so that some work is open.
_SECTIONS_AWAITING_WORK = ("Viaduct", "Terminus", "Junction")
_CRACK_REPORT = {
    "monitor": "ultrasonic car",
    "test": False,  # It does not count as the section's regular rail test.
    "findings": [{"rail": "left", "distance_km": 0.9, "state": "x2"}],
}
# Geometry is the shape of the track: here, two places where the rails are not at the right height.
_GEOMETRY_REPORT = {
    "defects": [
        {"measure": "level", "size_mm": 27.5, "distance_km": 1.42},
        {"measure": "twist", "size_mm": 12.8, "distance_km": 2.05},
    ],
}


def is_demonstration(database: Database) -> bool:
    """Return whether this database was filled as a demonstration."""
    mark = select(audit.c.number).where(audit.c.action == _AUDIT_ACTION).limit(1)
    with database.reading() as connection:
        return connection.execute(mark).first() is not None


def prepare(ingestor: EventIngestor) -> str:
    """Fill the database if it is empty, and return a new planner's token for a visitor.

    A database that has a real railway's events is refused.
    """
    if not is_demonstration(ingestor.database):
        _fill_database(ingestor)
    visitor_name = f"visitor-{secrets.token_hex(4)}"
    with ingestor.database.writing() as connection:
        entry = access.add_token(connection, SERVICE, visitor_name, "planner")
    return str(entry["token"])


def _fill_database(ingestor: EventIngestor) -> None:
    """Store the demonstration's policy, scenario, events and scheduled runs, in one transaction."""
    scenario_text = _scenario_text()
    scenario = prepare_to_simulate(parse_sent_scenario(scenario_text, _SCENARIO_NAME))
    now = int(time.time())
    policy = make_live_policy(scenario.spec, scenario.baseline)
    events = _simulate_history(scenario.as_dict(), now)
    warm_up(policy)

    with ingestor.database.writing() as connection:
        if log.head(connection).position:
            raise InputError(
                f"{ingestor.database.name}: it holds real events; leave out --db to keep a "
                "demonstration apart",
            )
        access.record_in_audit_trail(connection, SERVICE, _AUDIT_ACTION, {})
        adoption = service_event(
            "policy.adopted",
            None,
            now * US_PER_SECOND,
            {"scenario": policy.scenario},
        )
        ingestor.enter_in_transaction(connection, adoption, SERVICE)
        scenarios.save(connection, SERVICE, _SCENARIO_NAME, scenario_text)

        # Runs from earlier times give the dashboard's trend something to show.
        earlier_times = (now - YEAR, now - YEAR // 2)
        position_by_time: dict[int, int] = {}
        for event in events:
            ingestor.enter_in_transaction(connection, event, SERVICE)
            for earlier_time in earlier_times:
                if parse_timestamp(event["time"]) <= earlier_time:
                    position_by_time[earlier_time] = log.head(connection).position
        _schedule_runs(connection, position_by_time, now)


def _scenario_text() -> str:
    text = bundled_files()["regional"].read_text(encoding="utf-8")
    for old, new in _SCENARIO_EDITS.items():
        text = text.replace(old, new)
    return text


def _schedule_runs(connection: Connection, position_by_time: dict[int, int], now: int) -> None:
    """Add a nightly schedule. Queue a run from the log as it was at each time, and one from now."""
    schedule = schedules.create(connection, SERVICE, _NIGHTLY_SCHEDULE, now).number
    for as_of, position in position_by_time.items():
        runs.enqueue(
            connection,
            schedule,
            "manual",
            as_of * US_PER_SECOND,
            position=position,
            as_of=as_of,
        )
    runs.enqueue(connection, schedule, "manual", now * US_PER_SECOND)


def _simulate_history(scenario: dict[str, Any], now: int) -> list[dict[str, Any]]:
    """Return the line's events up to today. They leave work to be done, and end in new defects."""
    start = datetime.fromtimestamp(now, UTC).date() - timedelta(days=_HISTORY_DAYS)
    years = _HISTORY_DAYS * DAY / YEAR
    simulated: list[dict[str, Any]] = []
    permway.simulate(scenario | {"start": start, "years": years}, on_event=simulated.append)
    return [*_without_latest_work(simulated), *_new_defect_reports(simulated[-1]["time"])]


def _without_latest_work(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the events without the work that followed the last inspection on a few sections."""
    last_inspection_time = max(
        event["time"] for event in events if event["type"] == "permway.sleepers.inspected"
    )

    def is_left_undone(event: dict[str, Any]) -> bool:
        return (
            event["type"] == "permway.work.completed"
            and event["time"] == last_inspection_time
            and event["subject"] in _SECTIONS_AWAITING_WORK
        )

    return [event for event in events if not is_left_undone(event)]


def _new_defect_reports(timestamp: str) -> list[dict[str, Any]]:
    """Return the events in which an inspection car finds bad geometry and a large crack."""
    source = "demonstration/car"
    return [
        cloud_event(source, "1", "geometry.measured", "Quarry", timestamp, _GEOMETRY_REPORT),
        cloud_event(source, "2", "rail.inspected", "Junction", timestamp, _CRACK_REPORT),
    ]
