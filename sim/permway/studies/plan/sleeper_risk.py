"""The risk from clusters of failed sleepers, for any choice of years for the campaigns.

Risk is the expected, discounted cost of the clusters that form. Sleepers are taken to fail
independently, and only campaigns replace them. After the plan's last year, a campaign is taken to
come every year until the horizon, where the counting of risk stops.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from permway.arrays import Floats
from permway.scenario.size import sized_section
from permway.sleepers.settings import SleeperModel
from permway.stats.weibull import cumulative_hazard
from permway.studies.plan.basis import AppraisalBasis

_AGE_STEPS = 32  # a range of ages is taken as this many, evenly spaced

# The clusters of two and of three formed so far, for each sleeper, as polynomials in the share that
# has failed. A failure forms a cluster of k if the failed runs beside it are each under k long, and
# reach k with it.
_FAILED = Polynomial([0, 1])
_CLUSTERS_2 = ((1 - _FAILED**2) ** 2 - (1 - _FAILED) ** 2).integ()
_CLUSTERS_3 = ((1 - _FAILED**3) ** 2 - (1 + 2 * _FAILED) * (1 - _FAILED) ** 2).integ()


class SleeperOutlook(NamedTuple):
    """What to expect of some sleepers, for each year in which their last campaign may have been.

    Row c of each array is for a campaign at the end of year c, and none since. Row 0 is for no
    campaign yet.

    Attributes:
        failed: In column t, how many are expected to be failed at the end of year t.
        risks: In column t - 1, the price of the clusters that form in year t, undiscounted.
    """

    failed: Floats
    risks: Floats

    def times(self, sleepers: int) -> "SleeperOutlook":
        """Return the outlook for so many sleepers, given this one for a single sleeper."""
        return SleeperOutlook(sleepers * self.failed, sleepers * self.risks)


class SleeperRisks:
    """Works out the sleepers' risk on each section. Sections of the same ages share the work."""

    def __init__(self, basis: AppraisalBasis) -> None:
        self._basis = basis
        self._outlooks: dict[bytes, SleeperOutlook] = {}

    def current_outlook(self, section_index: int) -> SleeperOutlook:
        """Return the outlook for one sleeper of a section as it is today."""
        model = self._basis.policy.sleeper_model
        if model is None:
            return self._without_failures()
        ages_years, shares = self._age_mix(section_index)
        return self._outlook(model, ages_years, shares)

    def renewed_outlook(self) -> SleeperOutlook:
        """Return the outlook for one sleeper of new track, with years counted from its laying."""
        model = self._basis.policy.sleeper_model
        if model is None:
            return self._without_failures()
        return self._outlook(model, ages_years=np.zeros(1), shares=np.ones(1))

    def risk_between(self, outlook: SleeperOutlook, campaign_year: int, until_year: int) -> float:
        """Return the risk from one year's campaign until the end of a later year."""
        years = slice(campaign_year, until_year)
        return float(outlook.risks[campaign_year, years] @ self._basis.discount_factors[years])

    def risk_to_horizon(
        self,
        outlook: SleeperOutlook,
        *,
        campaign_year: int = 0,
        laid_year: int = 0,
    ) -> float:
        """Return the risk from the plan's last campaign on some sleepers until the horizon.

        For sleepers that the plan renews, *laid_year* is the year at whose end they are laid. The
        outlook's years, and *campaign_year*, count from then. A *campaign_year* of 0 means none.
        """
        discount_factors = self._basis.discount_factors[laid_year:]
        campaigns_resume = self._basis.plan.years + 1 - laid_year
        waiting_years = slice(campaign_year, campaigns_resume)
        while_waiting = (
            outlook.risks[campaign_year, waiting_years] @ discount_factors[waiting_years]
        )
        # The diagonal has the risk in the first year after each campaign.
        yearly_risks = outlook.risks.diagonal()[campaigns_resume : len(discount_factors)]
        return float(while_waiting + yearly_risks @ discount_factors[campaigns_resume:])

    def _without_failures(self) -> SleeperOutlook:
        years = self._basis.horizon_years
        return SleeperOutlook(np.zeros((years + 1, years + 1)), np.zeros((years + 1, years)))

    def _outlook(self, model: SleeperModel, ages_years: Floats, shares: Floats) -> SleeperOutlook:
        """Return the outlook for one sleeper, drawn from a mix of these ages in these *shares*."""
        key = ages_years.tobytes() + shares.tobytes()
        if key not in self._outlooks:
            prices = self._basis.policy.sleeper_rule.prices
            failed = _failure_chances(model, ages_years, shares, self._basis.horizon_years)
            so_far = prices.cluster_2 * _CLUSTERS_2(failed) + prices.cluster_3 * _CLUSTERS_3(failed)
            self._outlooks[key] = SleeperOutlook(failed, risks=np.triu(np.diff(so_far, axis=1)))
        return self._outlooks[key]

    def _age_mix(self, section_index: int) -> tuple[Floats, Floats]:
        """Return the ages of a section's sound sleepers, and the share of the section at each.

        Those whose age no survey gives are spread evenly over the register's range.
        """
        spec = self._basis.spec
        section_spec = spec.sections[section_index]
        youngest, oldest = section_spec.sleeper_age_years or (0, 0)
        spread_ages = youngest + (oldest - youngest) * (np.arange(_AGE_STEPS) + 0.5) / _AGE_STEPS
        survey = self._basis.scenario.start.sleepers.get(section_index)
        if survey is None:
            return spread_ages, np.full(_AGE_STEPS, 1 / _AGE_STEPS)

        sleepers = sized_section(spec, section_spec).sleepers
        sound_ages = survey.age_years[~survey.failed]
        known_ages = sound_ages[~np.isnan(sound_ages)].round(1)
        surveyed_ages, surveyed_counts = np.unique(known_ages, return_counts=True)
        of_unknown_age = sleepers - surveyed_counts.sum() - survey.failed.sum()
        spread_counts = np.full(_AGE_STEPS, of_unknown_age / _AGE_STEPS)
        counts = np.append(spread_counts, surveyed_counts)
        return np.append(spread_ages, surveyed_ages), counts / sleepers


def _failure_chances(model: SleeperModel, ages_years: Floats, shares: Floats, years: int) -> Floats:
    """Return the chance that one sleeper is failed, laid out as `SleeperOutlook.failed`.

    The ages after a campaign are taken as if there had been one each year before it.

    Args:
        model: The sleepers' life, and what replaces them.
        ages_years: The ages of the sound sleepers.
        shares: The share of all sleepers at each age. If they sum to less than 1, the rest are
            failed already.
        years: How far to look ahead.
    """
    # Those that are failed already make one more group, of the mean age. It is empty unless the
    # first campaign replaces them with serviceable sleepers: used ones of the same age.
    failed_already = np.append(np.zeros(len(shares)), max(1 - shares.sum(), 0.0))
    ages_years = np.append(ages_years, float(ages_years.mean()))
    shares = np.append(shares, 0.0)

    failed = np.zeros((years + 1, years + 1))
    for campaign_year in range(years):
        later_ages = ages_years[:, np.newaxis] + np.arange(years + 1 - campaign_year)
        hazards = cumulative_hazard(model.shape, model.scale_years, later_ages)
        survival = np.exp(hazards[:, :1] - hazards)
        failed[campaign_year, campaign_year:] = (1 - shares @ survival).clip(0, 1)

        # Go on to just after the next year's campaign.
        ages_years = ages_years + 1
        if model.replacement == "new":
            survivors = shares * survival[:, 1]
            ages_years = np.append(ages_years, 0.0)
            shares = np.append(survivors, 1 - survivors.sum())
        elif campaign_year == 0:
            shares = shares + failed_already
    return failed
