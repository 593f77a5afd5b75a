"""Prometheus metrics. The counters are this process's, and the gauges the whole database's."""

import time
from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from permway.live.order_book import UNFINISHED
from permway_service.intake.broker import Subscriber
from permway_service.intake.ingestor import EventIngestor
from permway_service.store import concerns, defects, log, restrictions
from permway_service.store.database import UNAVAILABLE
from permway_service.store.health import DatabaseHealth
from permway_service.store.overdue import overdue
from permway_service.store.schema import outbox, rejected, runs, sections, work_orders


class Metrics(Collector):
    """What `/metrics` and `/readyz` report. `subscriber` is set when there is a broker."""

    def __init__(self, ingestor: EventIngestor) -> None:
        self._desk, self._registry = ingestor, CollectorRegistry()
        self.health = DatabaseHealth(ingestor.database)
        self.subscriber: Subscriber | None = None
        own = self._registry
        self._requests = Counter(
            "permway_requests",
            "HTTP requests.",
            ["method", "route", "status"],
            registry=own,
        )
        self._seconds = Histogram(
            "permway_request_seconds",
            "Time to answer.",
            ["route"],
            registry=own,
        )
        ProcessCollector(registry=own)
        own.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        taken = CounterMetricFamily(
            "permway_events",
            "Events sent to this process.",
            labels=["outcome"],
        )
        for outcome in ("new", "repeated", "refused"):
            taken.add_metric([outcome], self._desk.tally[outcome])
        yield taken
        try:
            gauges = self._stored()
        except UNAVAILABLE:
            gauges = {}
        gauges["database_up", "Whether the database answers."] = bool(gauges)
        is_writable = self.health.is_writable()
        gauges["database_writable", "Whether the database takes writes."] = is_writable
        if self.subscriber:
            yield from _broker_metrics(self.subscriber)
        yield from (
            GaugeMetricFamily(f"permway_{name}", text, value)
            for (name, text), value in gauges.items()
        )

    def _stored(self) -> dict[tuple[str, str], float]:
        count, late = select(func.count()), overdue(time.time())
        counts = {
            ("sections", "Registered sections."): count.select_from(sections),
            ("unfinished_orders", "Open or scheduled orders."): count.where(
                work_orders.c.status.in_(UNFINISHED),
            ),
            ("restrictions_in_force", "Speed restrictions."): count.where(
                restrictions.in_force(time.time()),
            ),
            ("open_defects", "Open defects that need work."): count.where(
                defects.IS_OPEN,
                defects.NEEDS_WORK,
            ),
            ("open_concerns", "Things that a person must look at."): count.where(concerns.IS_OPEN),
            ("overdue_orders", "Orders past their date."): count.where(late.c.kind == "work"),
            ("overdue_inspections", "Inspections and tests past their date."): count.where(
                late.c.kind != "work",
            ),
            ("webhooks_waiting", "Messages not yet delivered."): count.where(
                outbox.c.status == "waiting",
            ),
            ("webhooks_failed", "Messages given up on."): count.where(outbox.c.status == "failed"),
            ("runs_waiting", "Runs that are queued or running."): count.where(
                runs.c.status.in_(("queued", "running")),
            ),
            ("runs_failed", "Runs that have failed."): count.where(runs.c.status == "failed"),
            ("rejected_messages", "Broker messages that were refused."): count.select_from(
                rejected,
            ),
        }
        with self._desk.database.reading() as connection:
            gauges = {
                key: float(connection.execute(query).scalar_one()) for key, query in counts.items()
            }
            return gauges | {("log_position", "Events in the log."): log.head(connection).position}


def _broker_metrics(subscriber: Subscriber) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "permway_broker_up",
        "Whether the broker's topic is subscribed to.",
        subscriber.is_up,
    )
    yield GaugeMetricFamily(
        "permway_broker_waiting",
        "Messages received and not yet on disk.",
        subscriber.waiting,
    )
    losses = CounterMetricFamily(
        "permway_broker_possible_losses",
        "Signs that the broker lost messages.",
        labels=["cause"],
    )
    for cause, count in subscriber.losses.counts.items():
        losses.add_metric([cause], count)
    yield losses
