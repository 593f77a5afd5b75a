"""Handing all that is known of some track from the section that had it to the one that has it now.

This happens when sections are split, merged, renamed or given new ends. The old section is the
*source*, and the new one is the *target*, or successor.
"""

from dataclasses import replace

from permway.live.assets import ASSET_BY_NAME, ASSETS
from permway.live.relocating import Relocation
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionSpec
from permway.track.orders import SUBSTRUCTURE_KINDS

# The kinds of order that are about a whole section, and answer no defect.
WHOLE_SECTION_KINDS = ("renew-section", *SUBSTRUCTURE_KINDS)


def make_successor(
    update: SectionUpdate,
    source: SectionState,
    register: SectionSpec,
    *,
    sleepers: int,
    elements_per_rail: int,
) -> SectionUpdate:
    """Make a new section with the dates and the tonnage of *source*, and return an update for it.

    It has no defects, restrictions or orders until `hand_over` gives it them.
    """
    timeline = replace(
        source.timeline,
        registered_as=dict(source.timeline.registered_as),
        changed_keys=dict(source.timeline.changed_keys),
        seen=[],
        breaks=[],
        recent_work=[],
    )
    state = SectionState.blank(register, sleepers, elements_per_rail, update.live.segment, timeline)
    state.known.tonnage_mgt[:] = source.known.tonnage_mgt
    state.known.failed_shares[:] = source.known.failed_shares
    state.orders.recent = {time: dict(counts) for time, counts in source.orders.recent.items()}
    successor = SectionUpdate(state, update.event, update.live, update.outcome)
    for asset in ASSETS:
        asset.inherit(successor, source)
    return successor


def hand_over(relocation: Relocation, *, keep_orders: bool) -> None:
    """Give the target the history, the defects and the work of a stretch of the source.

    Orders for defects always go with them. Orders for the whole section go only with
    *keep_orders*. Otherwise they are superseded, and the next decision orders afresh.
    """
    _hand_over_history(relocation)
    hand_over_defects(relocation)
    _hand_over_whole_section_work(relocation, keep_orders=keep_orders)


def _hand_over_history(relocation: Relocation) -> None:
    for asset in ASSETS:
        asset.carry_history(relocation)
    relocation.target.timeline.recent_work += [
        (time, lane, relocation.shift.to_target(distance_km))
        for time, lane, distance_km in relocation.source.timeline.recent_work
        if relocation.covers(distance_km)
    ]


def hand_over_defects(relocation: Relocation) -> None:
    """Move the open defects, with their restrictions and orders, and planners' restrictions."""
    source = relocation.source
    for defect in list(source.defects.open.values()):
        if relocation.covers(defect.at_km):
            ASSET_BY_NAME[defect.asset].carry_defect(relocation, defect)
    for asset in ASSETS:
        asset.carry_groups(relocation)
    for restriction in source.restrictions.caused_by("planner"):
        relocation.move_restriction(restriction)


def _hand_over_whole_section_work(relocation: Relocation, *, keep_orders: bool) -> None:
    source = relocation.source
    target = relocation.target
    for asset in ASSETS:
        asset.carry_whole_section_work(relocation, keep_orders=keep_orders)
    for order_id in source.orders.of_kind(*WHOLE_SECTION_KINDS):
        if keep_orders:
            relocation.move_order(order_id, 0.0, target.section.length_km)
        else:
            ending = relocation.update.ending("The section's ends have changed.")
            source.orders.close(order_id, "superseded", ending)
    if keep_orders:  # each `known` holds one section, at index 0
        target.known.renewal_ordered[0] = source.known.renewal_ordered[0]
