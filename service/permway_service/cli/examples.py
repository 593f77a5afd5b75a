"""`permway examples`, which lists and copies the files that come with Permway.

They are scenarios and sample tables, *cases* (the input of `substructure` or `rails transfer`), and
rule packs.
"""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from permway.errors import InputError, quoted, suggestion
from permway.files.writing import write_atomically
from permway.scenario.bundled import bundled_cases, bundled_files, bundled_packs
from permway_service.cli import options
from permway_service.cli.terminal import (
    Document,
    print_line,
    print_result,
    print_short_result,
    print_table,
)

# A TOML file states its own title, but a table has nowhere to put one.
_TABLE_TITLES = {
    "zhao_survey": "The sleeper paper's survey, for `permway decide`",
    "sample-railway": "A workbook of generated records, for `check`, `tonnage`, `fit` and `init`",
}


def examples(
    name: Annotated[
        str | None,
        typer.Argument(help="The example to copy; leave it out to list them."),
    ] = None,
    folder: Annotated[
        Path,
        typer.Option("--to", metavar="DIR", help="The folder to copy it to."),
    ] = Path(),
    as_json: options.Json = False,
) -> None:
    """List the bundled examples, or copy one to edit."""
    if name is None:
        print_result(_list_examples(), as_json, _print_examples)
    else:
        copy = _copy_example(name, folder)
        print_short_result({"copied": str(copy)}, as_json, f"Copied to {copy}")


def _copy_example(name: str, folder: Path) -> Path:
    """Copy a bundled file into the folder, and return the copy's path. Never overwrite a file."""
    paths = bundled_files() | bundled_cases() | bundled_packs()
    if name not in paths:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, paths)}")
    original = paths[name]
    copy = folder / original.name
    if copy.exists():
        raise InputError(f"{copy} already exists; move it, or choose another folder with --to")
    with write_atomically([copy]) as (file,):
        file.buffer.write(original.read_bytes())
    return copy


def _list_examples() -> Document:
    return {
        "examples": _describe_files(bundled_files()),
        "cases": _describe_files(bundled_cases()),
        "rule_packs": _describe_files(bundled_packs()),
    }


def _describe_files(paths: dict[str, Path]) -> list[dict[str, str]]:
    return [
        {"name": name, "file": path.name, "title": _read_title(path)}
        for name, path in paths.items()
    ]


def _read_title(path: Path) -> str:
    if path.suffix != ".toml":
        return _TABLE_TITLES[path.stem]
    contents = tomllib.loads(path.read_text(encoding="utf-8"))
    return str(contents["name"])


def _print_examples(document: Document) -> None:
    rows = [[example["name"], example["title"]] for example in document["examples"]]
    rows += [[case["name"], f"A case: {case['title']}"] for case in document["cases"]]
    rows += [[pack["name"], f"A rule pack: {pack['title']}"] for pack in document["rule_packs"]]
    print_table(["Name", "What it is"], rows, align="ll")
    print_line(
        "\nRun a scenario with `permway compare NAME`, "
        "or copy any to edit with `permway examples NAME`.",
    )
