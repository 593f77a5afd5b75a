"""Turning a scenario into the jobs on offer for each section, with their costs and risks.

Risk is the expected, discounted cost of failures. Each asset's risk is worked out in a module of
its own. They meet here, since a track renewal changes the sleepers, the rails and the general wear
together. Nothing is renewed after the plan ends.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

from permway.scenario.load import Scenario
from permway.scenario.policies import is_unpriced
from permway.scenario.register import network_of
from permway.scenario.size import sized_section
from permway.scenario.study_spec import PlanSpec
from permway.studies.documents import format_number
from permway.studies.plan.basis import AppraisalBasis
from permway.studies.plan.duties import find_duties
from permway.studies.plan.rail_risk import RailRisks
from permway.studies.plan.sleeper_risk import SleeperRisks
from permway.studies.plan.substructure_risk import add_substructure
from permway.studies.plan.wear_risk import wear_risks
from permway.studies.plan.works import (
    CAMPAIGN,
    NO_MORE_WORK,
    NO_RESOURCES,
    RAIL_RENEWAL,
    TRACK_RENEWAL,
    Job,
    ResourceUse,
    SectionWorks,
)
from permway.track.layout import Section
from permway.track.referencing import TOLERANCE_KM

_NO_RENEWAL = 0  # the first entry of a list of risks by the year of renewal


class Appraisal:
    """Prices the works of a scenario's sections. A work that has no price is not offered."""

    def __init__(self, scenario: Scenario, plan: PlanSpec) -> None:
        self.basis = AppraisalBasis(scenario, plan)
        self._sleeper_risks = SleeperRisks(self.basis)
        self._rail_risks = RailRisks(self.basis)
        costs = scenario.spec.costs
        has_campaign_price = bool(costs.sleeper_major or costs.major_per_km)
        self._offers_campaigns = bool(scenario.spec.sleepers) and has_campaign_price

    def appraise(self, section_index: int) -> SectionWorks:
        """Return everything that may be done to one section, and everything that must."""
        section_spec = self.basis.spec.sections[section_index]
        section = sized_section(self.basis.spec, section_spec)
        rail_risks = self._rail_risks.by_renewal_year(section_index)
        wear = wear_risks(self.basis, section_spec)

        works = SectionWorks(fixed_risk=rail_risks[_NO_RENEWAL] + wear[_NO_RENEWAL])
        self._offer_chain(works, section_index, section, rail_risks, wear)
        self._offer_rail_renewals(works, section, rail_risks)
        add_substructure(works, self.basis, section_spec, section)
        works.duties = find_duties(self.basis, section_spec, works.jobs)
        return works

    def _offer_chain(
        self,
        works: SectionWorks,
        section_index: int,
        section: Section,
        rail_risks: list[float],
        wear: list[float],
    ) -> None:
        """Offer what may follow each campaign: nothing, another campaign, or a track renewal.

        *rail_risks* and *wear* are lists of risks by the year of renewal. An `after_year` of 0
        stands for the start of the plan, before any campaign.
        """
        basis = self.basis
        sleepers = self._sleeper_risks
        current = sleepers.current_outlook(section_index).times(section.sleepers)
        renewed = sleepers.renewed_outlook().times(section.sleepers)
        renewal_use = self._track_renewal_use(section)
        campaign_years = basis.plan_years if self._offers_campaigns else ()

        for after_year in (0, *campaign_years):
            risk_if_left = sleepers.risk_to_horizon(current, campaign_year=after_year)
            works.offer(NO_MORE_WORK, NO_RESOURCES, risk_if_left, after_year=after_year)

            for year in range(after_year + 1, basis.plan.years + 1):
                risk_meanwhile = sleepers.risk_between(current, after_year, year)
                if self._offers_campaigns:
                    use = self._campaign_use(section, float(current.failed[after_year, year]))
                    works.offer(Job(year, CAMPAIGN), use, risk_meanwhile, after_year=after_year)
                if basis.spec.costs.renewal_per_km:
                    # The risks of the old rails and of their wear are in the fixed risk already.
                    risk = (
                        risk_meanwhile
                        + sleepers.risk_to_horizon(renewed, laid_year=year)
                        + rail_risks[year]
                        + wear[year]
                        - rail_risks[_NO_RENEWAL]
                        - wear[_NO_RENEWAL]
                    )
                    works.offer(Job(year, TRACK_RENEWAL), renewal_use, risk, after_year=after_year)

    def _campaign_use(self, section: Section, failed_sleepers: float) -> ResourceUse:
        return self.basis.resource_use(
            section.length_km,
            cost_per_km=self.basis.spec.costs.major_per_km,
            crew_hours_per_km=self.basis.spec.hours.major_per_km,
            closed_hours_per_km=self.basis.plan.closed_hours_per_km.campaign,
            sleepers=failed_sleepers,
        )

    def _track_renewal_use(self, section: Section) -> ResourceUse:
        return self.basis.resource_use(
            section.length_km,
            cost_per_km=self.basis.spec.costs.renewal_per_km,
            crew_hours_per_km=self.basis.spec.hours.renewal_per_km,
            closed_hours_per_km=self.basis.plan.closed_hours_per_km.track_renewal,
        )

    def _offer_rail_renewals(
        self,
        works: SectionWorks,
        section: Section,
        rail_risks: list[float],
    ) -> None:
        plan = self.basis.plan
        if not (plan.rail_renewal_per_km and self.basis.spec.rails):
            return
        use = self.basis.resource_use(
            section.length_km,
            cost_per_km=plan.rail_renewal_per_km,
            crew_hours_per_km=plan.rail_renewal_hours_per_km,
            closed_hours_per_km=plan.closed_hours_per_km.rail_renewal,
        )
        for year in self.basis.plan_years:
            works.offer(Job(year, RAIL_RENEWAL), use, rail_risks[year] - rail_risks[_NO_RENEWAL])

    def notes(self) -> Iterator[str]:
        """Yield what the user should know about the prices that are assumed or missing."""
        spec = self.basis.spec
        costs = spec.costs
        if spec.sleepers and is_unpriced(self.basis.policy_spec, costs):
            prices = self.basis.policy.sleeper_rule.prices
            yield (
                f"Clusters of two and three are assumed to cost {format_number(prices.cluster_2)} "
                f"and {format_number(prices.cluster_3)}; set costs.cluster_2 and cluster_3."
            )
        if spec.sleepers and spec.sleepers.neighbour_wear != [1, 1]:
            yield (
                "The plan takes sleepers to fail independently, "
                "so it understates the risk of putting campaigns off."
            )
        if spec.sleepers and not self._offers_campaigns:
            yield (
                "No campaign is planned, "
                "since neither costs.sleeper_major nor major_per_km is given."
            )
        if spec.rails and self.basis.plan.rail_renewal_per_km is None:
            yield "No rails are renewed on their own, since plan.rail_renewal_per_km is not given."
        if not costs.renewal_per_km:
            yield (
                "No track is renewed, even if it is urgent, "
                "since costs.renewal_per_km is not given."
            )
        has_substructure = any(section.substructure for section in spec.sections)
        if has_substructure and not costs.substructure_per_km_year:
            yield (
                "Substructure failure has no price, so its works remove little risk; "
                "set costs.substructure_per_km_year."
            )


def link_neighbours(scenario: Scenario, sections: list[SectionWorks]) -> None:
    """Set each section's `previous_section`, where two sections' chainages meet on one track."""
    extents = network_of(scenario.spec.sections).extents

    def position(index: int) -> tuple[str, str, float, float]:
        extent = extents[index]
        return extent.line, extent.track, extent.from_km, extent.to_km

    with_chainage = [
        index for index, extent in enumerate(extents) if not math.isnan(extent.from_km)
    ]
    for previous_index, index in pairwise(sorted(with_chainage, key=position)):
        previous = extents[previous_index]
        extent = extents[index]
        on_one_track = previous.line == extent.line and previous.track == extent.track
        if on_one_track and abs(extent.from_km - previous.to_km) <= TOLERANCE_KM:
            sections[index].previous_section = previous_index
