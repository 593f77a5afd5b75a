import base64
import hashlib
import hmac
import threading
import time
from contextlib import closing

import pytest

from permway.live.clock import seconds
from permway_service.running import webhooks
from permway_service.running.jobs import raise_overdue
from permway_service.running.webhooks import Sender
from tests.support.live import crack, day, walk, withdrawal
from tests.support.servers import Receiver, eventually, local_client

NOW = time.time()


@pytest.fixture
def receiver():
    with closing(Receiver()) as receiver:
        yield receiver


def deliver(railway, now=NOW):
    sender = Sender(railway.database)
    with local_client() as client:
        for target in sender.ready_targets(now):
            while sender.send_next(client, target, now):
                pass


def test_a_new_order_is_sent_once_and_signed(stored_railway, receiver):
    railway, sent = stored_railway, crack(1)
    secret = railway.post("/v1/webhooks", {"url": receiver.url}, 201)["secret"]
    (order,) = railway.orders_for(sent)
    railway.send_all([sent, crack(2)])
    railway.upload("section,rail,element,state\nB,left,9,x2\n", 200, preview=True)
    deliver(railway), deliver(railway, NOW + 1e4)
    ((_, headers, body),), (message,) = receiver.received, receiver.messages()
    assert (message["type"], message["subject"], message["data"]) == (
        "permway.work-order.issued",
        "B",
        order,
    )
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = hmac.new(base64.b64decode(secret[6:]), signed, hashlib.sha256).digest()
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"
    assert secret not in str(
        [railway.all(path) for path in ("/v1/webhooks", "/v1/audit", "/v1/deliveries")],
    )


def test_a_failure_or_a_redirect_is_tried_again_later_and_at_last_given_up(
    stored_railway,
    receiver,
    monkeypatch,
):
    monkeypatch.setattr(webhooks, "MOST_ATTEMPTS", 3)
    railway, receiver.answers = stored_railway, [500, 307, 302]
    hook = railway.post("/v1/webhooks", {"url": receiver.url}, 201)
    railway.send(crack(1))
    counts = []
    for wait in (0, 0.9, 1.1, 3.0, 3.2, 1e6):
        deliver(railway, NOW + wait)
        counts.append(len(receiver.received))
    assert counts == [1, 1, 2, 2, 3, 3]
    assert {(path, headers["webhook-id"]) for path, headers, _ in receiver.received} == {
        ("/hook", receiver.messages()[0]["id"]),
    }
    assert (
        "redirects are not followed" in railway.all("/v1/deliveries", status="failed")[0]["result"]
    )
    assert railway.post(f"/v1/webhooks/{hook['id']}/retry") == {"messages": 1}
    deliver(railway)
    assert [entry["status"] for entry in railway.all("/v1/deliveries")] == ["delivered"]


def test_a_removed_webhook_is_sent_nothing(railway, receiver):
    hook = railway.post("/v1/webhooks", {"url": receiver.url}, 201)
    railway.send(crack(1))
    railway.ask("DELETE", f"/v1/webhooks/{hook['id']}", 204)
    railway.send(crack(1, element=5))
    deliver(railway)
    assert (receiver.received, railway.all("/v1/webhooks")) == ([], [])


def test_overdue_work_and_inspections_are_raised_once_as_time_passes(stored_railway, receiver):
    railway, types = stored_railway, ["permway.work-order.overdue", "permway.inspection.overdue"]
    railway.post("/v1/webhooks", {"url": receiver.url, "types": types}, 201)
    railway.send_all([crack(10), walk("A", 100, [])])
    raised = []
    for today in (99, 101, 102, 190, 191):
        raise_overdue(railway.database, seconds(day(today)), threading.Event())
        deliver(railway)
        raised.append(len(receiver.received))
    assert raised == [0, 1, 1, 3, 3]
    assert sorted(message["data"]["kind"] for message in receiver.messages()) == [
        "rail-test",
        "repair-rail",
        "sleeper-inspection",
    ]


def test_an_order_that_is_taken_back_is_announced(railway, receiver):
    railway.post(
        "/v1/webhooks",
        {"url": receiver.url, "types": ["permway.work-order.changed"]},
        201,
    )
    railway.send_all([sent := crack(1), withdrawal(sent)])
    deliver(railway)
    assert [message["data"]["status"] for message in receiver.messages()] == ["superseded"]


@pytest.mark.parametrize(
    "url",
    ["file:///x", "127.0.0.1/x", "http://", "http://a:b@127.0.0.1/", "http://127.0.0.1/\r\nX: y"],
)
def test_a_target_must_be_a_plain_web_address(railway, url):
    assert railway.post("/v1/webhooks", {"url": url}, 422)["errors"][0]["field"] == "url"


def test_the_outbox_outlives_a_kill(serve, receiver):
    service, receiver.answers = serve("--scenario", "regional"), [503]
    service.post("/v1/webhooks", {"url": receiver.url}, 201)
    (order,) = service.orders_for(crack(3000, subject="Moor"))
    eventually(lambda: service.all("/v1/deliveries")[0]["attempts"])
    service.process.kill()
    service.process.wait()
    service.start()
    eventually(lambda: service.all("/v1/deliveries", status="delivered"), 90)
    assert {message["data"]["id"] for message in receiver.messages()} == {order["id"]}
