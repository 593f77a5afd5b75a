"""What a service does to its database as it starts: the live policy, and a scenario's sections."""

import json
import time

from sqlalchemy import Connection, select

from permway.errors import InputError, quoted
from permway.live.clock import MICRO, midnight
from permway.live.policy import DEFAULT_SCENARIO, policy_of, read_policy
from permway.live.seeding import opening_events
from permway.scenario.load import Scenario
from permway_service.intake import housekeeping, uploading
from permway_service.intake.ingestor import EventIngestor, own_event
from permway_service.intake.railway_wide import warm_up
from permway_service.intake.upgrading import finish_upgrade, upgrade_notes
from permway_service.store import log
from permway_service.store.access import SERVICE
from permway_service.store.schema import events, sections

_ORIGIN = "/scenario"


def prepare_database(ingestor: EventIngestor, scenario: Scenario | None) -> list[str]:
    """Returns what its user should know."""
    notes = list(scenario.notes) if scenario else []
    given = policy_of(scenario.spec, scenario.baseline) if scenario else None
    finish_upgrade(ingestor.writer)
    with ingestor.database.writing() as connection:
        if given is None and not log.head(connection).position:
            given = read_policy(DEFAULT_SCENARIO)
        if given and given.digest != _last_given(connection):
            adoption = own_event(
                "policy.adopted",
                None,
                time.time_ns() // 1000,
                {"scenario": given.scenario},
                _ORIGIN,
            )
            ingestor.take(connection, adoption, SERVICE)
        live = log.live_policy(connection)
        if given and given.digest != live.digest:
            notes.append(
                f"The live policy stays {quoted(live.name)}, which was adopted since this scenario was.",
            )
        if live.digest == read_policy(DEFAULT_SCENARIO).digest:
            notes.append(
                "With no --scenario, sleepers are taken as timber, and rail defects are ordered at once.",
            )
        if scenario:
            notes += _register(ingestor, connection, scenario)
        notes += upgrade_notes(connection)
    warm_up(live)
    uploading.finish_interrupted(ingestor, idle_seconds=0)
    housekeeping.catch_up(ingestor.writer)
    housekeeping.move_stranded_defects(ingestor.writer)
    return notes


def _last_given(connection: Connection) -> str | None:
    """The policy that the last start was given. A planner's later choice stands until that changes."""
    adoptions = select(events.c.body, events.c.policy).where(
        events.c.section == "",
        events.c.kind == "policy.adopted",
    )
    for body, policy in connection.execute(adoptions.order_by(events.c.position.desc())).all():
        if json.loads(body)["source"].endswith(_ORIGIN):
            return str(policy)
    return None


def _register(ingestor: EventIngestor, connection: Connection, scenario: Scenario) -> list[str]:
    if registered := set(connection.scalars(select(sections.c.name))):
        new = [
            section.section
            for section in scenario.spec.sections
            if section.section not in registered
        ]
        mend = "A scenario's sections are registered only in an empty database; send the others as events"
        return (
            [f"{len(new):,} sections are not registered, first {quoted(new[0])}. {mend}."]
            if new
            else []
        )
    start_us = midnight(scenario.spec.start) * MICRO
    for kind, section, data in opening_events(scenario):
        try:
            ingestor.take(connection, own_event(kind, section, start_us, data, _ORIGIN), SERVICE)
        except InputError as error:
            raise InputError(f"{scenario.source}: section {quoted(section)}: {error}") from None
    return []
