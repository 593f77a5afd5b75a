"""`permway examples`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from permway.errors import InputError, quoted, suggestion
from permway.files.writing import whole_files
from permway.scenario.bundled import bundled_files
from permway_service.cli import options
from permway_service.cli.terminal import say, say_table, show

_TABLES = {
    "zhao_survey": "The sleeper paper's survey, for `permway decide`",
    "sample-railway": "A workbook of generated records, for `check`, `tonnage`, `fit` and `init`",
}


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy; leave it out to list them.")] = None,
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder to copy it to.")] = Path(),
    as_json: options.Json = False,
) -> None:
    """List the bundled examples, or copy one to edit."""
    files = bundled_files()
    if name is None:
        listed = [{"name": key, "file": path.name, "title": _title(path)} for key, path in files.items()]
        show({"examples": listed}, as_json, _in_words)
        return
    if name not in files:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, files)}")
    copy = to / files[name].name
    if copy.exists():
        raise InputError(f"{copy} already exists; move it, or choose another folder with --to")
    with whole_files([copy]) as (file,):
        file.buffer.write(files[name].read_bytes())
    show({"copied": str(copy)}, as_json, lambda _: say(f"Copied to {copy}"))


def _title(path: Path) -> str:
    if path.suffix != ".toml":
        return _TABLES[path.stem]
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["name"])


def _in_words(document: dict[str, Any]) -> None:
    say_table(["Name", "What it is"], ([example["name"], example["title"]] for example in document["examples"]), "ll")
    say("\nRun one with `permway compare NAME`, or copy it to edit with `permway examples NAME`.")
