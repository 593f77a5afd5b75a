"""Sharing out jobs: here, among processes, or on any Executor. Results come back in order, whoever does them."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

from permway.parallel.process_pool import check_workers, processes

Workers: TypeAlias = int | Executor
Progress: TypeAlias = Callable[[int, int], object]
Result = TypeVar("Result")
_QUEUED_EACH = 4


class WorkerPool(NamedTuple):
    executor: Executor | None = None
    size: int = 1

    def results(
        self,
        job: Callable[..., Result],
        arguments: Iterable[tuple[Any, ...]],
    ) -> Generator[Result, None, None]:
        """Only a few jobs are handed out ahead. Those not begun are taken back when this is closed."""
        if self.executor is None:
            yield from (job(*each) for each in arguments)
            return
        pending: deque[Future[Result]] = deque()
        try:
            for each in arguments:
                pending.append(self.executor.submit(job, *each))
                if len(pending) >= _QUEUED_EACH * self.size:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def open_worker_pool(workers: Workers, most: int) -> Iterator[WorkerPool]:
    """Start no more than `most` processes. An Executor may say how many jobs it can do at once, as its `size`."""
    if isinstance(workers, Executor):
        yield WorkerPool(workers, getattr(workers, "size", 8))
        return
    check_workers(workers)
    if (size := min(workers, most)) <= 1:
        yield WorkerPool()
        return
    with processes(size) as pool:
        yield WorkerPool(pool, size)
