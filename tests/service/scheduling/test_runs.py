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
from permway_service.scheduling import leases, worker
from permway_service.scheduling.runner import Runner
from tests.support.live import ENDLESS, PAPER, SMALL, crack, event, walk, withdrawal
from tests.support.servers import eventually, needs_posix_signals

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


def work_through(railway):
    """Do the queued runs in this process, and return the last."""
    while lease := leases.claim(railway.database, time.time()):
        leases.finish(railway.database, lease, worker.work(lease.job, lambda *_: None))
    return railway.all("/v1/runs")[-1]


def notices(railway):
    return [
        entry["message"]["type"].removeprefix("permway.") for entry in railway.all("/v1/deliveries")
    ]


@contextmanager
def runner(railway):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(Runner(railway.database).run, stop)
        try:
            yield
        finally:
            stop.set()
        running.result()
    assert multiprocessing.active_children() == []


def when(railway, run, **wanted):
    return eventually(lambda: (now := railway.run(run)).items() >= wanted.items() and now, 120)


def test_a_run_gives_what_compare_does_and_only_the_latest_keep_their_files(stored_railway):
    railway = stored_railway
    railway.store(SMALL)
    railway.schedule(keep=2)
    first, *_ = [railway.run_now() for _ in range(3)]
    last = work_through(railway)
    assert railway.get(f"/v1/runs/{last['id']}/results.json") == permway.compare(
        tomllib.loads(SMALL) | {"name": "small"},
    )
    assert [run["has_files"] for run in railway.all("/v1/runs")] == [False, True, True]
    assert "repeat it" in railway.get(f"/v1/runs/{first['id']}/report.html", 404)["detail"]
    assert railway.run(first)["summary"]["sentence"] == last["summary"]["sentence"]


def test_a_forecast_is_repeated_exactly_whatever_has_happened_since(stored_railway):
    railway = stored_railway
    railway.send_all(
        [walk("A", 2400, PAPER), mistake := crack(2450, "x2"), walk("B", 2500, [7, 8])],
    )
    railway.store(FORECAST)
    railway.schedule(), railway.run_now()
    first = work_through(railway)
    assert (first["log_position"], first["summary"]["baseline"]) == (6, "p")
    assert first["summary"]["track"] == {
        "failed_sleepers": 12,
        "rail_defects": 1,
        "unfinished_orders": 5,
    }
    assert railway.get("/v1/sections/A")["forecast"]["sleepers_immediate"] >= 6

    railway.send_all(
        [
            withdrawal(mistake),
            walk("A", 2300, [1]),
            event("section.changed", "B", 2501, sleepers=300),
        ],
    )
    railway.store(FORECAST.replace("years = 4", "years = 5"))
    railway.post("/v1/policy", {"scenario": "small", "policy": "often"}, 201)
    railway.post(f"/v1/runs/{first['id']}/repeat", status=202)
    again = work_through(railway)
    assert railway.get(f"/v1/runs/{again['id']}/results.json") == railway.get(
        f"/v1/runs/{first['id']}/results.json",
    )

    railway.run_now()
    changes = " ".join(work_through(railway)["summary"]["changes"])
    for words in (
        "version 1 to 2",
        "baseline is now often",
        "event withdrawn 1",
        "Open rail defects went from 1 to 0",
    ):
        assert words in changes


def test_webhooks_hear_once_of_a_new_best_policy_and_of_a_limit_that_will_be_passed(railway):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    dear = SMALL.replace(
        "inspection_months = 6,",
        "inspection_months = 6, preventive_age_years = 1,",
    )
    railway.store(dear)
    railway.schedule(limits={"clusters_3": 1.0})
    heard = []
    cheap = dear + "policies.plain = { inspection_months = 6, major_months = 12 }\n"
    worn = cheap.replace("sleeper_age_years = 10", "sleeper_age_years = 35")
    for toml in (dear, cheap, cheap, worn, worn):
        railway.store(toml, status=None), railway.run_now()
        summary = work_through(railway)["summary"]
        heard.append(notices(railway))
    assert heard[:3] == [[], ["best-policy.changed"], ["best-policy.changed"]]
    assert heard[3] == heard[4]
    assert heard[3].count("risk-limit.forecast") == 1
    assert (summary["limits_passed"][0]["limit"], summary["limits_passed"][0]["year"]) == (
        "clusters_3",
        1,
    )


def test_a_run_whose_lease_ran_out_has_only_one_ending(stored_railway):
    railway, database = stored_railway, stored_railway.database
    railway.store(SMALL), railway.schedule()
    run, slow = railway.run_now(), leases.claim(database, 0)
    assert leases.claim(database, leases.LEASE_SECONDS - 1) is None
    second = leases.claim(database, leases.LEASE_SECONDS + 1)
    assert not leases.renew(database, slow, 0.5, 0)
    leases.finish(database, slow, worker.work(slow.job, lambda *_: None))
    assert (railway.run(run)["status"], railway.run(run)["attempts"], second.run) == (
        "running",
        2,
        run["id"],
    )


def test_progress_cancelling_crashes_limits_and_shutdown(railway):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    railway.store(ENDLESS)
    (
        railway.schedule(),
        railway.schedule("brief", time_limit_seconds=1),
        railway.schedule("lean", memory_limit_mb=20),
    )
    with runner(railway):
        cancelled = railway.run_now()
        eventually(lambda: railway.run(cancelled)["progress"], 120)
        (process,) = multiprocessing.active_children()
        assert railway.post(f"/v1/runs/{cancelled['id']}/cancel")["status"] == "cancelled"
        eventually(lambda: not psutil.pid_exists(process.pid))
        railway.post(f"/v1/runs/{cancelled['id']}/cancel", status=409)

        crashing = railway.run_now()
        for attempt in (1, 2, 3):
            when(railway, crashing, status="running", attempts=attempt)
            eventually(multiprocessing.active_children)[0].kill()
        assert (
            when(railway, crashing, status="failed")["error"]
            == "its process died, in each of 3 attempts"
        )

        for name, words in (("brief", "time_limit_seconds"), ("lean", "memory_limit_mb")):
            assert (
                words in when(railway, railway.run_now(name), status="failed", attempts=1)["error"]
            )
        interrupted = when(railway, railway.run_now(), status="running")
    assert railway.run(interrupted).items() >= {"status": "queued", "attempts": 0}.items()
    assert notices(railway) == ["run.failed"] * 3


def test_a_forecast_that_cannot_be_made_fails_once_with_its_reason(railway):
    railway.send(event("section.registered", "C", 0, length_km=1, sleepers=10))
    railway.store(FORECAST), railway.schedule()
    with runner(railway):
        assert (
            "'C' has sleepers of unknown age"
            in when(railway, railway.run_now(), status="failed", attempts=1)["error"]
        )


@needs_posix_signals
def test_two_services_run_fifty_slots_once_each_though_one_is_killed(serve, new_database):
    database = new_database()
    services = [serve("--db", database) for _ in range(2)]
    services[0].store(SMALL.replace("replications = 4", "replications = 1"))
    names = [f"s{n}" for n in range(5)]
    for name in names:
        services[0].schedule(name, every_seconds=1, catch_up="all", keep=1)

    def in_mid_run():
        """Freeze the first service, and say whether it has a run in hand."""
        services[0].process.send_signal(signal.SIGSTOP)
        said = [
            json.loads(line)
            for line in services[0].log.read_text().splitlines()
            if "permway.runs" in line
        ]
        if said and said[-1]["message"] == "a run began":
            return said[-1]["run"]
        services[0].process.send_signal(signal.SIGCONT)
        return None

    eventually(lambda: len(services[1].all("/v1/runs")) >= 15)
    killed, workers = eventually(in_mid_run), psutil.Process(services[0].process.pid).children()
    services[0].kill()
    service = services[1]
    for name in names:
        eventually(lambda name=name: len(service.all("/v1/runs", schedule=name)) >= 10)
        service.post(f"/v1/schedules/{name}/pause")
    eventually(lambda: {run["status"] for run in service.all("/v1/runs")} == {"done"}, 180)
    for name in names:
        slots = [
            datetime.fromisoformat(run["slot"]).timestamp()
            for run in service.all("/v1/runs", schedule=name)
        ]
        assert [slot - slots[0] for slot in slots] == list(range(max(len(slots), 10)))
    assert {
        run["id"]: run["attempts"] for run in service.all("/v1/runs") if run["attempts"] != 1
    } == {killed: 2}
    assert not [
        process
        for process in workers
        if process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    ]


def test_the_command_line(serve, command, write, tmp_path, monkeypatch):
    service = serve()
    monkeypatch.setenv("PERMWAY_URL", service.url)
    monkeypatch.setenv("PERMWAY_TOKEN", service.token)
    assert "version 1" in command("scenario", "put", write("my line.toml", SMALL)).stdout
    making = (
        "schedule",
        "create",
        "weekly",
        "--scenario",
        "my line",
        "--limit",
        "clusters_3=9",
        "--cron",
    )
    assert "bad hour" in command(*making, "0 25 * * 7", status=2).stderr
    assert (
        command(*making, "0 2 * * 7", "--timezone", "Europe/Berlin").stdout.count("T02:00:00+0")
        == 3
    )
    assert "is paused" in command("schedule", "pause", "weekly").stdout
    run = when(service, command.json("schedule", "run", "weekly"), status="done")
    assert "Over 3 years" in command("run", "show", run["id"], "--out", "fetched").stdout
    assert len(list((tmp_path / "fetched").iterdir())) == 4
    assert command.json("schedule", "resume", "weekly")["limits"]["clusters_3"] == 9
    assert "policy 'greedy'" in command("scenario", "adopt", "my line", "greedy").stdout
    assert command.json("run", "repeat", run["id"])["cause"] == "repeat"
    assert "already done" in command("run", "cancel", run["id"], status=2).stderr
    command("schedule", "delete", "weekly")
    assert [
        len(command.json(kind, "list")["items"]) for kind in ("scenario", "schedule", "run")
    ] == [1, 0, 2]


def test_a_scheduled_search_from_the_live_track_stores_a_policy_that_can_be_adopted(railway):
    scenario = """years = 6
sleepers.life = { shape = 3, scale_years = 20 }
rails.ok = { shape = 2, scale_months = 900 }
rails.x1 = { shape = 2, scale_months = 30 }
rails.x2 = { shape = 2, scale_months = 30 }
costs = { sleeper_immediate = 250, sleeper_major = 110, major_per_km = 90000, inspection_per_km = 60 }
replications = 2
policies.any = {}
[search]
sleeper_rule = "replace-all"
preventive_age_years = 0
inspection_months = 3
major_months = [12, 36]
limits = { clusters_3 = 50, broken_rails = 50 }
"""
    railway.store(scenario), railway.schedule(task="optimise")
    with runner(railway):
        run = when(railway, railway.run_now(), status="done")
    summary, best = run["summary"], railway.ask("GET", f"/v1/runs/{run['id']}/best.toml").text
    assert (summary["preferred"], summary["best_changed"]) == ("best", True)
    assert "Hold a campaign every 36 months, not every 12." in summary["points"]
    assert "sections" not in best
    railway.post("/v1/policy", summary["optimised"] | {"policy": "best"}, 201)
    assert railway.get("/v1/policy")["scenario"]["policies"]["best"]["major_months"] == 36
    railway.store(SMALL.replace("costs = ", "hours = ").replace(", inspection_per_km = 60", ""))
    assert "nothing has a cost" in railway.schedule("other", 422, task="optimise")["detail"]
