"""The true state of every rail element, and what findings, visits, grinding and renewal do to it."""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.rails.derailment import expected_derailments
from permway.scenario.present import LiveState
from permway.simulation.assets import rail_sampling as fate
from permway.simulation.assets.rail_sampling import (
    FOUND_AS,
    FOUND_AT,
    FOUND_BY,
    REPORTED,
    SECTION,
    VISIT_AT,
    Rails,
)
from permway.simulation.items import BUILT_IN
from permway.simulation.ledger import Ledger, post
from permway.simulation.parameters import true_law
from permway.simulation.setup import Setup
from permway.stats.streams import generator
from permway.track.reports import BROKEN, OK, RAIL_STATES, X1, RailReport
from permway.track.units import HOUR, YEAR

_BREAKS, _REPAIRS, _ALARMS = (
    BUILT_IN.row("broken_rails"),
    BUILT_IN.row("rail_repairs"),
    BUILT_IN.row("false_alarms"),
)
_CLOSURE, _EXPOSURE = BUILT_IN.row("closure_hours"), BUILT_IN.row("break_exposure_hours")
_DERAILMENTS = BUILT_IN.row("expected_derailments")
_FIND, _VISIT, _GRIND, _RENEW, _FINISH, _UNSEEN = range(
    6,
)  # _UNSEEN + state starts an element in that state
_LISTED = _UNSEEN + BROKEN + 1  # and so does _LISTED + state, for a defect that has been reported


class Effects(NamedTuple):
    decay: float
    repair_success: float
    removes_x1: float
    break_closure_hours: float
    repair_closure_hours: float
    false_alarm_closure_hours: float
    derailment_per_break: float
    derailment_per_mgt: float


class RailTruth:
    """Elements are independent, so each is taken through its own events in order, a round at a time."""

    def __init__(self, setup: Setup, replication: int, ledger: Ledger) -> None:
        layout, spec, monitors = setup.layout, setup.spec.rails, setup.monitors
        assert spec is not None
        model = spec.model()
        purposes = [*(f"monitor {monitor.name}" for monitor in monitors), "rails"]
        self._layout, self._entries = layout, ledger.entries
        self._rows = np.zeros((layout.elements, fate.COLUMNS), np.int64)
        self._rows[:, SECTION] = np.repeat(layout.every_section, np.diff(layout.element_starts))
        stages = [
            (
                *true_law(
                    stage.shape,
                    stage.scale,
                    given.uncertainty,
                    setup.spec.seed,
                    replication,
                    name,
                ),
                stage.by_tonnage,
            )
            for stage, given, name in zip(
                model.stages,
                (spec.ok, spec.x1, spec.x2),
                RAIL_STATES,
                strict=False,
            )
        ]
        self._all = Rails(
            self._rows,
            layout.element_starts,
            np.array([setup.stream_keys(replication, purpose) for purpose in purposes]),
            np.array(stages, np.float64),
            setup.annual_mgt,
            setup.passes,
            setup.pass_spans,
            np.array([monitor.report_chances() for monitor in monitors]).reshape(-1, 4, 4),
            float(setup.spec.tonnage_growth),
            float(model.driver_report_days),
        )
        removes_x1 = setup.policy_spec.grinding.removes_x1 if setup.policy_spec.grinding else 0.0
        closures = (
            spec.break_closure_hours,
            spec.repair_closure_hours,
            spec.false_alarm_closure_hours,
        )
        derailments = (spec.derailment_per_break, spec.derailment_per_mgt)
        self._effects = Effects(
            *map(float, (ledger.decay, model.repair_success, removes_x1, *closures, *derailments)),
        )
        self._next_event = np.empty(layout.elements, np.int64)
        if setup.start.present:
            self._resume(setup, setup.start.present, replication)
        else:
            ages = (
                setup.tonnage_mgt if model.stages[OK].by_tonnage else setup.column("rail_age_years")
            )
            self._apply(
                _RENEW,
                np.arange(layout.elements, dtype=np.int64),
                0,
                ages[self._rows[:, SECTION]],
            )
        self.listed_at_start = self._start_cracked(setup, replication)

    def _resume(self, setup: Setup, present: LiveState, replication: int) -> None:
        """Draw each element's state, and how long it has been in it, to fit what its inspections have said."""
        rngs = (
            generator(setup.spec.seed, replication, "hidden cracks", name)
            for name in self._layout.names
        )
        drawn = [rails.draw(rng) for rails, rng in zip(present.rails, rngs, strict=True)]
        states, ages = (np.concatenate(column) for column in zip(*drawn, strict=True))
        actions = np.where((present.rail_state > OK) & (states > OK), _LISTED, _UNSEEN) + states
        for action in np.unique(actions).tolist():
            self._apply(action, np.flatnonzero(actions == action), 0, ages[actions == action])

    def states_at(self, elements: Ints, times: Ints) -> Ints:
        states: Ints = (self._rows[elements, X1 : BROKEN + 1] <= times[:, np.newaxis]).sum(axis=1)
        return states

    def _start_cracked(self, setup: Setup, replication: int) -> RailReport:
        """Put the listed defects in the track. Nobody knows how long each has been in its state, so that is drawn
        as for a defect met at a random moment: a share of a stay, with long stays the likelier."""
        listed = sorted(setup.start.defects.items())
        elements = np.array(
            [self._layout.elements_of(section).start + at for (section, at), _ in listed],
            np.int64,
        )
        states, ages = np.array([state for _, state in listed], np.uint8), np.zeros(len(listed))
        for number, ((section, at), state) in enumerate(listed):
            if state < BROKEN:
                shape, scale, _ = self._all.stages[state]
                rng = generator(
                    setup.spec.seed,
                    replication,
                    f"listed defect {at}",
                    self._layout.names[section],
                )
                ages[number] = scale * rng.gamma(1 / shape) ** (1 / shape)
        for state in range(X1, BROKEN + 1):
            self._apply(_LISTED + state, elements[states == state], 0, ages[states == state])
        return RailReport(
            np.zeros_like(elements),
            elements,
            states,
            np.full_like(elements, len(setup.monitors) + 1),
        )

    def findings(self, until: int) -> RailReport:
        """Each element's next report up to `until`, unless a crew gets there first."""
        elements = np.flatnonzero(self._next_event <= until)
        rows = self._rows[elements]
        first = rows[:, FOUND_AT] < rows[:, VISIT_AT]
        elements, rows = elements[first], rows[first]
        report = RailReport(
            rows[:, FOUND_AT],
            elements,
            rows[:, FOUND_AS].astype(np.uint8),
            rows[:, FOUND_BY],
        )
        self._apply(_FIND, elements, report.times)
        return report

    def visits(self, until: int) -> tuple[Ints, Ints]:
        """The elements whose next event up to `until` is a booked visit, and the times of those visits."""
        elements = np.flatnonzero(self._next_event <= until)
        elements = elements[self._rows[elements, VISIT_AT] == self._next_event[elements]]
        return elements, self._next_event[elements]

    def next_event(self) -> int:
        return int(self._next_event.min())

    def book_visits(self, elements: Ints, times: Ints | int) -> None:
        """Expect a crew at these times. NEVER takes a booking back."""
        self._rows[elements, VISIT_AT] = times
        self._next_event[elements] = np.minimum(self._rows[elements, FOUND_AT], times)

    def attend(self, elements: Ints, times: Ints) -> None:
        """A crew mends whatever is really there: a break, a crack, or nothing."""
        self._apply(_VISIT, elements, times)

    def grind(self, section: int, now: int) -> None:
        self._apply(_GRIND, self._elements_of(section), now)

    def renew(self, section: int, now: int) -> None:
        self._apply(_RENEW, self._elements_of(section), now)

    def finish(self, end: int) -> None:
        """Count the breaks that are still in the track."""
        self._apply(_FINISH, np.flatnonzero(self._rows[:, BROKEN] <= end), end)

    def _elements_of(self, section: int) -> Ints:
        span = self._layout.elements_of(section)
        return np.arange(span.start, span.stop, dtype=np.int64)

    def _apply(
        self,
        action: int,
        elements: Ints,
        times: Ints | int,
        ages: Floats | None = None,
    ) -> None:
        if len(elements):
            when = np.full(len(elements), times, np.int64)
            used = np.zeros(len(elements)) if ages is None else ages
            _apply(
                self._all,
                self._effects,
                self._entries,
                action,
                elements,
                when,
                used,
                self._next_event,
            )


@kernel
def _apply(
    r: Rails,
    e: Effects,
    entries: Floats,
    action: int,
    elements: Ints,
    times: Ints,
    ages: Floats,
    next_event: Ints,
) -> None:
    """One kernel for every action, so that drawing a future is compiled once."""
    rows = r.rows
    for at in range(len(elements)):
        element, now = elements[at], times[at]
        section = rows[element, SECTION]
        state = fate.state_at(r, element, now) if rows[element, fate.LIFE] else OK
        afresh = action == _RENEW or action >= _UNSEEN
        start = action - _LISTED if action > _LISTED else max(action - _UNSEEN, OK)
        if state == BROKEN and action in (_VISIT, _RENEW, _FINISH):
            _count_break(r, e, entries, element, now)
            afresh = True
        elif action == _FIND:
            rows[element, REPORTED] |= fate.report_bit(
                rows[element, FOUND_BY],
                rows[element, FOUND_AS],
            )
            fate.foresee_finding(r, element, now, rows[element, FOUND_BY])
        elif action == _VISIT and state == OK:
            post(entries, e.decay, _ALARMS, float(now), section, 1.0)
            post(entries, e.decay, _CLOSURE, float(now), section, e.false_alarm_closure_hours)
            fate.forget_reports(r, element, now)
        elif action == _VISIT:
            post(entries, e.decay, _REPAIRS, float(now), section, 1.0)
            post(entries, e.decay, _CLOSURE, float(now), section, e.repair_closure_hours)
            afresh, start = (
                True,
                X1 if fate.draw_uniform(r, element, fate.REPAIR) > e.repair_success else OK,
            )
        elif action == _GRIND and state == X1 and not rows[element, REPORTED]:
            afresh = fate.draw_uniform(r, element, fate.GRINDING + now) < e.removes_x1
        if afresh:
            fate.begin_life(r, element, now, start, ages[at])
        if (
            action > _LISTED
        ):  # it is known of already, so grinding leaves it and no driver need report it
            rows[element, REPORTED] = fate.report_bit(len(r.chances), start)
            fate.foresee_finding(r, element, now, len(r.chances))
        next_event[element] = min(rows[element, FOUND_AT], rows[element, VISIT_AT])


@helper
def _count_break(r: Rails, e: Effects, entries: Floats, element: int, mended: int) -> None:
    """Post a break and its consequences at the time that it happened."""
    section, broke = r.rows[element, SECTION], float(r.rows[element, BROKEN])
    traffic = fate.years_of_traffic(mended / YEAR, r.growth) - fate.years_of_traffic(
        broke / YEAR,
        r.growth,
    )
    while_unseen = -math.expm1(-e.derailment_per_mgt * r.annual_mgt[section] * traffic)
    derailment = expected_derailments(1.0, e.derailment_per_break, while_unseen)
    post(entries, e.decay, _BREAKS, broke, section, 1.0)
    post(entries, e.decay, _EXPOSURE, broke, section, (mended - broke) / HOUR)
    post(entries, e.decay, _CLOSURE, broke, section, e.break_closure_hours)
    post(entries, e.decay, _DERAILMENTS, broke, section, derailment)
