"""Reading and writing TOML."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from permway.errors import InputError
from permway.files.decoding import decode, read_bytes

MOST_BYTES = 16 * 2**20
LONGEST_LINE = 10_000


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    text, encoding = decode(read_bytes(path, MOST_BYTES), str(path))
    if encoding.startswith("cp"):
        notes.append(
            f"{path.name} is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8.",
        )
    return parse_toml(text, str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"{source}: line {number} is over {LONGEST_LINE:,} characters long; break it up",
            )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        mend = "text needs straight quotes, numbers a decimal point, paths forward slashes, and spaces must be plain"
        raise InputError(
            f"{source}: this is not valid TOML: {error}. Correct that line; {mend}",
        ) from None
    except RecursionError:
        raise InputError(
            f"{source}: brackets are nested hundreds deep, and five is enough; remove them",
        ) from None


def refuse_newer(data: Mapping[str, Any], newest: int, source: str) -> None:
    version = data.get("format_version")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source}: format_version is {version}, and this Permway reads up to {newest}; upgrade it",
        )


def assignments(keys: Mapping[str, object]) -> list[str]:
    """One `key = value` for each."""
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else inline(key)} = {inline(v)}"
        for key, v in keys.items()
    ]


def inline(value: object) -> str:
    """A value on one line. Text cannot break out of its quotes."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(assignments(value)) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
