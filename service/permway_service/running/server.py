"""Wiring the service together, and running it until it is told to stop."""

import ipaddress
import logging
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from threading import Event, Thread

import uvicorn

from permway.errors import InputError, quoted
from permway.scenario.load import Scenario
from permway_service.api.app import create_app
from permway_service.api.context import RateLimit, ServiceContext
from permway_service.api.metrics import Metrics
from permway_service.intake.broker import Subscriber
from permway_service.intake.broker_link import BrokerSettings
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.startup import prepare_database
from permway_service.running import demonstration
from permway_service.running.cluster import cluster_at
from permway_service.running.jobs import attempt
from permway_service.running.pauses import keep_pauses_short
from permway_service.running.timer import keep_time
from permway_service.running.webhooks import Sender
from permway_service.scheduling.runner import Runner
from permway_service.store import access
from permway_service.store.checkpoints import keep_log_short
from permway_service.store.database import open_database

_GRACE_SECONDS = 20
_SHORT_TOKEN = 16
_log = logging.getLogger("permway")


@dataclass(frozen=True)
class Settings:
    """The options of `permway serve`."""

    database: str
    scenario: Scenario | None
    host: str
    port: int
    rate: float
    admin_token: str | None = None
    broker: BrokerSettings | None = None
    workers: int = 1
    demonstrate: bool = False
    cluster: str | None = None


@dataclass(frozen=True)
class Ready:
    """`admin_token` is set only when the service has just made it. `link` opens the dashboard."""

    url: str
    database: str
    admin_token: str | None
    link: str
    notes: list[str]


def serve(settings: Settings, on_ready: Callable[[Ready], None]) -> None:
    """On SIGINT or SIGTERM, the requests in hand are finished and then this returns."""
    with ExitStack() as stack:
        listener = stack.enter_context(_bound(settings.host, settings.port))
        database = stack.enter_context(closing(open_database(settings.database)))
        ingestor = EventIngestor(database)
        context = ServiceContext(ingestor, Metrics(ingestor), RateLimit(settings.rate))
        jobs: list[Callable[[Event], None]] = [Sender(database).run, partial(keep_time, ingestor)]
        jobs.append(partial(keep_pauses_short, ingestor.writer))
        if database.is_sqlite:
            jobs.append(partial(keep_log_short, database))
        jobs += [Runner(database, settings.cluster).run for _ in range(settings.workers)]
        if settings.broker:
            subscriber = Subscriber(ingestor, settings.broker)
            context.metrics.subscriber = subscriber
            jobs += [subscriber.listen, subscriber.run]
        visitor = demonstration.prepare(ingestor) if settings.demonstrate else None
        notes = [*prepare_database(ingestor, settings.scenario), *_cautions(settings, listener)]
        context.is_demonstration = demonstration.is_one(database)
        options = {
            "log_config": None,
            "access_log": False,
            "server_header": False,
            "lifespan": "off",
            "ws": "none",
        }
        config = uvicorn.Config(
            create_app(context),
            timeout_graceful_shutdown=_GRACE_SECONDS,
            **options,  # type: ignore[arg-type]
        )
        server = uvicorn.Server(config)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        with database.writing() as connection:
            made = access.ensure_administrator(connection, settings.admin_token)
        listener.listen(config.backlog)
        link = _url(listener) + (f"/sign-in#{visitor}" if visitor else "/")
        on_ready(Ready(_url(listener), database.name, made, link, notes))
        with _alongside(jobs):
            server.run([listener])
    _log.info("stopped")


@contextmanager
def _alongside(jobs: list[Callable[[Event], None]]) -> Iterator[None]:
    stop = Event()
    threads = [Thread(target=_keep_running, args=[job, stop], daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(_GRACE_SECONDS)


def _keep_running(job: Callable[[Event], None], stop: Event) -> None:
    """Run a background job until told to stop. If it fails, log why and start it again."""
    while not attempt(job, stop):
        if stop.wait(1):
            return


def _bound(host: str, port: int) -> socket.socket:
    """Bound before anything is written, and listening only once all is ready."""
    listener = None
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
        family, kind, protocol, _, address = min(found, key=lambda entry: entry[0])
        listener = socket.socket(family, kind, protocol)
        if not hasattr(
            socket,
            "SO_EXCLUSIVEADDRUSE",
        ):  # on Windows, reuse would let two services share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {quoted(host)}, port {port} ({cause}); choose another --host or --port",
        ) from None
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _cautions(settings: Settings, listener: socket.socket) -> Iterator[str]:
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        yield "Other machines can reach this service, and it speaks plain HTTP; put a proxy with TLS in front."
    if settings.cluster:
        try:
            with cluster_at(settings.cluster):
                pass
        except InputError as error:  # events must still be answered
            yield f"Scheduled runs will fail for now, as {error}."
    if settings.admin_token and len(settings.admin_token) < _SHORT_TOKEN:
        yield f"PERMWAY_ADMIN_TOKEN is short enough to guess; use {_SHORT_TOKEN} or more random characters."
