"""Where a section stands: its reliability, and when it must next be looked at."""

import math
from typing import Any

import numpy as np

from permway.decision.packs import uncovered
from permway.decision.rail_limits import rail_test_period
from permway.decision.schedule import RailTestClock
from permway.live.clock import MICRO, stamp
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.tonnage.ranking import CLASSES, classify, rank
from permway.track.known import COMPONENTS
from permway.track.layout import RAILS
from permway.track.units import YEAR


def section_status(state: SectionState, live: LivePolicy) -> dict[str, Any]:
    """The figures by which sections are listed and ranked. Times are on the clock."""
    known, curves = state.known, live.policy.curves
    reliability = rank(
        curves,
        known.tonnage_mgt,
        known.failed_shares,
        known.substructure_chance,
    ).reliability
    return {
        "tonnage_mgt": float(known.tonnage_mgt[0]),
        "reliability": float(reliability[0]),
        "risk_class": CLASSES[classify(curves, reliability)[0]],
        "substructure_failure_probability": known.substructure[0].failure_probability
        if known.substructure
        else None,
        "failed_sleepers": int(np.count_nonzero(known.failed)),
        "rail_defects": state.defects.count(*RAILS),
        "unfinished_orders": len(state.orders.entries),
        "inspection_due": None if state.timeline.retired else _inspection_due(state, live),
        "rail_test_due": None if state.timeline.retired else _rail_test_due(state, live),
        "not_judged": uncovered(live.policy.packs, state.section),
    }


def details(state: SectionState) -> dict[str, Any]:
    """All else that is known of a section."""
    known, section, timeline = state.known, state.section, state.timeline
    shares = zip(COMPONENTS, known.failed_shares[0].tolist(), strict=True)
    return {
        "register": state.register.model_dump(exclude_none=True, exclude={"section"}),
        "elements_per_rail": section.elements_per_rail,
        "failed": (np.flatnonzero(known.failed) + 1).tolist(),
        "failed_shares": {name: share for name, share in shares if not math.isnan(share)},
        "work_orders": list(state.orders.entries),
        "events": timeline.events,
        "latest_event": stamp(timeline.latest_us // MICRO),
    }


def _inspection_due(state: SectionState, live: LivePolicy) -> int | None:
    """Return the date that the last inspection named, or one period after the longest unseen part."""
    seen = [time for _, _, time in state.timeline.seen]
    if not seen or live.policy.sleeper_model is None:
        return None
    by_policy = live.policy.schedule.inspections(min(seen)).after(min(seen))
    was_seen_whole = min(seen) == max(seen)
    if state.timeline.next_inspection is not None and (was_seen_whole or by_policy is None):
        return state.timeline.next_inspection
    return by_policy


def _rail_test_due(state: SectionState, live: LivePolicy) -> int | None:
    """Return when the policy's test monitor, or a rule pack, wants the next rail test."""
    timeline = state.timeline
    breaks = [time for time, _ in timeline.breaks]
    latest = max([timeline.tested, *breaks])
    years_ago = [(latest - time) // YEAR for time in breaks]
    days, mgt = rail_test_period(
        live.policy.monitors,
        live.policy.packs,
        state.section,
        breaks=(years_ago.count(0), years_ago.count(1)),
    )
    carried_mgt = float(state.known.tonnage_mgt[0]) - timeline.tested_mgt
    clock = RailTestClock(timeline.tested, carried_mgt, timeline.tonnage_at)
    return clock.due(days, mgt, state.section.annual_mgt)
