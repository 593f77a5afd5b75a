"""Answering rail findings and geometry defects."""

import math
from collections.abc import Sequence

import numpy as np

from permway.decision.rail_limits import tester_among
from permway.errors import quoted
from permway.files.rail_records import state_of_head
from permway.live.past import REMEMBERED
from permway.live.payloads import Finding, GeometryMeasured, RailBroken, RailInspected
from permway.live.turn import Turn
from permway.track.reports import BROKEN, OK, RAIL_STATES, GeometryDefect, GeometryReport, RailReport
from permway.track.units import NEVER, YEAR


def inspect_rails(turn: Turn, data: RailInspected) -> str:
    monitors, diary = turn.live.policy.monitors, turn.state.diary
    tester = tester_among(monitors)
    if data.test or (data.test is None and tester is not None and data.monitor == monitors[tester].name):
        unrecorded_years = max(turn.event.time - max(diary.tonnage_at, diary.registered), 0) / YEAR
        diary.tested = turn.event.time
        diary.tests = sorted({*diary.tests[-REMEMBERED:], diary.tested})
        diary.tested_mgt = float(turn.state.known.tonnage_mgt[0]) + unrecorded_years * turn.state.section.annual_mgt
    names = [f"data.findings[{number}]" for number in range(1, len(data.findings) + 1)]
    return _answer_findings(turn, data.monitor, data.findings, names)


def report_break(turn: Turn, data: RailBroken) -> str:
    finding = Finding(**data.model_dump(exclude={"monitor"}), state="broken")
    return _answer_findings(turn, data.monitor or "driver", [finding], ["data"])


def _answer_findings(turn: Turn, monitor: str | None, findings: Sequence[Finding], names: Sequence[str]) -> str:
    known, reporters, time = turn.state.known, turn.live.policy.reporters, turn.event.time
    worst: dict[int, tuple[int, float]] = {}
    for finding, name in zip(findings, names, strict=True):
        element = turn.element(finding.rail, finding.element, finding, name)
        sized = OK if finding.head_percent is None else int(state_of_head(np.array(finding.head_percent)))
        state = max(RAIL_STATES.index(finding.state), sized * (sized == BROKEN)) if finding.state else sized
        if state != OK:
            worst[element] = max(worst.get(element, (OK, 0.0)), (state, finding.head_percent or 0.0))
        elif known.rail_due[element] != NEVER:
            turn.note("An element with an open order is reported ok. The order stays open until it is cancelled.")
    if not worst:
        return "No defect was found."
    if monitor not in reporters and any(state != BROKEN for state, _ in worst.values()):
        who = f"The policy has no monitor {quoted(monitor)}" if monitor else "No monitor is named"
        turn.note(f"{who}, so the shortest delay of any applies.")
    elements = np.array(sorted(worst), np.int64)
    states, percents = zip(*(worst[element] for element in elements.tolist()), strict=True)
    turn.state.diary.breaks = [when for when in turn.state.diary.breaks if when > time - 2 * YEAR]
    turn.state.diary.breaks += [time] * int(
        ((np.array(states) == BROKEN) & (known.rail_state[elements] != BROKEN)).sum()
    )
    turn.outcome.inputs["already_ordered"] = int((known.rail_due[elements] != NEVER).sum())
    decision = turn.answer(
        RailReport(
            np.full(len(elements), time, np.int64),
            elements,
            np.array(states, np.uint8),
            np.full(len(elements), reporters.index(monitor) if monitor in reporters else len(reporters) - 1, np.int64),
            np.array([percent or math.nan for percent in percents]) if any(percents) else None,
            monitor,
        )
    )
    ordered = len(decision.orders)
    for record in turn.outcome.issued:
        turn.state.book.entries[record["id"]]["found"] = [time, monitor]
    return (
        f"Defects found: {len(elements):,}. Newly ordered: {ordered:,}. Already ordered: {len(elements) - ordered:,}."
    )


def measure_geometry(turn: Turn, data: GeometryMeasured) -> str:
    defects = tuple(
        GeometryDefect(
            found.measure,
            found.size_mm,
            turn.distance_km(found, f"data.defects[{number}]"),
            found.track_class,
            found.speed_kmh,
            found.on_curve,
        )
        for number, found in enumerate(data.defects, start=1)
    )
    answer = turn.answer(GeometryReport(turn.event.time, 0, defects)).geometry
    assert answer is not None
    entries = turn.state.book.entries
    orders = {(entry["measure"], entry["distance_km"]): order for order, entry in entries.items() if "measure" in entry}
    turn.outcome.figures["defects"] = [
        {"judged": verdict.has_limit, "level": verdict.level, "work_order": orders.get((defect.measure, spot))}
        for defect, verdict, spot in zip(defects, answer.verdicts, answer.spots, strict=True)
    ]
    unjudged = sorted({d.measure for d, verdict in zip(defects, answer.verdicts, strict=True) if not verdict.has_limit})
    if unjudged:
        turn.note(
            f"The policy's rule packs have no limit for some defects, which are not judged: {', '.join(unjudged)}."
        )
    needing = sum(spot is not None for spot in answer.spots)
    return f"Defects measured: {len(defects):,}. Needing work: {needing:,}. New orders: {len(answer.orders):,}."
