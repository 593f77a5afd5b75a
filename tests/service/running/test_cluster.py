"""A real Dask scheduler and two workers, on loopback."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import pytest

import permway
from permway_service.running import cluster
from permway_service.running.cluster import cluster_at
from tests.support.live import SMALL
from tests.support.scenarios import COSTS, everything, sleeper_line
from tests.support.servers import eventually, free_port, listens

distributed = pytest.importorskip("distributed")
CLAIM_AN_OLDER_DASK = """
from distributed import versions

def older(packages, true_info=versions.get_package_info):
    return true_info(packages) | {"distributed": "2023.1.0"}

versions.get_package_info = older
"""


@pytest.fixture
def dask(tmp_path):
    with running_dask(tmp_path) as started:
        yield started


@contextmanager
def running_dask(tmp_path, **options):
    """The scheduler's address, and the workers. Each works in an empty folder of its own.

    *options* are more arguments for the `scheduler`, or for each `worker`.
    """
    port, started = free_port(), []

    def start(part, *arguments):
        (folder := tmp_path / f"{part}-{len(started)}").mkdir()
        line = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{part}",
            "--host=127.0.0.1",
            "--no-dashboard",
            *arguments,
        ]
        line += options.get(part, [])
        started.append(
            subprocess.Popen(
                [*line, "--dashboard-address=127.0.0.1:0"],
                cwd=folder,
                stderr=subprocess.DEVNULL,
            ),
        )

    try:
        start("scheduler", f"--port={port}")
        for _ in range(2):
            start("worker", f"tcp://127.0.0.1:{port}", "--nthreads=1", "--no-nanny")
        eventually(lambda: listens(port))
        with distributed.Client(f"tcp://127.0.0.1:{port}", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield f"tcp://127.0.0.1:{port}", started
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_is_reached_from_a_running_event_loop(dask):
    async def as_in_a_notebook():
        with cluster_at(dask[0]) as workers:
            return workers.size

    with ThreadPoolExecutor(1) as apart:  # the browser's tests leave a loop running in this thread
        assert apart.submit(asyncio.run, as_in_a_notebook()).result() == 2


def test_the_answers_are_those_of_one_process_though_a_worker_is_killed(
    dask,
    command,
    write,
    serve,
    monkeypatch,
):
    address, (scheduler, one, other) = dask
    write("small.toml", SMALL)
    assert command.json("compare", "small.toml", "--cluster", address) == command.json(
        "compare",
        "small.toml",
        "--workers=1",
    )

    line, running = everything() | {"years": 3, "replications": 240}, []

    def kill_one(done, _):
        if done >= 60 and one.poll() is None:
            running.append(done)
            one.kill()
            one.wait()

    search = {
        "sleeper_rule": "clusters-only",
        "preventive_age_years": 0,
        "inspection_months": [0, 3],
        "major_months": [6, 9],
    }
    searched = sleeper_line(years=5, replications=16, costs=COSTS, search=search)
    with cluster_at(address) as workers:
        assert permway.compare(line, workers=workers, progress=kill_one) == permway.compare(line)
        assert running == [60]
        assert (
            permway.optimise(searched, workers=workers)["finalists"]
            == permway.optimise(searched)["finalists"]
        )

    service = serve("--cluster", address)
    service.store(SMALL), service.schedule()
    run = service.run_now()
    summary = eventually(lambda: service.run(run)["summary"])
    assert (
        summary["sentence"]
        == command.json("compare", "small.toml", "--workers=1")["conclusion"]["sentence"]
    )

    monkeypatch.setattr(cluster, "LONELY_SECONDS", 0)
    with cluster_at(address) as workers:
        with (
            mock.patch("permway.compiled.source_digest", return_value="other"),
            pytest.raises(permway.NoAnswerError, match="another version"),
        ):
            permway.compare(searched, workers=workers)
        other.kill()
        with pytest.raises(permway.NoAnswerError, match="lost all its workers"):
            permway.compare(line, workers=workers)
        scheduler.kill()
        with pytest.raises(permway.NoAnswerError, match="was lost"):
            permway.compare(line, workers=workers)
    run = service.run_now()
    assert "cannot be reached" in eventually(lambda: service.run(run)["error"])


@pytest.mark.filterwarnings("ignore:Mismatched versions")
@pytest.mark.parametrize("part", ["scheduler", "worker"])
def test_a_cluster_with_another_dask_is_refused_in_one_sentence(command, tmp_path, write, part):
    older = write("older.py", CLAIM_AN_OLDER_DASK)
    with running_dask(tmp_path, **{part: [f"--preload={older}"]}) as (address, _):
        said = command("compare", "regional", "--cluster", address, status=2).stderr
    assert "has Dask 2023.1.0 on" in said
    assert part in said
    assert f"this machine has {distributed.__version__}" in said


def test_an_unreachable_cluster_is_refused_and_nothing_is_written(command, tmp_path):
    assert (
        "cannot be reached"
        in command("compare", "regional", "--cluster", f"127.0.0.1:{free_port()}", status=2).stderr
    )
    assert (
        "give a Dask scheduler's address"
        in command("optimise", "regional", "--cluster", "", status=2).stderr
    )
    assert not list(tmp_path.iterdir())
