"""A pool of worker processes that never outlive their work.

Python's own pool lets a running job finish, and leaves its workers behind if the parent is killed.
So each of our workers watches a lifeline: a pipe whose other end only the parent holds. When that
end closes, on purpose or because the parent has died, the worker exits at once.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Annotated, Any

from pydantic import Field

from permway.errors import NoAnswerError
from permway.validation import Spec, validated

_BLAS_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MAX_WORKERS_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more


class _Options(Spec):
    """The option to check, under the name by which the user gave it."""

    workers: Annotated[int, Field(ge=1, le=1024)]


class WorkerLostError(NoAnswerError):
    """A worker process ended before its work did."""


def check_workers(workers: int) -> None:
    """Refuse a number of workers that is out of range."""
    validated(_Options, {"workers": workers}, "the options")


class _TolerantFuture(Future[Any]):
    """A future that ignores an error which arrives after it has been cancelled."""

    def set_exception(self, exception: BaseException | None) -> None:
        with suppress(InvalidStateError):
            super().set_exception(exception)


class _InterruptiblePool(ProcessPoolExecutor):
    """Mends two faults that Python 3.11's pool shows when its workers die.

    Ours die at every interruption, so both faults would be met in ordinary use.
    """

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Submit a job that is safe to cancel.

        When a worker dies the pool fails every job, even the cancelled ones. A plain future raises
        an error at that, which would end the pool's own thread.
        """
        future = super().submit(job, *args, **kwargs)
        future.__class__ = _TolerantFuture
        return future

    def stop_sending(self) -> None:
        """Give up any job that is still on its way to a worker.

        Before Python 3.11.5, the pool would wait for ever to finish sending a large job to workers
        that have died (CPython issue 94777).
        """
        call_queue = getattr(self, "_call_queue", None)
        if sys.version_info < (3, 11, 5) and call_queue:
            with suppress(OSError):  # the pool's own thread may be closing it too
                call_queue._reader.close()


@contextmanager
def open_process_pool(workers: int) -> Iterator[Executor]:
    """Open a pool whose workers stop at once if the block raises, or if this process dies.

    Raises:
        WorkerLostError: If a worker dies while the pool is in use.
    """
    if os.name == "nt":
        workers = min(workers, _MAX_WORKERS_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    workers_end, parents_end = context.Pipe(duplex=False)
    pool = _InterruptiblePool(workers, context, initializer=_set_up_worker, initargs=(workers_end,))
    try:
        # The pool starts a process only when a job needs one. Empty jobs start them all now, so
        # that they inherit the signal mask and the environment that hold only in this block.
        with _ctrl_c_blocked(), _one_blas_thread():
            for _ in range(workers):
                pool.submit(int)
        yield pool
        pool.shutdown(cancel_futures=True)
    except BrokenProcessPool:
        raise WorkerLostError(
            "a worker process died, perhaps for want of memory; try fewer workers. "
            'From Python, call this from under `if __name__ == "__main__":`',
        ) from None
    finally:
        parents_end.close()
        pool.stop_sending()
        pool.shutdown()
        workers_end.close()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Give one BLAS thread to each process started in the block, unless the user has chosen.

    NumPy's linear algebra library (BLAS) would otherwise start a thread for every core in every
    worker.
    """
    unset = [name for name in _BLAS_THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Keep Ctrl-C from each process started in the block, since it is the parent's to handle."""
    set_mask = getattr(signal, "pthread_sigmask", None)
    if set_mask is None:  # Windows has no signal masks
        yield
        return
    usual_mask = set_mask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        set_mask(signal.SIG_SETMASK, usual_mask)


def _set_up_worker(lifeline: Any) -> None:
    """Make this worker ignore Ctrl-C, and exit as soon as the parent's end of the pipe closes."""

    def exit_when_closed() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent, so this waits until the pipe closes
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_closed, daemon=True).start()
