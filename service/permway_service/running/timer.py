"""The timer, which looks at regular intervals for whatever has fallen due.

APScheduler only says when to look. What is due is always read from the database, so a look that is
skipped is made up for by the next.
"""

import logging
import time
from datetime import UTC
from threading import Event

from apscheduler.schedulers.background import BackgroundScheduler

from permway_service.intake import housekeeping, uploading
from permway_service.intake.ingestor import EventIngestor
from permway_service.running.jobs import RETRY_SECONDS, attempt, raise_overdue_alerts
from permway_service.scheduling.slots import record_due_slots


def run_timer(ingestor: EventIngestor, stop: Event) -> None:
    """Run the service's periodic jobs until told to stop."""
    database = ingestor.database
    start_time = time.time()

    def queue_scheduled_runs() -> None:
        if not attempt(record_due_slots, database, time.time(), start_time):
            stop.wait(RETRY_SECONDS)

    def raise_alerts() -> None:
        attempt(raise_overdue_alerts, database, time.time(), stop)

    def bring_sections_up_to_date() -> None:
        attempt(housekeeping.catch_up, ingestor.writer)

    def finish_interrupted_uploads() -> None:
        attempt(uploading.finish_interrupted, ingestor)

    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # or it warns of each skipped look
    # A grace time of None means that a job is run however late it is.
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
    scheduler.add_job(queue_scheduled_runs, "interval", seconds=0.25)
    scheduler.add_job(raise_alerts, "interval", seconds=10)
    scheduler.add_job(bring_sections_up_to_date, "interval", seconds=1)
    scheduler.add_job(finish_interrupted_uploads, "interval", seconds=5)
    scheduler.start()
    stop.wait()
    scheduler.shutdown()
