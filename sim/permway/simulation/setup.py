"""What is the same in every replication of one policy."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from permway.arrays import Floats, Ints, Keys, no_indices
from permway.decision.rail_limits import find_test_monitor, monitors_on
from permway.rails.monitors import Monitor
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy
from permway.scenario.register import counted_shares
from permway.scenario.size import sized_section
from permway.sleepers.settings import SEGMENT
from permway.stats.streams import stream_keys
from permway.track.layout import Layout
from permway.track.units import YEAR


class Setup:
    """`passes` holds the monitors' calendars end to end; `pass_spans[monitor, section]` is a range in it.

    With `copies`, the sections are the same few so many times over, and each copy is the next replication.
    """

    def __init__(self, scenario: Scenario, policy_name: str, copies: int = 1) -> None:
        self._copies = copies
        self.spec = spec = scenario.spec
        self.start = scenario.start
        self.policy_name = policy_name
        self.policy_spec = spec.policies[policy_name]
        self.policy = decision_policy(spec, self.policy_spec)
        self.limits = spec.limits_of(policy_name)
        self.end = round(spec.years * YEAR)
        self.layout = Layout(
            [sized_section(spec, s) for s in spec.sections],
            spec.sleepers.segment if spec.sleepers else SEGMENT,
        )
        self.tonnage_mgt = self.column("tonnage_mgt")
        self.annual_mgt = self.column("annual_mgt")
        self.counted_shares = np.array(
            [counted_shares(section, spec.tonnage) for section in spec.sections],
        )
        self.since = self.start.present.since if self.start.present else {}
        if self.start.present:
            self.counted_shares = self.start.present.failed_shares
        self.monitors = self.policy.monitors if spec.rails else ()
        self.passes, self.pass_spans = self._calendars()
        self.monitoring_costs = self._monitoring_costs()

    def stream_keys(self, replication: int, purpose: str) -> Keys:
        """One for each section. A forecast has its own, or it would reuse the luck of a simulated history."""
        purpose, names = "forecast " * bool(self.start.present) + purpose, self.layout.names
        names = names[: len(names) // self._copies]
        return np.concatenate(
            [
                stream_keys(self.spec.seed, replication + n, purpose, names)
                for n in range(self._copies)
            ],
        )

    def column(self, key: str) -> Floats:
        """One figure for each section, 0 where it is not given."""
        return np.array(
            [getattr(section, key) or 0.0 for section in self.spec.sections],
            np.float64,
        )

    def asset_table(self, asset: str) -> dict[str, Any]:
        """Return the keys of the scenario's `[assets.NAME]`."""
        return (self.spec.assets or {})[asset]

    def asset_policy_table(self, asset: str) -> dict[str, Any]:
        """Return the policy's keys for an added asset. It need give none."""
        return (self.policy_spec.assets or {}).get(asset, {})

    def last_done(self, job: str) -> int:
        """Return when a recurring job was last done. Unless this is a forecast, that is time 0."""
        return -self.since.get(job, 0)

    def _calendars(self) -> tuple[Ints, Ints]:
        calendars, total = [no_indices()], 0
        spans = np.zeros((len(self.monitors), len(self.annual_mgt), 2), np.int64)
        for number in range(len(self.monitors)):
            since = (
                self.since.get("rail test", 0) if number == find_test_monitor(self.monitors) else 0
            )
            for (monitor, annual_mgt), sections in self._sharing_a_calendar(number).items():
                calendars.append(
                    monitor.passes(annual_mgt, self.spec.tonnage_growth, self.end, since),
                )
                spans[number, sections] = total, total + len(calendars[-1])
                total += len(calendars[-1])
        return np.concatenate(calendars), spans

    def _sharing_a_calendar(self, number: int) -> dict[tuple[Monitor, float], list[int]]:
        """The sections with each period and traffic."""
        groups = defaultdict(list)
        for at, section in enumerate(self.layout.sections):
            monitor = monitors_on(self.monitors, self.policy.packs, section)[number]
            groups[monitor, section.annual_mgt if monitor.period_mgt else 0.0].append(at)
        return groups

    def _monitoring_costs(self) -> Floats:
        years = math.ceil(self.end / YEAR)
        costs = np.zeros((2, years, len(self.annual_mgt)))
        for monitor, spans in zip(self.monitors, self.pass_spans, strict=True):
            for first, end in np.unique(spans, axis=0).tolist():
                times, here = self.passes[first:end], (spans == (first, end)).all(axis=1)
                for kind, weights in enumerate(
                    [None, (1 + self.spec.discount_rate) ** (-times / YEAR)],
                ):
                    yearly = np.bincount(np.maximum(times - 1, 0) // YEAR, weights, minlength=years)
                    costs[kind][:, here] += np.outer(
                        yearly,
                        monitor.cost_per_km * self.layout.length_km[here],
                    )
        return costs
