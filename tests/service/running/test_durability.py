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
SENDERS = 4
_ticks = itertools.count()


def next_day():
    """Return a time in days that is a little later at each call."""
    return 2200 + next(_ticks) / 100


def one_mgt(section):
    """Return an event that would show in the section's tonnage if it were applied twice."""
    return event("tonnage.recorded", section, next_day(), added_mgt=1)


def make_load_event(sender_index, count):
    """Return a sender's next event. One in four is a large crack, and the rest are tonnage."""
    section = SECTIONS[(sender_index + count) % len(SECTIONS)]
    if count % 4:
        return one_mgt(section)
    return crack(next_day(), "x2", element=count % 100 + 1, subject=section)


def send_until_acknowledged(http, services, sent, stop):
    """Offer an event to each service in turn until one takes it, and return the answer."""
    for service in itertools.cycle(services):
        with suppress(httpx.TransportError):
            response = http.post(f"{service.url}/v1/events", json=sent)
            assert response.status_code in (200, 201, 503), response.text
            if response.status_code != 503:
                return response.json()
        is_test_over = stop.wait(0.1)
        assert not is_test_over or service.process.poll() is None  # or this would never end
    raise AssertionError("there are no services")


@contextmanager
def under_load(*services):
    """Keep sending events. Yield a growing list of those acknowledged, each with its answer."""
    acknowledged = []
    stop = threading.Event()

    def keep_sending(sender_index):
        first_choice = sender_index % len(services)
        services_to_try = services[first_choice:] + services
        with local_client(headers={"Authorization": f"Bearer {TOKEN}"}) as http:
            for count in itertools.count():
                if stop.is_set():
                    return
                sent = make_load_event(sender_index, count)
                answer = send_until_acknowledged(http, services_to_try, sent, stop)
                acknowledged.append((sent, answer))

    with ThreadPoolExecutor(SENDERS) as pool:
        senders = [pool.submit(keep_sending, index) for index in range(SENDERS)]
        try:
            yield acknowledged
        finally:
            stop.set()
        for sender in senders:
            sender.result()


def wait_for_more(acknowledged):
    count = len(acknowledged)
    eventually(lambda: len(acknowledged) > count + 8)


def wait_for_subscription(service):
    eventually(lambda: "permway_broker_up 1" in service.ask("GET", "/metrics").text)


def tonnages(service):
    sections = service.all("/v1/sections")
    return Counter({section["section"]: section["tonnage_mgt"] for section in sections})


def assert_each_applied_once(service, database_url, tonnages_before, events):
    logged_ids = [
        logged["id"] for logged in service.all("/v1/events") if logged["source"] == "tests"
    ]
    assert Counter(logged_ids) == Counter(sent["id"] for sent in events)

    added_mgt = Counter(sent["subject"] for sent in events if "added_mgt" in sent["data"])
    assert tonnages(service) == tonnages_before + added_mgt

    with closing(open_database(database_url)) as database:
        assert verify_copy(database)["sound"]


def test_twenty_kills_under_load(serve, new_database):
    """Two services share a database. Each in turn is killed, and the other takes its senders."""
    url = new_database()
    rng = random.Random(4)
    services = [
        serve("--scenario", "regional", "--db", url, "--log-level", "error", "--workers", 0)
        for _ in range(2)
    ]
    tonnages_before = tonnages(services[0])

    with under_load(*services) as acknowledged:
        for _ in range(10):
            for service in services:
                wait_for_more(acknowledged)
                time.sleep(rng.random() / 20)
                service.kill()
            for service in services:
                service.start()

    events = [sent for sent, _ in acknowledged]
    assert_each_applied_once(services[0], url, tonnages_before, events)

    # Sent again, each is known as a repeat, and gets the decision that it got the first time.
    repeats = [(item["status"], item["decision"]) for item in services[1].send_all(events)]
    assert repeats == [(200, answer["decision"]) for _, answer in acknowledged]


def test_postgresql_crashes_under_load(serve, postgres):
    url = postgres.new_database()
    service = serve("--scenario", "regional", "--db", url)
    tonnages_before = tonnages(service)

    with under_load(service) as acknowledged:
        for _ in range(3):
            wait_for_more(acknowledged)
            postgres.crash()
            try:
                assert service.ask("GET", "/readyz", 503).headers["retry-after"]
                service.get("/healthz")
            finally:
                postgres.start()
        wait_for_more(acknowledged)

    events = [sent for sent, _ in acknowledged]
    assert_each_applied_once(service, url, tonnages_before, events)


def test_the_brokers_messages_outlive_restarts_of_all_three(serve, mosquitto, postgres):
    url = postgres.new_database()
    service = serve("--scenario", "regional", "--db", url, "--mqtt", mosquitto.url)
    tonnages_before = tonnages(service)
    events = []

    def publish_batch():
        batch = [one_mgt(section) for section in SECTIONS * 15]
        repeats = batch[:3]
        mosquitto.publish(*batch, *repeats)
        events.extend(batch)

    # The service is killed, and comes back while the broker is down.
    wait_for_subscription(service)
    publish_batch()
    service.kill()
    publish_batch()
    mosquitto.close()
    service.start()
    mosquitto.start()

    # The broker restarts.
    wait_for_subscription(service)
    publish_batch()
    mosquitto.close()
    mosquitto.start()

    # The database crashes, and the service is killed with messages that it could not store.
    wait_for_subscription(service)
    postgres.crash()
    try:
        publish_batch()
        warning = 'permway.broker", "message": "the database is unavailable'
        eventually(lambda: warning in service.log.read_text())
        service.kill()
    finally:
        postgres.start()
    service.start()

    eventually(lambda: tonnages(service).total() >= tonnages_before.total() + len(events))
    assert_each_applied_once(service, url, tonnages_before, events)
    assert service.all("/v1/rejected") == []


def test_a_bad_message_is_kept_with_its_reason_and_blocks_no_other(serve, mosquitto):
    service = serve("--scenario", "regional", "--mqtt", mosquitto.url)
    good = one_mgt("Moor")
    last = one_mgt("Moor")
    not_utf8 = b"\xff\0junk"
    too_deeply_nested = b"[" * 100_000
    partly_bad_batch = [one_mgt("Nowhere"), good]
    forbidden = event("section.changed", "Moor", 3000, speed_kmh=300)
    wait_for_subscription(service)

    mosquitto.publish(not_utf8, not_utf8, too_deeply_nested, partly_bad_batch, forbidden, last)
    eventually(lambda: last in service.all("/v1/events"))

    assert service.all("/v1/events")[-2:] == [good, last]
    assert service.all("/v1/decisions")[-1]["event"]["by"] == "the broker"
    rejected = service.all("/v1/rejected")  # the message that was sent twice is kept once
    reasons = ("UTF-8", "nested", "event 1: subject is 'Nowhere'", "may not send")
    for entry, reason in zip(rejected, reasons, strict=True):
        assert reason in entry["reason"]
    assert rejected[0]["message"] == "\\xff\0junk"
