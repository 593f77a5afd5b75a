"""The substructure, which is the ballast and soil under the sleepers, as a live asset.

It has no defects. It has one chance of failure for the whole section, from a study, and that may
call for work and for a restriction. A section's `state.known` holds that section alone, at index 0.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from permway.decision.substructure import substructure_restriction
from permway.errors import quoted, suggestion
from permway.live.asset import LiveAsset, RegisterChange, WorkKind
from permway.live.defects import Record, stable_id
from permway.live.event import EventError
from permway.live.payloads import WorkCompleted
from permway.live.policy import LivePolicy
from permway.live.relocating import Relocation
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SubstructureResultSpec
from permway.substructure.condition import RESTRICTION
from permway.track.events import restriction_record
from permway.track.orders import SUBSTRUCTURE_KINDS, SubstructureJob

_NEW_FIGURE = "The substructure has a new figure."


def complete_substructure_work(update: SectionUpdate, data: WorkCompleted) -> str:
    """Record that the substructure was looked at or improved, and take any new chance of failure.

    With a new chance, the study's results for its other works no longer apply.
    """
    state = update.state
    chance = _chance_after(state, data)
    for order_id in state.orders.substructure_orders():
        if data.kind == state.orders.entries[order_id]["kind"]:
            state.orders.close(order_id, "done", update.ending(data.note))
        elif chance is not None:
            state.orders.close(order_id, "superseded", update.ending(_NEW_FIGURE))
    if chance is None:
        return (
            "The substructure is looked at. The alarm is not raised again until its level changes."
        )

    result = SubstructureResultSpec(failure_probability=chance)
    state.register = state.register.model_copy(update={"substructure": result})
    state.timeline.changed_keys["substructure"] = update.event.time
    state.lay_out(state.section.sleepers, state.section.elements_per_rail)
    _review_restriction(update, has_new_figure=True)
    if data.kind == "improve-substructure":
        state.known.substructure_ordered.pop(0, None)
    state.known.reconsider_substructure(0)
    assessment = update.assess_reliability()
    return f"The chance of substructure failure is now {100 * chance:.3g}%. {assessment}"


def _chance_after(state: SectionState, data: WorkCompleted) -> float | None:
    """Return the chance of failure after some work, or None if that is as it was.

    If the event states a chance, that is used in place of the one that the study foresaw.
    """
    if data.failure_probability is not None or data.kind != "improve-substructure":
        return data.failure_probability
    if data.work is None:
        raise EventError(
            "data.work is missing; name the work that was done, or give the new "
            "failure_probability",
        )
    study = state.register.substructure
    works = study.works if study else {}
    if data.work not in works:
        alternative = f", or {suggestion(data.work, works)}" if works else ""
        raise EventError(
            f"data.work is {quoted(data.work)}, with no result here; "
            f"give failure_probability{alternative}",
        )
    return works[data.work].failure_probability


class LiveSubstructure(LiveAsset):
    """The layers under each section's sleepers."""

    name = "substructure"
    work_kinds: ClassVar[Mapping[str, WorkKind]] = dict.fromkeys(
        SUBSTRUCTURE_KINDS,
        WorkKind(
            complete_substructure_work,
            optional_fields=("work", "failure_probability"),
            counts_closed_orders=False,
        ),
    )

    def status(self, state: SectionState, live: LivePolicy) -> dict[str, Any]:
        substructure = state.known.substructure.get(0)
        chance = substructure.failure_probability if substructure else None
        return {"substructure_failure_probability": chance}

    def take_figures(self, update: SectionUpdate, change: RegisterChange) -> None:
        restrictions = update.state.restrictions
        if change.is_relocated:  # the restriction must cover any track that the section has gained
            for restriction in restrictions.caused_by("substructure"):
                start_km = min(restriction.start_km, 0.0)
                end_km = max(restriction.end_km, change.new.length_km)
                restrictions.put(replace(restriction, start_km=start_km, end_km=end_km))
        has_new_figure = change.new.substructure != change.old.substructure
        _review_restriction(update, has_new_figure=has_new_figure)

    def review(self, update: SectionUpdate, *, class_changed: bool) -> None:
        _review_restriction(update, has_new_figure=False)

    def show_speed(self, update: SectionUpdate, restriction: SpeedRestriction) -> None:
        orders = update.state.orders
        for order_id in orders.substructure_orders():
            orders.set_speed(order_id, restriction_record(restriction.speed))

    def forget_order(self, state: SectionState, progress: Record) -> None:
        state.known.substructure_ordered.pop(0, None)

    def carry_whole_section_work(self, relocation: Relocation, *, keep_orders: bool) -> None:
        """Move the restriction and the deadline. If sections are merged, keep the soonest."""
        for restriction in relocation.source.restrictions.caused_by("substructure"):
            relocation.move_restriction(restriction)
        source = relocation.source.known
        target = relocation.target.known
        job = source.substructure_ordered.get(0)
        if job is None:
            return
        soonest = min(job, target.substructure_ordered.get(0, job), key=_due_or_never)
        is_stale = job.stale or not keep_orders or source.substructure != target.substructure
        target.substructure_ordered[0] = soonest._replace(stale=is_stale)


def _due_or_never(job: SubstructureJob) -> float:
    return math.inf if job.due is None else job.due


def _review_restriction(update: SectionUpdate, *, has_new_figure: bool) -> None:
    """Restrict a section whose chance of failure calls for it.

    The restriction ends only when the section has a new, lower chance. A milder policy leaves it.
    """
    state = update.state
    rule = update.live.policy.substructure
    restrictions = state.restrictions.caused_by("substructure")
    if state.known.substructure and rule.levels(state.known.substructure_chance)[0] == RESTRICTION:
        for restriction in restrictions or [_whole_section_restriction(update)]:
            state.restrictions.put(restriction.tightened(substructure_restriction(rule)))
    elif has_new_figure:
        for restriction in restrictions:
            state.restrictions.end(restriction.id, update.ending(_NEW_FIGURE))


def _whole_section_restriction(update: SectionUpdate) -> SpeedRestriction:
    """Return a new restriction on the whole section, with no speed yet."""
    event = update.event
    section = update.state.section
    return SpeedRestriction(
        id=stable_id("substructure", event.source, event.id, section.name),
        cause="substructure",
        start_km=0.0,
        end_km=section.length_km,
        since=event.time,
        reason="The chance of substructure failure is at the restriction level.",
    )
