"""Cracks and breaks: reports of them, and work on them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permway.decision.packs import uncovered
from permway.decision.rail_limits import (
    defect_restriction,
    defect_rules,
    find_test_monitor,
    overdue_tightening,
    speed_over_bars,
)
from permway.errors import quoted
from permway.files.rail_records import state_of_head
from permway.live import protection
from permway.live.asset_history import REMEMBERED
from permway.live.defects import RailDefect, RailSize, report_of
from permway.live.payloads import Finding, RailBroken, RailInspected, WorkCompleted
from permway.live.places import RailPlace, rail_place
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.events import place_record
from permway.track.layout import RAILS
from permway.track.orders import Restriction, Tightening
from permway.track.reports import BROKEN, OK, RAIL_STATES, X2, RailReport
from permway.track.units import NEVER, YEAR

SAME_DEFECT_KM = 0.002
_UNSIZED_PERCENT = 50  # where a crack of unknown size comes, when the worst are taken first


class Sighting(NamedTuple):
    """One finding of a defect, placed and sized."""

    finding: Finding
    place: RailPlace
    size: RailSize


def inspect_rails(update: SectionUpdate, data: RailInspected) -> str:
    monitors = update.live.policy.monitors
    tester = find_test_monitor(monitors)
    by_tester = tester is not None and data.monitor == monitors[tester].name
    is_test = by_tester if data.test is None else data.test
    if is_test and update.event.misdated_us is None:
        _record_test(update)
    names = [f"data.findings[{number}]" for number in range(1, len(data.findings) + 1)]
    return _answer_findings(update, data.monitor, data.findings, names)


def report_break(update: SectionUpdate, data: RailBroken) -> str:
    finding = Finding(**data.model_dump(exclude={"monitor"}), state="broken")
    return _answer_findings(update, data.monitor or "driver", [finding], ["data"])


def _record_test(update: SectionUpdate) -> None:
    state = update.state
    timeline = state.timeline
    time = update.event.time
    if timeline.tests and time < timeline.tested:
        timeline.tests = sorted({*timeline.tests[-REMEMBERED:], time})
        return
    unrecorded_years = max(time - max(timeline.tonnage_at, timeline.registered), 0) / YEAR
    timeline.tested = time
    timeline.tests = sorted({*timeline.tests[-REMEMBERED:], time})
    timeline.tested_mgt = (
        float(state.known.tonnage_mgt[0]) + unrecorded_years * state.section.annual_mgt
    )


def _answer_findings(
    update: SectionUpdate,
    monitor: str | None,
    findings: Sequence[Finding],
    names: Sequence[str],
) -> str:
    sightings = []
    for finding, name in zip(findings, names, strict=True):
        place = rail_place(update, finding.element, finding, name)
        size = _size_of(finding)
        if size.state != OK:
            sightings.append(Sighting(finding, place, size))
        elif _defects_at(update.state, finding.rail, place):
            update.note(
                "Rail with an open defect is reported ok. The defect stays open until it is closed.",
            )
    if not sightings:
        return "No defect was found."
    if monitor not in update.live.policy.reporters and any(
        each.size.state != BROKEN for each in sightings
    ):
        who = f"The policy has no monitor {quoted(monitor)}" if monitor else "No monitor is named"
        update.note(f"{who}, so the shortest delay of any applies.")
    section = update.state.section
    sightings.sort(
        key=lambda each: (
            each.finding.rail,
            section.element_at(each.place.middle_km),
            -each.size.state,
            -(each.size.head_percent or _UNSIZED_PERCENT),
        ),
    )
    timeline = update.state.timeline
    timeline.breaks = [each for each in timeline.breaks if each[0] > update.event.time - 2 * YEAR]
    orders_before = set(update.state.orders.entries)
    defects = {defect.id: defect for defect in (_take(update, each, monitor) for each in sightings)}
    already = sum(defect.order in orders_before for defect in defects.values())
    update.outcome.inputs["already_ordered"] = already
    return f"Defects found: {len(defects):,}. Newly ordered: {len(defects) - already:,}. Already ordered: {already:,}."


def _size_of(finding: Finding) -> RailSize:
    """Return the worst that a finding says. One sized by length counts as a crack of unknown size."""
    states = [RAIL_STATES.index(finding.state or "ok")]
    if finding.head_percent is not None:
        states.append(int(state_of_head(np.array(finding.head_percent))))
    elif finding.length_mm is not None:
        states.append(X2)
    return RailSize(max(states), finding.head_percent or None)


def _take(update: SectionUpdate, sighting: Sighting, monitor: str | None) -> RailDefect:
    """Open a defect or add to one, decide on its order, and protect it."""
    finding, place, size = sighting
    report = report_of(update.event, finding.model_dump(exclude_none=True) | {"monitor": monitor})
    old = _same_defect(update.state, finding.rail, place)
    if old is None:
        defect = RailDefect.first_seen_in(
            update.event,
            report,
            (place.start_km, place.end_km),
            rail=finding.rail,
            exact=place.exact,
            state=size.state,
            head_percent=size.head_percent,
            grown=update.event.time,
            monitor=monitor,
        )
    else:
        defect = _grown(update, old.seen_again(update.event, report), sighting, monitor)
    _question_size(update, sighting, old, defect)
    if defect.state == BROKEN and (old is None or old.state != BROKEN):
        update.state.timeline.breaks.append((update.event.time, defect.at_km))
    afresh = old is not None and (defect.is_worse_than(old.worst) or size.state == BROKEN)
    if afresh:
        defect = _without_easing(update, defect)
    defect = _ordered(update, defect, old, size, monitor)
    defect = replace(defect, judged=is_judged(update, defect))
    protection.keep(update, defect)
    other_km = protection.doubts_about(update, defect, finding)
    protection.restrict(
        update,
        defect,
        *_speeds(update, defect, size, update.event.time),
        afresh=afresh,
        also_km=other_km,
    )
    update_element(update.state, defect.rail, defect.at_km)
    return defect


def _grown(
    update: SectionUpdate,
    defect: RailDefect,
    sighting: Sighting,
    monitor: str | None,
) -> RailDefect:
    """Return a defect at the worst of all that has been said of it."""
    worst = replace(
        defect,
        start_km=min(defect.start_km, sighting.place.start_km),
        end_km=max(defect.end_km, sighting.place.end_km),
        state=max(defect.state, sighting.size.state),
        head_percent=max(defect.head_percent or 0, sighting.size.head_percent or 0) or None,
    )
    if worst.is_worse_than(defect.worst):
        return replace(worst, grown=update.event.time, monitor=monitor)
    return worst


def _question_size(
    update: SectionUpdate,
    sighting: Sighting,
    old: RailDefect | None,
    defect: RailDefect,
) -> None:
    """Ask a person where a crack has two sizes."""
    finding, _, size = sighting
    what = defect.in_words(update.state.section)
    if finding.length_mm is not None and finding.head_percent is None:
        update.note(
            "A defect that is sized by length is treated as a transverse defect of unknown size.",
        )
    if finding.state and finding.state != "broken" and finding.head_percent is not None:
        by_size = RAIL_STATES[int(state_of_head(np.array(finding.head_percent)))]
        if by_size != finding.state:
            sizes = f"{finding.state}, and as {finding.head_percent:g}% of the head"
            update.concern(
                "confirm",
                f"{what} is reported as {sizes}. The worse is taken. Confirm it.",
                defect.id,
            )
    if old and (
        size.state < old.state or (size.head_percent or math.inf) < (old.head_percent or 0)
    ):
        update.concern(
            "confirm",
            f"{what} is reported at two sizes. The larger is kept. Confirm it.",
            defect.id,
        )


def _without_easing(update: SectionUpdate, defect: RailDefect) -> RailDefect:
    """A defect that has grown, or a break that is reported again, needs its full protection."""
    restriction = update.state.restrictions.open.get(protection.restriction_id(defect))
    if defect.temporary_repair or (restriction and restriction.lifted):
        update.concern(
            "confirm",
            f"{defect.in_words(update.state.section)} is reported again since its restriction was eased or "
            "lifted, so the full restriction is back. Check it, and ease or lift that again if it is safe.",
            defect.id,
        )
    return replace(defect, temporary_repair=None)


def _ordered(
    update: SectionUpdate,
    defect: RailDefect,
    old: RailDefect | None,
    size: RailSize,
    monitor: str | None,
) -> RailDefect:
    """Put one sighting to the decision function, which is told of this defect's own order alone."""
    known = update.state.known
    section = update.state.section
    element = _element_index(update.state, defect.rail, defect.at_km)
    if old and old.order:
        _set_element(update.state, element, [old])
    else:
        _set_element(update.state, element, [])
        size = defect.size
    reporters = update.live.policy.reporters
    reporter = reporters.index(monitor) if monitor in reporters else len(reporters) - 1
    report = RailReport(
        times=np.array([update.event.time], np.int64),
        elements=np.array([element], np.int64),
        states=np.array([size.state], np.uint8),
        monitors=np.array([reporter], np.int64),
        head_percent=None if math.isnan(size.judged_percent) else np.array([size.judged_percent]),
        reporter=monitor,
    )
    decision = update.decide(report)
    known.rail_head_percent.pop(element, None)
    for order in decision.orders:
        record = update.issue(order, where=place_record(section, defect.start_km, defect.end_km))
        defect = protection.with_order(update, defect, record, order.due)
    return defect


def _speeds(
    update: SectionUpdate,
    defect: RailDefect,
    size: RailSize,
    since: int,
) -> tuple[Restriction | None, Tightening | None]:
    """Return the speed for a defect that has had this size *since* then, and any that follows."""
    if defect.temporary_repair:
        return None, None
    judged = (update.live.policy.packs, update.state.section, size.state, size.judged_percent)
    return defect_restriction(*judged), overdue_tightening(defect_rules(*judged), since)


def barred_speed(update: SectionUpdate, defect: RailDefect) -> Restriction | None:
    """Return the speed that the rule packs allow over joint bars, if all that slow it allow any."""
    size = defect.size
    rules = defect_rules(
        update.live.policy.packs,
        update.state.section,
        size.state,
        size.judged_percent,
    )
    return speed_over_bars(rules)


def is_judged(update: SectionUpdate, defect: RailDefect) -> bool:
    """Return whether a rule says how fast trains may run over a defect."""
    packs = update.live.policy.packs
    if defect.state == BROKEN:
        return True
    return any(pack.rail_defects for pack in packs) and not uncovered(packs, update.state.section)


def review_rails(update: SectionUpdate) -> None:
    """Judge every rail defect again, after the class or the rules have changed."""
    for defect in update.state.defects.every(RailDefect):
        if is_judged(update, defect) != defect.judged:
            protection.keep(update, replace(defect, judged=not defect.judged))
        protection.restrict(update, defect, *_speeds(update, defect, defect.size, defect.grown))


def complete_rail_work(update: SectionUpdate, data: WorkCompleted) -> str:
    """Close the defect that the work was on, and no other."""
    assert data.rail is not None
    place = rail_place(update, data.element, data, "data")
    defects = protection.named_defects(update, RailDefect, data.work_order)
    if defects is None:
        defects = _worked_on(update, data.rail, place)
    elif not defects:
        same = _same_defect(update.state, data.rail, place)
        defects = protection.reported_since(update, [same] if same else [])
    status = "not-found" if data.nothing_found else "mended"
    for defect in defects:
        if protection.may_close(
            update,
            defect,
            status,
            mends_breaks=data.kind == "mend-broken-rail",
        ):
            close_rail_defect(update, defect, status, data.note)
    if not data.nothing_found and not defects:
        _relay(update, data.rail, place.middle_km, repaired=data.kind == "repair-rail")
    return f"Element {update.state.section.element_at(place.middle_km)} of the {data.rail} rail is attended to."


def close_rail_defect(update: SectionUpdate, defect: RailDefect, status: str, note: str) -> None:
    protection.close(update, defect, status, note)
    if status == "mended" and defect.lies_on(update.state.section):
        _relay(update, defect.rail, defect.at_km, repaired=defect.state != BROKEN)
    if status == "in-error":
        timeline = update.state.timeline
        timeline.breaks = [each for each in timeline.breaks if each != (defect.grown, defect.at_km)]
    update_element(update.state, defect.rail, defect.at_km)


def _relay(update: SectionUpdate, rail: str, at_km: float, *, repaired: bool) -> None:
    """Note for forecasts that there is new rail at a place."""
    element = _element_index(update.state, rail, at_km)
    update.state.asset_history.rail_laid[element] = update.event.time
    update.state.asset_history.rail_repaired[element] = repaired


def _worked_on(update: SectionUpdate, rail: str, place: RailPlace) -> list[RailDefect]:
    """Return the defect that work at a place was on, if the place leaves no doubt."""
    if same := _same_defect(update.state, rail, place):
        return [same]
    section = update.state.section
    element = RailPlace(*section.element_ends_km(section.element_at(place.middle_km)), exact=False)
    nearby = _defects_at(update.state, rail, element)
    if len(nearby) == 1 and not (place.exact and nearby[0].exact):
        return nearby
    if not nearby:  # the work may name the wrong rail
        nearby = _defects_at(update.state, RAILS[1 - RAILS.index(rail)], place)
    for defect in nearby:
        update.concern(
            "confirm",
            f"Work is recorded near {defect.in_words(section)}, but not clearly on it. "
            "It stays open. Close it if it was mended.",
            defect.id,
        )
    return []


def _same_defect(state: SectionState, rail: str, place: RailPlace) -> RailDefect | None:
    """Return the open defect that a report of this place is of."""
    middle_km = place.middle_km
    nearby = state.defects.near(
        RailDefect,
        rail,
        middle_km - SAME_DEFECT_KM,
        middle_km + SAME_DEFECT_KM,
    )
    same = [
        defect
        for defect in nearby
        if defect.exact == place.exact and abs(defect.at_km - middle_km) <= SAME_DEFECT_KM + 1e-9
    ]
    if not place.exact:  # elements may be shorter than that
        same = [defect for defect in same if place.start_km < defect.at_km < place.end_km]
    return min(same, key=lambda defect: abs(defect.at_km - middle_km), default=None)


def _defects_at(state: SectionState, rail: str, place: RailPlace) -> list[RailDefect]:
    """Return the open defects in an element, or at a point."""
    if place.exact:
        return state.defects.near(
            RailDefect,
            rail,
            place.start_km - SAME_DEFECT_KM,
            place.end_km + SAME_DEFECT_KM,
        )
    section = state.section
    number = section.element_at(place.middle_km)
    nearby = state.defects.near(
        RailDefect,
        rail,
        place.start_km - SAME_DEFECT_KM,
        place.end_km + SAME_DEFECT_KM,
    )
    return [
        defect
        for defect in nearby
        if defect.lies_on(section) and section.element_at(defect.at_km) == number
    ]


def update_element(state: SectionState, rail: str, at_km: float) -> None:
    """Give the model's element at a place the worst of the defects in it, for forecasts."""
    section = state.section
    element = RailPlace(*section.element_ends_km(section.element_at(at_km)), exact=False)
    index = _element_index(state, rail, at_km)
    _set_element(state, index, _defects_at(state, rail, element))
    state.known.rail_head_percent.pop(index, None)


def _set_element(state: SectionState, element: int, defects: Sequence[RailDefect]) -> None:
    known = state.known
    known.rail_state[element] = max((defect.state for defect in defects), default=OK)
    known.rail_due[element] = min(
        (defect.due for defect in defects if defect.due is not None),
        default=NEVER,
    )
    for defect in defects:
        if not math.isnan(defect.size.judged_percent):
            known.rail_head_percent[element] = defect.size.judged_percent


def _element_index(state: SectionState, rail: str, at_km: float) -> int:
    section = state.section
    return RAILS.index(rail) * section.elements_per_rail + section.element_at(at_km) - 1
