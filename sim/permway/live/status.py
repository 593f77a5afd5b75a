"""A section's present condition: its reliability, and when it must next be looked at."""

import math
from typing import Any

import numpy as np

from permway.decision.packs import uncovered_section_caveat
from permway.live.assets import ASSETS
from permway.live.clock import US_PER_SECOND, format_timestamp
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.tonnage.ranking import CLASSES, classify, rank
from permway.track.known import COMPONENTS


def section_status(state: SectionState, live: LivePolicy) -> dict[str, Any]:
    """Return the figures by which sections are listed and ranked.

    Due dates are seconds on the clock. `not_judged` is a sentence on why no rule pack covers the
    section, or None.
    """
    known = state.known  # it holds this one section, at index 0
    curves = live.policy.curves
    ranking = rank(curves, known.tonnage_mgt, known.failed_shares, known.substructure_chance)
    status = {
        "tonnage_mgt": float(known.tonnage_mgt[0]),
        "reliability": float(ranking.reliability[0]),
        "risk_class": CLASSES[classify(curves, ranking.reliability)[0]],
        "unfinished_orders": len(state.orders.entries),
        "not_judged": uncovered_section_caveat(live.policy.packs, state.section),
    }
    for asset in ASSETS:
        status |= asset.status(state, live)
    return status


def section_details(state: SectionState) -> dict[str, Any]:
    """Return what the API shows of one section, beyond its status."""
    known = state.known
    shares = zip(COMPONENTS, known.failed_shares[0].tolist(), strict=True)
    counted_shares = {component: share for component, share in shares if not math.isnan(share)}
    return {
        "register": state.register.model_dump(exclude_none=True, exclude={"section"}),
        "elements_per_rail": state.section.elements_per_rail,
        "failed": (np.flatnonzero(known.failed) + 1).tolist(),
        "failed_shares": counted_shares,
        "work_orders": list(state.orders.entries),
        "events": state.timeline.events,
        "latest_event": format_timestamp(state.timeline.latest_us // US_PER_SECOND),
    }
