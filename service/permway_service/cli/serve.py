"""`permway serve`."""

import os
import re
import sys
from contextlib import ExitStack
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from permway.errors import InputError
from permway_service.cli import options
from permway_service.cli.terminal import say, show


class Level(StrEnum):
    info = "info"
    warning = "warning"
    error = "error"


def serve(
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="SCENARIO",
            help="Its models and baseline answer events.",
            show_default=False,
        ),
    ] = None,
    demo: Annotated[
        bool,
        typer.Option("--demo", help="Start with a made-up line and its history."),
    ] = False,
    database: Annotated[
        str | None,
        typer.Option(
            "--db",
            metavar="URL",
            envvar="PERMWAY_DB",
            help="A SQLite file or a postgresql:// URL; by default permway.db.",
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int,
        typer.Option(min=0, max=65_535, help="0 takes any that is free."),
    ] = options.DEFAULT_PORT,
    rate: Annotated[
        int,
        typer.Option(min=1, max=10**9, help="Requests a second for each token."),
    ] = 1_000,
    workers: Annotated[
        int,
        typer.Option(min=0, max=64, help="Scheduled runs at once; 0 leaves them to others."),
    ] = 1,
    cluster: options.Cluster = None,
    mqtt: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="PERMWAY_MQTT",
            help="Also take events from mqtt://HOST:PORT.",
        ),
    ] = None,
    mqtt_topic: Annotated[str, typer.Option(metavar="FILTER")] = "permway/events/#",
    mqtt_client: Annotated[
        str,
        typer.Option(metavar="NAME", help="The broker keeps messages under it."),
    ] = "permway",
    mqtt_ca: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            envvar="PERMWAY_MQTT_CA",
            help="The authority that signed the broker's certificate, in PEM form.",
        ),
    ] = None,
    mqtt_queue: Annotated[
        int,
        typer.Option(min=0, help="How many messages the broker keeps for a client; 0 for all."),
    ] = 1_000,
    log_level: Level = Level.info,
    as_json: options.Json = False,
) -> None:
    """Answer inspection events with work orders, until stopped."""
    from permway.scenario.load import load_scenario
    from permway_service.intake.broker_link import BrokerSettings
    from permway_service.running import logs, server
    from permway_service.running.cluster import check_address

    token = os.environ.get("PERMWAY_ADMIN_TOKEN", "").strip()
    if not re.fullmatch(r"[ -~]{0,500}", token):
        raise InputError(
            "PERMWAY_ADMIN_TOKEN cannot go in a header; use up to 500 plain letters, digits and signs",
        )
    if demo and scenario is not None:
        raise InputError("--demo has a scenario of its own; leave out one or the other")
    if cluster is not None:
        check_address(cluster)
    loaded = None if scenario is None else load_scenario(scenario)
    broker = BrokerSettings(mqtt, mqtt_topic, mqtt_client, mqtt_ca, mqtt_queue) if mqtt else None
    logs.log_as_json(log_level)

    def announce(ready: server.Ready) -> None:
        show(asdict(ready), as_json, _in_words)
        sys.stdout.flush()

    with ExitStack() as stack:
        if demo and database is None:
            database = str(
                Path(
                    stack.enter_context(TemporaryDirectory(prefix="permway-")),
                    "demonstration.db",
                ),
            )
        place = database or options.DEFAULT_DATABASE
        server.serve(
            server.Settings(place, loaded, host, port, rate, token, broker, workers, demo, cluster),
            announce,
        )


def _in_words(ready: dict[str, Any]) -> None:
    say(
        f"Permway is serving {ready['database']} at {ready['url']}. Its routes are described at {ready['url']}/docs",
    )
    if ready["admin_token"]:
        say(f"The administrator's token, which is shown only this once: {ready['admin_token']}")
    say(f"Open {ready['link']}")
