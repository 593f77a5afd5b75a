"""A database that cannot be written to: health goes red, nothing is lost, and both recover."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from permway_service.running import server
from permway_service.store import settings
from tests.support.live import crack
from tests.support.outside import disk_kept_full, small_disk
from tests.support.servers import Postgres, Standby, eventually


def readiness(service):
    return service.ask("GET", "/readyz", None).status_code


def crack_report(number):
    """Return the report of a large crack. Each *number* has its own day and rail element."""
    return crack(2200 + number, "x2", element=number + 1, subject="Moor")


def send_until_refused(service):
    """Return the status of the first event to be refused. A few may fit in space that is reused."""
    for number in range(99):
        response = service.ask("POST", "/v1/events", None, json=crack_report(number))
        if response.status_code != 201:
            return response.status_code
    return None


def set_read_only(postgres, is_read_only):
    setting = f"ALTER SYSTEM SET default_transaction_read_only = {is_read_only}"
    postgres.sql("SET default_transaction_read_only = off", setting, "SELECT pg_reload_conf()")


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_full_disk_shows_before_any_event_has_tried(serve, kind):
    with ExitStack() as stack:
        disk = stack.enter_context(small_disk(150))
        location = disk / "permway.db"
        if kind == "postgresql":
            location = stack.enter_context(closing(Postgres(disk))).new_database()
        service = serve("--scenario", "regional", "--db", location)
        stack.callback(service.kill)
        assert readiness(service) == 200

        with disk_kept_full(disk):
            eventually(lambda: readiness(service) == 503)
            assert service.metric("database_writable") == 0
            assert service.get("/healthz") == {"status": "ok"}
            assert "events cannot be taken" in service.log.read_text()
            assert send_until_refused(service) == 503
            assert readiness(service) == 503

        eventually(lambda: readiness(service) == 200)
        service.send(crack_report(100))


def test_a_read_only_spell_gives_503_and_the_brokers_messages_wait(serve, postgres, mosquitto):
    location = postgres.new_database()
    service = serve("--scenario", "regional", "--db", location, "--mqtt", mosquitto.url)
    eventually(lambda: service.metric("broker_up"))
    published = crack_report(1)

    set_read_only(postgres, True)
    try:
        eventually(lambda: readiness(service) == 503)
        refusal = service.ask("POST", "/v1/events", 503, json=crack_report(0))
        assert refusal.headers["retry-after"]
        mosquitto.publish(b"junk", published)
        eventually(lambda: service.metric("broker_waiting") == 2)
        assert service.metric("database_up") == 1
        assert service.metric("database_writable") == 0
    finally:
        set_read_only(postgres, False)

    eventually(lambda: readiness(service) == 200)
    eventually(lambda: published in service.all("/v1/events"))
    rejected = eventually(lambda: service.all("/v1/rejected"))  # stored just after the events
    assert [entry["message"] for entry in rejected] == ["junk"]
    assert "Traceback" not in service.log.read_text()


def test_a_url_with_two_servers_follows_a_failover(serve):
    with closing(Postgres()) as primary, closing(Standby(primary)) as standby:
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
        servers = f"127.0.0.1:{standby.port},127.0.0.1:{primary.port}"
        service = serve("--scenario", "regional", "--db", f"postgres://permway@{servers}/postgres")
        events = [crack_report(0), crack_report(1)]
        service.send(events[0])

        primary.crash()
        try:
            service.send(events[1], 503)
            assert readiness(service) == 503
            standby.promote()
            eventually(lambda: readiness(service) == 200)
            service.send(events[1])
            assert service.all("/v1/events")[-2:] == events
        finally:
            primary.start()


def test_readiness_is_answered_while_writers_fill_every_thread(stored_railway):
    railway = stored_railway
    # The routes have 40 threads, and each of these requests waits in one for the lock that we hold.
    with ThreadPoolExecutor(45) as pool, railway.database.writing():
        requests = [pool.submit(railway.send, crack(1)) for _ in range(45)]
        for _ in range(20):
            assert readiness(railway) == 200
        assert not any(request.done() for request in requests)
    assert readiness(railway) == 200


def test_many_askers_share_one_trial_write(railway, monkeypatch):
    writes = []
    monkeypatch.setattr(settings, "put", lambda *row: writes.append(row))
    monkeypatch.setattr(railway.context.metrics.health._write_trial, "_interval_seconds", 3_600)
    assert {readiness(railway) for _ in range(30)} == {200}
    assert eventually(lambda: len(writes)) == 1


def test_a_background_job_that_fails_is_started_again():
    starts = []

    def job(stop):
        starts.append(stop)
        if len(starts) == 1:
            raise RuntimeError("a fault")

    with server._running_in_background([job]):
        eventually(lambda: len(starts) == 2)
