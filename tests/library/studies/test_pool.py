"""However the work ends, the pool goes quickly and quietly."""

import multiprocessing
import os
import time

import pytest

import permway
from permway.parallel.worker_pool import open_worker_pool

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
LARGER_THAN_A_PIPE = bytes(1_000_000)


def test_an_interruption_stops_running_jobs_and_takes_back_the_rest():
    def interrupted():
        with open_worker_pool(2, 2) as team:
            results = team.results(time.sleep, [(0,), *[(3600,)] * 20])
            next(results)
            results.close()
            raise KeyboardInterrupt

    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert set(multiprocessing.active_children()) <= others


def test_a_lost_worker_is_reported_though_a_large_job_was_being_sent():
    def lose_both():
        with open_worker_pool(2, 2) as team:
            for _ in range(2):
                team.executor.submit(os._exit, 1)
            list(team.results(len, [(LARGER_THAN_A_PIPE,)] * 20))

    with pytest.raises(permway.NoAnswerError, match="a worker process died"):
        lose_both()


def test_work_may_end_with_jobs_taken_back():
    with open_worker_pool(2, 2) as team:
        results = team.results(time.sleep, [(0,), *[(0.2,)] * 20])
        next(results)
        results.close()
        assert list(team.results(abs, [(-1,), (-2,)])) == [1, 2]
        results = team.results(time.sleep, [(0,), *[(0.2,)] * 20])
        next(results)
        results.close()
