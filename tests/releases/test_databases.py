"""A release's database opens whole, and so does its backup in either kind of database."""

import hashlib

import pytest

from tests.releases import histories
from tests.releases.comparing import assert_kept, pick_keys
from tests.releases.running import run_command
from tests.support.live import Client

ORDER_KEYS = (
    *("section", "kind", "urgency", "issued", "due", "status", "void"),
    *("sleepers", "remaining", "rail", "element", "measure", "size_mm"),
    *("scheduled_for", "crew", "closed", "closed_by"),
)
SECTION_KEYS = ("section", "line", "track", "from_km", "to_km", "length_km", "tonnage_mgt")
# Later events can change these two fields of a decision, and no others.
CHANGEABLE_DECISION_KEYS = ("status", "superseded_by")


@pytest.fixture(params=["database", "backup in sqlite", "backup in postgresql"])
def railway(request, release, files, open_railway):
    """The database is opened with its scenario, as after an upgrade, and a backup with none."""
    if request.param == "database":
        return open_railway(release.unpack("ordinary.db", files), files / "live.toml")
    place = files / "restored.db"
    if request.param == "backup in postgresql":
        place = request.getfixturevalue("postgres").new_database()
    run_command(files, "db", "restore", release.unpack("backup.db", files), "--db", place)
    return open_railway(place)


@pytest.fixture(scope="session")
def listed(release):
    """What the release's own service said that the database held."""
    return release.read("ordinary")


def orders_by_id(orders):
    return {order["id"]: pick_keys(order, ORDER_KEYS) for order in orders}


def as_first_issued(decision):
    return {key: value for key, value in decision.items() if key not in CHANGEABLE_DECISION_KEYS}


def assert_log_kept(railway, listed):
    """An upgrade may add to the log and the decisions, and may change nothing in them."""
    assert railway.all("/v1/events")[: len(listed["events"])] == listed["events"]
    for dossier in listed["dossiers"]:
        decision = as_first_issued(dossier["decision"])
        now = railway.get(f"/v1/decisions/{decision['id']}")
        assert_kept(dossier | {"decision": decision}, now)


def test_the_log_the_decisions_and_the_orders_are_as_they_were(railway, listed):
    assert_log_kept(railway, listed)
    assert orders_by_id(railway.all("/v1/work-orders")) == orders_by_id(listed["work-orders"])
    sections = [pick_keys(section, SECTION_KEYS) for section in listed["sections"]]
    assert_kept(sections, railway.all("/v1/sections"))


def test_the_tokens_and_the_studies_are_as_they_were(railway, listed):
    for name in ("tokens", "schedules", "runs"):
        assert_kept(listed[name], railway.all(f"/v1/{name}"))
    assert_kept(listed["audit"], railway.all("/v1/audit")[: len(listed["audit"])])
    for token in listed["tokens"]:
        if secret := listed["secrets"].get(token["name"]):
            expected_status = 401 if token["revoked"] else 200
            Client(railway.http, secret).get("/v1/sections", expected_status)

    assert_kept(listed["scenarios"], railway.all("/v1/scenarios", every_version=True))
    for scenario, text in zip(listed["scenarios"], listed["scenario-texts"], strict=True):
        path = f"/v1/scenarios/{scenario['name']}?version={scenario['version']}"
        assert railway.ask("GET", path).text == text
    for name, digest in listed["run-files"].items():
        content = railway.ask("GET", f"/v1/runs/1/{name}").content
        assert hashlib.sha256(content).hexdigest() == digest, name


def test_what_was_sent_before_is_still_a_repeat(railway, listed):
    sent = [event for event in listed["events"] if event["source"] == "recorder"]
    assert {answer["status"] for answer in railway.send_all(sent)} == {200}
    for name, table in listed["tables"].items():
        answer = railway.upload(table, status=None, name=name, time="2024-01-02T00:00:00Z")
        assert answer["events"]["new"] == 0, name


def test_new_and_late_events_are_taken_and_old_orders_can_be_completed(railway, listed):
    patrol = Client(railway.http, listed["secrets"]["patrol"])

    def send(event):
        return patrol.orders_for(event | {"source": "after-the-upgrade"})

    (order,) = send(histories.broken_rail("South", "2025-06-10", 10.4))
    assert (order["kind"], order["urgency"]) == ("mend-broken-rail", "immediate")

    tonnage_mgt = railway.get("/v1/sections/North")["tonnage_mgt"]
    for day in ("2025-05-01", "2024-07-02"):  # after the old snapshot, then before it
        send(histories.event("tonnage.recorded", "North", day, added_mgt=1))
        old_orders = orders_by_id(railway.all("/v1/work-orders"))
        del old_orders[order["id"]]
        assert old_orders == orders_by_id(listed["work-orders"])
    assert railway.get("/v1/sections/North")["tonnage_mgt"] == pytest.approx(tonnage_mgt + 2)

    for old_order in listed["work-orders"]:
        if old_order["status"] in ("open", "scheduled"):
            completed = patrol.post(f"/v1/work-orders/{old_order['id']}/complete", {})
            assert completed["status"] == "done"


def test_verify_finds_it_sound_before_and_after_a_late_event(railway, files):
    assert run_command(files, "db", "verify", "--db", railway.place)["sound"]
    late = histories.event("tonnage.recorded", "North", "2025-05-01", added_mgt=1)
    railway.send(late | {"source": "after-the-upgrade"})
    assert run_command(files, "db", "verify", "--db", railway.place)["sound"]


def test_verify_finds_it_sound_before_any_service_has_opened_it(release, files):
    assert run_command(files, "db", "verify", "--db", release.unpack("ordinary.db", files))["sound"]


def test_the_log_of_the_faulty_database_is_kept_too(release, files, open_railway):
    assert_log_kept(open_railway(release.unpack("faults.db", files)), release.read("faults"))
