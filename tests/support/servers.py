"""Real servers, each started on loopback in a folder of its own."""

import itertools
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

from tests.support import processes
from tests.support.live import TOKEN, Client

PATIENCE_SECONDS = (
    120  # only a failing test waits so long, and a busy machine can be many times slower
)
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
needs_posix_signals = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def program(*names):
    """The path of the first that is installed. With none the test skips, or fails if servers are required."""
    folders = [
        *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True),
        os.environ["PATH"],
        "/usr/sbin",
    ]
    found = next(
        filter(
            None,
            (shutil.which(name, path=os.pathsep.join(map(str, folders))) for name in names),
        ),
        None,
    )
    if found is None:
        (pytest.fail if os.environ.get("PERMWAY_NEED_SERVERS") else pytest.skip)(
            f"{names[0]} is not installed",
        )
    return found


def launch_chromium(playwright):
    """The build with no windows takes about half as long over a page, so it comes first."""
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    flags = ["--disable-background-networking", "--disable-component-update"]
    return playwright.chromium.launch(executable_path=path, args=flags)


def local_client(**options):
    """For plain HTTP on loopback. It trusts no certificate, and so need not load any."""
    return httpx.Client(
        timeout=60,
        trust_env=False,
        verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        **options,
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(check, seconds=PATIENCE_SECONDS):
    """What `check` returns, once that is true."""
    began = time.monotonic()
    while not (result := check()):
        waited = time.monotonic() - began
        assert waited < seconds, "it did not happen in time"
        time.sleep(
            min(0.02 + waited / 10, 1),
        )  # asking too often would starve the runs, which have a low priority
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Postgres:
    """A server with its data in a new folder under *parent*. It listens on a socket there too."""

    def __init__(self, parent=None):
        self._bin, self.port, self._count = (
            Path(program("initdb")).resolve().parent,
            free_port(),
            itertools.count(),
        )
        self.folder = Path(tempfile.mkdtemp(prefix="permway-postgres-", dir=parent))
        if IS_ROOT:  # which PostgreSQL refuses to run as
            shutil.chown(self.folder, "nobody")
        self._make_data()
        self.start()

    def _make_data(self):
        self._run(
            "initdb",
            "-D",
            "data",
            "-U",
            "permway",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )

    def _run(self, name, *arguments):
        options = {"cwd": self.folder, "stdout": subprocess.DEVNULL} | (
            {"user": "nobody"} if IS_ROOT else {}
        )
        subprocess.run([self._bin / name, *arguments], check=True, **options)

    def start(self):
        sockets = "" if os.name == "nt" else self.folder
        settings = f'-p {self.port} -c listen_addresses=127.0.0.1 -k "{sockets}"'
        self._run("pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", settings)

    def crash(self):
        self._run("pg_ctl", "stop", "-w", "-D", "data", "-m", "immediate")

    def sql(self, *statements):
        """Run each statement in a transaction of its own."""
        commands = [f"--command={statement}" for statement in statements]
        server = f"postgresql://permway@127.0.0.1:{self.port}/postgres"
        self._run("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", *commands, server)

    def new_database(self, like="template1"):
        """The URL of an empty database, or of a copy of the one at the URL `like`."""
        name, template = f"test_{next(self._count)}", like.rpartition("/")[2]
        self._run(
            "createdb",
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-U",
            "permway",
            "-T",
            template,
            name,
        )
        return f"postgresql://permway@127.0.0.1:{self.port}/{name}"

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)


class Standby(Postgres):
    """A read-only copy of *primary*, which follows it until promoted."""

    def __init__(self, primary):
        self._primary = primary
        super().__init__()

    def _make_data(self):
        source = f"postgresql://permway@127.0.0.1:{self._primary.port}"
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        self._run("pg_basebackup", "-D", "data", "-d", source, *options)

    def promote(self):
        self._run("pg_ctl", "promote", "-w", "-D", "data")


class Mosquitto:
    """A broker with its queues as they are shipped. *settings* are more lines of configuration."""

    def __init__(self, folder, *settings):
        self._program, self.port, self._settings = (
            program("mosquitto"),
            free_port(),
            folder / "mosquitto.conf",
        )
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [f"listener {self.port} 127.0.0.1", "allow_anonymous true", "log_dest none"]
        lines += ["persistence true", f"persistence_location {folder}/", *["user root"] * IS_ROOT]
        self._settings.write_text("\n".join([*lines, *settings]) + "\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._settings])
        eventually(lambda: listens(self.port))

    def publish(self, *payloads, topic="permway/events/test", qos=1, retain=False):
        """Publish as fast as paho can, and return once the broker has acknowledged them all."""
        from paho.mqtt.client import CallbackAPIVersion, Client

        bodies = [body if isinstance(body, bytes) else json.dumps(body) for body in payloads]
        client = Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 0
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            eventually(client.is_connected)
            for start in range(0, len(bodies), 50_000):  # packet ids must not run out
                part = bodies[start : start + 50_000]
                for sending in [client.publish(topic, body, qos, retain) for body in part]:
                    sending.wait_for_publish(PATIENCE_SECONDS)
                    assert sending.is_published()
        finally:
            client.disconnect()
            client.loop_stop()

    def close(self):
        self._process.terminate()
        self._process.wait()


class Service(Client):
    """`permway serve` in a process of its own."""

    def __init__(self, folder, *arguments, token=TOKEN):
        self.port = free_port()
        self.url, self._folder, self.log = (
            f"http://127.0.0.1:{self.port}",
            folder,
            folder / f"{self.port}.log",
        )
        self._line = ["serve", "--port", self.port, *arguments]
        self._env = os.environ | {"PERMWAY_ADMIN_TOKEN": token}
        super().__init__(local_client(base_url=self.url), token)

    def start(self):
        self.process = processes.start(self._line, self._folder, self._env, self.log, self.log)
        eventually(lambda: self.process.poll() is not None or listens(self.port), 180)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        """End it with no warning, on any system."""
        self.process.kill()
        self.process.wait()

    def metric(self, name):
        """Return a metric's value. *name* is what follows `permway_`, with any labels."""
        lines = self.ask("GET", "/metrics").text.splitlines()
        values = dict(line.rsplit(" ", 1) for line in lines)
        return float(values[f"permway_{name}"])

    def close(self):
        self.kill()
        self.http.close()


class Receiver:
    """A webhook's target. It gives each of `answers` in turn, and then 200."""

    def __init__(self, *answers):
        self.received, self.answers, receiver = [], list(answers), self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                receiver.received.append((self.path, self.headers, body))
                self.send_response(receiver.answers.pop(0) if receiver.answers else 200)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def messages(self):
        return [json.loads(body) for _, _, body in self.received]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
