"""Tables whose rows are documents with an id, and JSON that is too long to make in one go."""

import base64
import json
import zlib
from collections import namedtuple
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Table, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement

SHRINK_FROM = 16_000_000  # characters
_SHRUNK = "zlib:"
_LONG_CHARACTERS = 1_000_000
_PIECE = 2**20  # characters or bytes that are worked on in one go
_FEW = 20
_AT_A_TIME = 500


class DocumentTable:
    """Reads and writes a table by its `id` column. A row that is written again keeps its `number`."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._row = namedtuple("_row", [column.name for column in table.c])  # type: ignore[misc]
        self._one = PreparedStatement(select(table).where(table.c.id == bindparam("wanted")))
        self._puts = {}
        for name, dialect in (("sqlite", sqlite), ("postgresql", postgresql)):
            statement = dialect.insert(table)
            changed = {
                column.name: statement.excluded[column.name]
                for column in table.c
                if column.name != "number"
            }
            self._puts[name] = PreparedStatement(
                statement.on_conflict_do_update(index_elements=["id"], set_=changed),
            )

    def put(self, connection: Connection, /, **columns: object) -> None:
        self._puts[connection.dialect.name].rows(connection, **columns)

    def rows(self, connection: Connection, names: Collection[str]) -> dict[str, Any]:
        """Return the rows that have these ids."""
        if len(names) <= _FEW:
            found = {name: self._one.one(connection, wanted=name) for name in names}
            return {name: self._row(*row) for name, row in found.items() if row}
        wanted = list(names)
        rows: dict[str, Any] = {}
        for first in range(0, len(wanted), _AT_A_TIME):
            some = select(self.table).where(self.table.c.id.in_(wanted[first : first + _AT_A_TIME]))
            rows |= {row.id: row for row in connection.execute(some)}
        return rows


def long_json(document: object) -> str:
    """Return JSON that is made a little at a time, since no other thread runs while the encoder does."""
    if not _is_long(document):
        return as_json(document)
    if isinstance(document, dict):
        return (
            "{"
            + ",".join(f"{as_json(key)}:{long_json(value)}" for key, value in document.items())
            + "}"
        )
    assert isinstance(document, list)
    step = (
        _FEW if isinstance(document[0], dict) else _AT_A_TIME
    )  # each object may hold a list of its own
    parts = (
        as_json(document[first : first + step])[1:-1] for first in range(0, len(document), step)
    )
    return "[" + ",".join(parts) + "]"


def _is_long(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_is_long, value.values()))
    return isinstance(value, list) and len(value) > _AT_A_TIME


def read_long_json(text: str) -> Any:
    """Read JSON. If it is long, other threads get their turns between its objects."""
    return json.loads(
        text,
        object_hook=(lambda found: found) if len(text) > _LONG_CHARACTERS else None,
    )


def shrunk(text: str) -> str:
    """Return JSON as it is stored: compressed, if it is so long that writing it would hold others up."""
    if len(text) < SHRINK_FROM:
        return text
    return _compressed(text[first : first + _PIECE] for first in range(0, len(text), _PIECE))


def shrunk_lines(lines: Sequence[str]) -> str:
    """Return what `shrunk` would for these lines, without ever joining a long text.

    No other thread runs while a text is joined, and a large section's state is hundreds of megabytes.
    """
    if sum(map(len, lines)) < SHRINK_FROM:
        return "\n".join(lines)
    return _compressed(f"\n{line}" if number else line for number, line in enumerate(lines))


def _compressed(pieces: Iterable[str]) -> str:
    compressor = zlib.compressobj(1)
    parts = [compressor.compress(piece.encode()) for piece in pieces]
    parts.append(compressor.flush())
    return _SHRUNK + base64.b64encode(b"".join(parts)).decode()


def is_shrunk(stored: str) -> bool:
    return stored.startswith(_SHRUNK)


def expanded(stored: str) -> str:
    """Return the text that `shrunk` was given."""
    if not is_shrunk(stored):
        return stored
    return zlib.decompress(base64.b64decode(stored.removeprefix(_SHRUNK))).decode()


def expanded_lines(stored: str) -> Iterator[str]:
    """Yield the lines that `shrunk_lines` was given, expanding a little at a time."""
    if not is_shrunk(stored):
        yield from stored.split("\n")
        return
    compressed = base64.b64decode(stored.removeprefix(_SHRUNK))
    decompressor = zlib.decompressobj()
    unfinished = b""
    for first in range(0, len(compressed), _PIECE):
        expanded_piece = decompressor.decompress(compressed[first : first + _PIECE])
        *lines, unfinished = (unfinished + expanded_piece).split(b"\n")
        yield from (line.decode() for line in lines)
    if not decompressor.eof:
        raise zlib.error("the stored text is cut short")
    yield unfinished.decode()
