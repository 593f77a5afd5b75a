"""The parts of the service that every route works with, and the limits on how often it is asked."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias, TypeVar

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from permway_service.api.metrics import Metrics
from permway_service.intake.ingestor import EventIngestor
from permway_service.store.database import Database

_REQUESTS_PER_SECOND = 1_000
_BAD_TOKENS_PER_SECOND = 20
_BURST_SECONDS = 2
_MOST_CLIENTS = 10_000  # beyond this, the client that has been quiet longest is forgotten

Result = TypeVar("Result")


class RateLimit:
    """Limits each client to so many requests a second, by the token bucket method.

    A client that has been quiet may send two seconds' worth at once. There is no lock, so use it
    only from the event loop.
    """

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._burst = max(_BURST_SECONDS * per_second, 1)
        # How many requests each client had left, and when. The latest to ask comes last.
        self._buckets: dict[str, tuple[float, float]] = {}

    def count_request(self, client: str) -> None:
        """Count one request from a client, or refuse it with a 429 if it is over the limit."""
        now = time.monotonic()
        allowance, last_asked = self._buckets.pop(client, (self._burst, now))
        allowance = min(allowance + (now - last_asked) * self._per_second, self._burst)
        is_allowed = allowance >= 1
        if is_allowed:
            allowance -= 1
        self._buckets[client] = (allowance, now)
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        if not is_allowed:
            wait_seconds = math.ceil((1 - allowance) / self._per_second)
            detail = f"the limit is {self._per_second:g} requests a second; wait, or send batches"
            raise HTTPException(429, detail, {"Retry-After": str(wait_seconds)})


@dataclass
class ServiceContext:
    """The parts of the running service that its routes and pages share.

    Attributes:
        ingestor: Checks each event that is sent, and adds it to the log of events.
        metrics: What `/metrics` and `/readyz` report.
        request_limit: The limit on requests, for each token.
        bad_token_limit: The limit on missing or wrong tokens, for each network address. Over it,
            they get a 429 in place of the usual refusal. A valid token is still accepted.
        is_demonstration: Whether the database holds the made-up railway of `permway serve --demo`.
            Every page then says so.
    """

    ingestor: EventIngestor
    metrics: Metrics
    request_limit: RateLimit = field(default_factory=lambda: RateLimit(_REQUESTS_PER_SECOND))
    bad_token_limit: RateLimit = field(default_factory=lambda: RateLimit(_BAD_TOKENS_PER_SECOND))
    is_demonstration: bool = False

    @property
    def database(self) -> Database:
        return self.ingestor.database

    async def in_transaction(self, change: Callable[[Connection], Result]) -> Result:
        """Make a change in a write transaction, and return its result once that has committed.

        This is for `async` routes. It uses a thread, so that the event loop never waits for a lock.
        """

        def commit_change() -> Result:
            with self.database.writing() as connection:
                return change(connection)

        return await run_in_threadpool(commit_change)


async def get_context(request: Request) -> ServiceContext:
    """Return the application's context. It is `async` so that FastAPI needs no thread for it."""
    context: ServiceContext = request.app.state.context
    return context


Context: TypeAlias = Annotated[ServiceContext, Depends(get_context)]
