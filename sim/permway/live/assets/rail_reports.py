"""Answering reports of cracks and breaks, with a defect, an order and any restriction for each.

A crack is sized by its state (X1 is small and X2 is large), by `head_percent`, the share of the
rail's head that is cracked, or by both.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permway.decision.rail_limits import find_test_monitor
from permway.errors import quoted
from permway.files.rail_records import state_of_head
from permway.live import protection
from permway.live.asset_history import PASSES_REMEMBERED
from permway.live.assets import rail_defects
from permway.live.defects import RailDefect, RailSize, sighting_record
from permway.live.payloads import Finding, RailBroken, RailInspected
from permway.live.places import RailPlace, rail_place
from permway.live.section_update import SectionUpdate
from permway.track.layout import Section
from permway.track.reports import BROKEN, OK, RAIL_STATES, X2, RailReport
from permway.track.units import YEAR

_UNSIZED_PERCENT = 50  # a crack that was not measured is sorted as if it had this size
_BREAKS_KEPT_SECONDS = 2 * YEAR  # a rule pack's test period may depend on these years' breaks


class Sighting(NamedTuple):
    """One finding of a defect, placed and sized, and the monitor that reported it."""

    finding: Finding
    place: RailPlace
    size: RailSize
    monitor: str | None


def inspect_rails(update: SectionUpdate, data: RailInspected) -> str:
    """Answer what a monitor found in one pass. A full test restarts the wait for the next test."""
    is_test = data.test
    if is_test is None:
        monitors = update.live.policy.monitors
        test_monitor = find_test_monitor(monitors)
        is_test = test_monitor is not None and data.monitor == monitors[test_monitor].name
    if is_test and update.event.misdated_us is None:
        _record_test(update)
    fields = [f"data.findings[{number}]" for number in range(1, len(data.findings) + 1)]
    return _answer_findings(update, data.monitor, data.findings, fields)


def report_break(update: SectionUpdate, data: RailBroken) -> str:
    """Answer a report of a broken rail. If it names no monitor, it is taken as a driver's."""
    finding = Finding(**data.model_dump(exclude={"monitor"}), state="broken")
    return _answer_findings(update, data.monitor or "driver", [finding], ["data"])


def _record_test(update: SectionUpdate) -> None:
    """Remember a test. If it is the latest, count time and tonnage to the next from it."""
    state = update.state
    timeline = state.timeline
    time = update.event.time
    is_latest = not timeline.tests or time >= timeline.tested
    timeline.tests = sorted({*timeline.tests[-PASSES_REMEMBERED:], time})
    if is_latest:
        tonnage_known_until = max(timeline.tonnage_at, timeline.registered)
        unrecorded_years = max(time - tonnage_known_until, 0) / YEAR
        unrecorded_mgt = unrecorded_years * state.section.annual_mgt
        timeline.tested = time
        # `known` holds this one section, at index 0.
        timeline.tested_mgt = float(state.known.tonnage_mgt[0]) + unrecorded_mgt


def _answer_findings(
    update: SectionUpdate,
    monitor: str | None,
    findings: Sequence[Finding],
    fields: Sequence[str],
) -> str:
    """Take in every finding. *fields* say where each is in the event, for a refusal."""
    state = update.state
    sightings = _read_findings(update, monitor, findings, fields)
    if not sightings:
        return "No defect was found."
    has_cracks = any(sighting.size.state != BROKEN for sighting in sightings)
    if has_cracks and monitor not in update.live.policy.reporters:
        lack = f"The policy has no monitor {quoted(monitor)}" if monitor else "No monitor is named"
        update.note(f"{lack}, so the shortest delay of any applies.")
    oldest = update.event.time - _BREAKS_KEPT_SECONDS
    state.timeline.breaks = [
        (time, distance_km) for time, distance_km in state.timeline.breaks if time > oldest
    ]

    orders_before = set(state.orders.entries)
    defects = {}
    for sighting in _worst_first(sightings, state.section):
        defect = _answer_sighting(update, sighting)
        defects[defect.id] = defect
    already_ordered = sum(defect.order in orders_before for defect in defects.values())
    update.outcome.inputs["already_ordered"] = already_ordered
    return (
        f"Defects found: {len(defects):,}. Newly ordered: {len(defects) - already_ordered:,}. "
        f"Already ordered: {already_ordered:,}."
    )


def _read_findings(
    update: SectionUpdate,
    monitor: str | None,
    findings: Sequence[Finding],
    fields: Sequence[str],
) -> list[Sighting]:
    """Return the findings that are of defects. A finding of sound rail closes nothing."""
    sightings = []
    for finding, field in zip(findings, fields, strict=True):
        place = rail_place(update, finding.element, finding, field)
        size = _worst_size(finding)
        if size.state != OK:
            sightings.append(Sighting(finding, place, size, monitor))
        elif rail_defects.defects_at(update.state, finding.rail, place):
            update.note(
                "Rail with an open defect is reported ok. "
                "The defect stays open until it is closed.",
            )
    return sightings


def _worst_size(finding: Finding) -> RailSize:
    """Return the worse of a finding's state and the state that its size implies.

    A length says nothing of how much of the head is cracked, so it is taken as a large crack.
    """
    states = [RAIL_STATES.index(finding.state or "ok")]
    if finding.head_percent is not None:
        states.append(_state_by_size(finding.head_percent))
    elif finding.length_mm is not None:
        states.append(X2)
    return RailSize(max(states), finding.head_percent or None)


def _state_by_size(head_percent: float) -> int:
    return int(state_of_head(np.array(head_percent)))


def _worst_first(sightings: list[Sighting], section: Section) -> list[Sighting]:
    """Return sightings by rail and element, with the worst in each element first."""
    return sorted(
        sightings,
        key=lambda sighting: (
            sighting.finding.rail,
            section.element_at(sighting.place.middle_km),
            -sighting.size.state,
            -(sighting.size.head_percent or _UNSIZED_PERCENT),
        ),
    )


def _answer_sighting(update: SectionUpdate, sighting: Sighting) -> RailDefect:
    """Open a defect or add to one, decide on its order, and restrict the speed over it."""
    state = update.state
    time = update.event.time
    finding = sighting.finding
    old = rail_defects.find_same_defect(state, finding.rail, sighting.place, finding.track)
    defect = _with_sighting(update, old, sighting)
    _question_size(update, sighting, old, defect)
    if defect.state == BROKEN and (old is None or old.state != BROKEN):
        state.timeline.breaks.append((time, defect.at_km))

    # A defect that has grown, or a break that is reported again, needs its full protection.
    has_grown = old is not None and defect.is_worse_than(old.worst)
    is_break_again = old is not None and sighting.size.state == BROKEN
    needs_full_protection = has_grown or is_break_again
    if needs_full_protection:
        defect = _undo_easing(update, defect)

    defect = _order_work(update, defect, old, sighting)
    defect = replace(defect, judged=rail_defects.is_judged(update, defect))
    protection.store_defect(update, defect)
    other_place_km = protection.question_report(update, defect, sighting.finding)
    speed, tightening = rail_defects.speed_limits(update, defect, sighting.size, since=time)
    protection.restrict(
        update,
        defect,
        speed,
        tightening,
        undo_lifting=needs_full_protection,
        other_place_km=other_place_km,
    )
    rail_defects.refresh_element(state, defect.rail, defect.at_km)
    return defect


def _with_sighting(update: SectionUpdate, old: RailDefect | None, sighting: Sighting) -> RailDefect:
    """Return a new defect, or *old* at the worst of all that has been said of it."""
    event = update.event
    finding, place, size, monitor = sighting
    report = sighting_record(event, finding.model_dump(exclude_none=True) | {"monitor": monitor})
    if old is None:
        return RailDefect.first_seen_in(
            event,
            report,
            (place.start_km, place.end_km),
            rail=finding.rail,
            exact=place.exact,
            state=size.state,
            head_percent=size.head_percent,
            grown=event.time,
            monitor=monitor,
        )
    largest_percent = max(old.head_percent or 0, size.head_percent or 0)
    defect = replace(
        old.seen_again(event, report),
        start_km=min(old.start_km, place.start_km),
        end_km=max(old.end_km, place.end_km),
        state=max(old.state, size.state),
        head_percent=largest_percent or None,
    )
    if defect.is_worse_than(old.worst):
        return replace(defect, grown=event.time, monitor=monitor)
    return defect


def _question_size(
    update: SectionUpdate,
    sighting: Sighting,
    old: RailDefect | None,
    defect: RailDefect,
) -> None:
    """Ask a person about a crack that has two sizes, in this report or between two reports."""
    finding = sighting.finding
    description = defect.in_words(update.state.section)
    if finding.length_mm is not None and finding.head_percent is None:
        update.note(
            "A defect that is sized by length is treated as a transverse defect of unknown size.",
        )
    if finding.state not in (None, "broken") and finding.head_percent is not None:
        state_by_size = RAIL_STATES[_state_by_size(finding.head_percent)]
        if state_by_size != finding.state:
            update.raise_concern(
                "confirm",
                f"{description} is reported as {finding.state}, and as "
                f"{finding.head_percent:g}% of the head. The worse is taken. Confirm it.",
                defect.id,
            )
    if old is None:
        return
    has_milder_state = sighting.size.state < old.state
    has_smaller_share = (sighting.size.head_percent or math.inf) < (old.head_percent or 0)
    if has_milder_state or has_smaller_share:
        update.raise_concern(
            "confirm",
            f"{description} is reported at two sizes. The larger is kept. Confirm it.",
            defect.id,
        )


def _undo_easing(update: SectionUpdate, defect: RailDefect) -> RailDefect:
    """Return a defect without its temporary repair. Tell a person if its speed had been raised."""
    restriction = update.state.restrictions.open.get(protection.restriction_id(defect))
    if defect.temporary_repair or (restriction and restriction.lifted):
        update.raise_concern(
            "confirm",
            f"{defect.in_words(update.state.section)} is reported again since its restriction was "
            "eased or lifted, so the full restriction is back. Check it, and ease or lift that "
            "again if it is safe.",
            defect.id,
        )
    return replace(defect, temporary_repair=None)


def _order_work(
    update: SectionUpdate,
    defect: RailDefect,
    old: RailDefect | None,
    sighting: Sighting,
) -> RailDefect:
    """Put one sighting to the decision function, and return the defect with any new order.

    The decision function is told of this defect's own order alone, so that two defects in one
    element get an order each.
    """
    state = update.state
    element = rail_defects.element_index(state.section, defect.rail, defect.at_km)
    if old and old.order:
        rail_defects.set_element(state, element, [old])
        size = sighting.size
    else:  # no order answers the earlier reports, so this one must answer the worst of them
        rail_defects.set_element(state, element, [])
        size = defect.size
    decision = update.decide(_one_finding_report(update, element, size, sighting.monitor))
    state.known.rail_head_percent.pop(element, None)
    for order in decision.orders:
        where = defect.where(state.section)
        record = update.issue_order(order, where=where)
        defect = protection.attach_order(update, defect, record, order.due)
    return defect


def _one_finding_report(
    update: SectionUpdate,
    element: int,
    size: RailSize,
    monitor: str | None,
) -> RailReport:
    """Return one finding in the form that the decision function takes."""
    reporters = update.live.policy.reporters
    # The last reporter stands for any that the policy does not list.
    reporter = reporters.index(monitor) if monitor in reporters else len(reporters) - 1
    return RailReport(
        times=np.array([update.event.time], np.int64),
        elements=np.array([element], np.int64),
        states=np.array([size.state], np.uint8),
        monitors=np.array([reporter], np.int64),
        head_percent=None if math.isnan(size.judged_percent) else np.array([size.judged_percent]),
        reporter=monitor,
    )
