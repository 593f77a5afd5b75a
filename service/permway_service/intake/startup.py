"""Making a database ready as the service starts: its policy, its sections and unfinished work."""

import json
from datetime import UTC, datetime

from sqlalchemy import Connection, select

from permway.errors import InputError, quoted
from permway.live.clock import US_PER_SECOND, midnight
from permway.live.policy import DEFAULT_SCENARIO, LivePolicy, make_live_policy, read_policy
from permway.live.seeding import opening_events
from permway.scenario.load import Scenario
from permway_service.intake import housekeeping, uploading
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.railway_wide import warm_up
from permway_service.intake.upgrading import finish_upgrade, upgrade_notes
from permway_service.intake.writer import service_event
from permway_service.store import log
from permway_service.store.access import SERVICE
from permway_service.store.schema import events, sections

# This ends the `source` of each event made here, which tells it apart from a planner's.
_SOURCE_SUFFIX = "/scenario"


def prepare_database(ingestor: EventIngestor, scenario: Scenario | None) -> list[str]:
    """Make a database ready to take events, and return notes for whoever started the service.

    The *scenario* gives the live policy and, in an empty database, the sections. Whatever an
    earlier run left unfinished is finished.
    """
    notes = list(scenario.notes) if scenario else []
    start_policy = make_live_policy(scenario.spec, scenario.baseline) if scenario else None
    finish_upgrade(ingestor.writer)
    with ingestor.database.writing() as connection:
        if start_policy is None and not log.head(connection).position:
            start_policy = read_policy(DEFAULT_SCENARIO)
        if start_policy:
            _adopt_if_changed(ingestor, connection, start_policy)
        live_policy = log.live_policy(connection)
        notes += _policy_notes(start_policy, live_policy)
        if scenario:
            notes += _register_sections(ingestor, connection, scenario)
        notes += upgrade_notes(connection)
    warm_up(live_policy)
    uploading.finish_interrupted(ingestor, idle_seconds=0)
    housekeeping.catch_up(ingestor.writer)
    housekeeping.move_stranded_defects(ingestor.writer)
    return notes


def _adopt_if_changed(ingestor: EventIngestor, connection: Connection, policy: LivePolicy) -> None:
    """Adopt *policy*, unless the service was last started with the same one.

    So a policy that a planner has adopted since then stays live until the scenario is changed.
    """
    if policy.digest == _last_start_policy_digest(connection):
        return
    adoption = service_event(
        "policy.adopted",
        section=None,
        time_us=clock_us(),
        data={"scenario": policy.scenario},
        source_suffix=_SOURCE_SUFFIX,
    )
    ingestor.enter_in_transaction(connection, adoption, SERVICE)


def _last_start_policy_digest(connection: Connection) -> str | None:
    """Return the digest of the latest policy that was adopted at a start, and not by a planner."""
    adoptions = select(events.c.body, events.c.policy).where(
        events.c.section == "",
        events.c.kind == "policy.adopted",
    )
    latest_first = adoptions.order_by(events.c.position.desc())
    for body, digest in connection.execute(latest_first).all():
        if json.loads(body)["source"].endswith(_SOURCE_SUFFIX):
            return str(digest)
    return None


def _policy_notes(start_policy: LivePolicy | None, live_policy: LivePolicy) -> list[str]:
    """Return a note if the live policy is not the scenario's, and one if it is the default."""
    notes = []
    if start_policy and start_policy.digest != live_policy.digest:
        notes.append(
            f"The live policy stays {quoted(live_policy.name)}, "
            "which was adopted since this scenario was.",
        )
    if live_policy.digest == read_policy(DEFAULT_SCENARIO).digest:
        notes.append(
            "With no --scenario, sleepers are taken as timber, "
            "and rail defects are ordered at once.",
        )
    return notes


def _register_sections(
    ingestor: EventIngestor,
    connection: Connection,
    scenario: Scenario,
) -> list[str]:
    """Register a scenario's sections if the database has none. Return any notes on that."""
    registered = set(connection.scalars(select(sections.c.name)))
    if registered:
        names = [section_spec.section for section_spec in scenario.spec.sections]
        missing = [name for name in names if name not in registered]
        if not missing:
            return []
        return [
            f"{len(missing):,} sections are not registered, first {quoted(missing[0])}. "
            "A scenario's sections are registered only in an empty database; "
            "send the others as events.",
        ]

    notes = []
    start = scenario.spec.start
    today = datetime.fromtimestamp(clock_us() / US_PER_SECOND, UTC).date()
    if start > today:  # Campaigns and forecasts must not count from a day that has not come.
        notes.append(f"The scenario starts on {start}, so its sections are registered as of today.")
        start = today
    start_us = midnight(start) * US_PER_SECOND
    for kind, section, data in opening_events(scenario):
        try:
            sent = service_event(kind, section, start_us, data, source_suffix=_SOURCE_SUFFIX)
            ingestor.enter_in_transaction(connection, sent, SERVICE)
        except InputError as error:
            raise InputError(f"{scenario.source}: section {quoted(section)}: {error}") from None
    return notes
