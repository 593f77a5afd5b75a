"""Real servers for the tests, each started on loopback in a folder of its own."""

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

# Only a failing test waits this long, and a busy machine can be many times slower than an idle one.
PATIENCE_SECONDS = 120
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
needs_posix_signals = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")

_MESSAGES_IN_FLIGHT = 50_000  # MQTT has only 65,535 packet ids.


def program(*names):
    """Return the path of the first of these programs that is installed.

    With none the test is skipped, or fails if PERMWAY_NEED_SERVERS is set.
    """
    postgres_folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    search_path = os.pathsep.join([*map(str, postgres_folders), os.environ["PATH"], "/usr/sbin"])
    for name in names:
        if path := shutil.which(name, path=search_path):
            return path
    message = f"{names[0]} is not installed"
    if os.environ.get("PERMWAY_NEED_SERVERS"):
        pytest.fail(message)
    pytest.skip(message)


def launch_chromium(playwright):
    """Launch the system's Chromium. The build with no windows is preferred, as twice as quick."""
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    flags = ["--disable-background-networking", "--disable-component-update"]
    return playwright.chromium.launch(executable_path=path, args=flags)


def local_client(**options):
    """Return a client for plain HTTP on loopback. It trusts no certificate, so it loads none."""
    trusting_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(timeout=60, trust_env=False, verify=trusting_nobody, **options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, port = listener.getsockname()
        return port


def listens(port):
    """Return whether anything accepts connections at a port on loopback."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(check, seconds=PATIENCE_SECONDS):
    """Call *check* until it returns something true, and return that. Fail after *seconds*."""
    began = time.monotonic()
    while not (result := check()):
        waited = time.monotonic() - began
        assert waited < seconds, "it did not happen in time"
        # Asking too often would starve the service's runs, which have a low priority.
        time.sleep(min(0.02 + waited / 10, 1))
    return result


class Postgres:
    """A PostgreSQL server, with its data and its Unix socket in a new folder under *parent*."""

    def __init__(self, parent=None):
        self._programs_folder = Path(program("initdb")).resolve().parent
        self._database_numbers = itertools.count()
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="permway-postgres-", dir=parent))
        if IS_ROOT:
            shutil.chown(self.folder, "nobody")
        self._make_data()
        self.start()

    def _make_data(self):
        access = ["--username=permway", "--auth=trust"]
        text = ["--encoding=UTF8", "--no-locale"]
        self._run("initdb", "--pgdata=data", *access, *text, "--no-sync")

    def _run(self, name, *arguments):
        """Run one of PostgreSQL's programs. They refuse to run as root."""
        subprocess.run(
            [self._programs_folder / name, *arguments],
            cwd=self.folder,
            user="nobody" if IS_ROOT else None,
            stdout=subprocess.DEVNULL,
            check=True,
        )

    def _control(self, action, *options):
        self._run("pg_ctl", action, "--wait", "--pgdata=data", *options)

    def _url(self, database):
        return f"postgresql://permway@127.0.0.1:{self.port}/{database}"

    def start(self):
        socket_folder = "" if os.name == "nt" else self.folder
        settings = f'-p {self.port} -c listen_addresses=127.0.0.1 -k "{socket_folder}"'
        self._control("start", "--log=log", f"--options={settings}")

    def crash(self):
        """Stop the server at once, so that its next start must recover."""
        self._control("stop", "--mode=immediate")

    def sql(self, *statements):
        """Run each statement in a transaction of its own."""
        commands = [f"--command={statement}" for statement in statements]
        self._run("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", *commands, self._url("postgres"))

    def new_database(self, like="template1"):
        """Return the URL of a new empty database, or of a copy of the one at the URL *like*."""
        name = f"test_{next(self._database_numbers)}"
        _, _, template = like.rpartition("/")
        server = ["--host=127.0.0.1", f"--port={self.port}", "--username=permway"]
        self._run("createdb", *server, f"--template={template}", name)
        return self._url(name)

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)


class Standby(Postgres):
    """A read-only copy of the server *primary*, which follows it until it is promoted."""

    def __init__(self, primary):
        self._primary = primary
        super().__init__()

    def _make_data(self):
        source = f"postgresql://permway@127.0.0.1:{self._primary.port}"
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        self._run("pg_basebackup", "--pgdata=data", f"--dbname={source}", *options)

    def promote(self):
        self._control("promote")


class Mosquitto:
    """An MQTT broker with its queues as shipped. *settings* are more lines of configuration."""

    def __init__(self, folder, *settings):
        self._program = program("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            "log_dest none",
            "persistence true",
            f"persistence_location {folder}/",
        ]
        if IS_ROOT:
            lines.append("user root")  # Otherwise it changes to a user that cannot write there.
        self._configuration = folder / "mosquitto.conf"
        self._configuration.write_text("\n".join([*lines, *settings]) + "\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._configuration])
        eventually(lambda: listens(self.port))

    def publish(self, *payloads, topic="permway/events/test", qos=1, retain=False):
        """Publish as fast as paho can, and return once the broker has acknowledged everything.

        A payload that is not bytes is sent as JSON.
        """
        from paho.mqtt import client as paho

        bodies = [body if isinstance(body, bytes) else json.dumps(body) for body in payloads]
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 0  # no limit
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            eventually(client.is_connected)
            for start in range(0, len(bodies), _MESSAGES_IN_FLIGHT):
                batch = bodies[start : start + _MESSAGES_IN_FLIGHT]
                in_flight = [client.publish(topic, body, qos, retain) for body in batch]
                for message in in_flight:
                    message.wait_for_publish(PATIENCE_SECONDS)
                    assert message.is_published()
        finally:
            client.disconnect()
            client.loop_stop()

    def close(self):
        self._process.terminate()
        self._process.wait()


class Service(Client):
    """`permway serve ARGUMENTS` in a process of its own, called by its administrator.

    Attributes:
        log: The file that has all that it has printed.
        process: Its process, once it has been started.
    """

    def __init__(self, folder, *arguments, token=TOKEN):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = folder / f"{self.port}.log"
        self._folder = folder
        self._arguments = ["serve", "--port", self.port, *arguments]
        self._env = os.environ | {"PERMWAY_ADMIN_TOKEN": token}
        super().__init__(local_client(base_url=self.url), token)

    def start(self):
        """Start the service, or start it again, and return it once it is listening."""
        self.process = processes.start(
            self._arguments,
            self._folder,
            self._env,
            stdout=self.log,
            stderr=self.log,
        )
        eventually(lambda: self.process.poll() is not None or listens(self.port), seconds=180)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, signal_number=signal.SIGTERM):
        """Ask the service to stop, and return its exit status."""
        self.process.send_signal(signal_number)
        return self.process.wait(60)

    def kill(self):
        """End the service with no warning, on any system."""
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
    """An HTTP server for a webhook to call.

    Attributes:
        received: The path, headers and body of each request so far.
        answers: The statuses to give to the next requests. After those it gives 200.
    """

    def __init__(self, *answers):
        self.received = []
        self.answers = list(answers)
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                receiver.received.append((self.path, self.headers, body))
                self.send_response(receiver.answers.pop(0) if receiver.answers else 200)
                self.send_header("Location", "/elsewhere")  # in case the status is a redirect
                self.end_headers()

            do_GET = do_POST  # so that a redirect which is wrongly followed is recorded too

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"
        serve_in_background(self._server)

    def messages(self):
        """Return the JSON body of each request so far."""
        return [json.loads(body) for _, _, body in self.received]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


def serve_in_background(server):
    """Run a `socketserver` server in a thread. It polls often, so that it shuts down quickly."""
    threading.Thread(target=lambda: server.serve_forever(poll_interval=0.02), daemon=True).start()
