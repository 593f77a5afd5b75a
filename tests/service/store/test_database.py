"""Each of these runs on SQLite and on PostgreSQL."""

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
from tests.support.live import LINE, PAPER, crack, event, line, walk


def run(database, *statements):
    with database.writing() as connection:
        for statement in statements:
            connection.execute(text(statement))


def with_history(railway):
    now, _ = railway.orders_for(walk("A", 10, PAPER))
    railway.post(f"/v1/work-orders/{now['id']}/complete", {"sleepers": [13]})
    railway.send_all([crack(50), crack(20), event("tonnage.recorded", "B", 60, added_mgt=400)])
    return railway


def test_the_migrations_make_the_schema(new_database):
    with closing(open_database(new_database())) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_the_record_cannot_be_changed(stored_railway):
    for change in (
        "UPDATE events SET body = ''",
        "DELETE FROM events",
        "UPDATE decisions SET answer = ''",
        "DELETE FROM audit",
    ):
        with pytest.raises(exc.DBAPIError, match="append-only"):
            run(stored_railway.database, change)


def test_an_event_its_decision_and_its_orders_commit_together(stored_railway, monkeypatch):
    railway, sent, before = stored_railway, walk("A", 10, PAPER), stored_railway.present()
    with monkeypatch.context() as patch:
        patch.setattr(decisions, "add", lambda *_: 1 / 0)  # the last write
        railway.send(sent, 500)
    assert railway.present() == before
    assert len(railway.orders_for(sent)) == 2


def test_a_newer_database_is_refused_untouched(stored_railway):
    run(stored_railway.database, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match=r"newer Permway.*upgrade"):
        open_database(stored_railway.place)
    with stored_railway.database.reading() as connection:
        assert connection.scalars(text("SELECT version_num FROM alembic_version")).all() == ["9999"]


def test_another_programs_database_is_refused(new_database):
    place = new_database()
    with closing(Database(place)) as database:
        run(database, "CREATE TABLE events (id INTEGER)")
    with pytest.raises(InputError, match="another program"):
        open_database(place)


def test_a_refused_file_keeps_every_byte(railway, tmp_path):
    newer, prose = tmp_path / "newer.db", tmp_path / "notes.txt"
    backup.back_up(railway.database, newer)
    with closing(sqlite3.connect(newer)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    prose.write_text("Not a database at all. " * 100)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path, words in ((newer, "newer Permway"), (prose, "not a database")):
        with pytest.raises(InputError, match=words):
            open_database(str(path))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_services_that_share_a_database_start_together_and_lose_no_update(
    open_railway,
    new_database,
):
    place = new_database()
    events = [event("tonnage.recorded", "A", n, added_mgt=1) for n in range(60)]
    with ThreadPoolExecutor(6) as pool:
        services = list(pool.map(lambda _: open_railway(LINE, place), range(3)))
        sendings = [
            pool.submit(s.ask, "POST", "/v1/events", None, json=sent)
            for sent in events
            for s in services[:2]
        ]
        statuses = sorted(sending.result().status_code for sending in sendings)
    assert statuses == [200] * 60 + [201] * 60
    assert services[2].get("/v1/sections/A")["tonnage_mgt"] == 60
    assert len(services[2].all("/v1/events", limit=7)) == 63


def test_the_state_is_rebuilt_from_the_log_alone(stored_railway):
    railway = with_history(stored_railway)
    before = railway.present()
    assert rebuilding.verify_copy(railway.database)["sound"]
    run(
        railway.database,
        *(
            f"DELETE FROM {table}"
            for table in ("sections", "states", "ages", "snapshots", "work_orders")
        ),
    )
    assert not rebuilding.verify_copy(railway.database)["sound"]
    changed = rebuilding.rebuild(railway.database)
    assert (sorted(changed["sections"]), changed["decisions"]) == (["A", "B"], [])
    assert railway.present() == before


def test_an_altered_log_is_found_out(stored_railway):
    database = with_history(stored_railway).database
    lift = "DROP TRIGGER events_no_update" + " ON events" * (not database.is_sqlite)
    run(database, lift, "UPDATE events SET actor = 'another' WHERE position = 4")
    assert rebuilding.verify_copy(database)["broken_at"] == 4
    with pytest.raises(InputError, match="altered at event 4"):
        rebuilding.rebuild(database)


def test_a_backup_made_under_load_restores_to_either_kind_of_database(
    stored_railway,
    open_railway,
    postgres,
    tmp_path,
):
    railway, file = with_history(stored_railway), tmp_path / "backup.db"
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(
            lambda: [
                railway.send(event("tonnage.recorded", "A", n, added_mgt=1)) for n in range(40)
            ],
        )
        head = backup.back_up(railway.database, file)
        load.result()
    assert list(tmp_path.iterdir()) == [file]
    for place in (str(tmp_path / "restored.db"), postgres.new_database()):
        with backup.checked_backup(file) as source, closing(open_database(place)) as target:
            assert backup.restore(source, target, file.name, None).head == head
        restored = open_railway(LINE, place)
        assert restored.all("/v1/events") == railway.all("/v1/events")[: head.position]
        assert restored.get("/v1/sections/A")["tonnage_mgt"] == head.position - 8
        assert rebuilding.verify_copy(restored.database)["sound"]
        restored.acting_as("reporter").send(crack(70, "x2"))


def test_a_restore_under_a_running_service_saves_what_it_replaces(stored_railway, tmp_path):
    railway, file, displaced = (
        with_history(stored_railway),
        tmp_path / "backup.db",
        tmp_path / "displaced.db",
    )
    leaver = railway.acting_as("reader")
    backup.back_up(railway.database, file)
    before, lost = railway.present(), crack(99, element=9)
    railway.send(lost)
    railway.ask("DELETE", "/v1/tokens/reader", 204)
    with backup.checked_backup(file) as source, closing(open_database(railway.place)) as target:
        with pytest.raises(InputError, match="--replace"):
            backup.restore(source, target, file.name, None)
        backup.restore(source, target, file.name, displaced)
    assert railway.present() == before
    assert len(railway.orders_for(lost)) == 1
    leaver.get("/v1/events", 401)
    with closing(open_database(str(displaced))) as saved:
        assert rebuilding.verify_copy(saved)["events"] == 9
    test_the_record_cannot_be_changed(railway)


def test_a_damaged_backup_is_refused(railway, tmp_path):
    file = tmp_path / "backup.db"
    backup.back_up(with_history(railway).database, file)
    with pytest.raises(InputError, match="already exists"):
        backup.back_up(railway.database, file)
    whole = file.read_bytes()
    for content in (
        whole[: len(whole) // 2],
        whole.replace(b'"added_mgt":400', b'"added_mgt":100'),
        b"",
    ):
        file.write_bytes(content)
        with pytest.raises(InputError, match=r"backup\.db"), backup.checked_backup(file):
            pass


def test_the_first_version_is_migrated_with_its_contents(open_railway, new_database):
    source, place = open_railway(line(rule_packs=["us"])), new_database()
    source.send_all([crack(1, "x2"), walk("A", 2, PAPER)])
    with (
        closing(Database(place)) as old,
        old.writing() as target,
        source.database.reading() as connection,
    ):
        upgrade(target, "0001")
        first = MetaData()
        first.reflect(target)
        for table in (
            table
            for name, table in first.tables.items()
            if name not in ("alembic_version", "tokens", "audit")
        ):
            if rows := [dict(row) for row in connection.execute(table.select()).mappings()]:
                target.execute(table.insert(), rows)
    migrated = open_railway(None, place)
    assert migrated.present() == source.present()
    assert (
        migrated.all("/v1/work-orders", restricted=True)
        == source.all("/v1/work-orders", restricted=True)
        != []
    )
