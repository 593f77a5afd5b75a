"""Work that is completed, scheduled or cancelled."""

import math

import numpy as np

from permway.live.clock import stamp
from permway.live.event import EventError
from permway.live.ground_events import complete_ground_work
from permway.live.past import REMEMBERED, Past
from permway.live.payloads import OrderCancelled, OrderScheduled, WorkCompleted
from permway.live.sleeper_events import review_speeds
from permway.live.turn import Turn, listed
from permway.track.known import NO_ORDER
from permway.track.orders import GROUND_KINDS

_NOT_OPEN = "That order was not open at this time, so nothing changes."


def complete_work(turn: Turn, data: WorkCompleted) -> str:
    needs = {"replace-sleepers": "sleepers", "repair-rail": "rail", "mend-broken-rail": "rail", None: "kind"}
    needed = "measure" if data.kind == "correct-geometry" else needs.get(data.kind)
    if needed and getattr(data, needed) is None:
        raise EventError(f"data.{needed} is missing; add it, or name the work_order")
    if stray := [key for key in ("sleepers", "rail", "measure") if key != needed and getattr(data, key) is not None]:
        raise EventError(f"data.{stray[0]} does not go with the kind {data.kind}; remove it")
    if data.kind in GROUND_KINDS:
        return complete_ground_work(turn, data)
    if data.work is not None or data.failure_probability is not None:
        raise EventError(
            f"data.{'work' if data.work else 'failure_probability'} does not go with the kind {data.kind}; remove it"
        )
    ending, before = turn.ending(data.note), len(turn.state.book.entries)
    if data.sleepers:
        done = _replace_sleepers(turn, data)
    elif data.rail:
        element = turn.element(data.rail, data.element, data, "data")
        _, rail, number = turn.state.known.layout.locate_element(element)
        turn.state.known.rails_attended(np.array([element]))
        if not data.nothing_found:
            turn.state.past.rail_laid[element] = turn.event.time
            turn.state.past.rail_repaired[element] = data.kind == "repair-rail"
        for order in list(turn.state.book.matching(rail=rail, element=number)):
            turn.state.book.close(order, "done", ending)
        done = f"Element {number} of the {rail} rail is attended to."
    elif data.measure:
        done = _correct_geometry(turn, data)
    elif data.kind == "renew-section":
        done = _renew(turn, data)
    else:
        turn.state.diary.grindings = [*turn.state.diary.grindings[-REMEMBERED:], turn.event.time]
        return "The rails are ground. Known defects stay on order."
    return f"{done} Orders closed: {before - len(turn.state.book.entries):,}."


def _replace_sleepers(turn: Turn, data: WorkCompleted) -> str:
    known, model = turn.state.known, turn.live.policy.sleeper_model
    sleepers = turn.sleepers(data.sleepers or [], "data.sleepers")
    replacement = data.replacement or (model.replacement if model else "new")
    turn.state.past.sleepers_replaced(sleepers.tolist(), known.laid, turn.event.time)
    known.sleepers_replaced(sleepers, turn.event.time, new=replacement == "new")
    numbers = (sleepers + 1).tolist()
    turn.state.book.sleepers_replaced(numbers, turn.ending(data.note))
    review_speeds(turn)
    return f"Sleepers {listed(numbers)} are replaced with {replacement} ones."


def _correct_geometry(turn: Turn, data: WorkCompleted) -> str:
    km, jobs = turn.distance_km(data, "data"), turn.state.known.geometry.get(0, {})
    reach = max((pack.geometry.same_defect_km for pack in turn.live.policy.packs if pack.geometry), default=0.0)
    gap, spot = min(((abs(at - km), at) for measure, at in jobs if measure == data.measure), default=(math.inf, km))
    if gap <= reach + 1e-9:
        del jobs[data.measure or "", spot]
        for order in list(turn.state.book.matching(measure=data.measure, distance_km=spot)):
            turn.state.book.close(order, "done", turn.ending(data.note))
    return f"The {data.measure} {km * 1000:.0f} m along is corrected."


def _renew(turn: Turn, data: WorkCompleted) -> str:
    state, time = turn.state, turn.event.time
    if time < state.diary.registered:
        raise EventError("time is before the section was registered; give its ages and tonnage there instead")
    state.known.section_renewed(0, time)
    for order, entry in list(state.book.entries.items()):
        if entry["kind"] in GROUND_KINDS:
            continue
        own = entry["kind"] == "renew-section"
        ending = turn.ending(data.note if own else "The section was renewed.")
        state.book.close(order, "done" if own else "superseded", ending)
    diary, state.past = state.diary, Past.blank(state.section.sleepers, state.section.elements_per_rail)
    state.past.rail_laid[:] = time
    diary.seen = [[1, state.section.sleepers, time]] * bool(state.section.sleepers)
    diary.laid_between, diary.rails_laid, diary.breaks = None, float(time), []
    diary.tonnage_at = diary.tested = time
    diary.tested_mgt = 0.0
    return "The section is renewed."


def schedule_order(turn: Turn, data: OrderScheduled) -> str:
    if data.work_order not in turn.state.book.entries:
        return _NOT_OPEN
    turn.state.book.update(data.work_order, status="scheduled", scheduled_for=stamp(data.scheduled_for), crew=data.crew)
    return f"Order {data.work_order} is scheduled for {stamp(data.scheduled_for)}."


def cancel_order(turn: Turn, data: OrderCancelled) -> str:
    known, entry = turn.state.known, turn.state.book.entries.get(data.work_order)
    if entry is None:
        return _NOT_OPEN
    if "remaining" in entry["progress"]:
        known.sleeper_order[np.array(entry["progress"]["remaining"]) - 1] = NO_ORDER
    elif "rail" in entry:
        known.rails_attended(np.array([turn.element(entry["rail"], entry["element"], WorkCompleted(), "data")]))
    elif "measure" in entry:
        del known.geometry[0][entry["measure"], entry["distance_km"]]
    elif entry["kind"] in GROUND_KINDS:
        del known.ground_ordered[0]
    else:
        known.renewal_ordered[0] = False
    turn.state.book.close(data.work_order, "cancelled", turn.ending(data.reason))
    return f"Order {data.work_order} is cancelled. If its defect is seen again, it will be ordered again."
