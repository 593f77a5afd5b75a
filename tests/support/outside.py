"""Conditions that a service meets in the field: a full disk, an old broker, a private authority."""

import json
import select
import shutil
import socket
import socketserver
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from sqlalchemy import select as sql_select

from permway_service.store import schema
from permway_service.store.database import Database
from tests.support.servers import program, serve_in_background

MEGABYTE = 2**20
# The CONNACK packet with which an MQTT 3 broker says "unacceptable protocol version".
_UNACCEPTABLE_VERSION = b"\x20\x02\x00\x01"
_MQTT_5_GREETING = b"MQTT\x05"  # the protocol's name and level, as a CONNECT packet has them


def stored_concerns(place, kind):
    """Return the stored concerns of one kind in the database at *place*, oldest first."""
    table = schema.concerns
    query = sql_select(table).where(table.c.kind == kind).order_by(table.c.number)
    with closing(Database(str(place))) as database, database.reading() as connection:
        rows = connection.execute(query).mappings().all()
    return [dict(row) | json.loads(row["detail"]) for row in rows]


@contextmanager
def small_disk(megabytes):
    """Yield a folder on a file system of its own. The test skips where none can be mounted."""
    with tempfile.TemporaryDirectory(prefix="permway-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode != 0:
            pytest.skip("needs the right to mount a file system")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def disk_kept_full(disk):
    """Leave no room on a small disk, until the block ends."""
    filler = disk / "filler"
    with filler.open("wb", buffering=0) as file, suppress(OSError):
        for _ in range(shutil.disk_usage(disk).total // MEGABYTE + 1):
            file.write(bytes(MEGABYTE))
    try:
        yield
    finally:
        filler.unlink()


def self_signed(folder):
    """Return the paths of a new certificate for 127.0.0.1, and of its key."""
    certificate = folder / "certificate.pem"
    key = folder / "key.pem"
    request = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    subject = ["-subj", "/CN=tests", "-addext", "subjectAltName=IP:127.0.0.1"]
    outputs = ["-out", certificate, "-keyout", key]
    subprocess.run([*request, *subject, *outputs], check=True, capture_output=True)
    return certificate, key


@contextmanager
def serving(handle):
    """Yield a port on loopback, where *handle* is given each connection in a thread of its own."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                handle(self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        serve_in_background(server)
        _, port = server.server_address
        try:
            yield port
        finally:
            server.shutdown()


@contextmanager
def older_broker(mosquitto, *, refusal=_UNACCEPTABLE_VERSION, hangs_up_on=None):
    """Yield the URL of a relay that makes *mosquitto* look like a broker from before MQTT 5.

    It answers an MQTT 5 client with the bytes *refusal*, and hangs up. It also hangs up on a client
    that sends the bytes *hangs_up_on*.
    """

    def relay(client):
        greeting = client.recv(4096)
        if _MQTT_5_GREETING in greeting:
            client.sendall(refusal)
            return
        with socket.create_connection(("127.0.0.1", mosquitto.port)) as broker:
            broker.sendall(greeting)
            other_end = {client: broker, broker: client}
            while True:
                readable, _, _ = select.select([client, broker], [], [])
                for source in readable:
                    data = source.recv(65_536)
                    if not data or (hangs_up_on and hangs_up_on in data):
                        return
                    other_end[source].sendall(data)

    with serving(relay) as port:
        yield f"mqtt://127.0.0.1:{port}"
