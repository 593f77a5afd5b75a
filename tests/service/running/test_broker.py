"""The service against a real Mosquitto, whose queues are as they are shipped.

As shipped, it keeps 1,000 messages for a client that is away, and drops the rest.
"""

import itertools
import json
import threading
import time
from contextlib import closing, contextmanager

import pytest
from paho.mqtt import client as mqtt

from permway_service.intake.mqtt import messages, topics
from permway_service.intake.mqtt.link import BrokerSettings
from permway_service.intake.mqtt.subscriber import Subscriber
from permway_service.store import concerns
from permway_service.store.access import BROKER
from tests.support.live import event
from tests.support.outside import older_broker, self_signed, stored_concerns
from tests.support.servers import Mosquitto, eventually, free_port

_ticks = itertools.count()


def tonnage_events(count):
    """Return tonnage events for section B, each later than any that was made before."""
    days = (1 + next(_ticks) / 1000 for _ in range(count))
    return [event("tonnage.recorded", "B", day, added_mgt=0.001) for day in days]


@contextmanager
def subscribed(railway, url, **options):
    """Run a subscriber beside the railway's routes, as `serve` does."""
    subscriber = Subscriber(railway.ingestor, BrokerSettings(url, **options))
    railway.context.metrics.subscriber = subscriber
    stop = threading.Event()
    jobs = (subscriber.listen, subscriber.run)
    threads = [threading.Thread(target=job, args=[stop]) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        eventually(lambda: subscriber.is_up)
        yield subscriber
        eventually(lambda: not subscriber.waiting)
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def logged(railway):
    """Return the events in the log that a test sent, leaving out the service's own."""
    return [sent for sent in railway.all("/v1/events") if sent["source"] == "tests"]


def loss_causes(railway):
    """Return the cause of each concern about lost messages."""
    return [concern["cause"] for concern in stored_concerns(railway.place, "possible-loss")]


def leave_first_release_session(mosquitto, topic_filter):
    """Subscribe as the first release did, in MQTT 3.1.1 and with no record kept, and go."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "permway", clean_session=False)
    granted = threading.Event()
    client.on_subscribe = lambda *_: granted.set()
    client.connect("127.0.0.1", mosquitto.port)
    client.subscribe(topic_filter, qos=1)
    client.loop_start()
    eventually(granted.is_set)
    client.disconnect()
    client.loop_stop()


@pytest.fixture
def broker_without_drop_count(tmp_path):
    """A broker that does not say how many messages it has dropped."""
    with closing(Mosquitto(tmp_path, "sys_interval 0")) as server:
        yield server


def test_a_burst_of_ten_thousand_is_logged_whole(serve, mosquitto, tmp_path):
    """The session is one that the first release left, and the broker has since restarted."""
    days = (2200 + number / 1000 for number in range(10_030))
    events = [event("tonnage.recorded", "Moor", day, added_mgt=0.001) for day in days]
    leave_first_release_session(mosquitto, "permway/events/#")
    mosquitto.publish(*events[:30])
    mosquitto.close()
    mosquitto.start()
    service = serve("--scenario", "regional", "--mqtt", mosquitto.url)
    eventually(lambda: service.metric('events_total{outcome="new"}') == 30)
    assert service.get("/readyz") == {"status": "ok", "broker": "up"}

    time.sleep(3)  # a burst that follows a backlog with no pause cannot be told apart from it
    mosquitto.publish(*events[30:])
    eventually(lambda: service.metric('events_total{outcome="new"}') == len(events))
    assert logged(service) == events
    assert stored_concerns(tmp_path / "permway.db", "possible-loss") == []

    mosquitto.close()
    eventually(lambda: service.get("/readyz") == {"status": "ok", "broker": "down"})
    assert service.metric("broker_up") == 0


def test_a_burst_waits_unacknowledged_while_another_writer_has_the_lock(railway, mosquitto):
    events = tonnage_events(2_000)
    with subscribed(railway, mosquitto.url) as subscriber, railway.database.writing():
        mosquitto.publish(*events)
        eventually(lambda: subscriber.waiting == len(events))
    assert logged(railway) == events


def test_messages_stay_in_the_broker_while_the_inbox_is_full(railway, mosquitto, monkeypatch):
    monkeypatch.setattr("permway_service.intake.mqtt.subscriber._MOST_WAITING_BYTES", 10_000)
    events = tonnage_events(100)
    with subscribed(railway, mosquitto.url) as subscriber:
        with railway.database.writing():
            mosquitto.publish(*events)
            eventually(lambda: not subscriber.has_room())
            assert subscriber.waiting < 20
        eventually(lambda: logged(railway) == events)


def test_packets_that_we_were_too_slow_to_read_are_fetched(railway, mosquitto, monkeypatch):
    """These are more than the sockets and Mosquitto's queue of 1,000 packets can hold."""
    events = tonnage_events(2_500)
    with subscribed(railway, mosquitto.url) as subscriber:
        with monkeypatch.context() as patch:
            patch.setattr(subscriber, "has_room", lambda: False)
            mosquitto.publish(*(json.dumps(sent).encode().ljust(20_000) for sent in events))
        eventually(lambda: railway.ingestor.outcome_counts["new"] == len(events))


def test_what_the_broker_drops_in_our_absence_is_reported_once(railway, tmp_path, caplog):
    with closing(Mosquitto(tmp_path, "sys_interval 1")) as mosquitto:
        with subscribed(railway, mosquitto.url):
            pass
        mosquitto.publish(*tonnage_events(1_200))
        with subscribed(railway, mosquitto.url):
            eventually(lambda: sorted(loss_causes(railway)) == ["backlog", "dropped"])
            metrics = railway.ask("GET", "/metrics").text
        assert len(logged(railway)) == 1_000
        assert 'permway_broker_possible_losses_total{cause="backlog"} 1.0' in metrics
        assert "messages may have been lost" in caplog.text

        with subscribed(railway, mosquitto.url):
            mosquitto.publish(*tonnage_events(1))
            eventually(lambda: len(logged(railway)) == 1_001)
        assert len(loss_causes(railway)) == 2


def test_a_full_queue_is_reported_though_a_restart_has_reset_the_count(railway, mosquitto):
    leave_first_release_session(mosquitto, "permway/events/#")
    mosquitto.publish(*tonnage_events(1_200))
    mosquitto.close()
    mosquitto.start()
    with subscribed(railway, mosquitto.url):
        eventually(lambda: loss_causes(railway) == ["backlog"])


@pytest.mark.parametrize(("queue_limit", "expected"), [(50, ["backlog"]), (51, []), (0, [])])
def test_a_backlog_is_judged_by_the_brokers_limit(
    railway,
    broker_without_drop_count,
    queue_limit,
    expected,
):
    leave_first_release_session(broker_without_drop_count, "permway/events/#")
    broker_without_drop_count.publish(*tonnage_events(50))
    with subscribed(railway, broker_without_drop_count.url, queue_limit=queue_limit):
        eventually(lambda: len(logged(railway)) == 50)
    assert loss_causes(railway) == expected


def test_retained_messages_are_no_backlog(railway, broker_without_drop_count):
    leave_first_release_session(broker_without_drop_count, "elsewhere")
    for number, sent in enumerate(tonnage_events(3)):
        broker_without_drop_count.publish(sent, topic=f"permway/events/{number}", retain=True)
    with subscribed(railway, broker_without_drop_count.url, queue_limit=2):
        eventually(lambda: len(logged(railway)) == 3)
    assert loss_causes(railway) == []


def test_each_lost_session_is_reported_once_the_last_has_been_seen_to(railway, tmp_path):
    with closing(Mosquitto(tmp_path, "persistence false")) as mosquitto:
        with subscribed(railway, mosquitto.url):
            pass
        assert loss_causes(railway) == []
        mosquitto.close()
        mosquitto.start()
        with subscribed(railway, mosquitto.url):
            (concern,) = eventually(lambda: stored_concerns(railway.place, "possible-loss"))
            with railway.database.writing() as connection:
                concerns.acknowledge(connection, BROKER, concern["id"], "sent again")
            mosquitto.close()
            mosquitto.start()
            eventually(lambda: loss_causes(railway) == ["session", "session"])


def test_a_lost_session_of_the_first_release_is_reported(railway, mosquitto):
    railway.ingestor.accept_each(tonnage_events(1), BROKER)
    with subscribed(railway, mosquitto.url):
        eventually(lambda: loss_causes(railway) == ["session"])


def test_a_publisher_at_qos_0_is_heard_and_reported(railway, mosquitto):
    events = tonnage_events(3)
    with subscribed(railway, mosquitto.url) as subscriber:
        mosquitto.publish(*events, qos=0)
        eventually(lambda: logged(railway) == events)
    assert loss_causes(railway) == ["qos-0"]
    assert subscriber.losses.counts["qos-0"] == 3


@pytest.mark.parametrize("is_remembered", [True, False])
def test_an_old_topic_no_longer_feeds_the_log(railway, mosquitto, is_remembered):
    if is_remembered:
        with subscribed(railway, mosquitto.url, topic="old/+/events/#"):
            pass
    else:
        leave_first_release_session(mosquitto, "old/+/events/#")
    queued, late, first, second = tonnage_events(4)
    mosquitto.publish(queued, topic="old/car/events/1")
    with subscribed(railway, mosquitto.url, topic="new/#"):
        mosquitto.publish(first, topic="new/car")
        eventually(lambda: logged(railway))
        mosquitto.publish(late, topic="old/train/events")
        mosquitto.publish(second, topic="new/car")
        eventually(lambda: logged(railway) == [first, second])
    (kept,) = railway.all("/v1/rejected")
    assert queued["id"] in kept["message"]
    assert "earlier subscription" in kept["reason"]
    assert [entry["topic"] for entry in stored_concerns(railway.place, "refused")] == [
        "old/car/events/1",
    ]


def test_a_shared_subscription_is_taken_for_its_filter(railway, mosquitto):
    events = tonnage_events(1)
    with subscribed(railway, mosquitto.url, topic="$share/services/permway/events/#"):
        mosquitto.publish(*events)
        eventually(lambda: logged(railway) == events)


def test_the_filters_for_a_topic_are_all_that_match_it():
    """The expected filters are those that paho matches, among all of up to four levels."""
    levels = ["a", "b", "+", "#"]
    topic = "a/b/a"
    filters = []
    for depth in (1, 2, 3, 4):
        for path in itertools.product(levels, repeat=depth):
            if "#" not in path[:-1]:
                filters.append("/".join(path))

    expected = {pattern for pattern in filters if mqtt.topic_matches_sub(pattern, topic)}

    assert {pattern for pattern in filters if topics.matches(pattern, topic)} == expected
    assert set(topics.filters_matching(topic)) == expected


@pytest.mark.parametrize("behaviour", [{}, {"refusal": b""}, {"hangs_up_on": b"$SYS"}], ids=str)
def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(railway, mosquitto, behaviour):
    events = tonnage_events(50)
    leave_first_release_session(mosquitto, "permway/events/#")
    with older_broker(mosquitto, **behaviour) as url, subscribed(railway, url):
        mosquitto.publish(*events)
        eventually(lambda: logged(railway) == events)


def test_a_burst_that_overflows_an_older_broker_is_reported(railway, broker_without_drop_count):
    with older_broker(broker_without_drop_count) as url, subscribed(railway, url):
        with railway.database.writing():
            broker_without_drop_count.publish(*tonnage_events(1_500))
        eventually(lambda: loss_causes(railway) == ["backlog"])


def test_no_fault_stops_the_intake_or_takes_other_messages(railway, mosquitto, monkeypatch):
    before, poison, after = tonnage_events(3)
    accept_each = railway.ingestor.accept_each
    keep = messages._keep_refused

    def fail_on_poison(batch, actor):
        if poison in batch:
            raise RuntimeError("a fault in a rule")
        return accept_each(batch, actor)

    def fail_once(*_):
        monkeypatch.setattr(messages, "_keep_refused", keep)
        raise RuntimeError("a fault in the store")

    monkeypatch.setattr(railway.ingestor, "accept_each", fail_on_poison)
    monkeypatch.setattr(messages, "_keep_refused", fail_once)
    with subscribed(railway, mosquitto.url):
        mosquitto.publish(before, poison, after)
        eventually(lambda: logged(railway) == [before, after])
    (concern,) = stored_concerns(railway.place, "refused")
    assert "the service failed on this message" in concern["words"]


def test_a_private_authority_can_be_named_and_its_lack_is_explained(serve, command, tmp_path):
    certificate, key = self_signed(tmp_path)
    port = free_port()
    url = f"mqtts://127.0.0.1:{port}"
    tls = [f"listener {port} 127.0.0.1", f"certfile {certificate}", f"keyfile {key}"]
    with closing(Mosquitto(tmp_path, *tls)):
        service = serve("--mqtt", url)
        eventually(lambda: "its certificate was not accepted (self" in service.log.read_text())
        assert "--mqtt-ca" in service.log.read_text()
        service.kill()
        service = serve("--mqtt", url, "--mqtt-ca", certificate)
        eventually(lambda: service.metric("broker_up"))
    refused = command("serve", "--port", 0, "--mqtt", url, "--mqtt-ca", key, status=2)
    assert "certificates in PEM form" in refused.stderr
