"""Nothing that was acknowledged is lost or applied twice, whatever dies."""

import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import httpx

from permway_service.intake.rebuilding import verify_copy
from permway_service.store.database import open_database
from tests.support.live import TOKEN, crack, event
from tests.support.servers import eventually, local_client

SECTIONS = ("Junction", "Quarry", "Valley", "Viaduct")
ticks = itertools.count()


def tonne(section):
    """Applied twice, this would show in the section's tonnage."""
    return event("tonnage.recorded", section, 2200 + next(ticks) / 100, added_mgt=1)


@contextmanager
def load(*services):
    """Four senders, each of which sends an event until it is acknowledged. Yields those that have been."""
    acknowledged, stop = [], threading.Event()

    def sender(number):
        with local_client(headers={"Authorization": f"Bearer {TOKEN}"}) as http:
            for count in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                section = SECTIONS[(number + count) % 4]
                sent = (
                    tonne(section)
                    if count % 4
                    else crack(2200 + next(ticks) / 100, "x2", count % 100 + 1, section)
                )
                for service in itertools.cycle(services[number % len(services) :] + services):
                    with suppress(httpx.TransportError):
                        answer = http.post(f"{service.url}/v1/events", json=sent)
                        assert answer.status_code in (200, 201, 503), answer.text
                        if answer.status_code != 503:
                            break
                    assert not stop.wait(0.1) or service.process.poll() is None
                acknowledged.append((sent, answer.json()))

    with ThreadPoolExecutor(4) as pool:
        senders = [pool.submit(sender, number) for number in range(4)]
        try:
            yield acknowledged
        finally:
            stop.set()
        for running in senders:
            running.result()


def flowing(acknowledged):
    count = len(acknowledged)
    eventually(lambda: len(acknowledged) > count + 8)


def tonnages(service):
    return Counter(
        {section["section"]: section["tonnage_mgt"] for section in service.all("/v1/sections")},
    )


def check(service, database, before, events):
    logged = Counter(sent["id"] for sent in service.all("/v1/events") if sent["source"] == "tests")
    assert logged == Counter(sent["id"] for sent in events)
    assert tonnages(service) == before + Counter(
        sent["subject"] for sent in events if "added_mgt" in sent["data"]
    )
    with closing(open_database(database)) as opened:
        assert verify_copy(opened)["sound"]


def test_twenty_kills_under_load(serve, new_database):
    """Two services share the database, and each in turn is killed while the other takes its senders."""
    database, rng = new_database(), random.Random(4)
    services = [
        serve("--scenario", "regional", "--db", database, "--log-level", "error", "--workers", 0)
        for _ in range(2)
    ]
    before = tonnages(services[0])
    with load(*services) as acknowledged:
        for _ in range(10):
            for service in services:
                flowing(acknowledged)
                time.sleep(rng.random() / 20)
                service.kill()
            for service in services:
                service.start()
    check(services[0], database, before, [sent for sent, _ in acknowledged])
    repeats = services[1].send_all([sent for sent, _ in acknowledged])
    assert [(item["status"], item["decision"]) for item in repeats] == [
        (200, a["decision"]) for _, a in acknowledged
    ]


def test_postgresql_crashes_under_load(serve, postgres):
    database = postgres.new_database()
    service = serve("--scenario", "regional", "--db", database)
    before = tonnages(service)
    with load(service) as acknowledged:
        for _ in range(3):
            flowing(acknowledged)
            postgres.crash()
            try:
                assert service.ask("GET", "/readyz", 503).headers["retry-after"]
                service.get("/healthz")
            finally:
                postgres.start()
        flowing(acknowledged)
    check(service, database, before, [sent for sent, _ in acknowledged])


def subscribed(service):
    eventually(lambda: "permway_broker_up 1" in service.ask("GET", "/metrics").text)


def test_the_brokers_messages_outlive_restarts_of_all_three(serve, mosquitto, postgres):
    database = postgres.new_database()
    service, events = serve("--scenario", "regional", "--db", database, "--mqtt", mosquitto.url), []
    before = tonnages(service)

    def publish():
        batch = [tonne(section) for section in SECTIONS * 15]
        mosquitto.publish(*batch, *batch[:3])
        events.extend(batch)

    subscribed(service)
    publish()
    service.kill()
    publish()
    mosquitto.close()
    service.start()
    mosquitto.start()
    subscribed(service)
    publish()
    mosquitto.close()
    mosquitto.start()
    subscribed(service)
    postgres.crash()
    try:
        publish()
        eventually(
            lambda: (
                'permway.broker", "message": "the database is unavailable'
                in service.log.read_text()
            ),
        )
        service.kill()
    finally:
        postgres.start()
    service.start()
    eventually(lambda: tonnages(service).total() >= before.total() + len(events))
    check(service, database, before, events)
    assert service.all("/v1/rejected") == []


def test_a_bad_message_is_kept_with_its_reason_and_blocks_no_other(serve, mosquitto):
    service, good, last = (
        serve("--scenario", "regional", "--mqtt", mosquitto.url),
        tonne("Moor"),
        tonne("Moor"),
    )
    subscribed(service)
    forbidden = event("section.changed", "Moor", 3000, speed_kmh=300)
    mosquitto.publish(
        b"\xff\0junk",
        b"\xff\0junk",
        b"[" * 100_000,
        [tonne("Nowhere"), good],
        forbidden,
        last,
    )
    eventually(lambda: last in service.all("/v1/events"))
    assert service.all("/v1/events")[-2:] == [good, last]
    assert service.all("/v1/decisions")[-1]["event"]["by"] == "the broker"
    kept = service.all("/v1/rejected")
    for entry, words in zip(
        kept,
        ("UTF-8", "nested", "event 1: subject is 'Nowhere'", "may not send"),
        strict=True,
    ):
        assert words in entry["reason"]
    assert kept[0]["message"] == "\\xff\0junk"
