"""A database that cannot be written to: health goes red, nothing is lost, and both recover."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from permway_service.running import server
from permway_service.store import settings
from tests.support.live import crack
from tests.support.outside import filled, small_disk
from tests.support.servers import Postgres, Standby, eventually


def readiness(service):
    return service.ask("GET", "/readyz", None).status_code


def report(number):
    return crack(2200 + number, "x2", element=number + 1, subject="Moor")


def set_read_only(postgres, is_read_only):
    setting = f"ALTER SYSTEM SET default_transaction_read_only = {is_read_only}"
    postgres.sql("SET default_transaction_read_only = off", setting, "SELECT pg_reload_conf()")


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_full_disk_shows_before_any_event_has_tried(serve, kind):
    with ExitStack() as stack:
        disk = stack.enter_context(small_disk(150))
        place = disk / "permway.db"
        if kind == "postgresql":
            place = stack.enter_context(closing(Postgres(disk))).new_database()
        service = serve("--scenario", "regional", "--db", place)
        stack.callback(service.kill)
        assert readiness(service) == 200
        with filled(disk):
            eventually(lambda: readiness(service) == 503)
            assert service.metric("database_writable") == 0
            assert service.get("/healthz") == {"status": "ok"}
            assert "events cannot be taken" in service.log.read_text()
            sendings = (service.ask("POST", "/v1/events", None, json=report(n)) for n in range(99))
            assert next(s.status_code for s in sendings if s.status_code != 201) == 503
            assert readiness(service) == 503
        eventually(lambda: readiness(service) == 200)
        service.send(report(100))


def test_a_read_only_spell_gives_503_and_the_brokers_messages_wait(serve, postgres, mosquitto):
    place = postgres.new_database()
    service = serve("--scenario", "regional", "--db", place, "--mqtt", mosquitto.url)
    eventually(lambda: service.metric("broker_up"))
    published = report(1)
    set_read_only(postgres, True)
    try:
        eventually(lambda: readiness(service) == 503)
        assert service.ask("POST", "/v1/events", 503, json=report(0)).headers["retry-after"]
        mosquitto.publish(b"junk", published)
        eventually(lambda: service.metric("broker_waiting") == 2)
        assert service.metric("database_up") == 1
        assert service.metric("database_writable") == 0
    finally:
        set_read_only(postgres, False)
    eventually(lambda: readiness(service) == 200)
    eventually(lambda: published in service.all("/v1/events"))
    assert [entry["message"] for entry in service.all("/v1/rejected")] == ["junk"]
    assert "Traceback" not in service.log.read_text()


def test_a_url_with_two_servers_follows_a_failover(serve):
    with closing(Postgres()) as primary, closing(Standby(primary)) as standby:
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
        servers = f"127.0.0.1:{standby.port},127.0.0.1:{primary.port}"
        service = serve("--scenario", "regional", "--db", f"postgres://permway@{servers}/postgres")
        events = [report(0), report(1)]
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
    with ThreadPoolExecutor(45) as pool, railway.database.writing():
        sendings = [pool.submit(railway.send, crack(1)) for _ in range(45)]
        for _ in range(20):
            assert readiness(railway) == 200
        assert not any(sending.done() for sending in sendings)
    assert readiness(railway) == 200


def test_many_askers_share_one_trial_write(railway, monkeypatch):
    writes = []
    monkeypatch.setattr(settings, "put", lambda *row: writes.append(row))
    monkeypatch.setattr(railway.context.metrics.health._writes, "_fresh_seconds", 3_600)
    assert {readiness(railway) for _ in range(30)} == {200}
    assert eventually(lambda: len(writes)) == 1


def test_a_background_job_that_fails_is_started_again():
    starts = []

    def job(stop):
        starts.append(stop)
        if len(starts) == 1:
            raise RuntimeError("a fault")

    with server._alongside([job]):
        eventually(lambda: len(starts) == 2)
