"""What is the same in every replication (random future) of a policy, and so is worked out once."""

from typing import Any

import numpy as np

from permway.arrays import Floats, StreamKeys
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy
from permway.scenario.register import counted_shares
from permway.scenario.size import sized_section
from permway.simulation.assets.rail_passes import cost_of_passes, schedule_passes
from permway.sleepers.settings import DEFAULT_SEGMENT_SLEEPERS
from permway.stats.streams import stream_keys
from permway.track.layout import Layout
from permway.track.units import YEAR


class Setup:
    """A scenario under one of its policies, in the form that the simulator needs.

    With *copies*, the scenario's sections are one short line repeated that many times. Each copy
    then takes the random draws of the next replication, so one run gives several replications.

    Attributes:
        start: The state of the track at time 0.
        policy_spec: The policy's table in the scenario.
        policy: The same policy, as the decision function takes it.
        limits: The crews and the budget that the policy has.
        end: The last second that is simulated.
        tonnage_mgt: What each section had carried at the start, since its last renewal.
        annual_mgt: Each section's traffic at the start.
        counted_shares: The share that was counted as failed, by section and component, or NaN.
        monitors: The policy's rail monitors. There are none if rails are not simulated.
        passes: The times at which the monitors pass. See `rail_passes.MonitorPasses`.
        pass_spans: Which of those times belong to each monitor and section.
        monitoring_costs: What the passes cost, by UNDISCOUNTED or DISCOUNTED, year and section.
    """

    def __init__(self, scenario: Scenario, policy_name: str, copies: int = 1) -> None:
        spec = scenario.spec
        self._copies = copies
        self.spec = spec
        self.start = scenario.start
        self.policy_name = policy_name
        self.policy_spec = spec.policies[policy_name]
        self.policy = decision_policy(spec, self.policy_spec)
        self.limits = spec.limits_of(policy_name)
        self.end = round(spec.years * YEAR)

        sections = [sized_section(spec, section_spec) for section_spec in spec.sections]
        self.layout = Layout(
            sections,
            spec.sleepers.segment if spec.sleepers else DEFAULT_SEGMENT_SLEEPERS,
        )
        self.tonnage_mgt = self.section_figures("tonnage_mgt")
        self.annual_mgt = self.section_figures("annual_mgt")
        self.counted_shares = self._shares_failed_at_start()

        self.monitors = self.policy.monitors if spec.rails else ()
        passes = schedule_passes(
            self.monitors,
            self.policy.packs,
            self.layout,
            tonnage_growth=spec.tonnage_growth,
            last_rail_test=self.last_done("rail test"),
            end=self.end,
        )
        self.passes = passes.times
        self.pass_spans = passes.spans
        self.monitoring_costs = cost_of_passes(
            passes,
            self.monitors,
            self.layout,
            discount_rate=spec.discount_rate,
            end=self.end,
        )

    def stream_keys(self, replication: int, purpose: str) -> StreamKeys:
        """Return a key for each section, under which its random draws for a purpose are made."""
        if self.start.present:
            # The history that a forecast follows may itself be simulated, with the same seed.
            # The forecast must not repeat its draws.
            purpose = f"forecast {purpose}"
        sections_a_copy = len(self.layout.names) // self._copies
        names = self.layout.names[:sections_a_copy]
        by_copy = [
            stream_keys(self.spec.seed, replication + copy, purpose, names)
            for copy in range(self._copies)
        ]
        return np.concatenate(by_copy)

    def section_figures(self, key: str) -> Floats:
        """Return what the register gives for a key on each section, or 0 where it is silent."""
        figures = [getattr(section_spec, key) or 0.0 for section_spec in self.spec.sections]
        return np.array(figures, np.float64)

    def asset_table(self, asset: str) -> dict[str, Any]:
        """Return the scenario's `[assets.NAME]` table."""
        return (self.spec.assets or {})[asset]

    def asset_policy_table(self, asset: str) -> dict[str, Any]:
        """Return the policy's table for an added asset, which is empty if it has none."""
        return (self.policy_spec.assets or {}).get(asset, {})

    def last_done(self, job: str) -> int:
        """Return when the last "inspection", "campaign", "rail test" or "grinding" was.

        That is time 0, except in a forecast from a real railway's state. There it is in the past,
        which is a negative number of seconds.
        """
        if self.start.present is None:
            return 0
        return -self.start.present.since.get(job, 0)

    def _shares_failed_at_start(self) -> Floats:
        if self.start.present:
            return self.start.present.failed_shares
        tonnage_spec = self.spec.tonnage
        return np.array([counted_shares(section, tonnage_spec) for section in self.spec.sections])
