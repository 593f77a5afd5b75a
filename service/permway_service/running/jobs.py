"""Running a background job so that a failure does not end it, and the job that raises alerts."""

import logging
from collections.abc import Callable
from threading import Event
from typing import ParamSpec

from permway_service.store import overdue
from permway_service.store.database import UNAVAILABLE_ERRORS, Database, cause_of

RETRY_SECONDS = 5  # how long a job that runs several times a second waits after a failure

_ALERTS_PER_TRANSACTION = 100
_PAUSE_SECONDS = 0.01  # before each transaction, so that other writers get the lock
_logger = logging.getLogger("permway.jobs")

Parameters = ParamSpec("Parameters")


def attempt(
    job: Callable[Parameters, object],
    *args: Parameters.args,
    **kwargs: Parameters.kwargs,
) -> bool:
    """Run one round of a job, and return whether it worked.

    A failure is logged and not raised, so that the next round can try again.
    """
    try:
        job(*args, **kwargs)
    except UNAVAILABLE_ERRORS as error:
        _logger.warning("the database is unavailable", extra={"fields": {"cause": cause_of(error)}})
        return False
    except Exception:
        _logger.exception("a background job failed")
        return False
    return True


def raise_overdue_alerts(database: Database, now: float, stop: Event) -> None:
    """Raise an alert for all that has newly become overdue. If nothing has, nothing is written."""
    while not stop.is_set():
        with database.reading() as connection:
            unalerted = overdue.find_unalerted(connection, now)
        if not unalerted:
            return
        for start in range(0, len(unalerted), _ALERTS_PER_TRANSACTION):
            if stop.wait(_PAUSE_SECONDS):
                return
            batch = unalerted[start : start + _ALERTS_PER_TRANSACTION]
            with database.writing() as connection:
                alerts = overdue.raise_alerts(connection, batch, now)
            for alert in alerts:
                _logger.warning("overdue", extra={"fields": alert})
