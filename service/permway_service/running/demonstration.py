"""A made-up line with a simulated history, for trying the service."""

import secrets
import time
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import select

import permway
from permway.errors import InputError
from permway.live.clock import MICRO, seconds
from permway.live.policy import policy_of
from permway.scenario.bundled import bundled_files
from permway.scenario.load import ready, scenario_in
from permway.track.events import cloud_event
from permway.track.units import DAY, YEAR
from permway_service.intake.ingestor import EventIngestor, own_event
from permway_service.intake.railway_wide import warm_up
from permway_service.scheduling import runs, scenarios, schedules
from permway_service.store import access, log
from permway_service.store.access import SERVICE
from permway_service.store.database import Database
from permway_service.store.schema import audit

_MARK, _NAME = "demonstration.made", "demonstration"
_HISTORY_DAYS = 1_281  # three and a half years, which ends two days after an inspection
_EDITS = {
    'name = "Regional line"': 'name = "Demonstration line"',
    "\nyears = 30": "\nyears = 5",
    "replications = 25": "replications = 20",
    "[section_defaults]": "[section_defaults]\nspeed_kmh = 120",
    'sleeper_rule = "': 'rule_packs = ["sweden"]\nsleeper_rule = "',
}
_CRACK = {
    "monitor": "ultrasonic car",
    "test": False,
    "findings": [{"rail": "left", "distance_km": 0.9, "state": "x2"}],
}
_GEOMETRY = [
    {"measure": "level", "size_mm": 27.5, "distance_km": 1.42},
    {"measure": "twist", "size_mm": 12.8, "distance_km": 2.05},
]


def is_one(database: Database) -> bool:
    with database.reading() as connection:
        return (
            connection.execute(
                select(audit.c.number).where(audit.c.action == _MARK).limit(1),
            ).first()
            is not None
        )


def prepare(ingestor: EventIngestor) -> str:
    """Fill an empty database, and return a planner's token. One with a real railway's events is refused."""
    if not is_one(ingestor.database):
        _fill(ingestor)
    with ingestor.database.writing() as connection:
        return str(
            access.add_token(connection, SERVICE, f"visitor-{secrets.token_hex(2)}", "planner")[
                "token"
            ],
        )


def _fill(ingestor: EventIngestor) -> None:
    text = bundled_files()["regional"].read_text(encoding="utf-8")
    for old, new in _EDITS.items():
        text = text.replace(old, new)
    scenario, now = ready(scenario_in(text, _NAME)), int(time.time())
    live, events = policy_of(scenario.spec, scenario.baseline), _history(scenario.as_keys(), now)
    warm_up(live)
    with ingestor.database.writing() as connection:
        if log.head(connection).position:
            raise InputError(
                f"{ingestor.database.name}: it holds real events; leave out --db to keep a demonstration apart",
            )
        access.record(connection, SERVICE, _MARK, {})
        ingestor.take(
            connection,
            own_event("policy.adopted", None, now * MICRO, {"scenario": live.scenario}),
            SERVICE,
        )
        scenarios.save(connection, SERVICE, _NAME, text)
        moments, known_then = (
            [now - YEAR, now - YEAR // 2],
            dict[int, int](),
        )  # earlier runs give the trend something to show
        for sent in events:
            ingestor.take(connection, sent, SERVICE)
            known_then |= {
                moment: log.head(connection).position
                for moment in moments
                if seconds(sent["time"]) <= moment
            }
        nightly = {"name": "nightly", "scenario": _NAME, "cron": "0 2 * * *", "start_from": "live"}
        schedule = schedules.create(connection, SERVICE, nightly, now).number
        for moment, position in known_then.items():
            runs.enqueue(
                connection,
                schedule,
                "manual",
                moment * MICRO,
                position=position,
                as_of=moment,
            )
        runs.enqueue(connection, schedule, "manual", now * MICRO)


def _history(keys: dict[str, Any], now: int) -> list[dict[str, Any]]:
    """The gangs have not yet been to three of the sections since the last inspection."""
    start = datetime.fromtimestamp(now, UTC).date() - timedelta(days=_HISTORY_DAYS)
    events: list[dict[str, Any]] = []
    permway.simulate(
        keys | {"start": start, "years": _HISTORY_DAYS * DAY / YEAR},
        on_event=events.append,
    )
    last_look = max(sent["time"] for sent in events if sent["type"] == "permway.sleepers.inspected")
    waiting = {
        ("permway.work.completed", last_look, name) for name in ("Viaduct", "Terminus", "Junction")
    }
    measured = cloud_event(
        "demonstration/car",
        "1",
        "geometry.measured",
        "Quarry",
        events[-1]["time"],
        {"defects": _GEOMETRY},
    )
    cracked = cloud_event(
        "demonstration/car",
        "2",
        "rail.inspected",
        "Junction",
        events[-1]["time"],
        _CRACK,
    )
    return [
        sent for sent in events if (sent["type"], sent["time"], sent["subject"]) not in waiting
    ] + [
        measured,
        cracked,
    ]
