"""Storing each decision just as it was issued.

A decision is the service's response to one event: its reason, its inputs and the orders it issued.
It is stored inside its "answer": the JSON that the event's sender is given, with the work orders
and restrictions too. A decision that a late event overturns stays, and names its successor.

This module is in four parts: numbering decisions, making an answer's JSON, writing decisions, and
reading them.
"""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, insert, select, update

from permway import __version__
from permway.errors import quoted
from permway.live.clock import format_timestamp_us
from permway.live.event import Event
from permway.live.policy import LivePolicy
from permway.live.section_update import Outcome
from permway_service.store import log, long_text
from permway_service.store.access import NotFoundError
from permway_service.store.database import as_json
from permway_service.store.log import Entry
from permway_service.store.long_text import Pieces, comma_separated, json_pieces
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import decisions, events, work_orders

FORMAT_VERSION = 1
# This begins the digest of a decision to ignore an event that no longer fits its section.
SET_ASIDE_PREFIX = "set aside:"

_PART_BITS = 24  # the low bits of a number, which hold its part; the rest hold its position
# A label is a decision's id as users see it. See `format_number`.
_LABEL = re.compile(r"(?P<position>\d{1,11})(?:\.(?P<part>\d{1,7}))?", re.ASCII)

# JSON has no bare control characters, so these can mark the gaps in a draft.
_DOCUMENT_GAP = "\x01"
_NUMBER_MARK = "\x02"  # on each side of a provisional number

_INSERT_DECISION = PreparedStatement(insert(decisions))
_SELECT_ANSWER = select(decisions.c.answer).where(decisions.c.number == bindparam("wanted"))


# ---- Numbering ----


def make_number(position: int, part: int = 0) -> int:
    """Return the number of a decision or an order that the event at *position* brought about.

    The event's own decision is part 0. Its orders, and the decisions that it revises, are parts 1,
    2 and so on. Numbers sort by position, and then by part.
    """
    return (position << _PART_BITS) + part


def format_number(number: int) -> str:
    """Return a decision's id as users see it: "12" for event 12's own, or "12.3" for its part 3."""
    position, part = divmod(number, 1 << _PART_BITS)
    return f"{position}.{part}" if part else str(position)


def _parse_label(text: str) -> int:
    """Return the number that a label stands for, or 0, which no decision has, if it is no label."""
    match = _LABEL.fullmatch(text)
    if match is None:
        return 0
    return make_number(int(match["position"]), int(match["part"] or 0))


def next_number(connection: Connection, head_position: int) -> int:
    """Return the first free number, for decisions and orders that no new event brings about.

    They come of a rebuild, or of an event that was dated ahead and has fallen due.
    """
    last_decision = connection.scalar(select(func.max(decisions.c.number))) or 0
    last_order = connection.scalar(select(func.max(work_orders.c.number))) or 0
    return int(max(last_decision, last_order, make_number(head_position))) + 1


# ---- Making an answer's JSON ----


class SerialisedOutcome(NamedTuple):
    """The long parts of an event's outcome as JSON, made before the database is locked.

    Attributes:
        inputs: What the decision was based on.
        figures: What it worked out.
        issued: Each work order that it issued.
        digest: The same for two outcomes that say the same, under the same policy.
    """

    inputs: Pieces
    figures: Pieces
    issued: list[str]
    digest: str

    @staticmethod
    def of(outcome: Outcome, policy_digest: str) -> "SerialisedOutcome":
        """Serialise an outcome that was reached under the policy with this digest."""
        inputs = json_pieces(outcome.inputs)
        figures = json_pieces(outcome.figures)
        issued = [as_json(order) for order in outcome.issued]
        explanation = as_json([policy_digest, outcome.reason, outcome.notes, outcome.concerns])

        hasher = hashlib.blake2b(digest_size=12)
        for text in (explanation, *inputs, *figures, *issued):
            hasher.update(text.encode())
        digest = hasher.hexdigest()
        if any(concern.kind == "set-aside" for concern in outcome.concerns):
            digest = SET_ASIDE_PREFIX + digest
        return SerialisedOutcome(inputs, figures, issued, digest)


def make_document(
    number: int,
    entry: Entry,
    event: Event,
    policy: LivePolicy,
    outcome: Outcome,
) -> dict[str, Any]:
    """Return a decision as the API shows it, but without its long `inputs` and `figures`."""
    concern_notes = [concern.words for concern in outcome.concerns]
    return {
        "format_version": FORMAT_VERSION,
        "id": format_number(number),
        "section": event.section or None,
        "reason": outcome.reason,
        "notes": [*outcome.notes, *concern_notes],
        "event": {
            "source": event.source,
            "id": event.id,
            "type": f"permway.{event.kind}",
            "time": format_timestamp_us(event.time_us),
            "position": entry.position,
            "received": entry.received,
            "by": entry.actor,
            "sha256": entry.digest,
        },
        "policy": {"scenario": policy.spec.name, "name": policy.name, "sha256": policy.digest},
        "model_version": __version__,
        "work_orders": [order["id"] for order in outcome.issued],
        "defects": list(outcome.defects),
    }


class AnswerDraft(NamedTuple):
    """An answer's JSON, with gaps for whatever depends on its event's position in the log.

    An answer may be very long, so it is drafted before the database is locked, when that position
    is not yet certain. The gaps are for the decision's document, and for the id of the decision
    that issued each order.

    Attributes:
        pieces: The draft's text.
        stored_text: The same as one string, which is compressed if it is very long.
        provisional_numbers: The numbers of the decisions that its orders name.
    """

    pieces: Pieces
    stored_text: str
    provisional_numbers: frozenset[int]

    @staticmethod
    def of(
        outcome: SerialisedOutcome,
        orders: Sequence[tuple[str, int | None]],
        restrictions: Sequence[str] = (),
    ) -> "AnswerDraft":
        """Draft an answer from the JSON of its outcome, its orders and its restrictions.

        Each order comes with the provisional number of its decision, or None if it is to name none.
        """
        order_texts = ([_add_decision_gap(text, number)] for text, number in orders)
        restriction_texts = ([text] for text in restrictions)
        pieces = long_text.join_small_pieces(
            [
                f'{{"decision":{_DOCUMENT_GAP},"inputs":',
                *outcome.inputs,
                ',"figures":',
                *outcome.figures,
                '},"work_orders":[',
                *comma_separated(order_texts),
                '],"restrictions":[',
                *comma_separated(restriction_texts),
                "]}",
            ],
        )
        numbers = frozenset(number for _, number in orders if number is not None)
        return AnswerDraft(pieces, long_text.for_storing(pieces), numbers)

    def gaps(self, decision: dict[str, Any], final_number: Callable[[int], int] = int) -> list[Any]:
        """Return what goes in the gaps: the decision's JSON, and a label for each number.

        *final_number* gives the number that a provisional one has become. By default none changes.
        """
        unclosed_document = as_json(decision)[:-1]  # the draft goes on with inputs and figures
        labels = {
            str(number): format_number(final_number(number)) for number in self.provisional_numbers
        }
        return [unclosed_document, labels]

    def answer(self, gaps: list[Any]) -> Pieces:
        """Return the finished answer, for sending."""
        return [_fill_gaps(piece, *gaps) for piece in self.pieces]

    def for_storing(self, gaps: list[Any]) -> str:
        """Return the finished answer, for the `answer` column.

        A compressed draft keeps its gaps, and what goes in them follows on a second line.
        """
        if long_text.is_compressed(self.stored_text):
            return f"{self.stored_text}\n{as_json(gaps)}"
        return _fill_gaps(self.stored_text, *gaps)


def _add_decision_gap(order_json: str, number: int | None) -> str:
    """Return an order's JSON with a last field, `decision`, whose value is a gap for *number*."""
    if number is None:
        return order_json
    return f'{order_json[:-1]},"decision":"{_NUMBER_MARK}{number}{_NUMBER_MARK}"}}'


def _fill_gaps(text: str, unclosed_document: str, labels: dict[str, str]) -> str:
    """Return a draft, or a piece of one, with its gaps filled."""
    parts = text.split(_NUMBER_MARK)  # every second part is a provisional number
    parts[1::2] = [labels[number] for number in parts[1::2]]
    parts[0] = parts[0].replace(_DOCUMENT_GAP, unclosed_document, 1)
    return "".join(parts)


def _unpack_answer(stored: str) -> Pieces:
    """Return the JSON of an answer, from what `AnswerDraft.for_storing` made of it."""
    if not long_text.is_compressed(stored):
        return [stored]
    compressed, _, gaps = stored.partition("\n")
    unclosed_document, labels = json.loads(gaps)
    pieces = long_text.stored_pieces(compressed, cut_after=b",")  # a comma is never inside a gap
    return [_fill_gaps(piece, unclosed_document, labels) for piece in pieces]


# ---- Writing ----


def add(connection: Connection, number: int, entry: Entry, digest: str, answer: str) -> None:
    """Store a decision about a log entry. *answer* is from `AnswerDraft.for_storing`."""
    _INSERT_DECISION.execute(
        connection,
        number=number,
        event=entry.position,
        section=entry.section,
        digest=digest,
        answer=answer,
    )


def supersede(connection: Connection, number: int, successor: int) -> None:
    """Note that a decision has been replaced by the one numbered *successor*."""
    connection.execute(
        update(decisions).where(decisions.c.number == number).values(superseded_by=successor),
    )


def restate(connection: Connection, number: int, digest: str) -> None:
    """Note that an earlier release's decision still holds, though we would word it differently.

    *digest* is the one that it would have in today's words.
    """
    connection.execute(
        update(decisions).where(decisions.c.number == number).values(restated=digest),
    )


# ---- Reading ----


def first_answer(connection: Connection, position: int) -> Pieces:
    """Return the JSON that the sender of an event was given, even if it is now superseded."""
    return _read_answer(connection, make_number(position))


def orders_issued_by(connection: Connection, number: int) -> list[str]:
    """Return the ids of the work orders that a decision issued."""
    answer = long_text.parse(_read_answer(connection, number))
    return list(answer["decision"]["work_orders"])


def _read_answer(connection: Connection, number: int) -> Pieces:
    stored = connection.execute(_SELECT_ANSWER, {"wanted": number}).scalar_one()
    return _unpack_answer(stored)


class CurrentDecision(NamedTuple):
    """The one decision about an event that has not been superseded."""

    number: int
    digest: str


def current_decisions(
    connection: Connection,
    sections: Collection[str],
    first_position: int,
) -> dict[int, CurrentDecision]:
    """Return the current decision for each of these sections' events, by the event's position.

    Events before *first_position* are left out.
    """
    latest_digest = func.coalesce(decisions.c.restated, decisions.c.digest)
    current = select(decisions.c.event, decisions.c.number, latest_digest).where(
        decisions.c.superseded_by.is_(None),
    )
    by_position: dict[int, CurrentDecision] = {}
    for section in sections:
        query = current.where(decisions.c.section == section, decisions.c.event >= first_position)
        for position, number, digest in connection.execute(query):
            by_position[position] = CurrentDecision(number, digest)
    return by_position


def decision_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a stored decision as the API lists it."""
    answer = long_text.parse(_unpack_answer(row.answer))
    return _with_status(answer["decision"], row)


def dossier(connection: Connection, decision_id: str) -> dict[str, Any]:
    """Return all that an auditor needs to check a decision, or raise NotFoundError.

    That is the decision, its orders as they were issued, its event and any amendments as they were
    sent, and its policy in full.
    """
    query = select(decisions).where(decisions.c.number == _parse_label(decision_id))
    row = connection.execute(query).first()
    if row is None:
        raise NotFoundError(f"there is no decision {quoted(decision_id)}; check its id")
    answer = long_text.parse(_unpack_answer(row.answer))
    decision = _with_status(answer["decision"], row)

    bodies = select(events.c.body).order_by(events.c.position)
    amendment_bodies = connection.scalars(
        bodies.where(events.c.section == row.section, events.c.target == row.event),
    ).all()
    event_body = connection.scalars(bodies.where(events.c.position == row.event)).one()
    return {
        "decision": decision,
        "work_orders": answer["work_orders"],
        "amendments": [json.loads(body) for body in amendment_bodies],
        "event": json.loads(event_body),
        "policy": log.policy(connection, decision["policy"]["sha256"]).scenario,
    }


def _with_status(decision: dict[str, Any], row: Row[Any]) -> dict[str, Any]:
    """Return a decision as it was issued, with whether it has been superseded since."""
    if row.superseded_by is None:
        return decision | {"status": "current", "superseded_by": None}
    return decision | {"status": "superseded", "superseded_by": format_number(row.superseded_by)}
