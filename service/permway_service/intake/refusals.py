"""Showing a person each report of defects that was refused.

Its sender may be a machine that tells nobody, and the defects would then be on the track with no
order and no restriction.
"""

import hashlib
from collections.abc import Sequence

from permway.errors import InputError, quoted
from permway.live.event import EventError
from permway.live.payloads import PAYLOADS
from permway.live.timing import DEFECT_REPORTS
from permway_service.store import concerns
from permway_service.store.access import Actor
from permway_service.store.database import Database, as_json

# How much of a refused event is kept with the concern about it.
KEPT_EVENT_CHARACTERS = 4_000

_MOST_CONCERNS_PER_BATCH = 20
_MOST_SUBJECT_CHARACTERS = 200
_DEFECT_LIST_KEYS = ("failed", "findings", "defects")


def show_refused_reports(
    database: Database,
    actor: Actor,
    batch: Sequence[object],
    results: Sequence[object],
) -> None:
    """Raise a concern for each event of a *batch* that was refused, and may report defects.

    *results* has each event's receipt or error. Only the first few in a batch get a concern, and a
    refusal on account of the sender's role gets none.
    """
    refused = []
    for sent, result in zip(batch, results, strict=True):
        if isinstance(result, InputError) and isinstance(sent, dict) and _may_report_defects(sent):
            refused.append((sent, result))
    if not refused:
        return

    shown = refused[:_MOST_CONCERNS_PER_BATCH]
    bodies = [as_json(sent) for sent, _ in shown]
    with database.writing() as connection:
        for body, (sent, error) in zip(bodies, shown, strict=True):
            section = _printable_subject(sent)
            words = _describe_refusal(section, actor, error)
            if len(refused) > len(shown):
                words += f" It is one of {len(refused):,} reports that were refused together."
            key = hashlib.sha256(body.encode()).hexdigest()
            concerns.raise_concern(
                connection,
                "refused",
                key,
                words,
                section=section,
                detail={"event": body[:KEPT_EVENT_CHARACTERS]},
            )


def _describe_refusal(section: str | None, actor: Actor, error: InputError) -> str:
    """Return a sentence that says whose report was refused, and the first reason why."""
    problem = error.problems[0] if isinstance(error, EventError) else str(error)
    place = f" on {quoted(section)}" if section else ""
    words = (
        f"A report{place} from {actor.name} was refused, so its defects have no order: {problem}"
    )
    return words if words.endswith("?") else f"{words}."


def _printable_subject(sent: dict[str, object]) -> str | None:
    """Return an unchecked event's subject, if it is fit to be stored as a section's name."""
    subject = sent.get("subject")
    if not isinstance(subject, str):
        return None
    if not subject.isprintable() or len(subject) > _MOST_SUBJECT_CHARACTERS:
        return None
    return subject


def _may_report_defects(sent: dict[str, object]) -> bool:
    """Return whether an unchecked event may report defects.

    A type that is not known counts, since it may be a misspelt report.
    """
    if "data" not in sent and "data_base64" not in sent:
        return False
    data = sent.get("data")
    if isinstance(data, dict) and any(data.get(key) == [] for key in _DEFECT_LIST_KEYS):
        return False  # The inspection found nothing.
    if sent.get("type") == "permway.event.corrected":  # which may say that a defect is worse
        return isinstance(data, dict) and "data" in data
    other_types = [f"permway.{kind}" for kind in PAYLOADS if kind not in DEFECT_REPORTS]
    return sent.get("type") not in other_types
