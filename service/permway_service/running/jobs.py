"""The jobs that run beside the server."""

import logging
from collections.abc import Callable
from threading import Event
from typing import ParamSpec

from permway_service.store import overdue
from permway_service.store.database import UNAVAILABLE, Database, cause_of

_log = logging.getLogger("permway.jobs")
_RAISED_AT_A_TIME = 100
Arguments = ParamSpec("Arguments")


def attempt(
    job: Callable[Arguments, object],
    *given: Arguments.args,
    **named: Arguments.kwargs,
) -> bool:
    """Run one round of a job, and say whether it worked. A failure is logged, and left for the next round."""
    try:
        job(*given, **named)
    except UNAVAILABLE as error:
        _log.warning("the database is unavailable", extra={"fields": {"cause": cause_of(error)}})
        return False
    except Exception:
        _log.exception("a background job failed")
        return False
    return True


def raise_overdue(database: Database, now: float, stop: Event) -> None:
    """Raise whatever has newly become overdue. The database is written to only if there is something."""
    while not stop.is_set():
        with database.reading() as connection:
            found = overdue.unraised(connection, now)
        if not found:
            return
        for first in range(0, len(found), _RAISED_AT_A_TIME):
            if stop.wait(0.01):
                return
            with database.writing() as connection:
                raised = overdue.raise_alerts(
                    connection,
                    found[first : first + _RAISED_AT_A_TIME],
                    now,
                )
            for entry in raised:
                _log.warning("overdue", extra={"fields": entry})
