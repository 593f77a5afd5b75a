"""The risk from cracked and broken rails, if they go on being tested as the baseline policy says.

Risk is the expected, discounted cost of breaks, repairs, closures and derailments. `ExactRails`
works out how many of each to expect, with no sampling.
"""

from dataclasses import replace

import numpy as np

from permway.arrays import Floats
from permway.scenario.initial import InitialState
from permway.scenario.load import Scenario
from permway.simulation.items import BUILT_IN
from permway.studies.plan.basis import AppraisalBasis
from permway.studies.rails.rail_expectation import RAIL_MEASURES, ExactRails

_PRICED_MEASURES = ("broken_rails", "rail_repairs", "closure_hours", "expected_derailments")


class RailRisks:
    """Works out the rails' risk on each section, for each year in which they might be renewed."""

    def __init__(self, basis: AppraisalBasis) -> None:
        self._basis = basis
        self._rails_by_year_laid: dict[int, ExactRails] = {}
        prices = [
            BUILT_IN[measure].price_in(basis.spec) if measure in _PRICED_MEASURES else 0.0
            for measure in RAIL_MEASURES
        ]
        self._prices = np.array(prices)

    def by_renewal_year(self, section_index: int) -> list[float]:
        """Return a section's risk with no renewal, and then with one in each year of the plan."""
        basis = self._basis
        choices = basis.plan.years + 1
        if basis.spec.rails is None:
            return [0.0] * choices

        old_rails = self._yearly_risks(section_index, laid_year=0)
        risks = [basis.present_value(old_rails)]
        if not (basis.spec.costs.renewal_per_km or basis.plan.rail_renewal_per_km):
            return risks * choices

        for year in basis.plan_years:
            # Under steady traffic, new rails fare the same whenever they are laid.
            laid_year = year if basis.spec.tonnage_growth else 1
            new_rails = self._yearly_risks(section_index, laid_year)
            risks.append(basis.present_value(np.append(old_rails[:year], new_rails[:-year])))
        return risks

    def _yearly_risks(self, section_index: int, laid_year: int) -> Floats:
        """Return the undiscounted risk in each year after rails are laid.

        A *laid_year* of 0 means the rails that are there today, with years counted from now.
        """
        if laid_year not in self._rails_by_year_laid:
            scenario = self._with_new_rails(laid_year) if laid_year else self._basis.scenario
            self._rails_by_year_laid[laid_year] = ExactRails(scenario, scenario.baseline)
        outcome = self._rails_by_year_laid[laid_year].outcome(section_index)
        risks: Floats = self._prices @ outcome.yearly
        return risks

    def _with_new_rails(self, laid_year: int) -> Scenario:
        """Return the scenario with new rails everywhere, under the traffic of a later year."""
        spec = self._basis.spec
        growth = (1 + spec.tonnage_growth) ** laid_year
        sections = []
        for section_spec in spec.sections:
            annual_mgt = (section_spec.annual_mgt or 0) * growth
            as_new = {"tonnage_mgt": 0.0, "rail_age_years": 0.0, "annual_mgt": annual_mgt}
            sections.append(section_spec.model_copy(update=as_new))
        renewed_spec = spec.model_copy(update={"sections": sections})
        return replace(self._basis.scenario, spec=renewed_spec, start=InitialState())
