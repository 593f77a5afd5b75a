"""Handlers for events that say that work is completed, scheduled or cancelled.

Each changes one section's state, and returns the reason to show. The state's `known` holds that
section alone, at index 0.
"""

from dataclasses import replace

from permway.live.asset import WorkKind
from permway.live.asset_history import AssetHistory
from permway.live.assets import ASSET_BY_NAME, ASSET_BY_WORK_KIND, ASSETS
from permway.live.assets.sleeper_work import keeping_open_failures
from permway.live.clock import format_timestamp
from permway.live.event import EventError
from permway.live.payloads import OrderCancelled, OrderScheduled, WorkCompleted
from permway.live.section_update import SectionUpdate

_NOT_OPEN = "That order was not open at this time, so nothing changes."
_RENEWED = "The section was renewed."
# The fields of completed work that go with some kinds, and are refused on the rest.
_FIELDS_OF_SOME_KINDS = ("sleepers", "rail", "measure", "work", "failure_probability")


def complete_work(update: SectionUpdate, data: WorkCompleted) -> str:
    """Record work that was done, whether or not it was ordered."""
    if data.kind is None:
        raise EventError("data.kind is missing; add it, or name the work_order")
    work_kind = _find_work_kind(data.kind)
    _check_fields(data, work_kind)

    orders_before = len(update.state.orders.entries)
    reason = work_kind.complete(update, data)
    if not work_kind.counts_closed_orders:
        return reason
    orders_closed = orders_before - len(update.state.orders.entries)
    return f"{reason} Orders closed: {orders_closed:,}."


def _find_work_kind(kind: str) -> WorkKind:
    if kind == "renew-section":  # the one kind that is done to every asset
        return WorkKind(_renew_section)
    return ASSET_BY_WORK_KIND[kind].work_kinds[kind]


def _check_fields(data: WorkCompleted, work_kind: WorkKind) -> None:
    """Refuse work that lacks the field that its kind needs, or has one of another kind's."""
    required = work_kind.required_field
    if required and getattr(data, required) is None:
        raise EventError(f"data.{required} is missing; add it, or name the work_order")
    allowed = (required, *work_kind.optional_fields)
    for name in _FIELDS_OF_SOME_KINDS:
        if name not in allowed and getattr(data, name) is not None:
            raise EventError(f"data.{name} does not go with the kind {data.kind}; remove it")


def _renew_section(update: SectionUpdate, data: WorkCompleted) -> str:
    """Record that the section has new rails and sleepers.

    Its defects are closed only if the renewal was ordered, or a planner vouches for it.
    """
    state = update.state
    event = update.event
    if event.time < state.timeline.registered:
        raise EventError(
            "time is before the section was registered; give its ages and tonnage there instead",
        )
    renewal_orders = state.orders.of_kind("renew-section")
    if renewal_orders or event.context.may_renew or event.is_simulated:
        _close_renewed_defects(update)
    elif state.defects.open:
        update.raise_concern(
            "confirm",
            "A renewal is recorded that nobody ordered. The section's defects stay open.",
        )
    for order_id in renewal_orders:
        state.orders.close(order_id, "done", update.ending(data.note))

    with keeping_open_failures(state):
        state.known.section_renewed(0, event.time)
    state.timeline.tonnage_at = event.time
    section = state.section
    state.asset_history = AssetHistory.blank(section.sleepers, section.elements_per_rail)
    for asset in ASSETS:
        asset.renew(update)
    return "The section is renewed."


def _close_renewed_defects(update: SectionUpdate) -> None:
    """Close the defects on a renewed section. Any that lie beyond its ends stay open."""
    state = update.state
    for defect in list(state.defects.open.values()):
        if defect.lies_on(state.section):
            ASSET_BY_NAME[defect.asset].close_renewed_defect(update, defect, _RENEWED)
    for asset in ASSETS:
        asset.close_renewed_groups(update, _RENEWED)


def schedule_order(update: SectionUpdate, data: OrderScheduled) -> str:
    """Give an order a date, and perhaps a crew."""
    orders = update.state.orders
    if data.work_order not in orders.entries:
        return _NOT_OPEN
    scheduled_for = format_timestamp(data.scheduled_for)
    orders.update(data.work_order, status="scheduled", scheduled_for=scheduled_for, crew=data.crew)
    return f"Order {data.work_order} is scheduled for {scheduled_for}."


def cancel_order(update: SectionUpdate, data: OrderCancelled) -> str:
    """Cancel an order. Its defects and their restrictions stay, and a person is told of them."""
    state = update.state
    order_id = data.work_order
    entry = state.orders.entries.get(order_id)
    if entry is None:
        return _NOT_OPEN
    progress = entry["progress"]
    if entry["kind"] == "renew-section":
        state.known.renewal_ordered[0] = False
    else:
        ASSET_BY_WORK_KIND[entry["kind"]].forget_order(state, progress)
    state.orders.close(order_id, "cancelled", update.ending(data.reason))

    for defect_id in progress["defects"]:
        defect = state.defects.open.get(defect_id)
        if defect is None:
            continue
        if defect.order:
            state.defects.put(replace(defect, order=None))
        update.raise_concern(
            "no-order",
            f"Order {order_id} was cancelled, so {defect.in_words(state.section)} has no order. "
            "It stays open, with any restriction, until it is closed as mended, not found or in "
            "error.",
            defect.id,
        )
    return (
        f"Order {order_id} is cancelled. Its defects and restrictions stay, "
        "and are ordered again if they are seen again."
    )
