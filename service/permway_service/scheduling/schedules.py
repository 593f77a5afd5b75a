"""Schedules: what to run, when, and within what limits."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain, islice
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator
from sqlalchemy import Connection, Row, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import MICRO
from permway.live.event import EventError, checked
from permway.studies.compare.run_summary import RiskLimits
from permway.validation import Spec
from permway_service.scheduling import runs, scenarios, timing
from permway_service.store import access, schema
from permway_service.store.access import Actor, ConflictError, MissingError
from permway_service.store.schema import schedules

FORMAT_VERSION = 1
MOST_SCHEDULES = 200
Change: TypeAlias = Literal["pause", "resume", "delete"]
KEPT = schedules.c.state != "deleted"


class Settings(Spec):
    """`catch_up` says which slots to run after downtime, and `keep` how many runs keep their files."""

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    name: scenarios.Handle
    scenario: scenarios.Handle
    task: Literal["compare", "optimise"] = "compare"
    cron: Annotated[str, Field(max_length=200), AfterValidator(timing.checked_cron)] | None = None
    timezone: Annotated[str, Field(max_length=100), AfterValidator(timing.checked_zone)] = "UTC"
    every_seconds: Annotated[int, Field(ge=1, le=10**9)] | None = None
    start_from: Literal["scenario", "live"] | None = None
    catch_up: Literal["none", "latest", "all"] = "latest"
    keep: Annotated[int, Field(ge=1, le=10_000)] = 30
    time_limit_seconds: Annotated[int, Field(ge=1, le=10**7)] = 3_600
    memory_limit_mb: Annotated[int, Field(ge=1, le=10**7)] = 4_096
    limits: RiskLimits = RiskLimits()

    @model_validator(mode="after")
    def _has_one_timing(self) -> Self:
        if (self.cron is None) == (self.every_seconds is None):
            raise ValueError("cron or every_seconds is needed; give one and not both")
        return self

    def slots_after(self, time: int) -> Iterator[int]:
        if self.cron:
            return timing.cron_slots(self.cron, self.timezone, time)
        return timing.interval_slots(self.every_seconds or 0, time)


class Schedule(NamedTuple):
    """`next_slot` is the first that is not yet recorded, and None unless it is active."""

    number: int
    state: str
    created: str
    next_slot: int | None
    settings: Settings

    @staticmethod
    def of(row: Row[Any]) -> "Schedule":
        return Schedule(
            row.number,
            row.state,
            row.created,
            row.next_slot,
            Settings.model_validate_json(row.settings),
        )

    def coming(self) -> Iterator[int]:
        return (
            iter(())
            if self.next_slot is None
            else chain([self.next_slot], self.settings.slots_after(self.next_slot))
        )

    def entry(self) -> dict[str, Any]:
        zone = ZoneInfo(self.settings.timezone)
        times = [
            datetime.fromtimestamp(slot, zone).isoformat().replace("+00:00", "Z")
            for slot in islice(self.coming(), 3)
        ]
        return self.settings.model_dump() | {
            "paused": self.state == "paused",
            "created": self.created,
            "next_times": times,
        }


def create(connection: Connection, actor: Actor, keys: Mapping[str, Any], now: float) -> Schedule:
    settings = checked(Settings, keys)
    try:
        scenario = scenarios.find(connection, settings.scenario).read()
    except MissingError:
        raise EventError(
            f"scenario is {quoted(settings.scenario)}, which is not stored; store it first",
        ) from None
    has_sections = bool(scenario.spec.sections)
    if settings.task == "optimise":
        scenarios.examine_search(scenario)
    start_from = settings.start_from or ("scenario" if has_sections else "live")
    if start_from == "scenario" and not has_sections:
        raise EventError(
            "start_from is 'scenario', but that scenario has no sections; add some, or use 'live'",
        )
    if (
        start_from == "live"
        and not connection.execute(select(schema.sections.c.name).limit(1)).first()
    ):
        raise EventError(
            "start_from is 'live', but no section is registered; register some, or put them in the scenario",
        )
    if connection.execute(
        select(schedules.c.number).where(KEPT, schedules.c.name == settings.name),
    ).first():
        raise ConflictError(
            f"name {quoted(settings.name)} is another schedule's; delete that, or choose another name",
        )
    if connection.execute(select(func.count()).where(KEPT)).scalar_one() >= MOST_SCHEDULES:
        raise ConflictError(
            f"there are {MOST_SCHEDULES} schedules already, which is the limit; delete one",
        )
    settings = settings.model_copy(update={"start_from": start_from})
    row = {
        "name": settings.name,
        "state": "active",
        "created": access.now(),
        "settings": settings.model_dump_json(),
    }
    added = insert(schedules).values(
        row | {"next_slot": next(settings.slots_after(int(now)), None)},
    )
    access.record(connection, actor, "schedule.created", settings.model_dump(exclude_defaults=True))
    return Schedule.of(connection.execute(added.returning(schedules)).one())


def find(connection: Connection, name: str) -> Schedule:
    row = (
        None
        if "\0" in name
        else connection.execute(select(schedules).where(KEPT, schedules.c.name == name)).first()
    )
    if row is None:
        raise MissingError(f"there is no schedule {quoted(name)}; list them to see the names")
    return Schedule.of(row)


def numbered(connection: Connection, number: int) -> Schedule:
    return Schedule.of(
        connection.execute(select(schedules).where(schedules.c.number == number)).one(),
    )


def change(connection: Connection, actor: Actor, name: str, how: Change, now: float) -> Schedule:
    """A pause has no slots. Deleting cancels the runs that are not over, and keeps the rest."""
    schedule = find(connection, name)
    if how == "resume" and schedule.state == "active":
        return schedule
    state = {"pause": "paused", "resume": "active", "delete": "deleted"}[how]
    own = schema.runs.c.schedule == schedule.number
    last_us = connection.execute(
        select(func.max(schema.runs.c.slot_us)).where(own, schema.runs.c.cause == "slot"),
    ).scalar()
    after = max(
        int(now),
        (last_us or 0) // MICRO,
    )  # so that no slot comes twice if the clock has been put back
    next_slot = next(schedule.settings.slots_after(after), None) if how == "resume" else None
    connection.execute(
        update(schedules)
        .where(schedules.c.number == schedule.number)
        .values(state=state, next_slot=next_slot),
    )
    if how == "delete":
        runs.cancel_where(connection, own, "its schedule was deleted")
    access.record(connection, actor, f"schedule.{how}d", {"name": name})
    return schedule._replace(state=state, next_slot=next_slot)


def run_now(connection: Connection, actor: Actor, name: str, now: float) -> int:
    """Returns the run's number. It is no slot of the schedule, and works while that is paused."""
    number = runs.enqueue(connection, find(connection, name).number, "manual", round(now * MICRO))
    access.record(connection, actor, "run.requested", {"schedule": name, "run": number})
    return number
