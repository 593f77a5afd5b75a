"""Schedules, which say what scenario to run, when to run it, and within what limits.

A *slot* is a time at which a schedule is due. Slots and `now` are in seconds since 1970.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import islice
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator
from sqlalchemy import Connection, Row, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import US_PER_SECOND
from permway.live.event import EventError, validate_json
from permway.scenario.load import Scenario
from permway.studies.compare.run_summary import RiskLimits
from permway.validation import Spec
from permway_service.scheduling import runs, scenarios, timing
from permway_service.store import access, schema
from permway_service.store.access import Actor, ConflictError, NotFoundError
from permway_service.store.schema import schedules

FORMAT_VERSION = 1  # of `Settings`, which are stored as JSON
NOT_DELETED = schedules.c.state != "deleted"  # a deleted schedule keeps its row, for its runs' sake

StateChange: TypeAlias = Literal["pause", "resume", "delete"]
StartFrom: TypeAlias = Literal["scenario", "live"]
CronLine: TypeAlias = Annotated[str, Field(max_length=200), AfterValidator(timing.validate_cron)]
ZoneName: TypeAlias = Annotated[str, Field(max_length=100), AfterValidator(timing.validate_zone)]

_MOST_SCHEDULES = 200
_NEXT_TIMES_SHOWN = 3
_STATE_AFTER = {"pause": "paused", "resume": "active", "delete": "deleted"}


class Settings(Spec):
    """What a schedule runs, and when. Give either `cron` or `every_seconds`.

    - `scenario` names a stored scenario. Each run uses its latest version.
    - `task` is to `compare` the scenario's policies, or to `optimise` its baseline.
    - `cron` has the minute, hour, day, month and weekday, in `timezone`.
    - `start_from` is the scenario's own sections or the `live` track. By default it is the
      scenario's sections if there are any.
    - `catch_up` says which of the times that passed in downtime are run afterwards.
    - `keep` says how many of the latest runs keep their files.
    - `time_limit_seconds` and `memory_limit_mb` stop a run that passes them.
    - `limits` are the risks to warn of, if the forecast passes them.
    """

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    name: scenarios.PathName
    scenario: scenarios.PathName
    task: Literal["compare", "optimise"] = "compare"
    cron: CronLine | None = None
    timezone: ZoneName = "UTC"
    every_seconds: Annotated[int, Field(ge=1, le=10**9)] | None = None
    start_from: StartFrom | None = None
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
        """Return the slots that come after a time, in seconds since 1970."""
        if self.cron:
            return timing.cron_slots(self.cron, self.timezone, time)
        return timing.interval_slots(self.every_seconds or 0, time)


class Schedule(NamedTuple):
    """A stored schedule.

    Attributes:
        number: Its row in the database. A name may be used again after a deletion, but this is not.
        state: "active", "paused" or "deleted".
        created: When it was made.
        next_slot: The first slot that has no run yet. It is None unless the schedule is active.
        settings: What it runs, and when.
    """

    number: int
    state: str
    created: str
    next_slot: int | None
    settings: Settings

    @staticmethod
    def from_row(row: Row[Any]) -> "Schedule":
        settings = Settings.model_validate_json(row.settings)
        return Schedule(row.number, row.state, row.created, row.next_slot, settings)

    def upcoming_slots(self) -> Iterator[int]:
        """Yield the slots that have no run yet, in order. Some of them may be past already."""
        if self.next_slot is not None:
            yield self.next_slot
            yield from self.settings.slots_after(self.next_slot)

    def entry(self) -> dict[str, Any]:
        """Return the schedule as the API shows it, with its next times in its own time zone."""
        zone = ZoneInfo(self.settings.timezone)
        next_slots = islice(self.upcoming_slots(), _NEXT_TIMES_SHOWN)
        return self.settings.model_dump() | {
            "paused": self.state == "paused",
            "created": self.created,
            "next_times": [_local_time(slot, zone) for slot in next_slots],
        }


def _local_time(slot: int, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(slot, zone).isoformat().replace("+00:00", "Z")


def schedule_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of the table of schedules as the API shows it."""
    return Schedule.from_row(row).entry()


def create(connection: Connection, actor: Actor, values: Mapping[str, Any], now: float) -> Schedule:
    """Store an active schedule with these values of `Settings`, unless it could not be run."""
    settings = validate_json(Settings, values)
    scenario = _read_scenario(connection, settings.scenario)
    if settings.task == "optimise":
        scenarios.validate_search(scenario)
    start_from = _choose_start(connection, settings, scenario)
    _check_room_for(connection, settings.name)

    settings = settings.model_copy(update={"start_from": start_from})
    insertion = insert(schedules).values(
        name=settings.name,
        state="active",
        created=access.current_timestamp(),
        settings=settings.model_dump_json(),
        next_slot=next(settings.slots_after(int(now)), None),
    )
    access.record_in_audit_trail(
        connection,
        actor,
        "schedule.created",
        settings.model_dump(exclude_defaults=True),
    )
    return Schedule.from_row(connection.execute(insertion.returning(schedules)).one())


def _read_scenario(connection: Connection, name: str) -> Scenario:
    """Return a new schedule's scenario. An unknown name is a bad setting (422), and not a 404."""
    try:
        return scenarios.find(connection, name).read()
    except NotFoundError:
        raise EventError(
            f"scenario is {quoted(name)}, which is not stored; store it first",
        ) from None


def _choose_start(connection: Connection, settings: Settings, scenario: Scenario) -> StartFrom:
    """Return which track a new schedule's runs start from. Refuse one that has no sections."""
    has_sections = bool(scenario.spec.sections)
    default: StartFrom = "scenario" if has_sections else "live"
    start_from = settings.start_from or default
    if start_from == "scenario" and not has_sections:
        raise EventError(
            "start_from is 'scenario', but that scenario has no sections; add some, or use 'live'",
        )
    any_section = select(schema.sections.c.name).limit(1)
    if start_from == "live" and not connection.execute(any_section).first():
        raise EventError(
            "start_from is 'live', but no section is registered; "
            "register some, or put them in the scenario",
        )
    return start_from


def _check_room_for(connection: Connection, name: str) -> None:
    """Refuse a new schedule if its name is taken, or if there are too many already."""
    namesake = select(schedules.c.number).where(NOT_DELETED, schedules.c.name == name)
    if connection.execute(namesake).first():
        raise ConflictError(
            f"name {quoted(name)} is another schedule's; delete that, or choose another name",
        )
    schedule_count = connection.execute(select(func.count()).where(NOT_DELETED)).scalar_one()
    if schedule_count >= _MOST_SCHEDULES:
        raise ConflictError(
            f"there are {_MOST_SCHEDULES} schedules already, which is the limit; delete one",
        )


def find(connection: Connection, name: str) -> Schedule:
    """Return the active or paused schedule with this name, or raise NotFoundError."""
    row = None
    if "\0" not in name:  # PostgreSQL would refuse the query
        query = select(schedules).where(NOT_DELETED, schedules.c.name == name)
        row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(f"there is no schedule {quoted(name)}; list them to see the names")
    return Schedule.from_row(row)


def find_by_number(connection: Connection, number: int) -> Schedule:
    """Return the schedule with this number, even if it has been deleted."""
    query = select(schedules).where(schedules.c.number == number)
    return Schedule.from_row(connection.execute(query).one())


def change_state(
    connection: Connection,
    actor: Actor,
    name: str,
    change: StateChange,
    now: float,
) -> Schedule:
    """Pause, resume or delete a schedule, and return it as it then is.

    A paused schedule has no slots, so it has nothing to catch up when it is resumed. Deleting one
    cancels its queued and running runs, and keeps the rest.
    """
    schedule = find(connection, name)
    if change == "resume" and schedule.state == "active":
        return schedule
    state = _STATE_AFTER[change]
    next_slot = _slot_to_resume_at(connection, schedule, now) if change == "resume" else None
    this_schedule = update(schedules).where(schedules.c.number == schedule.number)
    connection.execute(this_schedule.values(state=state, next_slot=next_slot))
    if change == "delete":
        is_its_run = schema.runs.c.schedule == schedule.number
        runs.cancel_where(connection, is_its_run, reason="its schedule was deleted")
    access.record_in_audit_trail(connection, actor, f"schedule.{change}d", {"name": name})
    return schedule._replace(state=state, next_slot=next_slot)


def _slot_to_resume_at(connection: Connection, schedule: Schedule, now: float) -> int | None:
    """Return the first slot after both now and the last slot that was recorded.

    The latter matters if the clock has been put back, when a slot would otherwise come twice.
    """
    last_slot = runs.latest_slot_us(connection, schedule.number, "slot") // US_PER_SECOND
    return next(schedule.settings.slots_after(max(int(now), last_slot)), None)


def run_now(connection: Connection, actor: Actor, name: str, now: float) -> int:
    """Queue an extra run of a schedule, even a paused one, and return the run's number."""
    schedule = find(connection, name)
    run_number = runs.enqueue(connection, schedule.number, "manual", round(now * US_PER_SECOND))
    access.record_in_audit_trail(
        connection,
        actor,
        "run.requested",
        {"schedule": name, "run": run_number},
    )
    return run_number
