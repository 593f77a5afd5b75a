"""What webhooks are sent, how it is signed, and what happens when they fail."""

import base64
import hashlib
import hmac
import threading
import time
from contextlib import closing

import pytest

from permway.live.clock import parse_timestamp
from permway_service.running import webhooks
from permway_service.running.jobs import raise_overdue_alerts
from permway_service.running.webhooks import WebhookSender
from tests.support.live import crack, day, walk, withdrawal
from tests.support.servers import Receiver, eventually, local_client

NOW = time.time()


@pytest.fixture
def receiver():
    with closing(Receiver()) as receiver:
        yield receiver


def add_webhook(railway, receiver, **fields):
    return railway.post("/v1/webhooks", {"url": receiver.url, **fields}, 201)


def deliver(railway, now=NOW):
    """Send all that is due at *now*, as the background job would."""
    sender = WebhookSender(railway.database)
    with local_client() as client:
        for webhook_number in sender.due_webhooks(now):
            while sender.send_next(client, webhook_number, now):
                pass


def standard_signature(secret, headers, body):
    """Return the signature that the Standard Webhooks specification gives a request."""
    key = base64.b64decode(secret[len("whsec_") :])
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = hmac.new(key, signed, hashlib.sha256).digest()
    return f"v1,{base64.b64encode(digest).decode()}"


def test_a_new_order_is_sent_once_and_signed(stored_railway, receiver):
    railway = stored_railway
    secret = add_webhook(railway, receiver)["secret"]
    report = crack(1)
    (order,) = railway.orders_for(report)

    # A repeat, a second sighting and a preview issue no new order.
    railway.send_all([report, crack(2)])
    railway.upload("section,rail,element,state\nB,left,9,x2\n", 200, preview=True)
    deliver(railway)
    deliver(railway, NOW + 1e4)

    (message,) = receiver.messages()
    assert message["type"] == "permway.work-order.issued"
    assert message["subject"] == "B"
    assert message["data"] == order
    ((_, headers, body),) = receiver.received
    assert headers["webhook-signature"] == standard_signature(secret, headers, body)
    for path in ("/v1/webhooks", "/v1/audit", "/v1/deliveries"):
        assert secret not in str(railway.all(path))


def test_a_failure_or_a_redirect_is_tried_again_later_and_at_last_given_up(
    stored_railway,
    receiver,
    monkeypatch,
):
    monkeypatch.setattr(webhooks, "MAX_ATTEMPTS", 3)
    railway = stored_railway
    receiver.answers = [500, 307, 302]
    webhook = add_webhook(railway, receiver)
    railway.send(crack(1))

    # The second attempt is due 1 s after the first, and the third 2 s after the second.
    request_counts = []
    for elapsed_seconds in (0, 0.9, 1.1, 3.0, 3.2, 1e6):
        deliver(railway, NOW + elapsed_seconds)
        request_counts.append(len(receiver.received))
    assert request_counts == [1, 1, 2, 2, 3, 3]

    paths_and_ids = {(path, headers["webhook-id"]) for path, headers, _ in receiver.received}
    assert paths_and_ids == {("/hook", receiver.messages()[0]["id"])}
    failed = railway.all("/v1/deliveries", status="failed")
    assert "redirects are not followed" in failed[0]["result"]

    assert railway.post(f"/v1/webhooks/{webhook['id']}/retry") == {"messages": 1}
    deliver(railway)
    assert [entry["status"] for entry in railway.all("/v1/deliveries")] == ["delivered"]


def test_a_removed_webhook_is_sent_nothing(railway, receiver):
    webhook = add_webhook(railway, receiver)
    railway.send(crack(1))
    railway.ask("DELETE", f"/v1/webhooks/{webhook['id']}", 204)
    railway.send(crack(1, element=5))

    deliver(railway)

    assert receiver.received == []
    assert railway.all("/v1/webhooks") == []


def test_overdue_work_and_inspections_are_raised_once_as_time_passes(stored_railway, receiver):
    railway = stored_railway
    types = ["permway.work-order.overdue", "permway.inspection.overdue"]
    add_webhook(railway, receiver, types=types)
    railway.send_all([crack(10), walk("A", 100, [])])

    message_counts = []
    for today in (99, 101, 102, 190, 191):
        raise_overdue_alerts(railway.database, parse_timestamp(day(today)), threading.Event())
        deliver(railway)
        message_counts.append(len(receiver.received))

    # The crack has 90 days, so its repair is due on day 100. Two inspections are due by day 190.
    assert message_counts == [0, 1, 1, 3, 3]
    kinds = sorted(message["data"]["kind"] for message in receiver.messages())
    assert kinds == ["rail-test", "repair-rail", "sleeper-inspection"]


def test_an_order_that_is_taken_back_is_announced(railway, receiver):
    add_webhook(railway, receiver, types=["permway.work-order.changed"])
    report = crack(1)
    railway.send_all([report, withdrawal(report)])

    deliver(railway)

    assert [message["data"]["status"] for message in receiver.messages()] == ["superseded"]


@pytest.mark.parametrize(
    "url",
    ["file:///x", "127.0.0.1/x", "http://", "http://a:b@127.0.0.1/", "http://127.0.0.1/\r\nX: y"],
)
def test_a_target_must_be_a_plain_web_address(railway, url):
    assert railway.post("/v1/webhooks", {"url": url}, 422)["errors"][0]["field"] == "url"


def test_the_outbox_outlives_a_kill(serve, receiver):
    service = serve("--scenario", "regional")
    receiver.answers = [503]
    add_webhook(service, receiver)
    (order,) = service.orders_for(crack(3000, subject="Moor"))
    eventually(lambda: service.all("/v1/deliveries")[0]["attempts"])

    service.kill()
    service.start()

    eventually(lambda: service.all("/v1/deliveries", status="delivered"), 90)
    assert {message["data"]["id"] for message in receiver.messages()} == {order["id"]}
