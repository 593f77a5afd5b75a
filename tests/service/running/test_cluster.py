"""Studies on a real Dask scheduler with two workers, on loopback."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import pytest

import permway
from permway_service.running import cluster
from permway_service.running.cluster import connect_to_cluster
from tests.support.live import SMALL_STUDY
from tests.support.scenarios import COSTS, full_scenario, sleeper_line
from tests.support.servers import eventually, free_port, listens

distributed = pytest.importorskip("distributed")
CLAIM_AN_OLDER_DASK = """
from distributed import versions

def older(packages, true_info=versions.get_package_info):
    return true_info(packages) | {"distributed": "2023.1.0"}

versions.get_package_info = older
"""


class DaskCluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]


@contextmanager
def running_dask(tmp_path, **extra_arguments):
    """Start a scheduler and two workers, each in an empty folder of its own.

    *extra_arguments* are lists of more arguments for the `scheduler`, or for each `worker`.
    """
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    processes = []

    def start(role, *arguments):
        folder = tmp_path / f"{role}-{len(processes)}"
        folder.mkdir()
        command_line = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host=127.0.0.1",
            "--no-dashboard",
            *arguments,
            *extra_arguments.get(role, []),
            "--dashboard-address=127.0.0.1:0",
        ]
        process = subprocess.Popen(command_line, cwd=folder, stderr=subprocess.DEVNULL)
        processes.append(process)
        return process

    try:
        scheduler = start("scheduler", f"--port={port}")
        workers = [start("worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
        eventually(lambda: listens(port))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield DaskCluster(address, scheduler, workers)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def dask(tmp_path):
    with running_dask(tmp_path) as dask_cluster:
        yield dask_cluster


def test_a_cluster_is_reached_from_a_running_event_loop(dask):
    async def connect_as_in_a_notebook():
        with connect_to_cluster(dask.address) as executor:
            return executor.size

    # The browser's tests leave a loop running in this thread.
    with ThreadPoolExecutor(1) as other_thread:
        assert other_thread.submit(asyncio.run, connect_as_in_a_notebook()).result() == 2


def test_the_answers_are_those_of_one_process_though_a_worker_is_killed(
    dask,
    command,
    write,
    serve,
    monkeypatch,
):
    """One cluster serves for every stage, and loses its processes one by one."""
    first_worker, second_worker = dask.workers
    long_scenario = full_scenario() | {"years": 3, "replications": 240}
    search = {
        "sleeper_rule": "clusters-only",
        "preventive_age_years": 0,
        "inspection_months": [0, 3],
        "major_months": [6, 9],
    }
    search_scenario = sleeper_line(years=5, replications=16, costs=COSTS, search=search)

    # From the command line.
    write("small.toml", SMALL_STUDY)
    in_one_process = command.json("compare", "small.toml", "--workers=1")
    assert command.json("compare", "small.toml", "--cluster", dask.address) == in_one_process

    # From Python, with a worker killed a quarter of the way through.
    killed_after = []

    def kill_first_worker(replications_done, _):
        if replications_done >= 60 and first_worker.poll() is None:
            killed_after.append(replications_done)
            first_worker.kill()
            first_worker.wait()

    with connect_to_cluster(dask.address) as executor:
        comparison = permway.compare(long_scenario, workers=executor, progress=kill_first_worker)
        assert comparison == permway.compare(long_scenario)
        assert killed_after == [60]
        finalists = permway.optimise(search_scenario, workers=executor)["finalists"]
        assert finalists == permway.optimise(search_scenario)["finalists"]

    # As a scheduled run.
    service = serve("--cluster", dask.address)
    service.store(SMALL_STUDY)
    service.schedule()
    run = service.run_now()
    summary = eventually(lambda: service.run(run)["summary"])
    assert summary["sentence"] == in_one_process["conclusion"]["sentence"]

    # Each way in which the cluster can fail is named.
    monkeypatch.setattr(cluster, "NO_WORKERS_SECONDS", 0)
    with connect_to_cluster(dask.address) as executor:
        with (
            mock.patch("permway.compiled.source_digest", return_value="other"),
            pytest.raises(permway.NoAnswerError, match="another version"),
        ):
            permway.compare(search_scenario, workers=executor)
        second_worker.kill()
        with pytest.raises(permway.NoAnswerError, match="lost all its workers"):
            permway.compare(long_scenario, workers=executor)
        dask.scheduler.kill()
        with pytest.raises(permway.NoAnswerError, match="was lost"):
            permway.compare(long_scenario, workers=executor)
    run = service.run_now()
    assert "cannot be reached" in eventually(lambda: service.run(run)["error"])


@pytest.mark.filterwarnings("ignore:Mismatched versions")
@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_a_cluster_with_another_dask_is_refused_in_one_sentence(command, tmp_path, write, role):
    preload = write("older.py", CLAIM_AN_OLDER_DASK)
    with running_dask(tmp_path, **{role: [f"--preload={preload}"]}) as dask:
        message = command("compare", "regional", "--cluster", dask.address, status=2).stderr
    assert "has Dask 2023.1.0 on" in message
    assert role in message
    assert f"this machine has {distributed.__version__}" in message


def test_an_unreachable_cluster_is_refused_and_nothing_is_written(command, tmp_path):
    unreachable = command("compare", "regional", "--cluster", f"127.0.0.1:{free_port()}", status=2)
    assert "cannot be reached" in unreachable.stderr

    no_address = command("optimise", "regional", "--cluster", "", status=2)
    assert "give a Dask scheduler's address" in no_address.stderr

    assert not list(tmp_path.iterdir())
