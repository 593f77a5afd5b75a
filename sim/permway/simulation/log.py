"""One replication's history, as the events that a real railway would have sent."""

from collections.abc import Callable
from typing import Any, TypeAlias
from urllib.parse import quote

import numpy as np

from permway.arrays import Ints
from permway.decision.rail_limits import find_test_monitor, is_logged
from permway.scenario.register import COUNTS
from permway.simulation.setup import Setup
from permway.track.events import cloud_event, order_record, timestamp
from permway.track.known import COMPONENTS, KnownTrack
from permway.track.orders import WorkOrder
from permway.track.reports import BROKEN, OK, RAIL_STATES, RailReport, SleeperReport, TonnageReport
from permway.track.units import YEAR

Sink: TypeAlias = Callable[[dict[str, Any]], object]


class EventLog:
    """Rail events arrive a round at a time, so everything is held until `flush` puts it in time order."""

    def __init__(
        self,
        setup: Setup,
        replication: int,
        on_event: Sink | None,
        on_order: Sink | None,
    ) -> None:
        self._setup, self._layout, self._start = setup, setup.layout, setup.spec.start
        self._on_event, self._on_order = on_event, on_order
        names = (quote(name, safe="") for name in (setup.spec.name, setup.policy_name))
        self._source = f"permway/simulation/{'/'.join(names)}/seed-{setup.spec.seed}/{replication}"
        self._events: list[tuple[int, str, int, dict[str, Any]]] = []
        self._orders: list[WorkOrder] = []
        self._sections = {section.name: section for section in self._layout.sections}
        self._sent = self._tested_until = 0

    @property
    def wants_orders(self) -> bool:
        return self._on_order is not None

    def registered(self, known: KnownTrack) -> None:
        for number, (keys, section) in enumerate(
            zip(self._setup.spec.sections, self._layout.sections, strict=True),
        ):
            data = keys.model_dump(
                exclude={"section", "sleepers_per_km", "sleeper_age_years", *COUNTS},
                exclude_none=True,
            )
            shares = dict(zip(COMPONENTS, known.failed_shares[number].tolist(), strict=True))
            data |= {
                "tonnage_mgt": keys.tonnage_mgt or 0.0,
                "annual_mgt": keys.annual_mgt or 0.0,
                "rail_age_years": keys.rail_age_years or 0.0,
                "elements_per_rail": section.elements_per_rail,
                "failed_shares": {
                    name: share for name, share in shares.items() if not np.isnan(share)
                },
                "sleepers": section.sleepers,
                "sleeper_ages_years": (
                    0.0 - known.laid[self._layout.sleepers_of(number)] / YEAR
                ).tolist(),
            }
            self._events.append((0, "section.registered", number, data))

    def reported(
        self,
        report: SleeperReport | RailReport | TonnageReport,
        orders: tuple[WorkOrder, ...],
    ) -> None:
        self._orders += orders
        if isinstance(report, RailReport):
            self._findings(report)
            return
        for section, tonnage_mgt in zip(
            report.sections.tolist(),
            report.tonnage_mgt.tolist(),
            strict=True,
        ):
            kind, data = "tonnage.recorded", {"tonnage_mgt": tonnage_mgt}
            if isinstance(report, SleeperReport):
                kind = "sleepers.inspected"
                data |= {
                    "failed": self._numbers(section, report.failed),
                    "campaign": report.campaign,
                    "next_inspection": timestamp(self._start, report.next_inspection),
                    "next_major": timestamp(self._start, report.next_major),
                }
            self._events.append(
                (report.time, kind, section, {k: v for k, v in data.items() if v is not None}),
            )

    def sleepers_replaced(self, now: int, sleepers: Ints, replacement: str) -> None:
        for section in np.flatnonzero(self._layout.sleepers_by_section(sleepers)).tolist():
            self.completed(
                now,
                section,
                "replace-sleepers",
                sleepers=self._numbers(section, sleepers),
                replacement=replacement,
            )

    def rails_attended(self, times: Ints, elements: Ints, known: KnownTrack, states: Ints) -> None:
        """`states` are what the crew really finds."""
        for time, element, state in zip(
            times.tolist(),
            elements.tolist(),
            states.tolist(),
            strict=True,
        ):
            section, rail, number = self._layout.locate_element(element)
            kind = (
                "mend-broken-rail"
                if BROKEN in (state, known.rail_state[element])
                else "repair-rail"
            )
            self.completed(
                time,
                section,
                kind,
                rail=rail,
                element=number,
                **{"nothing_found": True} if state == OK else {},
            )

    def completed(self, now: int, section: int, kind: str, **details: object) -> None:
        self._events.append((now, "work.completed", section, {"kind": kind, **details}))

    def flush(self, until: int) -> None:
        """Write out all that has happened, which is everything up to `until`."""
        if self._on_event:
            self._rail_tests(until)
            for time, kind, section, data in sorted(self._events, key=lambda event: event[0]):
                self._sent += 1
                when, name = timestamp(self._start, time), self._layout.names[section]
                event = cloud_event(self._source, str(self._sent), kind, name, when, data)
                self._on_event(event | {"sequence": f"{self._sent:012}"})
        if self._on_order:
            for order in sorted(self._orders, key=lambda order: order.issued):
                self._on_order(order_record(order, self._start, self._sections[order.section]))
        self._events, self._orders = [], []

    def _rail_tests(self, until: int) -> None:
        """Each pass of the policy's test monitor, apart from its findings, unless it is too frequent to log."""
        setup, tester = self._setup, find_test_monitor(self._setup.monitors)
        if tester is None or not is_logged(setup.monitors[tester]) or until <= self._tested_until:
            return
        data = {"monitor": setup.monitors[tester].name, "findings": []}
        for section, (first, end) in enumerate(setup.pass_spans[tester].tolist()):
            passes = setup.passes[first:end]
            recent = passes[(passes > self._tested_until) & (passes <= until)].tolist()
            self._events += [(time, "rail.inspected", section, dict(data)) for time in recent]
        self._tested_until = until

    def _findings(self, report: RailReport) -> None:
        columns = (report.times, report.elements, report.states, report.monitors)
        for time, element, state, monitor in zip(
            *(column.tolist() for column in columns),
            strict=True,
        ):
            section, rail, number = self._layout.locate_element(element)
            place, reporter = (
                {"rail": rail, "element": number},
                self._setup.policy.reporters[monitor],
            )
            if state == BROKEN:
                self._events.append((time, "rail.broken", section, {"monitor": reporter, **place}))
            else:
                findings = [{**place, "state": RAIL_STATES[state]}]
                self._events.append(
                    (time, "rail.inspected", section, {"monitor": reporter, "findings": findings}),
                )

    def _numbers(self, section: int, sleepers: Ints) -> list[int]:
        first, end = sleepers.searchsorted(self._layout.sleeper_starts[section : section + 2])
        return list(self._layout.sleeper_numbers(section, sleepers[first:end]))
