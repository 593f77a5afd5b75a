"""Using a Dask cluster as an `Executor`, so that a study can run on many machines.

Each job carries all that it needs, so the workers need share no disk. Dask is an optional extra,
and is imported only when a cluster is asked for.
"""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from permway.errors import InputError, NoAnswerError, quoted

CONNECT_SECONDS = 5
NO_WORKERS_SECONDS = 60  # how long to wait for another worker once the last has gone

_POLL_SECONDS = 2
_HIGHEST_PORT = 65_535
_ADDRESS_PATTERN = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9A-Fa-f:]+\]):(?P<port>\d{1,5})")


def check_address(address: str) -> None:
    """Raise InputError unless *address* is well formed and Dask is installed. Nothing is sent."""
    match = _ADDRESS_PATTERN.fullmatch(address)
    if match is None or int(match["port"]) > _HIGHEST_PORT:
        raise InputError(
            f"--cluster is {quoted(address)}; give a Dask scheduler's address, such as "
            "tcp://HOST:8786",
        )
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("--cluster needs Dask; install Permway with its cluster extra") from None


@contextmanager
def connect_to_cluster(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, or raise InputError if its cluster cannot run our jobs."""
    check_address(address)
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        _check_dask_versions(address)
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, RuntimeError):
        raise InputError(
            f"the cluster at {address} cannot be reached in {CONNECT_SECONDS} s; "
            "check the address, and that its scheduler is running",
        ) from None
    try:
        yield _ClusterExecutor(client, address)
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)


class _ClusterExecutor(Executor):
    """Runs jobs through a Dask client, and turns Dask's failures into errors that say what to do.

    Attributes:
        size: How many jobs the cluster could run at once when we connected.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        with suppress(TimeoutError):
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        self.size = sum(client.nthreads().values())
        if not self.size:
            raise InputError(
                f"the cluster at {address} has no workers; start some with: dask worker {address}",
            )
        with suppress(OSError):
            _check_dask_versions(address)  # again, for the workers that have just joined
        try:
            client.run(_permway_digest)
        except Exception:
            raise InputError(
                f"the cluster at {address} cannot run Permway; install it on every machine there",
            ) from None

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        with self._explaining_failures():
            dask_future = self._client.submit(
                _run_if_same_permway,
                _permway_digest(),
                job,
                *arguments,
                pure=False,  # or Dask would run two jobs that look alike only once
            )
            return _ClusterFuture(self, dask_future)

    def wait_for(self, dask_future: Any) -> Any:
        """Return a job's result, or raise NoAnswerError if there are no workers for too long.

        Dask gives a lost worker's jobs to the others, and would wait for ever if there were none.
        """
        workers_last_seen = time.monotonic()
        with self._explaining_failures():
            while True:
                with suppress(TimeoutError):
                    return dask_future.result(timeout=_POLL_SECONDS)
                if self._client.nthreads():
                    workers_last_seen = time.monotonic()
                elif time.monotonic() > workers_last_seen + NO_WORKERS_SECONDS:
                    raise NoAnswerError(
                        f"the cluster at {self._address} has lost all its workers; "
                        "start some and try again",
                    )

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn a failure of the cluster into NoAnswerError. A job's own error passes through."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            self._raise_if_dask_differs()
            raise NoAnswerError(
                "a job killed each worker that tried it, perhaps for want of memory; "
                "give them more",
            ) from None
        except (InputError, NoAnswerError):
            raise
        except Exception as error:
            self._raise_if_dask_differs()
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise NoAnswerError(
                    f"the cluster at {self._address} was lost; check its scheduler and try again",
                ) from None
            raise

    def _raise_if_dask_differs(self) -> None:
        """After a failure, say so if a worker with another Dask has joined since the start."""
        try:
            with suppress(OSError):
                _check_dask_versions(self._address)
        except InputError as error:
            raise NoAnswerError(str(error)) from None


class _ClusterFuture(Future[Any]):
    """A job on the cluster. It supports only `cancel`, and `result` with no timeout."""

    def __init__(self, executor: _ClusterExecutor, dask_future: Any) -> None:
        super().__init__()
        self._executor = executor
        self._dask_future = dask_future

    def result(self, timeout: float | None = None) -> Any:
        return self._executor.wait_for(self._dask_future)

    def cancel(self) -> bool:
        self._dask_future.release()
        return super().cancel()


# ---- Checking that every machine has the same software ----


def _check_dask_versions(address: str) -> None:
    """Refuse a cluster with another version of Dask, whose messages may differ from ours.

    This needs no client, since a client may fail halfway through connecting to such a cluster.
    """
    from distributed.versions import get_versions

    our_version = get_versions()["packages"]["distributed"]
    # The caller's thread may be running an event loop already.
    with ThreadPoolExecutor(1) as other_thread:
        versions = other_thread.submit(asyncio.run, _fetch_dask_versions(address)).result()
    for machine, version in versions.items():
        if version != our_version:
            raise InputError(
                f"the cluster at {address} has Dask {version} on {machine}, and this machine has "
                f"{our_version}; install the same version on all",
            )


async def _fetch_dask_versions(address: str) -> dict[str, str]:
    """Return the version of Dask on the scheduler, and on each worker that answers in time."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    connecting = distributed.rpc(address, timeout=CONNECT_SECONDS, connection_args=security)
    async with connecting as scheduler:
        replies = {"its scheduler": await asyncio.wait_for(scheduler.versions(), CONNECT_SECONDS)}
        with suppress(OSError, TypeError, ValueError):
            broadcast = scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
            worker_replies = await asyncio.wait_for(broadcast, CONNECT_SECONDS)
            for worker_address, reply in worker_replies.items():
                replies[f"the worker at {worker_address}"] = reply
    return {machine: reply["packages"]["distributed"] for machine, reply in replies.items()}


def _permway_digest() -> str:
    """Return a hash of the library's source, on whichever machine this runs."""
    from permway.compiled import source_digest

    return source_digest()


def _run_if_same_permway(sender_digest: str, job: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job on a worker, unless that has another version of Permway than the job's sender.

    Every job makes this check, because a worker may join at any time.
    """
    if sender_digest != _permway_digest():
        raise NoAnswerError(
            "a worker of the cluster has another version of Permway; install the same one on all",
        )
    return job(*arguments)
