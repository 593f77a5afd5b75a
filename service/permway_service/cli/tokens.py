"""`permway token`. These work on the database itself, so a lost token can be replaced."""

from typing import Annotated, Any

import typer

from permway_service.cli import options
from permway_service.cli.database import opened
from permway_service.cli.terminal import say, say_table, show

app = typer.Typer(no_args_is_help=True, help="Add, list or revoke the service's tokens.")
Name = Annotated[
    str,
    typer.Argument(metavar="NAME", help="Who or what holds it.", show_default=False),
]


@app.command()
def add(
    name: Name,
    role: Annotated[
        str,
        typer.Option(help="reader, reporter, planner or administrator."),
    ] = "reader",
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Make a token, and show it this once."""
    from permway.validation import validated
    from permway_service.store import access

    new = validated(access.NewToken, {"name": name, "role": role}, "the options")
    with opened(database) as store, store.writing() as connection:
        made = access.add_token(connection, access.COMMAND_LINE, new.name, new.role)
    show(made, as_json, lambda _: say(made["token"]))


@app.command("list")
def list_tokens(
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """List who holds tokens."""
    from permway_service.store import access, schema

    with opened(database) as store, store.reading() as connection:
        rows = connection.execute(schema.tokens.select().order_by(schema.tokens.c.number))
        result = {"items": [access.token_entry(row) for row in rows]}
    show(result, as_json, _in_words)


@app.command()
def revoke(
    name: Name,
    database: options.Database = options.DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Revoke a token, with effect at once."""
    from permway.validation import validated
    from permway_service.store import access

    validated(access.NewToken, {"name": name, "role": "reader"}, "the options")
    with opened(database) as store, store.writing() as connection:
        access.revoke_token(connection, access.COMMAND_LINE, name)
    show({"revoked": name}, as_json, lambda _: say(f"The token of {name} is revoked."))


def _in_words(result: dict[str, Any]) -> None:
    rows = (
        [token[key] or "" for key in ("name", "role", "created", "revoked")]
        for token in result["items"]
    )
    say_table(["Name", "Role", "Made", "Revoked"], rows, "llll")
