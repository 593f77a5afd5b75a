"""`permway serve`, which starts the service."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from permway.errors import InputError
from permway_service.cli import options
from permway_service.cli.terminal import Document, print_line, print_result

_HEADER_VALUE_PATTERN = r"[ -~]{0,500}"  # printable ASCII


class LogLevel(StrEnum):
    """The choices of `--log-level`."""

    info = "info"
    warning = "warning"
    error = "error"


_Scenario = Annotated[
    str | None,
    typer.Option(
        "--scenario",
        metavar="SCENARIO",
        help="The scenario whose models and baseline policy decide the work orders.",
        show_default=False,
    ),
]
_Demo = Annotated[bool, typer.Option("--demo", help="Start with a made-up line and its history.")]
_Database = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        envvar="PERMWAY_DB",
        help="The database: a SQLite file or a postgresql:// URL; by default permway.db.",
    ),
]
_Host = Annotated[str, typer.Option(help="The address to listen on.")]
_Port = Annotated[
    int,
    typer.Option(min=0, max=65_535, help="The port to listen on; 0 takes any that is free."),
]
_Rate = Annotated[
    int,
    typer.Option(min=1, max=10**9, help="How many requests a second each token may make."),
]
_Workers = Annotated[
    int,
    typer.Option(
        min=0,
        max=64,
        help="How many scheduled runs to work on at once; 0 leaves them to other processes.",
    ),
]
_MqttUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="PERMWAY_MQTT",
        help="Also take events from the MQTT broker at mqtt://HOST:PORT.",
    ),
]
_MqttTopic = Annotated[
    str,
    typer.Option(metavar="FILTER", help="The broker's topics to take events from."),
]
_MqttClient = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="The name under which the broker keeps messages while the service is away.",
    ),
]
_MqttAuthority = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        envvar="PERMWAY_MQTT_CA",
        help="The authority that signed the broker's certificate, in PEM form.",
    ),
]
_MqttQueue = Annotated[
    int,
    typer.Option(min=0, help="How many messages the broker keeps for a client; 0 for all."),
]
_LogLevel = Annotated[
    LogLevel,
    typer.Option(help="The least serious messages to log; info has a line for each request."),
]


def serve(
    scenario_name: _Scenario = None,
    demo: _Demo = False,
    database_url: _Database = None,
    host: _Host = "127.0.0.1",
    port: _Port = options.DEFAULT_PORT,
    rate: _Rate = 1_000,
    workers: _Workers = 1,
    cluster: options.Cluster = None,
    mqtt: _MqttUrl = None,
    mqtt_topic: _MqttTopic = "permway/events/#",
    mqtt_client: _MqttClient = "permway",
    mqtt_ca: _MqttAuthority = None,
    mqtt_queue: _MqttQueue = 1_000,
    log_level: _LogLevel = LogLevel.info,
    as_json: options.Json = False,
) -> None:
    """Answer inspection events with work orders, until stopped."""
    from permway.scenario.load import load_scenario
    from permway_service.intake.mqtt.link import BrokerSettings
    from permway_service.running import logs, server
    from permway_service.running.cluster import check_address

    admin_token = _read_admin_token()
    if demo and scenario_name is not None:
        raise InputError("--demo has a scenario of its own; leave out one or the other")
    if cluster is not None:
        check_address(cluster)
    scenario = None if scenario_name is None else load_scenario(scenario_name)
    broker = BrokerSettings(mqtt, mqtt_topic, mqtt_client, mqtt_ca, mqtt_queue) if mqtt else None
    logs.log_as_json(log_level)

    def announce(ready: server.Ready) -> None:
        print_result(asdict(ready), as_json, _print_ready)
        sys.stdout.flush()  # another program may be waiting to read the address

    with _choose_database(database_url, demo=demo) as database:
        settings = server.Settings(
            database=database,
            scenario=scenario,
            host=host,
            port=port,
            rate=rate,
            admin_token=admin_token,
            broker=broker,
            workers=workers,
            demonstrate=demo,
            cluster=cluster,
        )
        server.serve(settings, announce)


def _read_admin_token() -> str:
    """Return the administrator's token from the environment. It is empty if none is set."""
    token = os.environ.get("PERMWAY_ADMIN_TOKEN", "").strip()
    if not re.fullmatch(_HEADER_VALUE_PATTERN, token):
        raise InputError(
            "PERMWAY_ADMIN_TOKEN cannot go in a header; "
            "use up to 500 plain letters, digits and signs",
        )
    return token


@contextmanager
def _choose_database(database_url: str | None, *, demo: bool) -> Iterator[str]:
    """Yield the database to serve. A demonstration that names none gets a temporary one."""
    if demo and database_url is None:
        with TemporaryDirectory(prefix="permway-") as folder:
            yield str(Path(folder, "demonstration.db"))
    else:
        yield database_url or options.DEFAULT_DATABASE


def _print_ready(ready: Document) -> None:
    url = ready["url"]
    print_line(
        f"Permway is serving {ready['database']} at {url}. Its routes are described at {url}/docs",
    )
    admin_token = ready["admin_token"]
    if admin_token:
        print_line(f"The administrator's token, which is shown only this once: {admin_token}")
    print_line(f"Open {ready['link']}")
