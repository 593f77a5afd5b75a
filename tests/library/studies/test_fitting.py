"""Fits against published answers, other methods, and generated records whose truth is known."""

import re
import tomllib
from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

import permway
from permway.rails.fitting import log_likelihoods
from permway.rails.lives import ObservedLives
from permway.stats.survival import Lifetimes, turnbull
from permway.tonnage.fitting import fit_line
from tests.support import generated
from tests.support.coverage import CASES, trial_fits
from tests.support.scenarios import assert_mean, rail_line, sleeper_line


def exact_failures(lives):
    """Return a table of lifetimes in which every item was seen to fail."""
    return generated.text("time,event", ((life, 1) for life in lives))


def test_the_circuit_breakers_have_their_published_answer(field_data):
    result = permway.fit(field_data / "circuit_breaker_lifetimes.csv")

    assert (result["shape"], result["scale"]) == pytest.approx((3.726745, 81.147), rel=1e-5)
    assert result["log_likelihood"] == pytest.approx(-1244.861, abs=5e-4)
    assert result["supported"]


def test_agrees_with_scipy_on_exact_right_and_interval_censored_lives(write):
    lives = 20 * np.random.default_rng(1).weibull(3, 90)
    exact = lives[:30]
    still_sound = 0.8 * lives[30:60]
    last_sound = lives[60:] // 4 * 4  # these are looked at every four years
    intervals = np.column_stack([last_sound, last_sound + 4])
    rows = [
        *((time, 1, "") for time in exact),
        *((time, 0, "") for time in still_sound),
        *((failed_by, 1, sound_at) for sound_at, failed_by in intervals),
    ]

    result = permway.fit(write("l.csv", generated.text("time,event,last_sound", rows)))

    censored = stats.CensoredData(exact, right=still_sound, interval=intervals)
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    assert (result["shape"], result["scale"]) == pytest.approx((shape, scale), rel=1e-4)


def test_the_standard_errors_meet_their_closed_forms(write):
    count = 20_000
    shape = 3
    lives = 20 * np.random.default_rng(1).weibull(shape, count)

    result = permway.fit(write("l.csv", exact_failures(lives)))

    # These come from the Fisher information of an uncensored Weibull sample, in logarithms.
    expected = {
        "shape": 0.7797 / count**0.5,
        "scale": 1.0529 / shape / count**0.5,
        "correlation": 0.3131,
    }
    uncertainty = tomllib.loads(result["toml"])["sleepers"]["life"]["uncertainty"]
    assert uncertainty == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("case", [case for case in CASES if "misses" not in case])
def test_each_fit_recovers_its_parameters_and_covers_them(case, tmp_path):
    """benchmarks/coverage.py does this with more trials, and for the slow fit with misses too."""
    trials = {"rail histories": 10, "successive surveys": 25}.get(case, 50)

    covered, ratios_to_truth, log_errors = trial_fits(case, trials, tmp_path)

    assert covered.sum() >= stats.binom.ppf(0.005, covered.size, 0.94)
    # Intervals that are too wide would cover the truth, but fail here.
    chi_squared = ((np.log(ratios_to_truth) / log_errors) ** 2).sum(axis=0)
    assert (chi_squared > stats.chi2.ppf(0.001, trials)).all()
    assert (chi_squared < stats.chi2.ppf(0.999, trials)).all()
    for ratios in ratios_to_truth.T:
        # The slack is for the usual small-sample bias of a fitted shape.
        assert_mean(ratios, 1, errors=3, slack=0.01)


@pytest.mark.parametrize(
    ("left_after", "left_by"),  # the ages between which an element left Ok, X1 and X2
    [
        ((40, 64, 76), (52, 76, np.inf)),
        ((40, 40, 40), (47, 47, 47)),
        ((0, 24, 48), (12, 36, 55)),
        ((40, 40, 52), (52, 52, np.inf)),
    ],
)
@pytest.mark.parametrize("x2_scale", [33.55, 2.0])
def test_the_rail_likelihood_equals_direct_integration(left_after, left_by, x2_scale):
    ok, x1, x2 = range(3)
    laws = np.array([(1.76, 74.61), (2.19, 29.91), (1.37, x2_scale)])

    def survival(stay, stage):
        shape, scale = laws[stage]
        return np.exp(-((max(stay, 0) / scale) ** shape))

    def density(stay, stage):
        if stay <= 0:
            return 0
        shape, scale = laws[stage]
        return shape / stay * (stay / scale) ** shape * survival(stay, stage)

    def joint_density(left_x1, left_ok):
        reaches_x2 = density(left_ok, ok) * density(left_x1 - left_ok, x1)
        if left_by[x2] < np.inf:  # it broke, and a break's age is exact
            return reaches_x2 * density(left_by[x2] - left_x1, x2)
        return reaches_x2 * survival(left_after[x2] - left_x1, x2)

    likelihood, _ = integrate.dblquad(
        joint_density,
        left_after[ok],
        left_by[ok],
        lambda left_ok: max(left_ok, left_after[x1]),
        left_by[x1],
        epsabs=0,
        epsrel=1e-5,
    )

    lives = ObservedLives(np.zeros(1), np.array([left_after], float), np.array([left_by], float))
    assert log_likelihoods(lives, laws)[0] == pytest.approx(np.log(likelihood), abs=0.01)


def test_the_nonparametric_estimate_is_kaplan_meier_without_intervals():
    rng = np.random.default_rng(2)
    times = rng.integers(1, 30, 200).astype(float)
    failed = rng.random(200) < 0.6

    ages, shares = turnbull(Lifetimes.of(np.zeros(200), times, np.where(failed, times, np.inf)))

    kaplan_meier = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf
    assert shares == pytest.approx(kaplan_meier.evaluate(ages))


def test_the_nonparametric_estimate_follows_the_truth_through_intervals_and_late_entry(write):
    table = generated.lifetimes(np.random.default_rng(1), 40_000, look_years=2)

    observed = permway.fit(write("l.csv", table))["fits"]["life"]["plot"]["observed"]

    shape, scale = generated.LIFE
    errors = np.abs(observed["y"] - stats.weibull_min(shape, scale=scale).sf(observed["x"]))
    assert errors[:-1].max() < 0.03  # at the very last age almost nobody is watched


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("time,event\n5,0\n6,0", "nothing has failed"),
        ("time,event\n5,1\n6,0", "only one failure"),
        ("time,event\n" + "5,1\n" * 20, "equally well"),
        ("time,event,last_sound\n" + "5,1,0\n5,0,\n" * 50, "equally well"),
        ("time,event,entry\n5,1,6\n7,1,0", "row 2, column entry"),
        ("time,event\n5,2\n7,1", "row 2, column event"),
        ("section,sleeper,state,age,date\nA,1,sound,5,2020-01-01", "two or more dated surveys"),
        ("section,length_km,tonnage_mgt,failed_rails\nA,1,100,5\nA,1,200,3\nB,1,50,1", "must rise"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_in_plain_words(write, table, cause):
    with pytest.raises(permway.InputError, match=re.escape(cause)):
        permway.fit(write("l.csv", table))


def test_thin_data_get_a_warning_that_travels_with_the_block(write):
    result = permway.fit(write("l.csv", "time,event\n10,1\n15,1\n22,1\n25,0"))

    assert not result["supported"]
    assert result["toml"].startswith(
        "# WARNING: The data cannot support the fit for the life: there are only 3 failures",
    )


def test_a_mixture_is_not_passed_off_as_a_weibull(write):
    rng = np.random.default_rng(1)
    lives = np.concatenate([5 * rng.weibull(6, 300), 40 * rng.weibull(6, 300)])

    result = permway.fit(write("l.csv", exact_failures(lives)))

    assert "do not follow a Weibull law" in result["warnings"][0]


def test_surveys_in_separate_files_give_the_same_fit(write):
    table = generated.surveys(np.random.default_rng(1))
    header, *rows = table.splitlines()
    rows_by_day = {}
    for row in rows:
        undated_row, _, day = row.rpartition(",")
        rows_by_day.setdefault(day, []).append(undated_row)
    days = sorted(rows_by_day)
    undated_header = header.removesuffix(",date")
    files = [write(f"{day}.csv", "\n".join([undated_header, *rows_by_day[day]])) for day in days]

    together = permway.fit(write("all.csv", table))
    apart = permway.fit(*files, surveyed=[date.fromisoformat(day) for day in days])

    assert apart["fits"] == together["fits"]


def test_missed_cracks_spoil_a_rail_fit_unless_their_chance_is_given(write):
    path = write("h.csv", generated.rail_histories_with_misses(np.random.default_rng(1), 1200))

    unaware = permway.fit(path)
    aware = permway.fit(path, detect_x1=0.5, detect_x2=0.9)

    _, true_x1_scale = generated.STAGES["x1"]
    assert not unaware["supported"]
    assert "--detect-x1" in unaware["warnings"][0]
    assert unaware["fits"]["x1"]["scale"] < 0.75 * true_x1_scale
    assert aware["supported"]
    for stage, truth in generated.STAGES.items():
        fit = aware["fits"][stage]
        assert (fit["shape"], fit["scale"]) == pytest.approx(truth, rel=0.125)


def test_a_rail_is_the_same_rail_however_its_side_is_spelt(write):
    header, *rows = generated.rail_histories(np.random.default_rng(1), 20).splitlines()

    def fits_with(*spellings):
        lines = [f"{row},{spellings[index % len(spellings)]}" for index, row in enumerate(rows)]
        return permway.fit(write("h.csv", "\n".join([f"{header},rail", *lines])))["fits"]

    assert fits_with("L", "Left rail") == fits_with("left")


def test_a_stage_that_no_crack_was_seen_to_leave_is_not_fitted(write):
    table = generated.rail_histories(np.random.default_rng(1), 40, mend_chance=1.0)
    without_breaks = [line for line in table.splitlines() if "broken" not in line]

    result = permway.fit(write("h.csv", "\n".join(without_breaks)))

    assert "x2" not in result["fits"]
    assert any("cannot support a fit for x2" in warning for warning in result["warnings"])


def test_rail_stages_by_tonnage_are_those_by_time_at_a_steady_traffic(write):
    mgt_per_month = 20 / 12  # the generated traffic
    table = generated.rail_histories(np.random.default_rng(1), 60, mend_chance=0)
    header, *rows = table.splitlines()
    laid = header.split(",").index("laid")
    first_lives = [row for row in rows if row.split(",")[laid] <= "2008-05-01"]
    path = write("h.csv", "\n".join([header, *first_lives]))

    by_time = permway.fit(path, by_tonnage=False)["fits"]
    by_tonnage = permway.fit(path, by_tonnage=True)["fits"]

    scales_mgt = [fit["scale"] for fit in by_tonnage.values()]
    expected_mgt = [fit["scale"] * mgt_per_month for fit in by_time.values()]
    assert scales_mgt == pytest.approx(expected_mgt, rel=0.005)


def test_the_maintained_line_is_least_squares_but_starts_at_one_or_less():
    mgt = np.array([100.0, 200, 300])
    assert fit_line(mgt, 0.99 - 2e-4 * mgt) == pytest.approx((0.99, 2e-4, 1))

    # A free line would start at 1.1. From 1, its loss is sum(mgt * (1 - R)) / sum(mgt ** 2).
    intercept, loss_per_mgt, _ = fit_line(mgt, np.array([1, 0.9, 0.8]))
    assert (intercept, loss_per_mgt) == pytest.approx((1, 80 / 140_000))


def test_each_block_pastes_into_a_scenario(write):
    rng = np.random.default_rng(1)
    tables = [
        generated.surveys(rng),
        generated.rail_histories(rng, 40),
        generated.defect_counts(rng),
    ]
    scenario = rail_line(elements=10) | sleeper_line(years=1)

    for table in tables:
        toml = permway.fit(write("t.csv", table))["toml"]
        block = tomllib.loads(toml.replace("\n# maintained", "\nmaintained"))
        as_run = permway.compare(scenario | block, replications=2)["scenario"]
        ((name, settings),) = block.items()
        assert settings.items() <= as_run[name].items()

    # The last block is the tonnage curves. The generated share of rails is (T / 1500) ** 2.5.
    rails = as_run["tonnage"]["rails"]
    share_at_400_mgt = rails["coefficient"] * 400 ** rails["exponent"]
    assert share_at_400_mgt == pytest.approx((400 / 1500) ** 2.5, rel=0.1)
