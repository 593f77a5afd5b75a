"""One way to run a study's jobs, whether in this process, in workers, or on any Executor.

Results come back in the order of the jobs, so a study's answer does not depend on who ran them.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

from permway.parallel.process_pool import check_workers, open_process_pool

Workers: TypeAlias = int | Executor  # how many processes to start, or an Executor to use instead
Progress: TypeAlias = Callable[[int, int], object]  # is told how much is done, and the total
Result = TypeVar("Result")

_JOBS_AHEAD_PER_WORKER = 4
_ASSUMED_EXECUTOR_SIZE = 8  # for an Executor that has no `size`


class WorkerPool(NamedTuple):
    """Runs jobs, and gives back their results in order.

    Attributes:
        executor: What runs the jobs. With none, they run in this process.
        size: How many jobs it can run at once.
    """

    executor: Executor | None = None
    size: int = 1

    def results(
        self,
        job: Callable[..., Result],
        arguments: Iterable[tuple[Any, ...]],
    ) -> Generator[Result, None, None]:
        """Call *job* with each tuple of arguments, and yield the results in the same order.

        Only a few jobs are submitted ahead. Closing the generator cancels those not yet begun.
        """
        if self.executor is None:
            yield from (job(*job_arguments) for job_arguments in arguments)
            return
        pending: deque[Future[Result]] = deque()
        try:
            for job_arguments in arguments:
                pending.append(self.executor.submit(job, *job_arguments))
                if len(pending) >= _JOBS_AHEAD_PER_WORKER * self.size:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def open_worker_pool(workers: Workers, max_workers: int) -> Iterator[WorkerPool]:
    """Open the pool that the user asked for, but start no more than *max_workers* processes.

    If that comes to one process or none, the jobs run in this one. An Executor is used as it is,
    and may say in a `size` attribute how many jobs it can run at once.
    """
    if isinstance(workers, Executor):
        yield WorkerPool(workers, getattr(workers, "size", _ASSUMED_EXECUTOR_SIZE))
        return
    check_workers(workers)
    size = min(workers, max_workers)
    if size <= 1:
        yield WorkerPool()
        return
    with open_process_pool(size) as executor:
        yield WorkerPool(executor, size)
