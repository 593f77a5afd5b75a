"""Stores what a scheduled run found, and tells the webhooks if it is news.

A *repeat* is a run that works out an earlier one again from the same inputs. A *forecast* is one
section's simulated future under the scenario's baseline policy.
"""

import json
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from permway.studies.compare.run_summary import with_changes_since
from permway_service.scheduling import runs, scenarios
from permway_service.scheduling.leases import Lease
from permway_service.scheduling.schedules import Schedule
from permway_service.scheduling.worker import Result
from permway_service.store import access, history, outbox, schema
from permway_service.store.database import Database, as_json

_NAME_CHARACTERS_KEPT = 180  # leaves room in a scenario's name for " (optimised)"
_RUNS = schema.runs


def store_result(database: Database, lease: Lease, result: Result) -> None:
    """Mark a run as done, unless its lease has been lost.

    Its summary, its files and its messages for webhooks commit together. A repeat is not compared
    with the run before, replaces no forecast and sends no message.
    """
    summary = result.summary
    with database.reading() as connection:
        is_repeat = runs.find(connection, lease.run_number).cause == "repeat"
        if not is_repeat:
            summary = _compare_with_previous(connection, lease, summary)

    with database.writing() as connection:
        still_holds_lease = lease.update_run(
            connection,
            status="done",
            owner=None,
            progress=1.0,
            error=None,
            finished=access.current_timestamp(),
            as_of=result.as_of,
        )
        if not still_holds_lease:
            return
        if result.best_toml:
            optimised = _save_optimised_scenario(connection, lease.schedule, result.best_toml)
            summary = summary | {"optimised": optimised}
        this_run = update(_RUNS).filter_by(number=lease.run_number)
        connection.execute(this_run.values(summary=as_json(summary)))
        _store_files(connection, lease.run_number, result.files)
        _delete_old_files(connection, lease.schedule)
        if is_repeat:
            return
        if result.forecasts:
            _replace_forecasts(connection, lease.run_number, result.forecasts)
        _announce_news(connection, lease.run_number, summary)


def _compare_with_previous(
    connection: Connection,
    lease: Lease,
    summary: dict[str, Any],
) -> dict[str, Any]:
    """Return a run's summary, with what has changed since its schedule's previous result."""
    query = (
        select(_RUNS)
        .where(_RUNS.c.schedule == lease.schedule.number, runs.IS_NEW_RESULT)
        .order_by(_RUNS.c.number.desc())
        .limit(1)
    )
    previous = connection.execute(query).first()
    if previous is None:
        return with_changes_since(summary, None, {})
    new_event_counts = {}
    # Only a run that started from the live track has a position in the log of events.
    if previous.position and lease.job.position:
        new_event_counts = history.count_events_by_kind(
            connection,
            previous.position,
            lease.job.position,
        )
    with_changes = with_changes_since(summary, json.loads(previous.summary), new_event_counts)
    return with_changes | {"previous_run": previous.number}


def _save_optimised_scenario(
    connection: Connection,
    schedule: Schedule,
    toml: str,
) -> dict[str, Any]:
    """Store the scenario that a search made, so that it can be adopted. Return how to find it."""
    name = f"{schedule.settings.name[:_NAME_CHARACTERS_KEPT]} (optimised)"
    stored, _ = scenarios.save(connection, access.SERVICE, name, toml)
    return {"scenario": stored.name, "version": stored.version}


def _store_files(connection: Connection, run_number: int, files: dict[str, bytes]) -> None:
    rows = [{"run": run_number, "name": name, "packed": content} for name, content in files.items()]
    connection.execute(insert(schema.run_files), rows)


def _delete_old_files(connection: Connection, schedule: Schedule) -> None:
    """Delete the files of all but a schedule's latest `keep` runs. Their summaries stay."""
    old_runs = (
        select(_RUNS.c.number)
        .filter_by(schedule=schedule.number, status="done")
        .order_by(_RUNS.c.number.desc())
        .offset(schedule.settings.keep)
    )
    connection.execute(delete(schema.run_files).where(schema.run_files.c.run.in_(old_runs)))


def _replace_forecasts(connection: Connection, run_number: int, forecasts: dict[str, str]) -> None:
    """Make this run's forecasts the ones that are shown with the sections."""
    rows = [
        {"section": section, "run": run_number, "figures": figures}
        for section, figures in forecasts.items()
    ]
    connection.execute(delete(schema.forecasts))
    connection.execute(insert(schema.forecasts), rows)


def _announce_news(connection: Connection, run_number: int, summary: dict[str, Any]) -> None:
    """Tell the webhooks if the best policy has changed, or a forecast newly exceeds a limit."""
    entry = runs.run_entry(runs.find(connection, run_number))
    if summary["best_changed"]:
        outbox.announce(connection, {"permway.best-policy.changed": lambda: [entry]})
    if summary["newly_passed"]:
        outbox.announce(connection, {"permway.risk-limit.forecast": lambda: [entry]})
