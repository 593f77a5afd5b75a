"""Reading a file of CloudEvents, so that they can be sent to a service.

The file may hold one event, a list of them, a page of the service's own listing, or one event on
each line.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

from permway.errors import InputError, refusal
from permway.files.decoding import decode
from permway_service.intake import parsing
from permway_service.intake.batching import limited_batches

_SAMPLE_BYTES = 65_536
_MOST_BATCH_CHARACTERS = parsing.MOST_BYTES // 2  # well within the limit on one request


class FileEvent(NamedTuple):
    """An event from a file, which has not been checked.

    Attributes:
        place: Where it is in the file, such as "line 3" or "event 3".
        text: The event in JSON.
    """

    place: str
    text: str


def holds_events(content: bytes) -> bool:
    """Return whether a file looks like JSON that holds CloudEvents, and not like a table."""
    sample = content[:_SAMPLE_BYTES].replace(b"\0", b"")  # UTF-16 puts zeros between the letters.
    return b"{" in sample and (b'"specversion"' in sample or b'"permway.' in sample)


def read_events(content: bytes, source: str, encoding: str | None) -> list[FileEvent]:
    """Return the events in the file named *source*. If any part is not JSON, all is refused.

    The file must not be blank. If its first line is a whole object, and more lines follow, it is
    read as one event on each line.
    """
    text, _ = decode(content, source, encoding)
    all_lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = [(number, line) for number, line in enumerate(all_lines, start=1) if line.strip()]
    _, first_line = lines[0]
    first_line = first_line.strip()
    if len(lines) > 1 and first_line.startswith("{") and first_line.endswith("}"):
        return _read_lines(lines, source)
    return _read_document(text, source)


def in_batches(events: list[FileEvent], most_events: int = 200) -> Iterator[list[FileEvent]]:
    """Yield the events in order, in batches that are small enough for one request."""
    return limited_batches(
        events,
        lambda event: len(event.text),
        most_events,
        _MOST_BATCH_CHARACTERS,
    )


def _read_document(text: str, source: str) -> list[FileEvent]:
    """Return the events in a file that is one JSON document."""
    try:
        document = parsing.parse_json(text, "the file")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if isinstance(document, list):
        events = document
    elif not isinstance(document, dict):
        events = []
    elif isinstance(document.get("items"), list):
        events = document["items"]
    else:
        events = [document]
    return [
        FileEvent(f"event {number}", json.dumps(event))
        for number, event in enumerate(events, start=1)
    ]


def _read_lines(lines: list[tuple[int, str]], source: str) -> list[FileEvent]:
    """Return the event on each numbered line, or refuse the file with every line that is bad."""
    events = []
    problems = []
    for number, line in lines:
        place = f"line {number}"
        try:
            events.append(FileEvent(place, json.dumps(parsing.parse_json(line, place))))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise refusal(source, problems)
    return events
