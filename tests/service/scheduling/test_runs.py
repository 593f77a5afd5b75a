"""Scheduled runs: their results, their leases, and the runner and its process."""

import json
import multiprocessing
import signal
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime

import psutil

import permway
from permway_service.scheduling import leases, results, worker
from permway_service.scheduling.runner import Runner
from tests.support.live import (
    ENDLESS_STUDY,
    PAPER_FAILURES,
    SMALL_STUDY,
    crack,
    event,
    walk,
    withdrawal,
)
from tests.support.servers import eventually, needs_posix_signals

# These two have no sections, so their runs start from the live track.
FORECAST = """years = 4
replications = 4
sleepers = { life = { shape = 3.0, scale_years = 20.0 } }
costs = { sleeper_immediate = 250, sleeper_major = 110, inspection_per_km = 60 }
policies.often = { inspection_months = 1, major_months = 12, sleeper_rule = "replace-all" }
[rails]
ok = { shape = 1.76, scale_months = 74.61 }
x1 = { shape = 2.19, scale_months = 29.91 }
x2 = { shape = 1.37, scale_months = 33.55 }
"""
SEARCH = """years = 6
sleepers.life = { shape = 3, scale_years = 20 }
rails.ok = { shape = 2, scale_months = 900 }
rails.x1 = { shape = 2, scale_months = 30 }
rails.x2 = { shape = 2, scale_months = 30 }
replications = 2
policies.any = {}
[costs]
sleeper_immediate = 250
sleeper_major = 110
major_per_km = 90000
inspection_per_km = 60
[search]
sleeper_rule = "replace-all"
preventive_age_years = 0
inspection_months = 3
major_months = [12, 36]
limits = { clusters_3 = 50, broken_rails = 50 }
"""


def work_and_store(database, lease):
    result = worker.work(lease.job, on_progress=lambda done, total: None)
    results.store_result(database, lease, result)


def do_queued_runs(railway):
    """Do the queued runs in this process, and return the last."""
    while lease := leases.claim(railway.database, time.time()):
        work_and_store(railway.database, lease)
    return railway.all("/v1/runs")[-1]


def full_results(railway, run):
    return railway.get(f"/v1/runs/{run['id']}/results.json")


def webhook_message_types(railway):
    deliveries = railway.all("/v1/deliveries")
    return [delivery["message"]["type"].removeprefix("permway.") for delivery in deliveries]


@contextmanager
def running_a_runner(railway):
    """Have a real runner serve the queue. Afterwards, check that it left no process behind."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(Runner(railway.database).run, stop)
        try:
            yield
        finally:
            stop.set()
        running.result()
    assert multiprocessing.active_children() == []


def has_fields(entry, **wanted):
    return entry.items() >= wanted.items()


def wait_for_run(railway, run, **wanted):
    """Return a run's entry once its fields have these values."""

    def entry_if_ready():
        entry = railway.run(run)
        return entry if has_fields(entry, **wanted) else None

    return eventually(entry_if_ready, 120)


def test_a_run_gives_what_compare_does_and_only_the_latest_keep_their_files(stored_railway):
    railway = stored_railway
    railway.store(SMALL_STUDY)
    railway.schedule(keep=2)
    first, *_ = [railway.run_now() for _ in range(3)]

    last = do_queued_runs(railway)

    assert full_results(railway, last) == permway.compare(
        tomllib.loads(SMALL_STUDY) | {"name": "small"},
    )
    assert [run["has_files"] for run in railway.all("/v1/runs")] == [False, True, True]
    assert "repeat it" in railway.get(f"/v1/runs/{first['id']}/report.html", 404)["detail"]
    assert railway.run(first)["summary"]["sentence"] == last["summary"]["sentence"]


def test_a_forecast_is_repeated_exactly_whatever_has_happened_since(stored_railway):
    railway = stored_railway
    mistake = crack(2450, "x2")
    railway.send_all([walk("A", 2400, PAPER_FAILURES), mistake, walk("B", 2500, [7, 8])])
    railway.store(FORECAST)
    railway.schedule()
    railway.run_now()
    first = do_queued_runs(railway)
    assert first["log_position"] == 6  # the policy, two sections and those three events
    assert first["summary"]["baseline"] == "p"
    assert first["summary"]["track"] == {
        "failed_sleepers": 12,
        "rail_defects": 1,
        "unfinished_orders": 5,
    }
    assert railway.get("/v1/sections/A")["forecast"]["sleepers_immediate"] >= 6

    # Change the track's history, the register, the scenario and the live policy.
    late_walk = walk("A", 2300, [1])
    new_sleeper_count = event("section.changed", "B", 2501, sleepers=300)
    railway.send_all([withdrawal(mistake), late_walk, new_sleeper_count])
    railway.store(FORECAST.replace("years = 4", "years = 5"))
    railway.post("/v1/policy", {"scenario": "small", "policy": "often"}, 201)

    railway.post(f"/v1/runs/{first['id']}/repeat", status=202)
    repeat = do_queued_runs(railway)
    assert full_results(railway, repeat) == full_results(railway, first)

    railway.run_now()
    changes = " ".join(do_queued_runs(railway)["summary"]["changes"])
    assert "version 1 to 2" in changes
    assert "baseline is now often" in changes
    assert "event withdrawn 1" in changes
    assert "Open rail defects went from 1 to 0" in changes


def test_webhooks_hear_once_of_a_new_best_policy_and_of_a_limit_that_will_be_passed(railway):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    every_sleeper_every_year = "inspection_months = 6, preventive_age_years = 1,"
    wasteful = SMALL_STUDY.replace("inspection_months = 6,", every_sleeper_every_year)
    with_rival = wasteful + "policies.plain = { inspection_months = 6, major_months = 12 }\n"
    worn_out = with_rival.replace("sleeper_age_years = 10", "sleeper_age_years = 35")
    railway.store(wasteful)
    railway.schedule(limits={"clusters_3": 1.0})

    heard_so_far = []
    for toml in (wasteful, with_rival, with_rival, worn_out, worn_out):
        railway.store(toml, status=None)
        railway.run_now()
        summary = do_queued_runs(railway)["summary"]
        heard_so_far.append(webhook_message_types(railway))

    assert heard_so_far[:3] == [[], ["best-policy.changed"], ["best-policy.changed"]]
    assert heard_so_far[3] == heard_so_far[4]
    assert heard_so_far[3].count("risk-limit.forecast") == 1
    assert has_fields(summary["limits_passed"][0], limit="clusters_3", year=1)


def test_a_run_whose_lease_ran_out_has_only_one_ending(stored_railway):
    railway = stored_railway
    database = railway.database
    railway.store(SMALL_STUDY)
    railway.schedule()
    run = railway.run_now()

    first_lease = leases.claim(database, now=0)
    assert leases.claim(database, now=leases.LEASE_SECONDS - 1) is None
    second_lease = leases.claim(database, now=leases.LEASE_SECONDS + 1)
    assert second_lease.run_number == run["id"]

    assert not leases.renew(database, first_lease, progress=0.5, now=0)
    work_and_store(database, first_lease)
    assert has_fields(railway.run(run), status="running", attempts=2)


def test_progress_cancelling_crashes_limits_and_shutdown(railway):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    railway.store(ENDLESS_STUDY)
    railway.schedule()
    railway.schedule("brief", time_limit_seconds=1)
    railway.schedule("lean", memory_limit_mb=20)

    with running_a_runner(railway):
        # Cancelling a run ends its process.
        cancelled = railway.run_now()
        eventually(lambda: railway.run(cancelled)["progress"], 120)
        (process,) = multiprocessing.active_children()
        assert railway.post(f"/v1/runs/{cancelled['id']}/cancel")["status"] == "cancelled"
        eventually(lambda: not psutil.pid_exists(process.pid))
        railway.post(f"/v1/runs/{cancelled['id']}/cancel", status=409)

        # A run whose process dies is tried three times.
        crashing = railway.run_now()
        for attempt in (1, 2, 3):
            wait_for_run(railway, crashing, status="running", attempts=attempt)
            eventually(multiprocessing.active_children)[0].kill()
        crashed = wait_for_run(railway, crashing, status="failed")
        assert crashed["error"] == "its process died, in each of 3 attempts"

        # One that passes a limit is tried only once.
        for name, limit in (("brief", "time_limit_seconds"), ("lean", "memory_limit_mb")):
            stopped = wait_for_run(railway, railway.run_now(name), status="failed", attempts=1)
            assert limit in stopped["error"]

        interrupted = wait_for_run(railway, railway.run_now(), status="running")

    assert has_fields(railway.run(interrupted), status="queued", attempts=0)
    assert webhook_message_types(railway) == ["run.failed"] * 3


def test_a_forecast_that_cannot_be_made_fails_once_with_its_reason(railway):
    railway.send(event("section.registered", "C", 0, length_km=1, sleepers=10))
    railway.store(FORECAST)
    railway.schedule()

    with running_a_runner(railway):
        run = wait_for_run(railway, railway.run_now(), status="failed", attempts=1)

    assert "'C' has sleepers of unknown age" in run["error"]


def freeze_if_in_mid_run(service):
    """If a service has a run in hand, leave it frozen there and return the run's number."""
    service.process.send_signal(signal.SIGSTOP)
    log_lines = service.log.read_text().splitlines()
    run_records = [json.loads(line) for line in log_lines if "permway.runs" in line]
    if run_records and run_records[-1]["message"] == "a run began":
        return run_records[-1]["run"]
    service.process.send_signal(signal.SIGCONT)
    return None


def is_alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


@needs_posix_signals
def test_two_services_run_fifty_slots_once_each_though_one_is_killed(serve, new_database):
    database = new_database()
    doomed = serve("--db", database)
    survivor = serve("--db", database)
    doomed.store(SMALL_STUDY.replace("replications = 4", "replications = 1"))
    names = [f"s{number}" for number in range(5)]
    for name in names:
        doomed.schedule(name, every_seconds=1, catch_up="all", keep=1)

    eventually(lambda: len(survivor.all("/v1/runs")) >= 15)
    interrupted_run = eventually(lambda: freeze_if_in_mid_run(doomed))
    orphans = psutil.Process(doomed.process.pid).children()
    doomed.kill()
    for name in names:
        eventually(lambda name=name: len(survivor.all("/v1/runs", schedule=name)) >= 10)
        survivor.post(f"/v1/schedules/{name}/pause")
    eventually(lambda: {run["status"] for run in survivor.all("/v1/runs")} == {"done"}, 180)

    for name in names:
        its_runs = survivor.all("/v1/runs", schedule=name)
        slots = [datetime.fromisoformat(run["slot"]).timestamp() for run in its_runs]
        assert len(slots) >= 10
        assert [slot - slots[0] for slot in slots] == list(range(len(slots)))
    all_runs = survivor.all("/v1/runs")
    retried = {run["id"]: run["attempts"] for run in all_runs if run["attempts"] != 1}
    assert retried == {interrupted_run: 2}
    assert not any(map(is_alive, orphans))


def test_the_command_line(serve, command, write, tmp_path, monkeypatch):
    service = serve()
    monkeypatch.setenv("PERMWAY_URL", service.url)
    monkeypatch.setenv("PERMWAY_TOKEN", service.token)
    assert "version 1" in command("scenario", "put", write("my line.toml", SMALL_STUDY)).stdout

    create = ("schedule", "create", "weekly", "--scenario", "my line", "--limit", "clusters_3=9")
    assert "bad hour" in command(*create, "--cron", "0 25 * * 7", status=2).stderr
    created = command(*create, "--cron", "0 2 * * 7", "--timezone", "Europe/Berlin")
    assert created.stdout.count("T02:00:00+0") == 3
    assert "is paused" in command("schedule", "pause", "weekly").stdout

    run = wait_for_run(service, command.json("schedule", "run", "weekly"), status="done")
    assert "Over 3 years" in command("run", "show", run["id"], "--out", "fetched").stdout
    assert len(list((tmp_path / "fetched").iterdir())) == 4
    assert command.json("schedule", "resume", "weekly")["limits"]["clusters_3"] == 9
    assert "policy 'greedy'" in command("scenario", "adopt", "my line", "greedy").stdout
    assert command.json("run", "repeat", run["id"])["cause"] == "repeat"
    assert "already done" in command("run", "cancel", run["id"], status=2).stderr

    command("schedule", "delete", "weekly")
    for kind, count in (("scenario", 1), ("schedule", 0), ("run", 2)):
        assert len(command.json(kind, "list")["items"]) == count


def test_a_scheduled_search_from_the_live_track_stores_a_policy_that_can_be_adopted(railway):
    railway.store(SEARCH)
    railway.schedule(task="optimise")

    with running_a_runner(railway):
        run = wait_for_run(railway, railway.run_now(), status="done")

    summary = run["summary"]
    assert has_fields(summary, preferred="best", best_changed=True)
    assert "Hold a campaign every 36 months, not every 12." in summary["points"]
    assert "sections" not in railway.ask("GET", f"/v1/runs/{run['id']}/best.toml").text
    railway.post("/v1/policy", summary["optimised"] | {"policy": "best"}, 201)
    assert railway.get("/v1/policy")["scenario"]["policies"]["best"]["major_months"] == 36

    with_no_costs = SMALL_STUDY.replace("costs = ", "hours = ").replace(
        ", inspection_per_km = 60",
        "",
    )
    railway.store(with_no_costs)
    assert "nothing has a cost" in railway.schedule("other", 422, task="optimise")["detail"]
