"""Worker processes that never outlive their work."""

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

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_ON_WINDOWS = 61


class _Options(Spec):
    workers: Annotated[int, Field(ge=1, le=1024)]


class WorkerLostError(NoAnswerError):
    """A worker process ended before its work did."""


def check_workers(workers: int) -> None:
    validated(_Options, {"workers": workers}, "the options")


class _Job(Future[Any]):
    def set_exception(self, exception: BaseException | None) -> None:
        with suppress(InvalidStateError):
            super().set_exception(exception)


class _Pool(ProcessPoolExecutor):
    """Mends two faults that Python 3.11's pool shows when its workers die, as ours do at every interruption."""

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        """The pool would fail cancelled jobs with the rest, and that error would end its own thread."""
        future = super().submit(job, *arguments, **named)
        future.__class__ = _Job
        return future

    def stop_sending(self) -> None:
        """Before 3.11.5, it would wait for ever to finish sending a large job (CPython issue 94777)."""
        if sys.version_info < (3, 11, 5) and (queue := getattr(self, "_call_queue", None)):
            with suppress(OSError):  # its own thread may be closing it too
                queue._reader.close()


@contextmanager
def processes(workers: int) -> Iterator[Executor]:
    """A pool whose workers stop at once when the block ends, or when this process dies."""
    workers = min(workers, _MOST_ON_WINDOWS) if os.name == "nt" else workers
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = _Pool(workers, context, initializer=_serve_while_held, initargs=(lifeline,))
    try:
        with _what_workers_inherit():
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
        held.close()
        pool.stop_sending()
        pool.shutdown()
        lifeline.close()


@contextmanager
def _what_workers_inherit() -> Iterator[None]:
    """One BLAS thread each, and no Ctrl-C, which is this process's to handle."""
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    block = getattr(signal, "pthread_sigmask", None)
    usual = block(signal.SIG_BLOCK, {signal.SIGINT}) if block else None
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
        if block:
            block(signal.SIG_SETMASK, usual)


def _serve_while_held(lifeline: Any) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
