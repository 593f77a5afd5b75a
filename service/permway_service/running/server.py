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
from typing import TypeAlias

import uvicorn

from permway.errors import InputError, quoted
from permway.scenario.load import Scenario
from permway_service.api.app import create_app
from permway_service.api.context import RateLimit, ServiceContext
from permway_service.api.metrics import Metrics
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.mqtt.link import BrokerSettings
from permway_service.intake.mqtt.subscriber import Subscriber
from permway_service.intake.startup import prepare_database
from permway_service.running import demonstration
from permway_service.running.cluster import connect_to_cluster
from permway_service.running.jobs import attempt
from permway_service.running.pauses import keep_pauses_short
from permway_service.running.timer import run_timer
from permway_service.running.webhooks import WebhookSender
from permway_service.scheduling.runner import Runner
from permway_service.store import access
from permway_service.store.checkpoints import run_checkpoints
from permway_service.store.database import open_database

# A background job has a thread of its own, and runs until the `Event` that it is given is set.
BackgroundJob: TypeAlias = Callable[[Event], None]

_SHUTDOWN_GRACE_SECONDS = 20
_RESTART_SECONDS = 1
_MIN_TOKEN_CHARACTERS = 16
_logger = logging.getLogger("permway")


@dataclass(frozen=True)
class Settings:
    """The options of `permway serve`.

    Attributes:
        database: The database's path or URL.
        scenario: A scenario that gives the policy and the sections, if one was named.
        host: The address to listen on.
        port: The port to listen on, or 0 for any that is free.
        rate: How many requests a second each token may make.
        admin_token: The administrator's token, if the user has chosen one.
        broker: The MQTT broker to take events from, if any.
        workers: How many scheduled runs may go on at once.
        demonstrate: Whether to fill an empty database with a made-up line.
        cluster: The address of a Dask scheduler for scheduled runs, if any.
    """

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
    """What the user is told once the service is listening. `permway serve` can print it as JSON.

    Attributes:
        url: Where the service is.
        database: The database's name, without any password.
        admin_token: The administrator's token, but only if the service has just made it.
        link: An address that opens the dashboard. In a demonstration it signs the visitor in too.
        notes: What was done at start-up, and any warnings.
    """

    url: str
    database: str
    admin_token: str | None
    link: str
    notes: list[str]


def serve(settings: Settings, on_ready: Callable[[Ready], None]) -> None:
    """Run the service. On SIGINT or SIGTERM, finish the requests in hand and then return.

    The port is bound before anything is written, and is listened on only once all is ready.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(_bind_socket(settings.host, settings.port))
        database = stack.enter_context(closing(open_database(settings.database)))
        ingestor = EventIngestor(database)
        context = ServiceContext(ingestor, Metrics(ingestor), RateLimit(settings.rate))
        jobs = _make_background_jobs(settings, ingestor)
        if settings.broker:
            subscriber = Subscriber(ingestor, settings.broker)
            context.metrics.subscriber = subscriber
            jobs += [subscriber.listen, subscriber.run]

        visitor_token = demonstration.prepare(ingestor) if settings.demonstrate else None
        notes = [*prepare_database(ingestor, settings.scenario), *_warnings(settings, listener)]
        context.is_demonstration = demonstration.is_demonstration(database)

        http_server = _make_http_server(context)
        for signal_number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(signal_number, http_server.handle_exit)
        with database.writing() as connection:
            new_admin_token = access.ensure_administrator(connection, settings.admin_token)

        listener.listen(http_server.config.backlog)
        url = _listening_url(listener)
        link = f"{url}/sign-in#{visitor_token}" if visitor_token else f"{url}/"
        on_ready(Ready(url, database.name, admin_token=new_admin_token, link=link, notes=notes))
        with _running_in_background(jobs):
            http_server.run([listener])
    _logger.info("stopped")


def _warnings(settings: Settings, listener: socket.socket) -> Iterator[str]:
    """Yield a sentence about each setting that is unsafe or unusable, but need not stop us."""
    host = listener.getsockname()[0]
    if not ipaddress.ip_address(host).is_loopback:
        yield (
            "Other machines can reach this service, and it speaks plain HTTP; "
            "put a proxy with TLS in front."
        )
    if settings.cluster:
        try:
            with connect_to_cluster(settings.cluster):
                pass
        except InputError as error:  # events must still be answered
            yield f"Scheduled runs will fail for now, as {error}."
    if settings.admin_token and len(settings.admin_token) < _MIN_TOKEN_CHARACTERS:
        yield (
            "PERMWAY_ADMIN_TOKEN is short enough to guess; "
            f"use {_MIN_TOKEN_CHARACTERS} or more random characters."
        )


# ---- Background jobs ----


def _make_background_jobs(settings: Settings, ingestor: EventIngestor) -> list[BackgroundJob]:
    """Return the jobs that run beside the HTTP server, apart from the broker's."""
    database = ingestor.database
    jobs: list[BackgroundJob] = [
        WebhookSender(database).run,
        partial(run_timer, ingestor),
        partial(keep_pauses_short, ingestor.writer),
    ]
    if database.is_sqlite:
        jobs.append(partial(run_checkpoints, database))
    jobs += [Runner(database, settings.cluster).run for _ in range(settings.workers)]
    return jobs


@contextmanager
def _running_in_background(jobs: list[BackgroundJob]) -> Iterator[None]:
    """Run each job in a thread until the block ends. Then tell them to stop, and wait a while."""
    stop = Event()
    threads = [Thread(target=_keep_running, args=[job, stop], daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(_SHUTDOWN_GRACE_SECONDS)


def _keep_running(job: BackgroundJob, stop: Event) -> None:
    """Run a background job until told to stop. If it fails, log why and start it again."""
    while not attempt(job, stop):
        if stop.wait(_RESTART_SECONDS):
            return


# ---- HTTP ----


def _make_http_server(context: ServiceContext) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(context),
        timeout_graceful_shutdown=_SHUTDOWN_GRACE_SECONDS,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
    )
    return uvicorn.Server(config)


def _bind_socket(host: str, port: int) -> socket.socket:
    """Return a socket that is bound but not yet listening, or raise InputError."""
    listener = None
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
        # IPv4 has the lower family number, so it is chosen if the host has both.
        family, socket_type, protocol, _, address = min(choices, key=lambda choice: choice[0])
        listener = socket.socket(family, socket_type, protocol)
        is_windows = hasattr(socket, "SO_EXCLUSIVEADDRUSE")
        if not is_windows:  # there, reuse would let two services share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {quoted(host)}, port {port} ({cause}); "
            "choose another --host or --port",
        ) from None
    return listener


def _listening_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    is_ipv6 = ":" in host
    return f"http://[{host}]:{port}" if is_ipv6 else f"http://{host}:{port}"
