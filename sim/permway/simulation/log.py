"""One replication's history, written as the events that a real railway would have sent."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

import numpy as np

from permway.arrays import Ints
from permway.decision.rail_limits import are_quiet_passes_logged, find_test_monitor
from permway.scenario.register import COUNTS
from permway.simulation.setup import Setup
from permway.track.events import cloud_event, order_record, timestamp
from permway.track.known import COMPONENTS, KnownTrack
from permway.track.orders import WorkOrder
from permway.track.reports import BROKEN, OK, RAIL_STATES, RailReport, SleeperReport, TonnageReport
from permway.track.units import YEAR

Sink: TypeAlias = Callable[[dict[str, Any]], object]

# The keys of a section that its "section.registered" event gives in another form. The name becomes
# the event's subject, the sleepers become a count and a list of ages, and COUNTS become shares.
_RESTATED_KEYS = {"section", "sleepers_per_km", "sleeper_age_years", *COUNTS}


class _PendingEvent(NamedTuple):
    """An event that has not been written yet. `section` is an index in the layout."""

    time: int
    kind: str
    section: int
    data: dict[str, Any]


class EventLog:
    """Passes a replication's events to *on_event*, and its work orders to *on_order*.

    Each piece of rail is simulated at its own pace, so events are added out of order. Everything is
    therefore kept until `flush`, which writes it in order of time. Times are seconds from the
    start.
    """

    def __init__(
        self,
        setup: Setup,
        replication: int,
        on_event: Sink | None,
        on_order: Sink | None,
    ) -> None:
        self._setup = setup
        self._layout = setup.layout
        self._start_date = setup.spec.start
        self._on_event = on_event
        self._on_order = on_order
        self._source = _source_of(setup, replication)
        self._sections_by_name = {section.name: section for section in self._layout.sections}
        self._events: list[_PendingEvent] = []
        self._orders: list[WorkOrder] = []
        self._events_written = 0
        self._rail_tests_added_until = 0

    @property
    def wants_orders(self) -> bool:
        return self._on_order is not None

    def add_registrations(self, known: KnownTrack) -> None:
        """Add the events that put each section in the register at the start."""
        for section in range(len(self._layout.sections)):
            self._add(0, "section.registered", section, self._registration(section, known))

    def add_report(
        self,
        report: SleeperReport | RailReport | TonnageReport,
        orders: tuple[WorkOrder, ...],
    ) -> None:
        """Add a report, and the orders that answered it."""
        self._orders += orders
        if isinstance(report, RailReport):
            self._add_rail_findings(report)
            return
        tonnages = zip(report.sections.tolist(), report.tonnage_mgt.tolist(), strict=True)
        for section, tonnage_mgt in tonnages:
            data = {"tonnage_mgt": tonnage_mgt}
            if isinstance(report, SleeperReport):
                data |= self._inspection(section, report)
                self._add(report.time, "sleepers.inspected", section, data)
            else:
                self._add(report.time, "tonnage.recorded", section, data)

    def add_work(self, now: int, section: int, kind: str, **details: object) -> None:
        """Add the completion of one kind of work on a section."""
        self._add(now, "work.completed", section, {"kind": kind, **details})

    def add_sleeper_work(self, now: int, sleepers: Ints, replacement: str) -> None:
        """Add the replacement of the ascending *sleepers*, as one event for each section."""
        for section in np.flatnonzero(self._layout.count_sleepers_by_section(sleepers)).tolist():
            numbers = self._sleeper_numbers(section, sleepers)
            self.add_work(
                now,
                section,
                "replace-sleepers",
                sleepers=numbers,
                replacement=replacement,
            )

    def add_rail_work(
        self,
        times: Ints,
        elements: Ints,
        known: KnownTrack,
        true_states: Ints,
    ) -> None:
        """Add a crew's visit to each element. What it finds may differ from what was reported."""
        visits = zip(times.tolist(), elements.tolist(), true_states.tolist(), strict=True)
        for time, element, true_state in visits:
            section, rail, number = self._layout.locate_element(element)
            is_break = BROKEN in (true_state, known.rail_state[element])
            kind = "mend-broken-rail" if is_break else "repair-rail"
            details: dict[str, object] = {"rail": rail, "element": number}
            if true_state == OK:
                details["nothing_found"] = True
            self.add_work(time, section, kind, **details)

    def flush(self, until: int) -> None:
        """Write all that has been added. Every asset must have caught up with *until*."""
        if self._on_event:
            self._add_rail_tests(until)
            for event in sorted(self._events, key=lambda event: event.time):
                self._events_written += 1
                self._on_event(self._as_cloud_event(event, self._events_written))
        if self._on_order:
            for order in sorted(self._orders, key=lambda order: order.issued):
                section = self._sections_by_name[order.section]
                self._on_order(order_record(order, self._start_date, section))
        self._events = []
        self._orders = []

    def _add(self, time: int, kind: str, section: int, data: dict[str, Any]) -> None:
        self._events.append(_PendingEvent(time, kind, section, data))

    def _as_cloud_event(self, event: _PendingEvent, number: int) -> dict[str, Any]:
        subject = self._layout.names[event.section]
        time = timestamp(self._start_date, event.time)
        envelope = cloud_event(self._source, str(number), event.kind, subject, time, event.data)
        return envelope | {"sequence": f"{number:012}"}

    def _registration(self, section_index: int, known: KnownTrack) -> dict[str, Any]:
        """Return the data of the event that registers a section."""
        section_spec = self._setup.spec.sections[section_index]
        section = self._layout.sections[section_index]
        shares = zip(COMPONENTS, known.failed_shares[section_index].tolist(), strict=True)
        laid = known.laid[self._layout.sleepers_of(section_index)]
        ages_years = 0.0 - laid / YEAR  # a plain minus sign would give new sleepers an age of -0.0
        return section_spec.model_dump(exclude=_RESTATED_KEYS, exclude_none=True) | {
            "tonnage_mgt": section_spec.tonnage_mgt or 0.0,
            "annual_mgt": section_spec.annual_mgt or 0.0,
            "rail_age_years": section_spec.rail_age_years or 0.0,
            "elements_per_rail": section.elements_per_rail,
            "failed_shares": {name: share for name, share in shares if not np.isnan(share)},
            "sleepers": section.sleepers,
            "sleeper_ages_years": ages_years.tolist(),
        }

    def _inspection(self, section: int, report: SleeperReport) -> dict[str, Any]:
        """Return what a sleeper inspection says of one section, apart from its tonnage."""
        data = {
            "failed": self._sleeper_numbers(section, report.failed),
            "campaign": report.campaign,
            "next_inspection": timestamp(self._start_date, report.next_inspection),
            "next_major": timestamp(self._start_date, report.next_major),
        }
        return {key: value for key, value in data.items() if value is not None}

    def _add_rail_tests(self, until: int) -> None:
        """Add an event for each rail test since the last call, up to *until*.

        A rail test is a pass of the monitor that is best at finding large cracks. The event says
        only that the test was made, and its findings are events of their own. A monitor that passes
        very often, such as a daily sensor, gets no such events.
        """
        setup = self._setup
        test_monitor = find_test_monitor(setup.monitors)
        if test_monitor is None or until <= self._rail_tests_added_until:
            return
        monitor = setup.monitors[test_monitor]
        if not are_quiet_passes_logged(monitor):
            return
        for section, (first, stop) in enumerate(setup.pass_spans[test_monitor].tolist()):
            times = setup.passes[first:stop]
            is_new = (times > self._rail_tests_added_until) & (times <= until)
            for time in times[is_new].tolist():
                self._add(
                    time,
                    "rail.inspected",
                    section,
                    {"monitor": monitor.name, "findings": []},
                )
        self._rail_tests_added_until = until

    def _add_rail_findings(self, report: RailReport) -> None:
        findings = zip(
            report.times.tolist(),
            report.elements.tolist(),
            report.states.tolist(),
            report.monitors.tolist(),
            strict=True,
        )
        for time, element, state, monitor in findings:
            section, rail, number = self._layout.locate_element(element)
            place = {"rail": rail, "element": number}
            reporter = self._setup.policy.reporters[monitor]
            if state == BROKEN:
                self._add(time, "rail.broken", section, {"monitor": reporter, **place})
            else:
                finding = {**place, "state": RAIL_STATES[state]}
                data = {"monitor": reporter, "findings": [finding]}
                self._add(time, "rail.inspected", section, data)

    def _sleeper_numbers(self, section: int, sleepers: Ints) -> list[int]:
        """Return the numbers, from 1, of those of the ascending *sleepers* that a section has."""
        first, stop = sleepers.searchsorted(self._layout.sleeper_starts[section : section + 2])
        return list(self._layout.sleeper_numbers(section, sleepers[first:stop]))


def _source_of(setup: Setup, replication: int) -> str:
    """Return the CloudEvents `source` that tells this replication from every other."""
    scenario = quote(setup.spec.name, safe="")
    policy = quote(setup.policy_name, safe="")
    return f"permway/simulation/{scenario}/{policy}/seed-{setup.spec.seed}/{replication}"
