import numpy as np
import pytest

from permway.tonnage.curves import Curves, intact
from permway.tonnage.outlook import outlook
from permway.tonnage.ranking import rank

CURVES = Curves()
UNCOUNTED = np.full(4, np.nan)
TONNAGES = np.arange(200.0, 701.0, 100.0)


def at(tonnage_mgt, counted=UNCOUNTED, annual_mgt=0.0, growth=0.0):
    return outlook(CURVES, tonnage_mgt, np.array(counted), annual_mgt, growth)


def test_the_maintained_line_crosses_the_thresholds_where_the_paper_says():
    assert (CURVES.tonnage_at(0.95), CURVES.tonnage_at(0.85)) == pytest.approx(
        (206.5, 641.3),
        abs=0.05,
    )
    classes = [at(mgt).risk_class for mgt in (206.5, 206.6, 641.3, 641.4)]
    assert classes == ["reliable", "plan", "plan", "urgent"]


def test_the_unmaintained_view_and_the_papers_parabola():
    assert CURVES.unmaintained(TONNAGES) == pytest.approx(
        [0.9703, 0.9010, 0.7715, 0.5733, 0.3132, 0.0203],
        abs=5e-5,
    )
    assert CURVES.unmaintained_parabola(TONNAGES) == pytest.approx(
        [0.982, 0.897, 0.758, 0.565, 0.318, 0.017],
    )


def test_the_observed_view():
    assert intact(np.array([[10 / 80, 100 / 1840, 0.25, np.nan]]))[0] == pytest.approx(
        0.62,
        abs=0.005,
    )


def test_component_shares():
    assert at(325).failed_shares["ballast"] == pytest.approx(0.03, abs=5e-4)
    assert at(557).failed_shares["ballast"] == pytest.approx(0.15, abs=5e-4)
    assert at(100).failed_shares == pytest.approx(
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
    assert f"{name}_clamped" not in at(limit_mgt - 1).flags
    assert f"{name}_clamped" in at(limit_mgt + 1).flags
    assert at(limit_mgt + 1).failed_shares[name] == 1


def test_figures_outside_their_range_are_flagged_and_stay_probabilities():
    assert at(400).flags == ()
    assert at(100).unmaintained_parabola == 1
    assert at(100).flags == ("unmaintained_extrapolated",)
    assert "maintained_extrapolated" in at(99).flags
    assert (at(9000).maintained, at(9000).unmaintained, at(9000).unmaintained_parabola) == (0, 0, 0)


def test_ranks_on_the_lower_view_and_says_which():
    counted = at(100, [0.2, 0.01, np.nan, np.nan])
    assert (counted.basis, counted.weakest_component, counted.risk_class) == (
        "observed",
        "rails",
        "urgent",
    )
    assert counted.reliability == pytest.approx(0.8 * 0.99)
    worn = at(500, [0.0, 0.01, np.nan, np.nan])
    assert (worn.basis, worn.weakest_component, worn.observed) == ("maintained", "fastenings", 0.99)


def test_a_figure_on_a_threshold_has_the_better_class():
    assert at(0, [np.nan, 0.15, np.nan, np.nan]).risk_class == "plan"


def test_the_next_change_of_class():
    assert at(106.52174, annual_mgt=20).years_to_next_class == pytest.approx(5)
    assert (at(300, annual_mgt=20).next_class, at(700, annual_mgt=20).next_class) == (
        "urgent",
        None,
    )
    assert at(300).years_to_next_class is None
    assert at(300, annual_mgt=5, growth=-0.1).years_to_next_class is None
    years = np.linspace(0, at(106.52174, annual_mgt=20, growth=0.1).years_to_next_class, 10_001)
    assert np.mean(20 * 1.1**years) * years[-1] == pytest.approx(100, rel=1e-4)


def test_equal_reliabilities_are_ordered_by_tonnage():
    ranking = rank(CURVES, np.array([5000.0, 100, 6000]), np.full((3, 4), np.nan))
    assert ranking.worst_first().tolist() == [2, 0, 1]
