"""The risk from general wear, as a price on how unreliable a section is.

The tonnage model gives a reliability, from 0 to 1, that falls with the traffic carried since
renewal. The plan's `unreliability_per_km_year` is charged on 1 - reliability, and discounted.
"""

import numpy as np

from permway.arrays import Floats
from permway.scenario.register import counted_shares
from permway.scenario.track_spec import SectionSpec
from permway.studies.plan.basis import AppraisalBasis
from permway.tonnage.ranking import rank


def wear_risks(basis: AppraisalBasis, section_spec: SectionSpec) -> list[float]:
    """Return a section's risk with no track renewal, and then with one in each year of the plan."""
    annual_mgt = section_spec.annual_mgt or 0
    mid_year_mgt = annual_mgt * basis.traffic_by_mid_year
    year_end_mgt = annual_mgt * basis.traffic_by_year_end
    price = basis.plan.unreliability_per_km_year * (section_spec.length_km or 0)

    # `old_track` and `new_track` hold 1 - reliability in each year.
    old_track = 1 - reliability_after(basis, section_spec, mid_year_mgt)
    risks = [price * basis.present_value(old_track)]
    for year in basis.plan_years:
        new_track = 1 - basis.policy.curves.maintained(mid_year_mgt[year:] - year_end_mgt[year])
        risks.append(price * basis.present_value(np.append(old_track[:year], new_track)))
    return risks


def reliability_after(basis: AppraisalBasis, section_spec: SectionSpec, more_mgt: Floats) -> Floats:
    """Return a section's reliability after each amount of further traffic.

    It is that of the superstructure alone: the rails, sleepers, fastenings and ballast.
    """
    tonnage_mgt = (section_spec.tonnage_mgt or 0) + more_mgt
    failed_shares = counted_shares(section_spec, basis.spec.tonnage)[np.newaxis]
    return rank(basis.policy.curves, tonnage_mgt, failed_shares).superstructure
