"""Reading a file of CloudEvents: one, a list, or one on each line."""

import json
from collections.abc import Iterator

from permway.errors import InputError, refusal
from permway.files.decoding import decode
from permway_service.intake import parsing


def holds_events(content: bytes) -> bool:
    """Whether this is JSON with CloudEvents' own keys, and not a table."""
    head = content[:65_536].replace(b"\0", b"")
    return b"{" in head and (b'"specversion"' in head or b'"permway.' in head)


def read_events(content: bytes, source: str, encoding: str | None) -> list[tuple[str, str]]:
    """Each event's place in the file, and its JSON. If any part is not JSON, none is returned."""
    text, _ = decode(content, source, encoding)
    lines = [(f"line {n}", line) for n, line in enumerate(_lines(text), start=1) if line.strip()]
    first = lines[0][1].strip()
    try:
        if not (first.startswith("{") and first.endswith("}")) or len(lines) == 1:
            whole = parsing.parse(text, "the file")
            listed = (
                whole
                if isinstance(whole, list)
                else whole.get("items", [whole])
                if isinstance(whole, dict)
                else []
            )
            return [
                (f"event {n}", json.dumps(event))
                for n, event in enumerate(listed if isinstance(listed, list) else [whole], start=1)
            ]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    events, problems = [], []
    for place, line in lines:
        try:
            events.append((place, json.dumps(parsing.parse(line, place))))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise refusal(source, problems)
    return events


def _lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def in_batches(events: list[tuple[str, str]], most: int = 200) -> Iterator[list[tuple[str, str]]]:
    batch: list[tuple[str, str]] = []
    size = 0
    for event in events:
        if batch and (len(batch) == most or size + len(event[1]) > parsing.MOST_BYTES // 2):
            yield batch
            batch, size = [], 0
        batch.append(event)
        size += len(event[1])
    if batch:
        yield batch
