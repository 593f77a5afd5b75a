"""The child process in which runs are worked out, and the messages that it sends to its runner.

A run is one scheduled study, and its runner is the service's thread that watches over it. The work
is done in a separate process so that it can be stopped at any moment, and so that neither its
crashes nor its use of memory can harm the service.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import psutil

from permway.errors import InputError, NoAnswerError
from permway_service.scheduling import worker

_POLL_SECONDS = 0.1
_POSIX_NICENESS = 8
_SIMULATION_SHARE = 0.98  # of a run's progress; the rest is for writing its files


class Message(NamedTuple):
    """News of a run. A run has any number of "progress" messages, and then one that ends it.

    Attributes:
        kind: The worker sends "progress", "done", "refused" (the input is bad, or has no answer) or
            "crashed". The others are what its runner saw or decided: the process "died", it was
            "limited" in time or memory, the run was "cancelled", or the service has "stopped".
        content: The share that is done for "progress", and the `worker.Result` for "done".
            Otherwise it is the reason in words, or None.
    """

    kind: Literal[
        "progress",
        "done",
        "refused",
        "crashed",
        "died",
        "limited",
        "cancelled",
        "stopped",
    ]
    content: Any = None


class WorkerProcess:
    """The runner's handle on a child process. Making one starts the process."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, child_pipe = context.Pipe()
        self._process = context.Process(target=_serve_jobs, args=[child_pipe], daemon=True)
        self._process.start()
        child_pipe.close()

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def start_job(self, job: worker.Job) -> None:
        """Send the process a job. If it has died, `next_message` will say so."""
        with suppress(OSError):
            self._pipe.send(job)

    def next_message(self) -> Message | None:
        """Wait a moment for a message from the process. Return None if none comes."""
        try:
            if not self._pipe.poll(_POLL_SECONDS):
                return None
            message: Message = self._pipe.recv()
        except (EOFError, OSError):
            return Message("died")
        return message

    def memory_mb(self) -> float:
        """Return the process's resident memory, or 0 if that cannot be read."""
        with suppress(psutil.Error):
            return psutil.Process(self._process.pid).memory_info().rss / 2**20
        return 0.0

    def kill(self) -> None:
        """End the process at once, whatever it is doing."""
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve_jobs(pipe: Any) -> None:
    """Do each job that comes down the pipe, until it is closed. This is the child's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the runner decides what happens
    threading.Thread(target=_exit_when_parent_dies, daemon=True).start()
    _lower_priority()

    def send_progress(done: int, total: int) -> None:
        pipe.send(Message("progress", _SIMULATION_SHARE * done / total))

    with suppress(EOFError, BrokenPipeError):
        while job := pipe.recv():
            try:
                pipe.send(Message("done", worker.work(job, send_progress)))
            except (InputError, NoAnswerError) as error:
                pipe.send(Message("refused", str(error)))
            except Exception:
                pipe.send(Message("crashed", traceback.format_exc()))


def _lower_priority() -> None:
    """Give way to the service, whose events must not wait for a study."""
    # psutil has priority classes only on Windows.
    priority = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _POSIX_NICENESS)
    with suppress(OSError, psutil.Error):
        psutil.Process().nice(priority)


def _exit_when_parent_dies() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
