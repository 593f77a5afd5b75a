"""A Dask cluster as an Executor. Each job carries all that it needs, so workers share no disk."""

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
LONELY_SECONDS = 60  # how long to wait for another worker once the last has gone
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9A-Fa-f:]+\]):\d{1,5}")


def check_address(address: str) -> None:
    if not _ADDRESS.fullmatch(address) or int(address.rpartition(":")[2]) > 65_535:
        raise InputError(
            f"--cluster is {quoted(address)}; give a Dask scheduler's address, such as tcp://HOST:8786",
        )
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("--cluster needs Dask; install Permway with its cluster extra") from None


@contextmanager
def cluster_at(address: str) -> Iterator[Executor]:
    check_address(address)
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        _check_dask_versions(address)
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, RuntimeError):
        mend = "check the address, and that its scheduler is running"
        raise InputError(
            f"the cluster at {address} cannot be reached in {CONNECT_SECONDS} s; {mend}",
        ) from None
    try:
        yield _Cluster(client, address)
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)


def _check_dask_versions(address: str) -> None:
    """Refuse a cluster with another version of Dask, whose messages may differ from ours.

    This comes before any client is made, as a client may fail halfway through connecting.
    """
    from distributed.versions import get_versions

    ours = get_versions()["packages"]["distributed"]
    with ThreadPoolExecutor(1) as apart:  # the caller's thread may be running an event loop already
        versions = apart.submit(asyncio.run, _dask_versions(address)).result()
    for machine, theirs in versions.items():
        if theirs != ours:
            raise InputError(
                f"the cluster at {address} has Dask {theirs} on {machine}, and this machine has "
                f"{ours}; install the same version on all",
            )


async def _dask_versions(address: str) -> dict[str, str]:
    """Return the version of Dask on the scheduler, and on each worker that answers in time."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, timeout=CONNECT_SECONDS, connection_args=security) as ask:
        reports = {"its scheduler": await asyncio.wait_for(ask.versions(), CONNECT_SECONDS)}
        with suppress(OSError, TypeError, ValueError):
            asking = ask.broadcast(msg={"op": "versions"}, on_error="ignore")
            workers = await asyncio.wait_for(asking, CONNECT_SECONDS)
            reports |= {f"the worker at {name}": report for name, report in workers.items()}
    return {machine: report["packages"]["distributed"] for machine, report in reports.items()}


def _digest() -> str:
    from permway.compiled import source_digest

    return source_digest()


def _checked(digest: str, job: Callable[..., Any], *arguments: Any) -> Any:
    """A worker may join at any time, so each job checks its own."""
    if digest != _digest():
        raise NoAnswerError(
            "a worker of the cluster has another version of Permway; install the same one on all",
        )
    return job(*arguments)


class _Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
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
            client.run(_digest)
        except Exception:
            raise InputError(
                f"the cluster at {address} cannot run Permway; install it on every machine there",
            ) from None

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        with self._watched():
            return _Job(self, self._client.submit(_checked, _digest(), job, *arguments, pure=False))

    def wait_for(self, remote: Any) -> Any:
        """Dask gives a lost worker's jobs to the others, and would wait for ever if there were none."""
        seen = time.monotonic()
        with self._watched():
            while True:
                with suppress(TimeoutError):
                    return remote.result(timeout=2)
                if self._client.nthreads():
                    seen = time.monotonic()
                elif time.monotonic() > seen + LONELY_SECONDS:
                    raise NoAnswerError(
                        f"the cluster at {self._address} has lost all its workers; start some and try again",
                    )

    @contextmanager
    def _watched(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            self._blame_versions()
            raise NoAnswerError(
                "a job killed each worker that tried it, perhaps for want of memory; give them more",
            ) from None
        except (InputError, NoAnswerError):
            raise
        except Exception as error:
            self._blame_versions()
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise NoAnswerError(
                    f"the cluster at {self._address} was lost; check its scheduler and try again",
                ) from None
            raise

    def _blame_versions(self) -> None:
        """After a failure, say so if a worker with another Dask has joined since the start."""
        try:
            with suppress(OSError):
                _check_dask_versions(self._address)
        except InputError as error:
            raise NoAnswerError(str(error)) from None


class _Job(Future[Any]):
    def __init__(self, cluster: _Cluster, remote: Any) -> None:
        super().__init__()
        self._cluster, self._remote = cluster, remote

    def result(self, timeout: float | None = None) -> Any:
        return self._cluster.wait_for(self._remote)

    def cancel(self) -> bool:
        self._remote.release()
        return super().cancel()
