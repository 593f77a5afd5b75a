"""Events about the whole railway: a new policy, and a rebuild from the log."""

from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, func, select

from permway.errors import quoted
from permway.live import history
from permway.live.event import read_event
from permway.live.layout_events import Track
from permway.live.payloads import PolicyAdopted
from permway.live.policy import LivePolicy, read_policy
from permway.live.section_update import Concern, Outcome
from permway_service.intake import admission, housekeeping
from permway_service.intake.admission import Arrival
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.writer import Receipt, SectionWriter, own_event
from permway_service.store import concerns, decisions, defects, layouts, log, schema, sections
from permway_service.store.database import as_json
from permway_service.store.decisions import AnswerDraft, SerialisedOutcome


def enter(writer: SectionWriter, arrival: Arrival) -> Receipt:
    """Enter an event that has no subject. The sections are then gone through one by one."""
    with writer.database.reading() as connection:
        if earlier := admission.repeat_of(DatabaseView(connection, writer.cache), arrival):
            return Receipt(False, decisions.first_answer(connection, earlier.position))
    if not isinstance(arrival.event.data, PolicyAdopted):
        return _rebuild(writer, arrival)
    adopted = read_policy(arrival.event.data.scenario)
    warm_up(adopted)
    with writer.database.writing() as connection:
        receipt = adopt_in(DatabaseView(connection, writer.cache), arrival, adopted)
    housekeeping.review_all(writer)
    return receipt


def adopt_in(view: DatabaseView, arrival: Arrival, adopted: LivePolicy | None = None) -> Receipt:
    """Make a policy the live one, in the transaction of *view*. Its sections are left to be reviewed."""
    assert isinstance(arrival.event.data, PolicyAdopted)
    adopted = adopted or read_policy(arrival.event.data.scenario)
    outcome = Outcome(
        f"Events are now answered by the policy {quoted(adopted.name)}. Open orders and restrictions stand, "
        "and tighten where it is stricter.",
    )
    if view.head.position:
        outcome.concerns += _packs_dropped(view.connection, view.live, adopted)
    return _log(view, arrival, adopted, outcome, {})


def _packs_dropped(connection: Connection, old: LivePolicy, new: LivePolicy) -> list[Concern]:
    dropped = sorted(
        {pack.name for pack in old.policy.packs} - {pack.name for pack in new.policy.packs},
    )
    if not dropped:
        return []
    open_defects = connection.execute(
        select(func.count()).where(defects.IS_OPEN, defects.NEEDS_WORK),
    ).scalar_one()
    words = (
        f"The policy {quoted(new.name)} lacks the rule pack {', '.join(map(quoted, dropped))}, so new defects are "
        f"not judged by it. The {open_defects:,} that are open keep their orders and restrictions."
    )
    return [Concern("confirm", words)]


def _rebuild(writer: SectionWriter, arrival: Arrival) -> Receipt:
    """Work every section out again from the log, and record what that changed."""
    with writer.database.reading() as connection:
        waiting = set(connection.scalars(select(schema.events.c.section).distinct())) - {""}
    total = len(waiting)
    differing: list[str] = []
    issued: list[str] = []
    changed: list[str] = []
    voided: list[str] = []
    superseded: list[str] = []
    while waiting:
        with writer.database.reading() as connection:
            names, _ = layouts.family(connection, [waiting.pop()])
            before = {name: sections.fingerprint(connection, name) for name in names}
        waiting -= names
        with writer.reviewing:  # two threads at work on one large section would slow every request
            change = writer.settle(min(names))
        assert change is not None
        with writer.database.reading() as connection:
            unlike = {
                name for name in names if sections.fingerprint(connection, name) != before[name]
            }
        unlike |= {each.new.record["section"] for each in (*change.defects, *change.restrictions)}
        differing += unlike
        superseded += change.superseded()
        for order in (each for each in change.orders if each.shows):
            which = (
                issued if order.is_new else voided if order.new.progress.get("void") else changed
            )
            which.append(order.new.record["id"])
    housekeeping.catch_up(writer)
    outcome = Outcome(
        f"Sections worked out again from the log: {total:,}.",
        figures={"changed": sorted(differing)},
    )
    more = {
        "supersedes": {"decisions": superseded, "work_orders": voided},
        "changes": changed,
        "work_orders": issued,
    }
    with writer.database.writing() as connection:
        view = DatabaseView(connection, writer.cache)
        return _log(view, arrival, view.live, outcome, more)


def _log(
    view: DatabaseView,
    arrival: Arrival,
    live: LivePolicy,
    outcome: Outcome,
    more: dict[str, Any],
) -> Receipt:
    connection = view.connection
    if earlier := admission.repeat_of(view, arrival):
        return Receipt(False, decisions.first_answer(connection, earlier.position))
    entry = log.sealed(replace(admission.admit(view, arrival).entry, policy=live.digest), view.head)
    log.append(connection, entry)
    log.keep_policy(connection, live, entry.position)
    number = decisions.numbered(entry.position)
    wording = SerialisedOutcome.of(outcome, live.digest)
    decision = decisions.document(number, entry, arrival.event, live, outcome) | more
    draft = AnswerDraft.of(wording, [])
    gaps = draft.gaps(decision)
    decisions.add(connection, number, entry, wording.digest, draft.for_storing(gaps))
    for kind, words, _ in outcome.concerns:
        concerns.raise_concern(
            connection,
            kind,
            as_json([entry.identity, words]),
            words,
            event=entry.position,
        )
    return Receipt(True, draft.answer(gaps))


def warm_up(live: LivePolicy) -> None:
    """Answer a made-up inspection, so that the rules are compiled before anyone waits on them."""
    if live.policy.sleeper_model is None:
        return
    track: Track = {}
    for kind, data in (
        ("section.registered", {"length_km": 0.04, "sleepers": 60, "sleeper_age_years": 40}),
        ("sleepers.inspected", {"failed": [3, 4, 9], "next_major": "1971-01-01T00:00:00Z"}),
    ):
        history.apply(track, read_event(own_event(kind, "trial", 0, data)), live)
