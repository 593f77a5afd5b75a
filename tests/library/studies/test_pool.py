"""However the work ends, the pool of workers shuts down quickly and quietly."""

import multiprocessing
import os
import time

import pytest

import permway
from permway.parallel.worker_pool import open_worker_pool

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
LARGER_THAN_A_PIPE = bytes(1_000_000)


def abandon_sleeping_jobs(pool, seconds):
    """Take the result of one instant job, and give up the twenty that sleep behind it."""
    results = pool.results(time.sleep, [(0,)] + [(seconds,)] * 20)
    next(results)
    results.close()


def test_an_interruption_stops_running_jobs_and_takes_back_the_rest():
    def interrupt_long_jobs():
        with open_worker_pool(2, max_workers=2) as pool:
            abandon_sleeping_jobs(pool, seconds=3600)
            raise KeyboardInterrupt

    children_before = set(multiprocessing.active_children())

    with pytest.raises(KeyboardInterrupt):
        interrupt_long_jobs()

    assert set(multiprocessing.active_children()) <= children_before


def test_a_lost_worker_is_reported_though_a_large_job_was_being_sent():
    def lose_both_workers():
        with open_worker_pool(2, max_workers=2) as pool:
            for _ in range(2):
                pool.executor.submit(os._exit, 1)
            list(pool.results(len, [(LARGER_THAN_A_PIPE,)] * 20))

    with pytest.raises(permway.NoAnswerError, match="a worker process died"):
        lose_both_workers()


def test_work_may_end_with_jobs_taken_back():
    with open_worker_pool(2, max_workers=2) as pool:
        abandon_sleeping_jobs(pool, seconds=0.2)
        assert list(pool.results(abs, [(-1,), (-2,)])) == [1, 2]
        abandon_sleeping_jobs(pool, seconds=0.2)
