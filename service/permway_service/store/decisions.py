"""Decisions as they were issued. One that a late event overturns stays, and names its successor."""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, insert, select, update

from permway import __version__
from permway.errors import quoted
from permway.live.clock import exact_stamp
from permway.live.event import Event
from permway.live.policy import LivePolicy
from permway.live.section_update import Outcome
from permway_service.store import long_text
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.log import Entry, policy
from permway_service.store.long_text import Pieces, comma_separated, json_pieces
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import decisions, events, work_orders

FORMAT_VERSION = 1
SET_ASIDE = "set aside:"
_PART_BITS = 24
_ADD = PreparedStatement(insert(decisions))
_ANSWER = select(decisions.c.answer).where(decisions.c.number == bindparam("wanted"))


def numbered(position: int, part: int = 0) -> int:
    """The place in the record of something that the event at `position` brought about. Its own decision is part 0."""
    return (position << _PART_BITS) + part


def label(number: int) -> str:
    position, part = divmod(number, 1 << _PART_BITS)
    return f"{position}.{part}" if part else str(position)


def number_of(text: str) -> int:
    """The number with this label, or 0 if it is not one."""
    parts = re.fullmatch(r"(\d{1,11})(?:\.(\d{1,7}))?", text, re.ASCII)
    return numbered(int(parts[1]), int(parts[2] or 0)) if parts else 0


class SerialisedOutcome(NamedTuple):
    """An outcome's long parts as JSON, made before the database is locked.

    `digest` is the same for two outcomes that say the same.
    """

    inputs: Pieces
    figures: Pieces
    issued: list[str]
    digest: str

    @staticmethod
    def of(outcome: Outcome, policy: str) -> "SerialisedOutcome":
        inputs = json_pieces(outcome.inputs)
        figures = json_pieces(outcome.figures)
        issued = [as_json(record) for record in outcome.issued]
        digest = hashlib.blake2b(digest_size=12)
        for text in (
            as_json([policy, outcome.reason, outcome.notes, outcome.concerns]),
            *inputs,
            *figures,
            *issued,
        ):
            digest.update(text.encode())
        is_set_aside = any(concern.kind == "set-aside" for concern in outcome.concerns)
        return SerialisedOutcome(
            inputs,
            figures,
            issued,
            (SET_ASIDE if is_set_aside else "") + digest.hexdigest(),
        )


def document(
    number: int,
    entry: Entry,
    event: Event,
    live: LivePolicy,
    outcome: Outcome,
) -> dict[str, Any]:
    """Return a decision, without its `inputs` and `figures`."""
    about = {
        "source": event.source,
        "id": event.id,
        "type": f"permway.{event.kind}",
        "time": exact_stamp(event.time_us),
    }
    logged = {
        "position": entry.position,
        "received": entry.received,
        "by": entry.actor,
        "sha256": entry.digest,
    }
    return {
        "format_version": FORMAT_VERSION,
        "id": label(number),
        "section": event.section or None,
        "reason": outcome.reason,
        "notes": [*outcome.notes, *(concern.words for concern in outcome.concerns)],
        "event": about | logged,
        "policy": {"scenario": live.spec.name, "name": live.name, "sha256": live.digest},
        "model_version": __version__,
        "work_orders": [order["id"] for order in outcome.issued],
        "defects": list(outcome.defects),
    }


class AnswerDraft(NamedTuple):
    """An answer that is JSON but for what depends on its position: its decision's head, and numbers.

    JSON has no bare control characters, so those mark the gaps. `stored` is the text as it is kept.
    """

    pieces: Pieces
    stored: str
    numbers: frozenset[int]

    @staticmethod
    def of(
        wording: SerialisedOutcome,
        orders: Sequence[tuple[str, int | None]],
        restrictions: Sequence[str] = (),
    ) -> "AnswerDraft":
        """*orders* are each one's JSON, and the number of a decision to add to it."""
        shown = (
            text if number is None else f'{text[:-1]},"decision":"\x02{number}\x02"}}'
            for text, number in orders
        )
        pieces = long_text.gathered(
            [
                '{"decision":\x01,"inputs":',
                *wording.inputs,
                ',"figures":',
                *wording.figures,
                '},"work_orders":[',
                *comma_separated([text] for text in shown),
                '],"restrictions":[',
                *comma_separated([text] for text in restrictions),
                "]}",
            ],
        )
        return AnswerDraft(
            pieces,
            long_text.for_storing(pieces),
            frozenset(number for _, number in orders if number is not None),
        )

    def gaps(self, decision: dict[str, Any], final: Callable[[int], int] = int) -> list[Any]:
        """Return what goes in the gaps, given the number that each provisional one has become."""
        return [
            as_json(decision)[:-1],
            {str(number): label(final(number)) for number in self.numbers},
        ]

    def answer(self, gaps: list[Any]) -> Pieces:
        return [_filled(piece, *gaps) for piece in self.pieces]

    def for_storing(self, gaps: list[Any]) -> str:
        if long_text.is_compressed(self.stored):
            return f"{self.stored}\n{as_json(gaps)}"
        return _filled(self.stored, *gaps)


def _filled(text: str, head: str, labels: dict[str, str]) -> str:
    parts = text.split("\x02")
    parts[1::2] = [labels[number] for number in parts[1::2]]
    parts[0] = parts[0].replace("\x01", head, 1)
    return "".join(parts)


def _answer_in(stored: str) -> Pieces:
    if not long_text.is_compressed(stored):
        return [stored]
    compressed, _, gaps = stored.partition("\n")
    head, labels = json.loads(gaps)
    pieces = long_text.stored_pieces(compressed, cut_after=b",")  # which is never inside a gap
    return [_filled(piece, head, labels) for piece in pieces]


def add(connection: Connection, number: int, entry: Entry, digest: str, answer: str) -> None:
    _ADD.rows(
        connection,
        number=number,
        event=entry.position,
        section=entry.section,
        digest=digest,
        answer=answer,
    )


def first_answer(connection: Connection, position: int) -> Pieces:
    """What the sender of an event was told."""
    return _answer_in(connection.execute(_ANSWER, {"wanted": numbered(position)}).scalar_one())


class CurrentDecision(NamedTuple):
    """The decision that stands for an event."""

    number: int
    digest: str


def current_decisions(
    connection: Connection,
    sections: Collection[str],
    first: int,
) -> dict[int, CurrentDecision]:
    """Return the decision that stands for each of these sections' events, from the position *first*."""
    digest = func.coalesce(decisions.c.restated, decisions.c.digest)
    standing = select(decisions.c.event, decisions.c.number, digest).where(
        decisions.c.superseded_by.is_(None),
    )
    found: dict[int, CurrentDecision] = {}
    for section in sections:
        rows = connection.execute(
            standing.where(decisions.c.section == section, decisions.c.event >= first),
        )
        found |= {event: CurrentDecision(number, text) for event, number, text in rows}
    return found


def orders_issued_by(connection: Connection, number: int) -> list[str]:
    answer = long_text.parse(
        _answer_in(connection.execute(_ANSWER, {"wanted": number}).scalar_one()),
    )
    return list(answer["decision"]["work_orders"])


def restate(connection: Connection, number: int, digest: str) -> None:
    """Note that a decision of an earlier release still stands, though it would now be worded otherwise."""
    connection.execute(
        update(decisions).where(decisions.c.number == number).values(restated=digest),
    )


def next_number(connection: Connection, head: int) -> int:
    """Return the first number that is free for what the clock, and no event, brings about."""
    used = [
        connection.scalar(select(func.max(table.c.number))) or 0
        for table in (decisions, work_orders)
    ]
    return int(max(*used, numbered(head))) + 1


def supersede(connection: Connection, number: int, by: int) -> None:
    connection.execute(
        update(decisions).where(decisions.c.number == number).values(superseded_by=by),
    )


def decision_entry(row: Row[Any]) -> dict[str, Any]:
    return _with_status(long_text.parse(_answer_in(row.answer))["decision"], row)


def _with_status(decision: dict[str, Any], row: Row[Any]) -> dict[str, Any]:
    successor = None if row.superseded_by is None else label(row.superseded_by)
    return decision | {
        "status": "superseded" if successor else "current",
        "superseded_by": successor,
    }


def dossier(connection: Connection, name: str) -> dict[str, Any]:
    """A decision with its orders as issued, its event and any amendments as sent, and its policy in full."""
    row = connection.execute(select(decisions).where(decisions.c.number == number_of(name))).first()
    if row is None:
        raise MissingError(f"there is no decision {quoted(name)}; check its id")
    answer = long_text.parse(_answer_in(row.answer))
    decision = _with_status(answer["decision"], row)
    bodies = select(events.c.body).order_by(events.c.position)
    amendments = connection.scalars(
        bodies.where(events.c.section == row.section, events.c.target == row.event),
    )
    return {
        "decision": decision,
        "work_orders": answer["work_orders"],
        "amendments": [json.loads(body) for body in amendments],
        "event": json.loads(connection.scalars(bodies.where(events.c.position == row.event)).one()),
        "policy": policy(connection, decision["policy"]["sha256"]).scenario,
    }
