"""The timer. APScheduler only says when to look; what is due is always read from the database."""

import logging
import time
from datetime import UTC
from threading import Event

from apscheduler.schedulers.background import BackgroundScheduler

from permway_service.intake import housekeeping, uploading
from permway_service.intake.ingestor import EventIngestor
from permway_service.running.jobs import attempt, raise_overdue
from permway_service.scheduling.slots import record_due_slots


def keep_time(ingestor: EventIngestor, stop: Event) -> None:
    database = ingestor.database
    logging.getLogger("apscheduler").setLevel(
        logging.ERROR,
    )  # a look that is skipped is made up by the next
    timer, up_since = (
        BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None}),
        time.time(),
    )
    timer.add_job(
        lambda: attempt(record_due_slots, database, time.time(), up_since) or stop.wait(5),
        "interval",
        seconds=0.25,
    )
    timer.add_job(
        lambda: attempt(raise_overdue, database, time.time(), stop),
        "interval",
        seconds=10,
    )
    timer.add_job(lambda: attempt(housekeeping.catch_up, ingestor.writer), "interval", seconds=1)
    timer.add_job(lambda: attempt(uploading.finish_interrupted, ingestor), "interval", seconds=5)
    timer.start()
    stop.wait()
    timer.shutdown()
