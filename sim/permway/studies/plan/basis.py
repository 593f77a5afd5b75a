"""What the appraisal of every asset shares: the years, the discounting, the traffic and the policy.

Throughout a plan, risk is the expected, discounted cost of failures over the horizon.
"""

import math
from dataclasses import replace

import numpy as np

from permway.arrays import Floats
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy
from permway.scenario.study_spec import PlanSpec
from permway.studies.plan.works import ResourceUse
from permway.track.traffic import years_of_traffic


class AppraisalBasis:
    """The terms on which a plan's works are priced and its risks are counted.

    Attributes:
        plan_years: The years in which work may be done, counted from 1.
        horizon_years: The years over which risk is counted. They go on after the plan's last.
        scenario: The user's scenario, with the horizon as its length.
        spec: That scenario's settings.
        policy_spec: The settings of its baseline policy.
        policy: The baseline policy, which stands for what the railway does today.
        discount_factors: The present worth of 1 at the middle of each year of the horizon.
        traffic_by_year_end: At index t, the traffic carried from now to the end of year t, in years
            of today's traffic. It is 0 at index 0.
        traffic_by_mid_year: The same by the middle of each year.
    """

    def __init__(self, scenario: Scenario, plan: PlanSpec) -> None:
        self.plan = plan
        self.plan_years = range(1, plan.years + 1)
        self.horizon_years = max(math.ceil(scenario.spec.years), plan.years + 1)
        self.spec = scenario.spec.model_copy(update={"years": self.horizon_years})
        self.scenario = replace(scenario, spec=self.spec)
        self.policy_spec = self.spec.policies[scenario.baseline]
        self.policy = decision_policy(self.spec, self.policy_spec)

        mid_years = np.arange(self.horizon_years) + 0.5
        self.discount_factors: Floats = (1 + self.spec.discount_rate) ** -mid_years

        growth = self.spec.tonnage_growth
        half_years = range(2 * self.horizon_years + 1)
        traffic = np.array([years_of_traffic(half / 2, growth) for half in half_years])
        self.traffic_by_year_end: Floats = traffic[::2]
        self.traffic_by_mid_year: Floats = traffic[1::2]

    def present_value(self, yearly: Floats) -> float:
        """Return the discounted sum of an amount for each year of the horizon."""
        return float(yearly @ self.discount_factors)

    def resource_use(
        self,
        length_km: float,
        *,
        cost_per_km: float,
        crew_hours_per_km: float,
        closed_hours_per_km: float,
        sleepers: float = 0,
    ) -> ResourceUse:
        """Return what a job uses on a length of track. A campaign also replaces some *sleepers*."""
        crew_hours = crew_hours_per_km * length_km + sleepers * self.spec.hours.sleeper_major
        return ResourceUse(
            cost=cost_per_km * length_km + sleepers * self.spec.costs.sleeper_major,
            crew_days=crew_hours / self.plan.hours_per_crew_day,
            closure_hours=closed_hours_per_km * length_km,
        )
