"""JSON Lines: one object on each line. One JSON array of objects is read too."""

import json
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from permway.errors import InputError
from permway.files.grid import HEADER_WITHIN, MOST_COLUMNS, Cell, Grid, Row, chunked


def json_grid(text: str, source: str, encoding: str) -> Grid:
    """The header is every key in the file, and row n is line n."""
    if text.lstrip().startswith("["):
        records = _parsed(text, source, "the array")
    else:
        lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        records = [
            _parsed(line, source, f"row {n}") if line.strip() else {}
            for n, line in enumerate(lines, start=1)
        ]
    keys: dict[str, None] = {}
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(
                f'{source}: row {number} is not an object; write it as {{"column": value}}',
            )
        keys |= dict.fromkeys(record)
        if len(keys) > MOST_COLUMNS:
            raise InputError(
                f"{source}: there are more than {MOST_COLUMNS:,} keys; remove the unused ones",
            )

    def rows() -> Iterator[Row]:
        yield list(keys)
        yield from ([_cell(record.get(key)) for key in keys] for record in records)

    return Grid(
        source,
        {"format": "JSON", "encoding": encoding},
        list(islice(rows(), HEADER_WITHIN)),
        lambda: chunked(rows()),
        first_row=0,
    )


def _parsed(text: str, source: str, place: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unrepeated)
    except ValueError as error:
        raise InputError(
            f"{source}: {place} is not valid JSON ({error}); put one whole object on each line",
        ) from None
    except RecursionError:
        raise InputError(f"{source}: {place} is nested hundreds deep; give flat objects") from None


def _unrepeated(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a key is given twice")
    return record


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, dict | list):
        return "{...}"
    return "" if value is None else json.dumps(value)
