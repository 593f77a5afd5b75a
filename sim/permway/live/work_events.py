"""Work that is completed, scheduled or cancelled."""

from dataclasses import replace

import numpy as np

from permway.live import protection
from permway.live.asset_history import REMEMBERED, AssetHistory
from permway.live.assets import sleeper_defects
from permway.live.assets.geometry import correct_geometry
from permway.live.assets.rails import complete_rail_work, update_element
from permway.live.assets.sleepers import deal_with, replace_sleepers
from permway.live.assets.substructure import complete_substructure_work
from permway.live.clock import stamp
from permway.live.defects import RailDefect, SleeperDefect
from permway.live.event import EventError
from permway.live.payloads import OrderCancelled, OrderScheduled, WorkCompleted
from permway.live.section_update import SectionUpdate
from permway.track.known import NO_ORDER
from permway.track.orders import SUBSTRUCTURE_KINDS

_NOT_OPEN = "That order was not open at this time, so nothing changes."
_RENEWED = "The section was renewed."
_NEEDED_FOR = {
    "replace-sleepers": "sleepers",
    "repair-rail": "rail",
    "mend-broken-rail": "rail",
    "correct-geometry": "measure",
    None: "kind",
}


def complete_work(update: SectionUpdate, data: WorkCompleted) -> str:
    needed = _NEEDED_FOR.get(data.kind)
    if needed and getattr(data, needed) is None:
        raise EventError(f"data.{needed} is missing; add it, or name the work_order")
    if stray := [
        key
        for key in ("sleepers", "rail", "measure")
        if key != needed and getattr(data, key) is not None
    ]:
        raise EventError(f"data.{stray[0]} does not go with the kind {data.kind}; remove it")
    if data.kind in SUBSTRUCTURE_KINDS:
        return complete_substructure_work(update, data)
    if data.work is not None or data.failure_probability is not None:
        raise EventError(
            f"data.{'work' if data.work else 'failure_probability'} does not go with the kind {data.kind}; remove it",
        )
    orders_before = len(update.state.orders.entries)
    if data.sleepers:
        done = replace_sleepers(update, data)
    elif data.rail:
        done = complete_rail_work(update, data)
    elif data.measure:
        done = correct_geometry(update, data)
    elif data.kind == "renew-section":
        done = _renew(update, data)
    else:
        update.state.timeline.grindings = [
            *update.state.timeline.grindings[-REMEMBERED:],
            update.event.time,
        ]
        return "The rails are ground. Known defects stay on order."
    return f"{done} Orders closed: {orders_before - len(update.state.orders.entries):,}."


def _renew(update: SectionUpdate, data: WorkCompleted) -> str:
    """Start the section's life again. Its defects go only if the renewal was ordered, or a planner says so."""
    state = update.state
    time = update.event.time
    if time < state.timeline.registered:
        raise EventError(
            "time is before the section was registered; give its ages and tonnage there instead",
        )
    renewals = state.orders.of_kind("renew-section")
    if renewals or update.event.context.may_renew or update.event.is_simulated:
        _close_renewed_defects(update)
    elif state.defects.open:
        update.concern(
            "confirm",
            "A renewal is recorded that nobody ordered. The section's defects stay open.",
        )
    for order in renewals:
        state.orders.close(order, "done", update.ending(data.note))
    still_failed = (
        sleeper_defects.on_section(
            state,
            sleeper_defects.sleepers_of(state.defects.sleeper_defects()),
        )
        - 1
    )
    still_ordered = state.known.sleeper_order[still_failed]
    state.known.section_renewed(0, time)
    state.known.failed[still_failed] = True
    state.known.sleeper_order[still_failed] = still_ordered
    for defect in state.defects.every(RailDefect):
        update_element(state, defect.rail, defect.at_km)
    state.asset_history = AssetHistory.blank(
        state.section.sleepers,
        state.section.elements_per_rail,
    )
    state.asset_history.rail_laid[:] = time
    timeline = state.timeline
    timeline.seen = [[1, state.section.sleepers, time]] if state.section.sleepers else []
    timeline.laid_between = None
    timeline.rails_laid = float(time)
    timeline.breaks = []
    timeline.tonnage_at = timeline.tested = timeline.sleepers_learned = time
    timeline.tested_mgt = 0.0
    return "The section is renewed."


def _close_renewed_defects(update: SectionUpdate) -> None:
    state = update.state
    for defect in list(state.defects.open.values()):
        if isinstance(defect, SleeperDefect) or not defect.lies_on(state.section):
            continue
        if protection.may_close(update, defect, "mended"):
            protection.close(update, defect, "mended", _RENEWED, order_status="superseded")
    ordered = np.flatnonzero(state.known.sleeper_order != NO_ORDER) + 1
    failed = sleeper_defects.on_section(
        state,
        sleeper_defects.sleepers_of(state.defects.sleeper_defects()),
    )
    deal_with(
        update,
        np.union1d(ordered, failed).tolist(),
        "mended",
        _RENEWED,
        order_status="superseded",
    )


def schedule_order(update: SectionUpdate, data: OrderScheduled) -> str:
    if data.work_order not in update.state.orders.entries:
        return _NOT_OPEN
    update.state.orders.update(
        data.work_order,
        status="scheduled",
        scheduled_for=stamp(data.scheduled_for),
        crew=data.crew,
    )
    return f"Order {data.work_order} is scheduled for {stamp(data.scheduled_for)}."


def cancel_order(update: SectionUpdate, data: OrderCancelled) -> str:
    """Cancel an order. Its defects and their restrictions stay, and a person is told of them."""
    state = update.state
    entry = state.orders.entries.get(data.work_order)
    if entry is None:
        return _NOT_OPEN
    progress = entry["progress"]
    if "remaining" in progress:
        state.known.sleeper_order[np.array(progress["remaining"]) - 1] = NO_ORDER
    elif entry["kind"] in SUBSTRUCTURE_KINDS:
        state.known.substructure_ordered.pop(0, None)
    elif entry["kind"] == "renew-section":
        state.known.renewal_ordered[0] = False
    state.orders.close(data.work_order, "cancelled", update.ending(data.reason))
    for defect in (
        state.defects.open[name] for name in progress["defects"] if name in state.defects.open
    ):
        if defect.order:
            state.defects.put(replace(defect, order=None))
        update.concern(
            "no-order",
            f"Order {data.work_order} was cancelled, so {defect.in_words(state.section)} has no order. "
            "It stays open, with any restriction, until it is closed as mended, not found or in error.",
            defect.id,
        )
    return (
        f"Order {data.work_order} is cancelled. Its defects and restrictions stay, "
        "and are ordered again if they are seen again."
    )
