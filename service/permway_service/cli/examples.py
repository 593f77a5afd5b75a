"""`permway examples`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from permway.errors import InputError, quoted, suggestion
from permway.files.writing import whole_files
from permway.scenario.bundled import bundled_cases, bundled_files, bundled_packs
from permway_service.cli import options
from permway_service.cli.terminal import say, say_table, show

_TABLES = {
    "zhao_survey": "The sleeper paper's survey, for `permway decide`",
    "sample-railway": "A workbook of generated records, for `check`, `tonnage`, `fit` and `init`",
}


def examples(
    name: Annotated[
        str | None,
        typer.Argument(help="The example to copy; leave it out to list them."),
    ] = None,
    to: Annotated[Path, typer.Option(metavar="DIR", help="The folder to copy it to.")] = Path(),
    as_json: options.Json = False,
) -> None:
    """List the bundled examples, or copy one to edit."""
    if name is None:
        groups = {
            "examples": bundled_files(),
            "cases": bundled_cases(),
            "rule_packs": bundled_packs(),
        }
        show({group: _listed(files) for group, files in groups.items()}, as_json, _in_words)
        return
    files = bundled_files() | bundled_cases() | bundled_packs()
    if name not in files:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, files)}")
    copy = to / files[name].name
    if copy.exists():
        raise InputError(f"{copy} already exists; move it, or choose another folder with --to")
    with whole_files([copy]) as (file,):
        file.buffer.write(files[name].read_bytes())
    show({"copied": str(copy)}, as_json, lambda _: say(f"Copied to {copy}"))


def _listed(files: dict[str, Path]) -> list[dict[str, str]]:
    return [{"name": key, "file": path.name, "title": _title(path)} for key, path in files.items()]


def _title(path: Path) -> str:
    if path.suffix != ".toml":
        return _TABLES[path.stem]
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["name"])


def _in_words(document: dict[str, Any]) -> None:
    rows = [[example["name"], example["title"]] for example in document["examples"]]
    rows += [[case["name"], f"A case: {case['title']}"] for case in document["cases"]]
    rows += [[pack["name"], f"A rule pack: {pack['title']}"] for pack in document["rule_packs"]]
    say_table(["Name", "What it is"], rows, "ll")
    say(
        "\nRun a scenario with `permway compare NAME`, or copy any to edit with `permway examples NAME`.",
    )
