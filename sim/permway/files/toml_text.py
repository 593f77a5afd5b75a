"""Reading users' TOML files, and writing values as TOML."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from permway.errors import InputError
from permway.files.decoding import MEGABYTE, decode, read_bytes

MOST_BYTES = 16 * MEGABYTE
LONGEST_LINE = 10_000

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")  # a key that needs no quotes


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    """Return the data in a TOML file. If its encoding had to be guessed, add that to *notes*."""
    source = str(path)
    text, encoding = decode(read_bytes(path, MOST_BYTES), source)
    if encoding.startswith("cp"):
        notes.append(
            f"{path.name} is not UTF-8 and was read as {encoding}; "
            "if names look wrong, save it as UTF-8.",
        )
    return parse_toml(text, source)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Return the data in some TOML, or raise an InputError that names *source*."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for line_number, line in enumerate(text.split("\n"), start=1):
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"{source}: line {line_number} is over {LONGEST_LINE:,} characters long; "
                "break it up",
            )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{source}: this is not valid TOML: {error}. Correct that line; "
            "text needs straight quotes, numbers a decimal point, paths forward slashes, "
            "and spaces must be plain",
        ) from None
    except RecursionError:
        message = f"{source}: brackets are nested hundreds deep, and five is enough; remove them"
        raise InputError(message) from None


def refuse_newer(data: Mapping[str, Any], newest: int, source: str) -> None:
    """Refuse data whose `format_version` is later than the *newest* that we can read."""
    version = data.get("format_version")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source}: format_version is {version}, and this Permway reads up to {newest}; "
            "upgrade it",
        )


def toml_assignments(values: Mapping[str, object]) -> list[str]:
    """Return a line of TOML, `key = value`, for each entry."""
    return [f"{toml_key(key)} = {toml_value(value)}" for key, value in values.items()]


def toml_key(key: str) -> str:
    """Return a key as TOML, in quotes if it needs them."""
    return key if _BARE_KEY.fullmatch(key) else toml_value(key)


def toml_value(value: object) -> str:
    """Return a value as TOML on one line. No text can break out of its quotes."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_assignments(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON writes these as TOML does, except that TOML wants the delete character escaped too.
    as_json = json.dumps(value, ensure_ascii=False, allow_nan=False)
    return as_json.replace("\x7f", "\\u007f")
