"""The substructure: work on it, and the restriction that its chance of failure may call for."""

from permway.decision.substructure import substructure_restriction
from permway.errors import quoted, suggestion
from permway.live.defects import stable_id
from permway.live.event import EventError
from permway.live.payloads import WorkCompleted
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.scenario.track_spec import SubstructureResultSpec
from permway.substructure.condition import RESTRICTION


def complete_substructure_work(update: SectionUpdate, data: WorkCompleted) -> str:
    """A stated chance comes before the one that the study foresaw. The study's other works no longer apply."""
    state, chance = update.state, data.failure_probability
    works = state.register.substructure.works if state.register.substructure else {}
    if chance is None and data.kind == "improve-substructure":
        if data.work is None:
            raise EventError(
                "data.work is missing; name the work that was done, or give the new failure_probability",
            )
        if data.work not in works:
            other = f", or {suggestion(data.work, works)}" if works else ""
            raise EventError(
                f"data.work is {quoted(data.work)}, with no result here; give failure_probability{other}",
            )
        chance = works[data.work].failure_probability
    for order in state.orders.substructure_orders():
        if data.kind == state.orders.entries[order]["kind"]:
            state.orders.close(order, "done", update.ending(data.note))
        elif chance is not None:
            state.orders.close(
                order,
                "superseded",
                update.ending("The substructure has a new figure."),
            )
    if chance is None:
        return (
            "The substructure is looked at. The alarm is not raised again until its level changes."
        )
    result = SubstructureResultSpec(failure_probability=chance)
    state.register = state.register.model_copy(update={"substructure": result})
    state.timeline.changed_keys["substructure"] = update.event.time
    state.lay_out(state.section.sleepers, state.section.elements_per_rail)
    review_substructure(update, has_new_figure=True)
    if data.kind == "improve-substructure":
        state.known.substructure_ordered.pop(0, None)
    state.known.reconsider_substructure(0)
    return f"The chance of substructure failure is now {100 * chance:.3g}%. {update.rank()}"


def review_substructure(update: SectionUpdate, *, has_new_figure: bool = False) -> None:
    """Restrict a section whose substructure calls for it. Only a new figure ends that."""
    state = update.state
    rule = update.live.policy.substructure
    restrictions = state.restrictions.caused_by("substructure")
    if state.known.substructure and rule.levels(state.known.substructure_chance)[0] == RESTRICTION:
        whole = SpeedRestriction(
            stable_id("substructure", update.event.source, update.event.id, state.section.name),
            "substructure",
            0.0,
            state.section.length_km,
            update.event.time,
            "The chance of substructure failure is at the restriction level.",
        )
        for restriction in restrictions or [whole]:
            state.restrictions.put(restriction.tightened(substructure_restriction(rule)))
    elif has_new_figure:
        for restriction in restrictions:
            state.restrictions.end(
                restriction.id,
                update.ending("The substructure has a new figure."),
            )
