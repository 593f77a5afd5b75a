"""`permway scenario`, whose commands manage the scenarios that a running service has stored.

A scenario holds maintenance policies. To adopt one is to make it the *live* policy, by which the
service answers inspection events from then on.
"""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.service_client import DEFAULT_URL, ServiceClient, Token, Url, api_path
from permway_service.cli.terminal import Document, print_line, print_list, print_result

app = make_group("Store scenarios in the service, and adopt their policies.")


@app.command("put")
def store_scenario(
    scenario: options.Scenario,
    name: Annotated[
        str | None,
        typer.Option(help="The name to store it under; by default the file's."),
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Store a scenario, as a new version if it has changed."""
    from permway.files.decoding import read_bytes
    from permway.files.toml_text import MOST_BYTES
    from permway.scenario.bundled import locate_file_or_example

    path = locate_file_or_example(scenario, ".toml")
    content = read_bytes(path, MOST_BYTES)
    stored = ServiceClient(url, token).request(
        "PUT",
        api_path("scenarios", name or path.stem),
        content=content,
        headers={"Content-Type": "application/toml"},
    )
    print_result(stored, as_json, _print_stored_version)


def _print_stored_version(stored: Document) -> None:
    print_line(f"{stored['name']} is stored as version {stored['version']}.")


@app.command("list")
def list_scenarios(
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """List the stored scenarios."""
    scenarios = ServiceClient(url, token).fetch_list("/v1/scenarios")
    print_list(scenarios, as_json, columns=("name", "version", "saved", "by"))


@app.command("adopt")
def adopt_policy(
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="The stored scenario's name.", show_default=False),
    ],
    policy: Annotated[
        str,
        typer.Argument(
            metavar="POLICY",
            help="Which of its policies to adopt.",
            show_default=False,
        ),
    ],
    reason: Annotated[str, typer.Option(help="Why it is adopted. This is kept in the log.")] = "",
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: options.Json = False,
) -> None:
    """Make one of a stored scenario's policies the live one."""
    body = {"scenario": name, "policy": policy, "reason": reason}
    adoption = ServiceClient(url, token).request("POST", "/v1/policy", json=body)
    print_result(adoption, as_json, _print_adoption)


def _print_adoption(adoption: Document) -> None:
    print_line(adoption["decision"]["reason"])
