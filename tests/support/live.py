"""A small railway behind the service's routes, a client for them, and events to send.

A time (*when*) is a number of days after the start of 2020, in UTC. An event's *subject* is the
name of its section.
"""

import itertools
import time
from datetime import UTC, datetime, timedelta

import permway
from permway_service.api.app import create_app
from permway_service.api.context import RateLimit, ServiceContext
from permway_service.api.metrics import Metrics
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.startup import prepare_database
from permway_service.store import access
from permway_service.store.database import open_database
from tests.support.scenarios import CAR, GREEDY, LINE_15, TIMBER, section

TOKEN = "a-token-for-the-tests"  # the administrator's
DAY_ZERO = datetime(2020, 1, 1, tzinfo=UTC)
SECONDS_PER_DAY = 86_400
PAPER_FAILURES = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]  # the failed sleepers of Zhao et al. 2007
POLICY = GREEDY | {"monitors": [CAR | {"repair_x1_days": 90, "repair_x2_days": 14}]}
RENEWALS = {"km_per_year": 1}
# Section A is that paper's 56 sleepers. B follows it, with traffic and a class.
LINE = {
    "start": "2020-01-01",
    "sections": [
        section("A", 0.04, sleepers_per_km=1400, sleeper_age_years=5, line="M", from_km=10.0),
        section(
            "B",
            0.36,
            sleeper_age_years=8,
            line="M",
            from_km=10.04,
            tonnage_mgt=300,
            annual_mgt=20,
            track_class=4,
        ),
    ],
    "sleepers": TIMBER,
    "rails": LINE_15,
    "policies": {"p": POLICY},
}
# A scenario whose study ends at once, and one whose study outlasts any test.
SMALL_STUDY = """years = 3
replications = 4
sections = [{ section = "S", length_km = 0.2, sleepers_per_km = 1500, sleeper_age_years = 10 }]
sleepers = { life = { shape = 3.0, scale_years = 20.0 } }
costs = { sleeper_immediate = 250, sleeper_major = 110, inspection_per_km = 60 }
policies.greedy = { inspection_months = 6, major_months = 12 }
"""
ENDLESS_STUDY = SMALL_STUDY.replace("replications = 4", "replications = 900_000")

_BATCH_EVENTS = 500
_event_numbers = itertools.count(1)
# Building the routes takes longer than most tests do, so an app serves one railway after another.
_idle_apps = []


def line(**policy):
    """Return `LINE` with some changes to its policy."""
    return LINE | {"policies": {"p": POLICY | policy}}


def day(number):
    """Return a number of days as a timestamp, such as "2020-01-11T00:00:00Z" for 10."""
    moment = DAY_ZERO + timedelta(days=number)
    return moment.isoformat().replace("+00:00", "Z")


def today():
    """Return the present moment, as a number of days."""
    return (time.time() - DAY_ZERO.timestamp()) / SECONDS_PER_DAY


class Clock:
    """A stand-in for the system's clock.

    It moves by a microsecond at each reading, and otherwise only when it is set.
    """

    def __init__(self, monkeypatch, days):
        self.set(days)
        monkeypatch.setattr(time, "time_ns", self._read_ns)
        monkeypatch.setattr(time, "time", lambda: self._read_ns() / 1e9)

    def set(self, days):
        unix_seconds = DAY_ZERO.timestamp() + days * SECONDS_PER_DAY
        unix_us = round(unix_seconds * 1e6)
        self._unix_ns = unix_us * 1000

    def _read_ns(self):
        self._unix_ns += 1000
        return self._unix_ns


def event(kind, subject, when, /, **data):
    """Return a CloudEvent with a new id. One about the whole railway has None as its subject."""
    envelope = {
        "specversion": "1.0",
        "id": f"e{next(_event_numbers)}",
        "source": "tests",
        "type": f"permway.{kind}",
    }
    if subject:
        envelope["subject"] = subject
    return envelope | {"time": day(when), "data": data}


def walk(subject, when, failed, **data):
    """Return an inspection of a section's sleepers, which finds those numbered *failed*."""
    return event("sleepers.inspected", subject, when, failed=failed, **data)


def crack(when, state="x1", element=3, subject="B", monitor="car", **more):
    """Return a rail test with one finding. *more* adds to that finding, or overrides it."""
    finding = {"rail": "left", "element": element}
    if state:
        finding["state"] = state
    return event("rail.inspected", subject, when, monitor=monitor, findings=[finding | more])


def dip(when, size_mm, distance_km=0.1, measure="crosslevel", **more):
    """Return a geometry run that finds one defect on section B."""
    defect = {"measure": measure, "size_mm": size_mm, "distance_km": distance_km} | more
    return event("geometry.measured", "B", when, defects=[defect])


def withdrawal(original, when=900):
    """Return the event that withdraws the event *original*."""
    return event("event.withdrawn", original["subject"], when, id=original["id"])


def correction(original, when=900, **change):
    """Return the event that gives the event *original* another `time`, or other `data`."""
    return event("event.corrected", original["subject"], when, id=original["id"], **change)


class Client:
    """Calls the service's routes with one token, and checks the status of every answer.

    `ask` returns the whole response, and the other methods return its JSON. Wherever a method takes
    *status*, that is the HTTP status to expect, and None accepts any.
    """

    def __init__(self, http, token=TOKEN):
        self.http = http
        self.token = token

    def ask(self, method, path, status=200, headers=None, **request):
        """Make any request. A refusal must come as a problem document."""
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        answer = self.http.request(method, path, headers=headers, **request)
        assert status in (None, answer.status_code), answer.text
        if answer.status_code >= 400:
            assert answer.headers["content-type"] == "application/problem+json"
        return answer

    def get(self, path, status=200, /, **params):
        return self.ask("GET", path, status, params=params).json()

    def post(self, path, body=None, status=200):
        return self.ask("POST", path, status, json=body).json()

    def all(self, path, limit=1000, **params):
        """Return the items of every page of a list. *limit* is the size of a page."""
        page = self.get(path, limit=limit, **params)
        items = page["items"]
        while page["next"]:
            page = self.get(path, limit=limit, after=page["next"], **params)
            items += page["items"]
        return items

    def acting_as(self, role, name=None):
        """Return a client with a new token for a role."""
        created = self.post("/v1/tokens", {"name": name or role, "role": role}, 201)
        return Client(self.http, created["token"])

    # The live track.

    def send(self, sent, status=201):
        """Post one event, or a list of them as a batch."""
        return self.post("/v1/events", sent, status)

    def orders_for(self, sent):
        """Post a new event, and return the work orders that it leads to."""
        return self.send(sent)["work_orders"]

    def send_all(self, events):
        """Post any number of events in batches, and return the answer to each event."""
        answers = []
        for start in range(0, len(events), _BATCH_EVENTS):
            batch = events[start : start + _BATCH_EVENTS]
            answers += self.send(batch, 200)["items"]
        return answers

    def upload(self, content, status=201, **params):
        return self.ask("POST", "/v1/uploads", status, content=content, params=params).json()

    def order(self, order):
        """Return a work order as it is now."""
        return self.get(f"/v1/work-orders/{order['id']}")

    def present(self):
        """Return the sections by name and the orders by id, without how they came to be known.

        Two services that have heard the same events in different orders should agree on this.
        """
        orders = {
            order["id"]: order | {"decision": None}
            for order in self.all("/v1/work-orders")
            if not order.get("void")
        }
        names = [listed["section"] for listed in self.all("/v1/sections")]
        sections = {name: self.get(f"/v1/sections/{name}") for name in names}
        return sections, orders

    # Scheduled studies.

    def store(self, toml, name="small", status=201):
        """Store the text of a scenario under a name."""
        headers = {"Content-Type": "application/toml"}
        return self.ask("PUT", f"/v1/scenarios/{name}", status, headers, content=toml).json()

    def schedule(self, name="small", status=201, **settings):
        """Schedule the scenario "small". Unless *settings* say when, it is not due for years."""
        body = {"name": name, "scenario": "small"}
        if "cron" not in settings:
            body["every_seconds"] = 10**8
        return self.post("/v1/schedules", body | settings, status)

    def run_now(self, name="small"):
        """Queue a run of a schedule, and return that run."""
        return self.post(f"/v1/schedules/{name}/run", status=202)

    def run(self, run):
        """Return a run as it is now."""
        return self.get(f"/v1/runs/{run['id']}")


class Railway(Client):
    """The service's routes in this process, with no background jobs, called by the administrator.

    Attributes:
        place: The path or URL of the database.
        database: That database, open.
        notes: What the service would tell its administrator as it started.
    """

    def __init__(self, database, scenario):
        """Open the service on a database. *scenario* may be None if the database has a policy."""
        from starlette.testclient import TestClient

        self.place = database
        self.database = open_database(database)
        self.ingestor = EventIngestor(self.database)
        loaded_scenario = permway.load_scenario(scenario) if scenario else None
        self.notes = prepare_database(self.ingestor, loaded_scenario)
        with self.database.writing() as connection:
            access.ensure_administrator(connection, TOKEN)
        no_rate_limit = RateLimit(1e9)
        self.context = ServiceContext(self.ingestor, Metrics(self.ingestor), no_rate_limit)
        self.app = _app_serving(self.context)
        super().__init__(TestClient(self.app).__enter__())

    def close(self):
        self.http.__exit__(None, None, None)
        _idle_apps.append(self.app)
        self.database.close()


def _app_serving(context):
    try:
        app = _idle_apps.pop()
    except IndexError:
        return create_app(context)
    app.state.context = context
    return app
