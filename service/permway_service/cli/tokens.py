"""`permway token`, whose commands manage who may use the service.

They work on the database itself and need no token, so that a lost one can be replaced.
"""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.database import connect
from permway_service.cli.terminal import Document, print_result, print_short_result, print_table

app = make_group("Add, list or revoke the tokens that give access to the service.")

_Holder = Annotated[
    str,
    typer.Argument(metavar="NAME", help="Who or what holds the token.", show_default=False),
]


@app.command("add")
def add_token(
    name: _Holder,
    role: Annotated[
        str,
        typer.Option(help="What the holder may do: reader, reporter, planner or administrator."),
    ] = "reader",
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Make a token, and show it this once."""
    from permway.validation import validated
    from permway_service.store import access

    request = validated(access.NewToken, {"name": name, "role": role}, "the options")
    with connect(database_url) as database, database.writing() as connection:
        result = access.add_token(connection, access.COMMAND_LINE, request.name, request.role)
    print_short_result(result, as_json, result["token"])


@app.command("list")
def list_tokens(
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """List who holds tokens."""
    from permway_service.store import access, schema

    oldest_first = schema.tokens.select().order_by(schema.tokens.c.number)
    with connect(database_url) as database, database.reading() as connection:
        tokens = [access.token_entry(row) for row in connection.execute(oldest_first)]
    print_result({"items": tokens}, as_json, _print_tokens)


def _print_tokens(result: Document) -> None:
    keys = ("name", "role", "created", "revoked")
    rows = [[token[key] or "" for key in keys] for token in result["items"]]
    print_table(["Name", "Role", "Made", "Revoked"], rows, align="llll")


@app.command("revoke")
def revoke_token(
    name: _Holder,
    database_url: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Revoke a token, with effect at once."""
    from permway.validation import validated
    from permway_service.store import access

    # This checks only the name, so any role will do.
    validated(access.NewToken, {"name": name, "role": "reader"}, "the options")
    with connect(database_url) as database, database.writing() as connection:
        access.revoke_token(connection, access.COMMAND_LINE, name)
    print_short_result({"revoked": name}, as_json, f"The token of {name} is revoked.")
