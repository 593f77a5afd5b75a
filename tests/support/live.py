"""A small railway behind the service's routes, and events to send it."""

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

TOKEN = "a-token-for-the-tests"
PAPER = [3, 11, 13, 15, 26, 32, 35, 39, 41, 49]  # the failed sleepers of Zhao et al. 2007
POLICY = GREEDY | {"monitors": [CAR | {"repair_x1_days": 90, "repair_x2_days": 14}]}
RENEWALS = {"km_per_year": 1}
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
SMALL = """years = 3
replications = 4
sections = [{ section = "S", length_km = 0.2, sleepers_per_km = 1500, sleeper_age_years = 10 }]
sleepers = { life = { shape = 3.0, scale_years = 20.0 } }
costs = { sleeper_immediate = 250, sleeper_major = 110, inspection_per_km = 60 }
policies.greedy = { inspection_months = 6, major_months = 12 }
"""
ENDLESS = SMALL.replace("replications = 4", "replications = 900_000")
_ids = itertools.count(1)
_idle_apps = []  # building the routes takes longer than most tests do, so an app serves one railway after another


def line(**policy):
    return LINE | {"policies": {"p": POLICY | policy}}


def day(number):
    return (
        (datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=number))
        .isoformat()
        .replace("+00:00", "Z")
    )


def today():
    """The present moment, as a number of days."""
    return (time.time() - datetime(2020, 1, 1, tzinfo=UTC).timestamp()) / 86_400


class Clock:
    """Stands in for the system's clock. It moves a little at each reading, and otherwise only when it is told to."""

    def __init__(self, monkeypatch, days):
        self.set(days)
        monkeypatch.setattr(time, "time_ns", self._read_ns)
        monkeypatch.setattr(time, "time", lambda: self._read_ns() / 1e9)

    def set(self, days):
        self._ns = (
            round((datetime(2020, 1, 1, tzinfo=UTC).timestamp() + days * 86_400) * 1e6) * 1000
        )

    def _read_ns(self):
        self._ns += 1000
        return self._ns


def event(kind, subject, when, /, **data):
    envelope = {
        "specversion": "1.0",
        "id": f"e{next(_ids)}",
        "source": "tests",
        "type": f"permway.{kind}",
    }
    return envelope | ({"subject": subject} if subject else {}) | {"time": day(when), "data": data}


def walk(subject, when, failed, **data):
    return event("sleepers.inspected", subject, when, failed=failed, **data)


def crack(when, state="x1", element=3, subject="B", monitor="car", **finding):
    finding = {"rail": "left", "element": element} | ({"state": state} if state else {}) | finding
    return event("rail.inspected", subject, when, monitor=monitor, findings=[finding])


def dip(when, size_mm, distance_km=0.1, measure="crosslevel", **more):
    defect = {"measure": measure, "size_mm": size_mm, "distance_km": distance_km} | more
    return event("geometry.measured", "B", when, defects=[defect])


def withdrawal(original, when=900):
    return event("event.withdrawn", original["subject"], when, id=original["id"])


def correction(original, when=900, **change):
    return event("event.corrected", original["subject"], when, id=original["id"], **change)


class Client:
    def __init__(self, http, token=TOKEN):
        self.http, self.token = http, token

    def ask(self, method, path, status=200, headers=None, **keys):
        answer = self.http.request(
            method,
            path,
            headers={"Authorization": f"Bearer {self.token}"} | (headers or {}),
            **keys,
        )
        assert status in (None, answer.status_code), answer.text
        assert (
            answer.status_code < 400 or answer.headers["content-type"] == "application/problem+json"
        )
        return answer

    def get(self, path, status=200, /, **params):
        return self.ask("GET", path, status, params=params).json()

    def post(self, path, body=None, status=200):
        return self.ask("POST", path, status, json=body).json()

    def send(self, sent, status=201):
        return self.post("/v1/events", sent, status)

    def orders_for(self, sent):
        return self.send(sent)["work_orders"]

    def send_all(self, events):
        return [
            item
            for at in range(0, len(events), 500)
            for item in self.send(events[at : at + 500], 200)["items"]
        ]

    def all(self, path, limit=1000, **params):
        page = self.get(path, limit=limit, **params)
        items = page["items"]
        while page["next"]:
            page = self.get(path, limit=limit, after=page["next"], **params)
            items += page["items"]
        return items

    def order(self, order):
        return self.get(f"/v1/work-orders/{order['id']}")

    def upload(self, content, status=201, **params):
        return self.ask("POST", "/v1/uploads", status, content=content, params=params).json()

    def store(self, toml, name="small", status=201):
        headers = {"Content-Type": "application/toml"}
        return self.ask("PUT", f"/v1/scenarios/{name}", status, headers, content=toml).json()

    def schedule(self, name="small", status=201, **keys):
        timing = {} if "cron" in keys else {"every_seconds": 10**8}
        return self.post(
            "/v1/schedules",
            {"name": name, "scenario": "small"} | timing | keys,
            status,
        )

    def run_now(self, name="small"):
        return self.post(f"/v1/schedules/{name}/run", status=202)

    def run(self, run):
        return self.get(f"/v1/runs/{run['id']}")

    def acting_as(self, role, name=None):
        return Client(
            self.http,
            self.post("/v1/tokens", {"name": name or role, "role": role}, 201)["token"],
        )

    def present(self):
        """All that the service now says of the track and its orders, without how it came to know it."""
        orders = {
            order["id"]: order | {"decision": None}
            for order in self.all("/v1/work-orders")
            if not order.get("void")
        }
        return {
            s["section"]: self.get(f"/v1/sections/{s['section']}") for s in self.all("/v1/sections")
        }, orders


class Railway(Client):
    def __init__(self, database, scenario):
        from starlette.testclient import TestClient

        self.place, self.database = database, open_database(database)
        self.ingestor = EventIngestor(self.database)
        self.notes = prepare_database(self.ingestor, scenario and permway.load_scenario(scenario))
        with self.database.writing() as connection:
            access.ensure_administrator(connection, TOKEN)
        self.context = ServiceContext(self.ingestor, Metrics(self.ingestor), RateLimit(1e9))
        try:
            self.app = _idle_apps.pop()
            self.app.state.context = self.context
        except IndexError:
            self.app = create_app(self.context)
        super().__init__(TestClient(self.app).__enter__())

    def close(self):
        self.http.__exit__(None, None, None)
        _idle_apps.append(self.app)
        self.database.close()
