"""What every route works with."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias, TypeVar

from fastapi import Depends, Request
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from permway_service.api.metrics import Metrics
from permway_service.intake.ingestor import EventIngestor
from permway_service.store.database import Database

REQUESTS_A_SECOND = 1_000
_FAILURES_A_SECOND = 20
_MOST_BUCKETS = 10_000
Result = TypeVar("Result")


class RateLimit:
    """So many a second for each key, with two seconds' worth in hand. It is used from the event loop alone."""

    def __init__(self, a_second: float) -> None:
        self._rate, self._burst = a_second, max(2 * a_second, 1)
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, key: str) -> None:
        now = time.monotonic()
        left, then = self._buckets.pop(key, (self._burst, now))
        left = min(left + (now - then) * self._rate, self._burst)
        self._buckets[key] = (left - (left >= 1), now)
        if len(self._buckets) > _MOST_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        if left < 1:
            wait = {"Retry-After": str(math.ceil((1 - left) / self._rate))}
            raise HTTPException(
                429,
                f"the limit is {self._rate:g} requests a second; wait, or send batches",
                wait,
            )


@dataclass
class ServiceContext:
    ingestor: EventIngestor
    metrics: Metrics
    requests: RateLimit = field(default_factory=lambda: RateLimit(REQUESTS_A_SECOND))
    failures: RateLimit = field(default_factory=lambda: RateLimit(_FAILURES_A_SECOND))
    is_demonstration: bool = False

    @property
    def database(self) -> Database:
        return self.ingestor.database

    def written(self, change: Callable[[Connection], Result]) -> Result:
        with self.database.writing() as connection:
            return change(connection)


async def context_of(request: Request) -> ServiceContext:
    context: ServiceContext = request.app.state.context
    return context


Here: TypeAlias = Annotated[ServiceContext, Depends(context_of)]
