"""A webhook's time limit is for the whole request and its response."""

import ssl
import threading
import time

import httpx
import pytest

from permway_service.running import webhooks
from tests.support.live import crack
from tests.support.outside import self_signed, serving
from tests.support.servers import eventually


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_target_that_drips_its_answer_is_cut_off(railway, tmp_path, monkeypatch, scheme):
    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 1)
    certificate, key = self_signed(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    was_cut = threading.Event()

    def drip(connection):
        """Take a minute over one header, but never pause for as long as the time limit."""
        try:
            if scheme == "https":
                connection = tls.wrap_socket(connection, server_side=True)
            connection.sendall(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            for _ in range(600):
                time.sleep(0.1)
                connection.sendall(b".")
            connection.sendall(b"\r\n\r\n")
        except OSError:
            was_cut.set()
        finally:
            connection.close()

    trust = ssl.create_default_context(cafile=certificate)
    with serving(drip) as port, httpx.Client(verify=trust, trust_env=False) as client:
        webhook = railway.post("/v1/webhooks", {"url": f"{scheme}://127.0.0.1:{port}/"}, 201)
        railway.send(crack(1))
        sender = webhooks.WebhookSender(railway.database)
        assert not sender.send_next(client, webhook["id"], time.time())
        eventually(was_cut.is_set)

    delivery = railway.all("/v1/deliveries")[0]
    assert delivery["status"] == "waiting"
    assert delivery["result"] == "it did not answer within 1 s"
