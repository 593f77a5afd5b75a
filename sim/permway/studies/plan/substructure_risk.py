"""The risk from a section's substructure: its chance of failure, and any speed restriction.

Risk is expected, discounted cost. The scenario prices a km-year of failing substructure, and a
km-year in which the chance of failure is so high that trains are slowed.
"""

from permway.scenario.track_spec import SectionSpec
from permway.studies.plan.basis import AppraisalBasis
from permway.studies.plan.works import SUBSTRUCTURE, Job, SectionWorks
from permway.substructure.condition import useful_works
from permway.track.layout import Section


def add_substructure(
    works: SectionWorks,
    basis: AppraisalBasis,
    section_spec: SectionSpec,
    section: Section,
) -> None:
    """Add the substructure's risk to a section's *works*, and offer each job that lowers it."""
    substructure = section.substructure
    if not substructure:
        return
    current_risk = _yearly_risk(basis, section_spec, substructure.failure_probability)
    works.fixed_risk += current_risk * float(basis.discount_factors.sum())

    for improvement in useful_works(substructure):
        improved_risk = _yearly_risk(basis, section_spec, improvement.failure_probability)
        use = basis.resource_use(
            section.length_km,
            cost_per_km=improvement.cost_per_km,
            crew_hours_per_km=basis.spec.hours.substructure_per_km,
            closed_hours_per_km=basis.plan.closed_hours_per_km.substructure,
        )
        for year in basis.plan_years:
            discounted_years_left = float(basis.discount_factors[year:].sum())
            change = (improved_risk - current_risk) * discounted_years_left
            works.offer(Job(year, SUBSTRUCTURE, improvement.name), use, change)


def _yearly_risk(basis: AppraisalBasis, section_spec: SectionSpec, failure_chance: float) -> float:
    costs = basis.spec.costs
    rule = basis.policy.substructure
    risk_per_km = failure_chance * costs.substructure_per_km_year
    if failure_chance >= rule.restriction and rule.slows(section_spec.speed_kmh):
        risk_per_km += costs.restriction_per_km_year
    return (section_spec.length_km or 0) * risk_per_km
