"""Entering the two events that are about the whole railway: a new policy, and a rebuild.

They name no section as their subject, so they do not go through replay. A new policy is logged, and
each section is then reviewed under it. A rebuild works each section out again from the log, and is
then logged with what it altered.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, func, select

from permway.errors import quoted
from permway.live import history
from permway.live.event import read_event
from permway.live.layout_events import SectionStates
from permway.live.payloads import PolicyAdopted
from permway.live.policy import LivePolicy, read_policy
from permway.live.section_update import Concern, Outcome
from permway_service.intake import admission, housekeeping
from permway_service.intake.admission import Arrival
from permway_service.intake.change_types import Change
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.writer import Receipt, SectionWriter, service_event
from permway_service.store import concerns, decisions, defects, layouts, log, schema, sections
from permway_service.store.database import as_json
from permway_service.store.decisions import AnswerDraft, SerialisedOutcome


@dataclass
class _RebuildDifferences:
    """What a rebuild altered: sections by name, and orders and decisions by id."""

    sections: list[str] = field(default_factory=list)
    issued_orders: list[str] = field(default_factory=list)
    changed_orders: list[str] = field(default_factory=list)
    voided_orders: list[str] = field(default_factory=list)
    superseded_decisions: list[str] = field(default_factory=list)

    def add(self, change: Change, sections_with_new_state: set[str]) -> None:
        """Add what one call of `_rebuild_family` altered."""
        records = [*change.defects, *change.restrictions]
        sections_with_new_records = {record.new.record["section"] for record in records}
        self.sections += sections_with_new_state | sections_with_new_records
        self.superseded_decisions += change.superseded_decision_ids()
        for order in change.orders:
            if not order.is_visible:
                continue
            order_id = order.new.record["id"]
            if order.is_new:
                self.issued_orders.append(order_id)
            elif order.is_void:
                self.voided_orders.append(order_id)
            else:
                self.changed_orders.append(order_id)


def enter(writer: SectionWriter, arrival: Arrival) -> Receipt:
    """Enter an event that has no subject, and bring every section into line with it."""
    with writer.database.reading() as connection:
        if receipt := _receipt_if_repeated(DatabaseView(connection, writer.cache), arrival):
            return receipt
    if not isinstance(arrival.event.data, PolicyAdopted):
        return _rebuild_all_sections(writer, arrival)

    policy = read_policy(arrival.event.data.scenario)
    warm_up(policy)
    with writer.database.writing() as connection:
        receipt = adopt_policy(DatabaseView(connection, writer.cache), arrival, policy)
    housekeeping.review_all(writer)
    return receipt


def adopt_policy(view: DatabaseView, arrival: Arrival, policy: LivePolicy | None = None) -> Receipt:
    """Make the policy in *arrival* the live one, in the transaction of *view*.

    Pass *policy* if it has been read already. The sections are left for housekeeping to review.
    """
    assert isinstance(arrival.event.data, PolicyAdopted)
    policy = policy or read_policy(arrival.event.data.scenario)
    outcome = Outcome(
        f"Events are now answered by the policy {quoted(policy.name)}. "
        "Open orders and restrictions stand, and tighten where it is stricter.",
    )
    if view.head.position:  # An empty log has no earlier policy.
        outcome.concerns += _dropped_pack_concerns(view.connection, view.live_policy, policy)
    return _append_to_log(view, arrival, policy, outcome, extra_fields={})


def warm_up(policy: LivePolicy) -> None:
    """Answer a made-up inspection, so that Numba compiles the rules before a sender needs them."""
    if policy.policy.sleeper_model is None:
        return
    made_up_events: dict[str, dict[str, Any]] = {
        "section.registered": {"length_km": 0.04, "sleepers": 60, "sleeper_age_years": 40},
        "sleepers.inspected": {"failed": [3, 4, 9], "next_major": "1971-01-01T00:00:00Z"},
    }
    track: SectionStates = {}
    for kind, data in made_up_events.items():
        sent = service_event(kind, section="trial", time_us=0, data=data)
        history.apply_event(track, read_event(sent), policy)


def _dropped_pack_concerns(
    connection: Connection,
    old: LivePolicy,
    new: LivePolicy,
) -> list[Concern]:
    """Return a concern if the *new* policy lacks any rule pack that the *old* one has."""
    old_packs = {pack.name for pack in old.policy.packs}
    new_packs = {pack.name for pack in new.policy.packs}
    dropped_packs = sorted(old_packs - new_packs)
    if not dropped_packs:
        return []
    query = select(func.count()).where(defects.IS_OPEN, defects.NEEDS_WORK)
    open_defects = connection.execute(query).scalar_one()
    pack_names = ", ".join(map(quoted, dropped_packs))
    words = (
        f"The policy {quoted(new.name)} lacks the rule pack {pack_names}, so new defects are not "
        f"judged by it. The {open_defects:,} that are open keep their orders and restrictions."
    )
    return [Concern("confirm", words)]


def _rebuild_all_sections(writer: SectionWriter, arrival: Arrival) -> Receipt:
    """Work every section out again from the log, and then log *arrival* with what that altered."""
    with writer.database.reading() as connection:
        subjects = set(connection.scalars(select(schema.events.c.section).distinct()))
    remaining = subjects - {""}  # Railway-wide events have an empty subject.
    section_count = len(remaining)
    differences = _RebuildDifferences()
    while remaining:
        remaining -= _rebuild_family(writer, remaining.pop(), differences)
    housekeeping.catch_up(writer)

    outcome = Outcome(
        f"Sections worked out again from the log: {section_count:,}.",
        figures={"changed": sorted(differences.sections)},
    )
    extra_fields = {
        "supersedes": {
            "decisions": differences.superseded_decisions,
            "work_orders": differences.voided_orders,
        },
        "changes": differences.changed_orders,
        "work_orders": differences.issued_orders,
    }
    with writer.database.writing() as connection:
        view = DatabaseView(connection, writer.cache)
        return _append_to_log(view, arrival, view.live_policy, outcome, extra_fields)


def _rebuild_family(
    writer: SectionWriter,
    section: str,
    differences: _RebuildDifferences,
) -> set[str]:
    """Rebuild a section's family, add what that altered to *differences*, and return its names.

    The family is the section and all that are tied to it by splits, merges and the like.
    """
    with writer.database.reading() as connection:
        family, _ = layouts.family(connection, [section])
        before = {name: sections.fingerprint(connection, name) for name in family}
    # Two threads at work on one large section would slow every request.
    with writer.review_lock:
        change = writer.rebuild_section(min(family))
    assert change is not None
    with writer.database.reading() as connection:
        altered = {
            name for name in family if sections.fingerprint(connection, name) != before[name]
        }
    differences.add(change, sections_with_new_state=altered)
    return family


def _receipt_if_repeated(view: DatabaseView, arrival: Arrival) -> Receipt | None:
    earlier = admission.find_repeated_entry(view, arrival)
    if earlier is None:
        return None
    return Receipt(is_new=False, answer=decisions.first_answer(view.connection, earlier.position))


def _append_to_log(
    view: DatabaseView,
    arrival: Arrival,
    policy: LivePolicy,
    outcome: Outcome,
    extra_fields: dict[str, Any],
) -> Receipt:
    """Write a railway-wide event, the *policy* that it leaves live, its decision and its concerns.

    The write lock must be held. If the same event was logged while we waited for the lock, nothing
    is written, and its first answer is returned.
    """
    connection = view.connection
    if receipt := _receipt_if_repeated(view, arrival):
        return receipt
    admitted = admission.admit(view, arrival)
    entry = log.seal_entry(replace(admitted.entry, policy=policy.digest), view.head)
    log.append(connection, entry)
    log.save_policy(connection, policy, entry.position)

    number = decisions.make_number(entry.position)
    serialised = SerialisedOutcome.of(outcome, policy.digest)
    document = decisions.make_document(number, entry, arrival.event, policy, outcome)
    draft = AnswerDraft.of(serialised, [])
    gaps = draft.gaps(document | extra_fields)
    decisions.add(connection, number, entry, serialised.digest, draft.for_storing(gaps))

    for kind, words, _ in outcome.concerns:
        key = as_json([entry.identity, words])
        concerns.raise_concern(connection, kind, key, words, event=entry.position)
    return Receipt(is_new=True, answer=draft.answer(gaps))
