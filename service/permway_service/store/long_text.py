"""Making, storing and reading long JSON a piece at a time.

No other thread runs while Python joins, copies or encodes one string. The answer to a large survey
is hundreds of megabytes, so as one string it would hold up every other request.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from permway_service.store.database import as_json

Pieces: TypeAlias = list[str]  # one text, cut up

COMPRESS_FROM = 16_000_000  # characters
PIECE_SIZE = 2**20  # characters

_COMPRESSED_PREFIX = "zlib:"
_COMPRESSED_BYTES_AT_A_TIME = 2**16
_LONG_LIST = 500  # items
_OBJECTS_AT_A_TIME = 20  # few, since each may hold a list of its own


# ---- Making and parsing JSON ----


def json_pieces(document: object) -> Pieces:
    """Return a document as JSON, in pieces. One that holds no long list is a single piece."""
    if not _holds_long_list(document):
        return [as_json(document)]
    if isinstance(document, dict):
        members = ([as_json(key), ":", *json_pieces(value)] for key, value in document.items())
        return ["{", *comma_separated(members), "}"]
    assert isinstance(document, list)
    batch_size = _OBJECTS_AT_A_TIME if isinstance(document[0], dict) else _LONG_LIST
    starts = range(0, len(document), batch_size)
    batches = (document[start : start + batch_size] for start in starts)
    without_brackets = ([as_json(batch)[1:-1]] for batch in batches)
    return ["[", *comma_separated(without_brackets), "]"]


def _holds_long_list(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_long_list, value.values()))
    return isinstance(value, list) and len(value) > _LONG_LIST


def comma_separated(texts: Iterable[Pieces]) -> Pieces:
    """Return several texts as one, with commas between them."""
    pieces: Pieces = []
    for text in texts:
        pieces += text
        pieces.append(",")
    return pieces[:-1]


def join_small_pieces(pieces: Iterable[str]) -> Pieces:
    """Return the same text with its small pieces joined, each up to about `PIECE_SIZE`."""
    large_pieces: Pieces = []
    small_pieces: Pieces = []
    characters = 0
    for piece in pieces:
        if characters >= PIECE_SIZE:
            large_pieces.append("".join(small_pieces))
            small_pieces = []
            characters = 0
        small_pieces.append(piece)
        characters += len(piece)
    return [*large_pieces, "".join(small_pieces)]


def parse(pieces: Pieces) -> Any:
    """Return the document in some JSON. If that is long, other threads can run meanwhile."""
    text = "".join(pieces)
    if len(text) < PIECE_SIZE:
        return json.loads(text)
    # The hook changes nothing, but each call to it is a chance for Python to switch threads.
    return json.loads(text, object_hook=lambda json_object: json_object)


# ---- Storing ----


def for_storing(pieces: Sequence[str]) -> str:
    """Return a text as it is stored: compressed, if writing it whole would hold others up."""
    if sum(map(len, pieces)) < COMPRESS_FROM:
        return "".join(pieces)
    compressor = zlib.compressobj(zlib.Z_BEST_SPEED)
    compressed = [compressor.compress(piece.encode()) for piece in pieces]
    compressed.append(compressor.flush())
    return _COMPRESSED_PREFIX + base64.b64encode(b"".join(compressed)).decode()


def lines_for_storing(lines: Sequence[str]) -> str:
    """Return some lines as they are stored: as one text, with a line break between each two."""
    pieces = ["\n"] * (2 * len(lines) - 1)
    pieces[::2] = lines
    return for_storing(pieces)


# ---- Reading back ----


def is_compressed(stored: str) -> bool:
    return stored.startswith(_COMPRESSED_PREFIX)


def stored_pieces(stored: str, cut_after: bytes) -> Iterator[str]:
    """Yield in pieces the text that was stored. Each but the last ends with *cut_after*."""
    if not is_compressed(stored):
        yield stored
        return
    compressed = base64.b64decode(stored.removeprefix(_COMPRESSED_PREFIX))
    decompressor = zlib.decompressobj()
    remainder = b""
    for start in range(0, len(compressed), _COMPRESSED_BYTES_AT_A_TIME):
        block = compressed[start : start + _COMPRESSED_BYTES_AT_A_TIME]
        remainder += decompressor.decompress(block)
        piece, separator, remainder = remainder.rpartition(cut_after)
        if separator:
            yield (piece + separator).decode()
    if not decompressor.eof:
        raise zlib.error("the stored text is cut short")
    yield remainder.decode()


def stored_lines(stored: str) -> Iterator[str]:
    """Yield the lines given to `lines_for_storing`, the last of which must not have been empty."""
    for piece in stored_pieces(stored, cut_after=b"\n"):
        yield from piece.removesuffix("\n").split("\n")
