"""The service's metrics, for Prometheus.

Counters count what this process has done. Most gauges are read from the database, so every process
that shares the database gives the same figures for them.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Select, func, select

from permway.live.order_book import UNFINISHED
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.mqtt.subscriber import Subscriber
from permway_service.store import concerns, defects, log, restrictions
from permway_service.store.database import UNAVAILABLE_ERRORS, Database
from permway_service.store.health import DatabaseHealth
from permway_service.store.overdue import overdue
from permway_service.store.schema import outbox, rejected, runs, sections, work_orders


class Metrics(Collector):
    """Gathers what `/metrics` and `/readyz` report.

    Attributes:
        health: Says whether the database can be read and written.
        subscriber: The link to the MQTT broker. The server sets it if there is a broker.
    """

    def __init__(self, ingestor: EventIngestor) -> None:
        self.health = DatabaseHealth(ingestor.database)
        self.subscriber: Subscriber | None = None
        self._ingestor = ingestor
        self._registry = CollectorRegistry()
        self._request_count = Counter(
            "permway_requests",
            "HTTP requests.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        self._request_seconds = Histogram(
            "permway_request_seconds",
            "Time to answer.",
            ["route"],
            registry=self._registry,
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def record_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._request_count.labels(method, route, status).inc()
        self._request_seconds.labels(route).observe(seconds)

    def exposition(self) -> bytes:
        """Return every metric, in Prometheus's text format."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics that are read afresh for each scrape. The registry calls this."""
        yield self._event_counter()
        try:
            database_gauges = _read_database_gauges(self._ingestor.database)
        except UNAVAILABLE_ERRORS:
            database_gauges = []
        is_writable = self.health.is_writable()
        if self.subscriber:
            yield from _broker_metrics(self.subscriber)
        yield from database_gauges
        yield _gauge("database_up", "Whether the database answers.", bool(database_gauges))
        yield _gauge("database_writable", "Whether the database takes writes.", is_writable)

    def _event_counter(self) -> Metric:
        description = "Events sent to this process."
        counter = CounterMetricFamily("permway_events", description, labels=["outcome"])
        for outcome in ("new", "repeated", "refused"):
            counter.add_metric([outcome], self._ingestor.outcome_counts[outcome])
        return counter


class _RowCount(NamedTuple):
    """A gauge whose value is a number of rows in the database."""

    name: str
    description: str
    query: Select[Any]


def _gauge(name: str, description: str, value: float) -> Metric:
    return GaugeMetricFamily(f"permway_{name}", description, value)


def _read_database_gauges(database: Database) -> list[Metric]:
    now = time.time()
    row_counts = [*_track_counts(now), *_queue_counts()]
    with database.reading() as connection:
        gauges = [
            _gauge(name, description, connection.execute(query).scalar_one())
            for name, description, query in row_counts
        ]
        gauges.append(_gauge("log_position", "Events in the log.", log.head(connection).position))
    return gauges


def _track_counts(now: float) -> list[_RowCount]:
    """Return the gauges that describe the railway and the work that it needs."""
    count = select(func.count())
    overdue_items = overdue(now)
    return [
        _RowCount("sections", "Registered sections.", count.select_from(sections)),
        _RowCount(
            "unfinished_orders",
            "Open or scheduled orders.",
            count.where(work_orders.c.status.in_(UNFINISHED)),
        ),
        _RowCount(
            "restrictions_in_force",
            "Speed restrictions.",
            count.where(restrictions.in_force(now)),
        ),
        _RowCount(
            "open_defects",
            "Open defects that need work.",
            count.where(defects.IS_OPEN, defects.NEEDS_WORK),
        ),
        _RowCount(
            "open_concerns",
            "Things that a person must look at.",
            count.where(concerns.IS_OPEN),
        ),
        _RowCount(
            "overdue_orders",
            "Orders past their date.",
            count.where(overdue_items.c.kind == "work"),
        ),
        _RowCount(
            "overdue_inspections",
            "Inspections and tests past their date.",
            count.where(overdue_items.c.kind != "work"),
        ),
    ]


def _queue_counts() -> list[_RowCount]:
    """Return the gauges that describe the service's own backlogs and failures."""
    count = select(func.count())
    return [
        _RowCount(
            "webhooks_waiting",
            "Messages not yet delivered.",
            count.where(outbox.c.status == "waiting"),
        ),
        _RowCount(
            "webhooks_failed",
            "Messages given up on.",
            count.where(outbox.c.status == "failed"),
        ),
        _RowCount(
            "runs_waiting",
            "Runs that are queued or running.",
            count.where(runs.c.status.in_(("queued", "running"))),
        ),
        _RowCount("runs_failed", "Runs that have failed.", count.where(runs.c.status == "failed")),
        _RowCount(
            "rejected_messages",
            "Broker messages that were refused.",
            count.select_from(rejected),
        ),
    ]


def _broker_metrics(subscriber: Subscriber) -> Iterator[Metric]:
    yield _gauge("broker_up", "Whether the broker's topic is subscribed to.", subscriber.is_up)
    yield _gauge("broker_waiting", "Messages received and not yet on disk.", subscriber.waiting)
    description = "Signs that the broker lost messages."
    losses = CounterMetricFamily("permway_broker_possible_losses", description, labels=["cause"])
    for cause, count in subscriber.losses.counts.items():
        losses.add_metric([cause], count)
    yield losses
