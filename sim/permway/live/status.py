"""Where a section stands: its reliability, and when it must next be looked at."""

import math
from typing import Any

import numpy as np

from permway.decision.packs import uncovered
from permway.decision.rail_limits import find_test_monitor, required_period
from permway.live.clock import MICRO, stamp
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.tonnage.ranking import CLASSES, classify, rank
from permway.track.known import COMPONENTS
from permway.track.layout import RAILS
from permway.track.units import DAY, MONTH, NEVER, YEAR

_FURTHEST = 1_000 * YEAR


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
    """One period after the part of the section that has gone longest unseen."""
    seen, months = [time for _, _, time in state.timeline.seen], live.keys.inspection_months
    if not seen or live.policy.sleeper_model is None:
        return None
    if state.timeline.next_inspection is not None and (min(seen) == max(seen) or not months):
        return state.timeline.next_inspection
    return min(seen) + round(months * MONTH) if months else None


def _rail_test_due(state: SectionState, live: LivePolicy) -> int | None:
    """By the policy's test monitor and its rule packs, in days or in tonnage, whichever comes first."""
    timeline, section, monitors = state.timeline, state.section, live.policy.monitors
    breaks = [time for time, _ in timeline.breaks]
    latest = max([timeline.tested, *breaks])
    recent, earlier = (
        sum(years * YEAR <= latest - t < (years + 1) * YEAR for t in breaks) for years in (0, 1)
    )
    days, mgt = required_period(live.policy.packs, section, (recent, earlier))
    if (tester := find_test_monitor(monitors)) is not None:
        own = monitors[tester].on(section.name)
        days, mgt = min(days, own.period_days or days), min(mgt, own.period_mgt or mgt)
    wait = min(days * DAY, mgt / section.annual_mgt * YEAR if section.annual_mgt else math.inf)
    due = timeline.tested + round(wait) if wait < _FURTHEST else NEVER
    carried = float(state.known.tonnage_mgt[0]) - timeline.tested_mgt
    if (
        carried >= mgt and timeline.tonnage_at > timeline.tested
    ):  # when it was passed, if the traffic was even
        due = min(
            due,
            timeline.tested + round((timeline.tonnage_at - timeline.tested) * mgt / carried),
        )
    return None if due == NEVER else due
