"""Run whichever Permway is on the path, as its users do.

Only the command's entry point is imported, so this works with any release.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import chdir, contextmanager
from urllib.parse import quote

import httpx
from typer.testing import CliRunner

from permway_service.cli.main import app

TOKEN = "a-token-for-the-tests"
TODAY = "2025-06-02"
PATIENCE_SECONDS = 120

# The service's clock starts at noon on TODAY, so what it stamps is in every reader's past.
_LAUNCHER = f"""
import datetime, time
real_ns = time.time_ns
noon = datetime.datetime.fromisoformat("{TODAY}T12:00:00+00:00")
shift_ns = int(noon.timestamp()) * 10**9 - real_ns()
time.time_ns = lambda: real_ns() + shift_ns
time.time = lambda: time.time_ns() / 1e9
from permway_service.cli.main import main
main()
"""


def run_command(folder, *arguments):
    """Run `permway ARGUMENTS --json` in a folder, and return its document."""
    with chdir(folder):
        result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def wait_for(check):
    """Call *check* until it returns something true, and return that."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := check()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return result


class Api:
    """A client of the service, which keeps what it is told.

    Attributes:
        answers: Every JSON answer so far, listed under its route and status.
    """

    def __init__(self, http, token=TOKEN, answers=None):
        self.http = http
        self.token = token
        self.answers = {} if answers is None else answers

    def with_token(self, token):
        """Return a client for another person, which adds to the same `answers`."""
        return Api(self.http, token, self.answers)

    def unrecorded(self):
        """Return a client for polling, whose answers depend on timing and so are not kept."""
        return Api(self.http, self.token)

    def ask(self, route, *names, status=200, headers=None, **request):
        """Call a route such as "GET /v1/runs/{}", with *names* in place of the braces.

        Return the answer's JSON, or its bytes if it is not JSON.
        """
        method, template = route.split()
        path = template.format(*(quote(str(name), safe="") for name in names))
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        answer = self.http.request(method, path, headers=headers, **request)
        assert answer.status_code == status, f"{route}: {answer.text}"
        if not answer.content or "json" not in answer.headers["content-type"]:
            return answer.content
        self.answers.setdefault(f"{route} {status}", []).append(answer.json())
        return answer.json()

    def items(self, path, **params):
        """Return the items of a list, which must fit on one page."""
        page = self.ask(f"GET {path}", params=params | {"limit": 1000})
        assert page["next"] is None
        return page["items"]

    def send(self, event, status=201):
        return self.ask("POST /v1/events", json=event, status=status)

    def upload(self, table, status=201, **params):
        return self.ask("POST /v1/uploads", content=table, params=params, status=status)

    def act(self, order, action, **body):
        """Schedule, complete or cancel a work order."""
        return self.ask(f"POST /v1/work-orders/{{}}/{action}", order["id"], json=body)

    def finished_run(self, number):
        """Wait until a run is over, check that it succeeded, and return it."""

        def is_over():
            run = self.unrecorded().ask("GET /v1/runs/{}", number)
            return run["status"] not in ("queued", "running")

        wait_for(is_over)
        run = self.ask("GET /v1/runs/{}", number)
        assert run["status"] == "done", run
        return run


@contextmanager
def serving(folder, database):
    """Run `permway serve` on live.toml. Yield a client, and the document that it printed."""
    options = ["--scenario", "live.toml", "--db", database, "--port", "0", "--json"]
    command = [sys.executable, "-c", _LAUNCHER, "serve", *options]
    env = os.environ | {"PERMWAY_ADMIN_TOKEN": TOKEN}
    env.pop("PERMWAY_MQTT", None)
    log = folder / f"{database}.log"
    with log.open("w") as errors:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=env,
            stdout=subprocess.PIPE,
            stderr=errors,
        )
    with process:
        try:
            announcement = _first_document(process.stdout)
            assert announcement, log.read_text()
            url = announcement["url"]
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
                yield Api(http), announcement
        finally:
            process.terminate()


def _first_document(lines):
    """Read lines until they make a whole JSON document. Return it, or None if they never do."""
    text = b""
    for line in lines:
        text += line
        try:
            return json.loads(text)
        except ValueError:
            continue
    return None
