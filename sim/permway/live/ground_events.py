"""The substructure: work on it, and the restriction that its chance of failure may call for."""

from permway.decision.ground_orders import ground_restriction
from permway.errors import quoted, suggestion
from permway.live.defects import made_id
from permway.live.event import EventError
from permway.live.payloads import WorkCompleted
from permway.live.restrictions import SpeedRestriction
from permway.live.turn import Turn
from permway.scenario.track_spec import GroundSpec
from permway.substructure.condition import RESTRICTION


def complete_ground_work(turn: Turn, data: WorkCompleted) -> str:
    """A stated chance comes before the one that the study foresaw. The study's other works no longer apply."""
    state, chance = turn.state, data.failure_probability
    works = state.register.substructure.works if state.register.substructure else {}
    if chance is None and data.kind == "improve-substructure":
        if data.work is None:
            raise EventError("data.work is missing; name the work that was done, or give the new failure_probability")
        if data.work not in works:
            other = f", or {suggestion(data.work, works)}" if works else ""
            raise EventError(f"data.work is {quoted(data.work)}, with no result here; give failure_probability{other}")
        chance = works[data.work].failure_probability
    for order in state.book.on_the_ground():
        if data.kind == state.book.entries[order]["kind"]:
            state.book.close(order, "done", turn.ending(data.note))
        elif chance is not None:
            state.book.close(order, "superseded", turn.ending("The substructure has a new figure."))
    if chance is None:
        return "The substructure is looked at. The alarm is not raised again until its level changes."
    result = GroundSpec(failure_probability=chance)
    state.register = state.register.model_copy(update={"substructure": result})
    state.diary.changed_keys["substructure"] = turn.event.time
    state.lay_out(state.section.sleepers, state.section.elements_per_rail)
    review_ground(turn, has_new_figure=True)
    if data.kind == "improve-substructure":
        state.known.ground_ordered.pop(0, None)
    state.known.reconsider_ground(0)
    return f"The chance of substructure failure is now {100 * chance:.3g}%. {turn.rank()}"


def review_ground(turn: Turn, *, has_new_figure: bool = False) -> None:
    """Restrict a section whose substructure calls for it. Only a new figure ends that."""
    state = turn.state
    rule = turn.live.policy.substructure
    restrictions = state.restrictions.caused_by("substructure")
    if state.known.ground and rule.levels(state.known.ground_chance)[0] == RESTRICTION:
        whole = SpeedRestriction(
            made_id("substructure", turn.event.source, turn.event.id, state.section.name),
            "substructure",
            0.0,
            state.section.length_km,
            turn.event.time,
            "The chance of substructure failure is at the restriction level.",
        )
        for restriction in restrictions or [whole]:
            state.restrictions.put(restriction.tightened(ground_restriction(rule)))
    elif has_new_figure:
        for restriction in restrictions:
            state.restrictions.end(restriction.id, turn.ending("The substructure has a new figure."))
