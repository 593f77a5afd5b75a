"""Migrations, transactions, rebuilding and backups.

A test that uses `stored_railway` or `new_database` runs on SQLite and on PostgreSQL.
"""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, exc, text

from permway import InputError
from permway_service.intake import rebuilding
from permway_service.store import backup, decisions, schema
from permway_service.store.database import Database, open_database
from permway_service.store.upgrading import upgrade
from tests.support.live import LINE, PAPER_FAILURES, crack, event, line, walk

STARTING_EVENTS = 3  # the policy's adoption, and the registration of sections A and B
EVENTS_WITH_HISTORY = STARTING_EVENTS + 5
CLAIM_A_NEWER_VERSION = "UPDATE alembic_version SET version_num = '9999'"


def run_sql(database, *statements):
    with database.writing() as connection:
        for statement in statements:
            connection.execute(text(statement))


def add_history(railway):
    """Send five events: an inspection, work done, a crack, a late report of it, and tonnage."""
    immediate_order, _ = railway.orders_for(walk("A", 10, PAPER_FAILURES))
    railway.post(f"/v1/work-orders/{immediate_order['id']}/complete", {"sleepers": [13]})
    railway.send_all([crack(50), crack(20), event("tonnage.recorded", "B", 60, added_mgt=400)])


def one_mgt_on_section_a(day):
    return event("tonnage.recorded", "A", day, added_mgt=1)


def assert_record_is_append_only(database):
    for statement in (
        "UPDATE events SET body = ''",
        "DELETE FROM events",
        "UPDATE decisions SET answer = ''",
        "DELETE FROM audit",
    ):
        with pytest.raises(exc.DBAPIError, match="append-only"):
            run_sql(database, statement)


def read_files(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_the_migrations_make_the_schema(new_database):
    with closing(open_database(new_database())) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_the_record_cannot_be_changed(stored_railway):
    assert_record_is_append_only(stored_railway.database)


def test_an_event_its_decision_and_its_orders_commit_together(stored_railway, monkeypatch):
    railway = stored_railway
    inspection = walk("A", 10, PAPER_FAILURES)
    before = railway.present()

    with monkeypatch.context() as patch:
        patch.setattr(decisions, "add", lambda *_: 1 / 0)  # fails once the event has been written
        railway.send(inspection, 500)

    assert railway.present() == before
    assert len(railway.orders_for(inspection)) == 2


def test_a_newer_database_is_refused_untouched(stored_railway):
    run_sql(stored_railway.database, CLAIM_A_NEWER_VERSION)
    with pytest.raises(InputError, match=r"newer Permway.*upgrade"):
        open_database(stored_railway.place)
    with stored_railway.database.reading() as connection:
        assert connection.scalars(text("SELECT version_num FROM alembic_version")).all() == ["9999"]


def test_another_programs_database_is_refused(new_database):
    url = new_database()
    with closing(Database(url)) as database:
        run_sql(database, "CREATE TABLE events (id INTEGER)")
    with pytest.raises(InputError, match="another program"):
        open_database(url)


def test_a_refused_file_keeps_every_byte(railway, tmp_path):
    newer_database = tmp_path / "newer.db"
    backup.back_up(railway.database, newer_database)
    with closing(sqlite3.connect(newer_database)) as connection, connection:
        connection.execute(CLAIM_A_NEWER_VERSION)
    text_file = tmp_path / "notes.txt"
    text_file.write_text("Not a database at all. " * 100)
    before = read_files(tmp_path)

    with pytest.raises(InputError, match="newer Permway"):
        open_database(str(newer_database))
    with pytest.raises(InputError, match="not a database"):
        open_database(str(text_file))

    assert read_files(tmp_path) == before


def test_services_that_share_a_database_start_together_and_lose_no_update(
    open_railway,
    new_database,
):
    url = new_database()
    events = [one_mgt_on_section_a(day) for day in range(60)]

    with ThreadPoolExecutor(6) as pool:
        first, second, onlooker = pool.map(lambda _: open_railway(LINE, url), range(3))
        requests = [
            pool.submit(service.ask, "POST", "/v1/events", None, json=sent)
            for sent in events
            for service in (first, second)
        ]
        statuses = sorted(request.result().status_code for request in requests)

    # Each event is new (201) to one of the two services, and a repeat (200) to the other.
    assert statuses == [200] * 60 + [201] * 60
    assert onlooker.get("/v1/sections/A")["tonnage_mgt"] == 60
    assert len(onlooker.all("/v1/events", limit=7)) == STARTING_EVENTS + 60


def test_the_state_is_rebuilt_from_the_log_alone(stored_railway):
    railway = stored_railway
    add_history(railway)
    before = railway.present()
    assert rebuilding.verify_copy(railway.database)["sound"]
    derived_tables = ("sections", "states", "ages", "snapshots", "work_orders")
    run_sql(railway.database, *(f"DELETE FROM {table}" for table in derived_tables))
    assert not rebuilding.verify_copy(railway.database)["sound"]

    changed = rebuilding.rebuild(railway.database)

    assert sorted(changed["sections"]) == ["A", "B"]
    assert changed["decisions"] == []
    assert railway.present() == before


def test_an_altered_log_is_found_out(stored_railway):
    add_history(stored_railway)
    database = stored_railway.database
    drop_trigger = "DROP TRIGGER events_no_update"
    if not database.is_sqlite:
        drop_trigger += " ON events"

    run_sql(database, drop_trigger, "UPDATE events SET actor = 'another' WHERE position = 4")

    assert rebuilding.verify_copy(database)["broken_at"] == 4
    with pytest.raises(InputError, match="altered at event 4"):
        rebuilding.rebuild(database)


def test_a_backup_made_under_load_restores_to_either_kind_of_database(
    stored_railway,
    open_railway,
    postgres,
    tmp_path,
):
    railway = stored_railway
    add_history(railway)
    backup_path = tmp_path / "backup.db"

    def send_tonnages():
        for day in range(40):
            railway.send(one_mgt_on_section_a(day))

    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(send_tonnages)
        head = backup.back_up(railway.database, backup_path)
        load.result()
    assert list(tmp_path.iterdir()) == [backup_path]

    tonnages_in_backup = head.position - EVENTS_WITH_HISTORY
    for location in (str(tmp_path / "restored.db"), postgres.new_database()):
        with (
            backup.checked_backup(backup_path) as source,
            closing(open_database(location)) as target,
        ):
            assert backup.restore(source, target, backup_path.name, None).head == head
        restored = open_railway(LINE, location)
        assert restored.all("/v1/events") == railway.all("/v1/events")[: head.position]
        assert restored.get("/v1/sections/A")["tonnage_mgt"] == tonnages_in_backup
        assert rebuilding.verify_copy(restored.database)["sound"]
        restored.acting_as("reporter").send(crack(70, "x2"))  # it takes new tokens and events


def test_a_restore_under_a_running_service_saves_what_it_replaces(stored_railway, tmp_path):
    railway = stored_railway
    add_history(railway)
    backup_path = tmp_path / "backup.db"
    displaced_path = tmp_path / "displaced.db"
    leaver = railway.acting_as("reader")
    backup.back_up(railway.database, backup_path)
    at_backup = railway.present()

    # After the backup, a crack is reported and a token is revoked.
    lost_report = crack(99, element=9)
    railway.send(lost_report)
    railway.ask("DELETE", "/v1/tokens/reader", 204)

    with (
        backup.checked_backup(backup_path) as source,
        closing(open_database(railway.place)) as target,
    ):
        with pytest.raises(InputError, match="--replace"):
            backup.restore(source, target, backup_path.name, None)
        backup.restore(source, target, backup_path.name, displaced_path)

    assert railway.present() == at_backup
    assert len(railway.orders_for(lost_report)) == 1
    leaver.get("/v1/events", 401)
    with closing(open_database(str(displaced_path))) as displaced:
        assert rebuilding.verify_copy(displaced)["events"] == EVENTS_WITH_HISTORY + 1
    assert_record_is_append_only(railway.database)


def test_a_damaged_backup_is_refused(railway, tmp_path):
    add_history(railway)
    backup_path = tmp_path / "backup.db"
    backup.back_up(railway.database, backup_path)
    with pytest.raises(InputError, match="already exists"):
        backup.back_up(railway.database, backup_path)

    whole = backup_path.read_bytes()
    cut_short = whole[: len(whole) // 2]
    altered = whole.replace(b'"added_mgt":400', b'"added_mgt":100')
    for content in (cut_short, altered, b""):
        backup_path.write_bytes(content)
        with pytest.raises(InputError, match=r"backup\.db"), backup.checked_backup(backup_path):
            pass


def copy_as_first_version(database, url):
    """Make a database of version 0001 at *url*, with as much of *database* as its tables hold."""
    with (
        closing(Database(url)) as old_database,
        old_database.writing() as target,
        database.reading() as source,
    ):
        upgrade(target, "0001")
        old_schema = MetaData()
        old_schema.reflect(target)
        for name, table in old_schema.tables.items():
            if name in ("alembic_version", "tokens", "audit"):
                continue
            rows = [dict(row) for row in source.execute(table.select()).mappings()]
            if rows:
                target.execute(table.insert(), rows)


def test_the_first_version_is_migrated_with_its_contents(open_railway, new_database):
    original = open_railway(line(rule_packs=["us"]))
    original.send_all([crack(1, "x2"), walk("A", 2, PAPER_FAILURES)])
    url = new_database()
    copy_as_first_version(original.database, url)

    migrated = open_railway(None, url)

    assert migrated.present() == original.present()
    restricting_orders = original.all("/v1/work-orders", restricted=True)
    assert restricting_orders != []
    assert migrated.all("/v1/work-orders", restricted=True) == restricting_orders
