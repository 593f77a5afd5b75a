"""Reading JSON Lines, which has one object on each line, and a JSON array of objects."""

import json
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from permway.errors import InputError
from permway.files.grid import HEADER_WITHIN_ROWS, MOST_COLUMNS, Cell, Grid, Row, chunked


def json_grid(text: str, source: str, encoding: str) -> Grid:
    """Return the objects as a grid, under a header of every key that any of them has.

    The header counts as row 0, so that each row's number is that of its line.
    """
    records = _parse_records(text, source)
    keys = _collect_keys(records, source)

    def rows() -> Iterator[Row]:
        yield keys
        for record in records:
            yield [_to_cell(record.get(key)) for key in keys]

    return Grid(
        source,
        form={"format": "JSON", "encoding": encoding},
        top_rows=list(islice(rows(), HEADER_WITHIN_ROWS)),
        chunks=lambda: chunked(rows()),
        first_row=0,
    )


def _parse_records(text: str, source: str) -> Any:
    """Return the array's values, or the value on each line. A blank line is an empty object."""
    if text.lstrip().startswith("["):
        return _parse_json(text, source, "the array")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [
        _parse_json(line, source, f"row {row_number}") if line.strip() else {}
        for row_number, line in enumerate(lines, start=1)
    ]


def _collect_keys(records: list[object], source: str) -> list[str]:
    """Return every key in the order first met, and refuse any record that is not an object."""
    keys: dict[str, None] = {}
    for row_number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(
                f'{source}: row {row_number} is not an object; write it as {{"column": value}}',
            )
        keys |= dict.fromkeys(record)
        if len(keys) > MOST_COLUMNS:
            message = f"{source}: there are more than {MOST_COLUMNS:,} keys; remove the unused ones"
            raise InputError(message)
    return list(keys)


def _parse_json(text: str, source: str, part: str) -> Any:
    """Return the value of some JSON. *part* names that part of the file in any refusal."""
    try:
        return json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except ValueError as error:
        message = f"{source}: {part} is not valid JSON ({error}); put one whole object on each line"
        raise InputError(message) from None
    except RecursionError:
        raise InputError(f"{source}: {part} is nested hundreds deep; give flat objects") from None


def _refuse_repeated_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a key is given twice")
    return record


def _to_cell(value: object) -> Cell:
    """Return a JSON value as a cell. Anything but a finite float becomes text, and null blank."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # JSON can hold half a surrogate pair
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, dict | list):
        return "{...}"
    return "" if value is None else json.dumps(value)
