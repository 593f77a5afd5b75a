"""Showing a person each report of defects that was refused, since its sender may be a machine that tells nobody."""

import hashlib
from collections.abc import Sequence

from permway.errors import InputError, quoted
from permway.live.event import EventError
from permway.live.payloads import PAYLOADS
from permway.live.timing import DEFECT_REPORTS
from permway_service.store import concerns
from permway_service.store.access import Actor
from permway_service.store.database import Database, as_json

_MOST_SHOWN = 20
_KEPT_CHARACTERS = 4_000
_LONGEST_NAME = 200


def show_events(
    database: Database,
    actor: Actor,
    answered: Sequence[tuple[object, object]],
) -> None:
    """Raise a concern for each refused report, among some events with their results."""
    refused = [
        (sent, result)
        for sent, result in answered
        if isinstance(result, InputError) and isinstance(sent, dict) and _may_report_defects(sent)
    ]
    if not refused:
        return
    texts = [as_json(sent) for sent, _ in refused[:_MOST_SHOWN]]
    with database.writing() as connection:
        for text, (sent, error) in zip(texts, refused, strict=False):
            problem = error.problems[0] if isinstance(error, EventError) else str(error)
            section = _subject_of(sent)
            about = f" on {quoted(section)}" if section else ""
            words = f"A report{about} from {actor.name} was refused, so its defects have no order: {problem}"
            if not words.endswith("?"):
                words += "."
            if len(refused) > len(texts):
                words += f" It is one of {len(refused):,} reports that were refused together."
            key = hashlib.sha256(text.encode()).hexdigest()
            detail = {"event": text[:_KEPT_CHARACTERS]}
            concerns.raise_concern(
                connection,
                "refused",
                key,
                words,
                section=section,
                detail=detail,
            )


def _subject_of(sent: dict[str, object]) -> str | None:
    subject = sent.get("subject")
    return (
        subject
        if isinstance(subject, str) and subject.isprintable() and len(subject) <= _LONGEST_NAME
        else None
    )


def _may_report_defects(sent: dict[str, object]) -> bool:
    """A type that is not known may be a misspelt report."""
    data = sent.get("data")
    is_empty = isinstance(data, dict) and any(
        data.get(key) == [] for key in ("failed", "findings", "defects")
    )
    other_types = [f"permway.{kind}" for kind in PAYLOADS if kind not in DEFECT_REPORTS]
    has_data = "data" in sent or "data_base64" in sent
    return has_data and not is_empty and sent.get("type") not in other_types
