"""The tonnage model, against the figures of Shtompel et al."""

import numpy as np
import pytest

from permway.tonnage.curves import Curves, reliability_from_shares
from permway.tonnage.outlook import section_outlook
from permway.tonnage.ranking import rank

CURVES = Curves()
UNCOUNTED = np.full(4, np.nan)
TONNAGES_MGT = np.arange(200.0, 701.0, 100.0)


def outlook_at(tonnage_mgt, counted=UNCOUNTED, annual_mgt=0.0, growth=0.0):
    """Return a section's outlook. *counted* is for rails, sleepers, fastenings and ballast."""
    return section_outlook(CURVES, tonnage_mgt, np.array(counted), annual_mgt, growth)


def test_the_maintained_line_crosses_the_thresholds_where_the_paper_says():
    assert CURVES.tonnage_at(0.95) == pytest.approx(206.5, abs=0.05)
    assert CURVES.tonnage_at(0.85) == pytest.approx(641.3, abs=0.05)
    classes = [outlook_at(mgt).risk_class for mgt in (206.5, 206.6, 641.3, 641.4)]
    assert classes == ["reliable", "plan", "plan", "urgent"]


def test_the_unmaintained_view_and_the_papers_parabola():
    product_of_shares = [0.9703, 0.9010, 0.7715, 0.5733, 0.3132, 0.0203]
    table_1 = [0.982, 0.897, 0.758, 0.565, 0.318, 0.017]
    assert CURVES.unmaintained(TONNAGES_MGT) == pytest.approx(product_of_shares, abs=5e-5)
    assert CURVES.unmaintained_parabola(TONNAGES_MGT) == pytest.approx(table_1)


def test_the_observed_view():
    """Of 80 rails 10 have failed, as have 100 of 1,840 sleepers and a quarter of the fastenings."""
    failed_shares = np.array([[10 / 80, 100 / 1840, 0.25, np.nan]])
    assert reliability_from_shares(failed_shares)[0] == pytest.approx(0.62, abs=0.005)


def test_component_shares():
    assert outlook_at(325).failed_shares["ballast"] == pytest.approx(0.03, abs=5e-4)
    assert outlook_at(557).failed_shares["ballast"] == pytest.approx(0.15, abs=5e-4)
    assert outlook_at(100).failed_shares == pytest.approx(
        {
            "rails": 3.5e-5,
            "sleepers": 7.93e-6,
            "fastenings": 2.83e-3,
            "ballast": 8.7e-4,
            "three_fastenings": 5.5e-6,
        },
    )


@pytest.mark.parametrize(("name", "limit_mgt"), [("fastenings", 707), ("three_fastenings", 564)])
def test_shares_are_clamped_and_flagged_where_they_pass_one(name, limit_mgt):
    assert f"{name}_clamped" not in outlook_at(limit_mgt - 1).flags
    assert f"{name}_clamped" in outlook_at(limit_mgt + 1).flags
    assert outlook_at(limit_mgt + 1).failed_shares[name] == 1


def test_figures_outside_their_range_are_flagged_and_stay_probabilities():
    assert outlook_at(400).flags == ()
    assert outlook_at(100).unmaintained_parabola == 1
    assert outlook_at(100).flags == ("unmaintained_extrapolated",)
    assert "maintained_extrapolated" in outlook_at(99).flags
    worn_out = outlook_at(9000)
    assert worn_out.maintained == worn_out.unmaintained == worn_out.unmaintained_parabola == 0


def test_ranks_on_the_lower_view_and_says_which():
    many_defects = outlook_at(100, counted=[0.2, 0.01, np.nan, np.nan])
    assert many_defects.basis == "observed"
    assert many_defects.weakest_component == "rails"
    assert many_defects.risk_class == "urgent"
    assert many_defects.reliability == pytest.approx(0.8 * 0.99)

    much_traffic = outlook_at(500, counted=[0.0, 0.01, np.nan, np.nan])
    assert much_traffic.basis == "maintained"
    assert much_traffic.weakest_component == "fastenings"
    assert much_traffic.observed == 0.99


def test_a_figure_on_a_threshold_has_the_better_class():
    assert outlook_at(0, [np.nan, 0.15, np.nan, np.nan]).risk_class == "plan"


def test_the_next_change_of_class():
    tonnage_mgt = 106.52174  # which is 100 MGT short of the class `plan`
    assert outlook_at(tonnage_mgt, annual_mgt=20).years_to_next_class == pytest.approx(5)
    assert outlook_at(300, annual_mgt=20).next_class == "urgent"
    assert outlook_at(700, annual_mgt=20).next_class is None

    # With no traffic, or with traffic that dwindles fast enough, the change never comes.
    assert outlook_at(300).years_to_next_class is None
    assert outlook_at(300, annual_mgt=5, growth=-0.1).years_to_next_class is None

    years = outlook_at(tonnage_mgt, annual_mgt=20, growth=0.1).years_to_next_class
    mean_annual_mgt = np.mean(20 * 1.1 ** np.linspace(0, years, 10_001))
    assert mean_annual_mgt * years == pytest.approx(100, rel=1e-4)


def test_equal_reliabilities_are_ordered_by_tonnage():
    """Past about 4,300 MGT the maintained view is 0, so the first and the last section tie."""
    ranking = rank(CURVES, np.array([5000.0, 100, 6000]), np.full((3, 4), np.nan))
    assert ranking.worst_first().tolist() == [2, 0, 1]
