import re
import tomllib
from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

import permway
from permway.rails.fitting import log_likelihoods
from permway.rails.lives import Lives
from permway.stats.survival import Lifetimes, turnbull
from permway.tonnage.fitting import fit_line
from tests.support import generated
from tests.support.coverage import CASES, trial_fits
from tests.support.scenarios import assert_mean, rail_line, sleeper_line


def test_the_circuit_breakers_have_their_published_answer(field_data):
    result = permway.fit(field_data / "circuit_breaker_lifetimes.csv")
    assert (result["shape"], result["scale"]) == pytest.approx((3.726745, 81.147), rel=1e-5)
    assert result["log_likelihood"] == pytest.approx(-1244.861, abs=5e-4)
    assert result["supported"]


def test_agrees_with_scipy_on_exact_right_and_interval_censored_lives(write):
    life = 20 * np.random.default_rng(1).weibull(3, 90)
    exact, right, between = (
        life[:30],
        0.8 * life[30:60],
        np.column_stack([life[60:] // 4 * 4, life[60:] // 4 * 4 + 4]),
    )
    rows = [
        *((t, 1, "") for t in exact),
        *((t, 0, "") for t in right),
        *((b, 1, a) for a, b in between),
    ]
    result = permway.fit(write("l.csv", generated.text("time,event,last_sound", rows)))
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(exact, right=right, interval=between),
        floc=0,
    )
    assert (result["shape"], result["scale"]) == pytest.approx((shape, scale), rel=1e-4)


def test_the_standard_errors_meet_their_closed_forms(write):
    life = 20 * np.random.default_rng(1).weibull(3, 20_000)
    result = permway.fit(write("l.csv", generated.text("time,event", ((t, 1) for t in life))))
    expected = {
        "shape": 0.7797 / 20_000**0.5,
        "scale": 1.0529 / 3 / 20_000**0.5,
        "correlation": 0.3131,
    }
    assert tomllib.loads(result["toml"])["sleepers"]["life"]["uncertainty"] == pytest.approx(
        expected,
        rel=0.03,
    )


@pytest.mark.parametrize("case", [case for case in CASES if "misses" not in case])
def test_each_fit_recovers_its_parameters_and_covers_them(case, tmp_path):
    """benchmarks/coverage.py does the same with more trials, and for the slow fit that allows for misses."""
    held, ratios, errors = trial_fits(
        case,
        {"rail histories": 10, "successive surveys": 25}.get(case, 50),
        tmp_path,
    )
    assert held.sum() >= stats.binom.ppf(0.005, held.size, 0.94)
    misses = ((np.log(ratios) / errors) ** 2).sum(
        axis=0,
    )  # intervals that are too wide would cover, but fail here
    assert (
        (stats.chi2.ppf(0.001, len(held)) < misses) & (misses < stats.chi2.ppf(0.999, len(held)))
    ).all()
    for estimates in ratios.T:  # the slack is for the usual small-sample bias of a fitted shape
        assert_mean(estimates, 1, errors=3, slack=0.01)


@pytest.mark.parametrize(
    ("before", "by"),
    [
        ((40, 64, 76), (52, 76, np.inf)),
        ((40, 40, 40), (47, 47, 47)),
        ((0, 24, 48), (12, 36, 55)),
        ((40, 40, 52), (52, 52, np.inf)),
    ],
)
@pytest.mark.parametrize("x2_scale", [33.55, 2.0])
def test_the_rail_likelihood_equals_direct_integration(before, by, x2_scale):
    laws = np.array([(1.76, 74.61), (2.19, 29.91), (1.37, x2_scale)])

    def survival(t, stage):
        return np.exp(-((max(t, 0) / laws[stage, 1]) ** laws[stage, 0]))

    def density(t, stage):
        return (
            laws[stage, 0] / t * (t / laws[stage, 1]) ** laws[stage, 0] * survival(t, stage)
            if t > 0
            else 0
        )

    def joint(second, first):
        last = density(by[2] - second, 2) if by[2] < np.inf else survival(before[2] - second, 2)
        return density(first, 0) * density(second - first, 1) * last

    exact = integrate.dblquad(
        joint,
        before[0],
        by[0],
        lambda t: max(t, before[1]),
        by[1],
        epsabs=0,
        epsrel=1e-5,
    )[0]
    lives = Lives(np.zeros(1), np.array([before], float), np.array([by], float))
    assert log_likelihoods(lives, laws)[0] == pytest.approx(np.log(exact), abs=0.01)


def test_the_nonparametric_estimate_is_kaplan_meier_without_intervals():
    rng = np.random.default_rng(2)
    time, failed = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.6
    ages, shares = turnbull(Lifetimes.of(np.zeros(200), time, np.where(failed, time, np.inf)))
    assert shares == pytest.approx(
        stats.ecdf(stats.CensoredData.right_censored(time, ~failed)).sf.evaluate(ages),
    )


def test_the_nonparametric_estimate_follows_the_truth_through_intervals_and_late_entry(write):
    table = generated.lifetimes(np.random.default_rng(1), 40_000, look_years=2)
    observed = permway.fit(write("l.csv", table))["fits"]["life"]["plot"]["observed"]
    truth = stats.weibull_min(generated.LIFE[0], scale=generated.LIFE[1]).sf(observed["x"])
    assert (
        np.abs(observed["y"] - truth)[:-1].max() < 0.03
    )  # at the very last age almost nobody is watched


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
    life = np.concatenate([5 * rng.weibull(6, 300), 40 * rng.weibull(6, 300)])
    result = permway.fit(write("l.csv", generated.text("time,event", ((t, 1) for t in life))))
    assert "do not follow a Weibull law" in result["warnings"][0]


def test_surveys_in_separate_files_give_the_same_fit(write):
    header, *rows = generated.surveys(np.random.default_rng(1)).splitlines()
    days = sorted({row[-10:] for row in rows})
    files = [
        write(f"{day}.csv", "\n".join([header[:-5], *(r[:-11] for r in rows if r.endswith(day))]))
        for day in days
    ]
    together = permway.fit(write("all.csv", "\n".join([header, *rows])))
    assert (
        permway.fit(*files, surveyed=[date.fromisoformat(day) for day in days])["fits"]
        == together["fits"]
    )


def test_missed_cracks_spoil_a_rail_fit_unless_their_chance_is_given(write):
    path = write("h.csv", generated.rail_histories_with_misses(np.random.default_rng(1), 1200))
    unaware, aware = permway.fit(path), permway.fit(path, detect_x1=0.5, detect_x2=0.9)
    assert not unaware["supported"]
    assert "--detect-x1" in unaware["warnings"][0]
    assert unaware["fits"]["x1"]["scale"] < 0.75 * generated.STAGES["x1"][1]
    assert aware["supported"]
    for name, truth in generated.STAGES.items():
        assert (aware["fits"][name]["shape"], aware["fits"][name]["scale"]) == pytest.approx(
            truth,
            rel=0.125,
        )


def test_a_rail_is_the_same_rail_however_its_side_is_spelt(write):
    header, *rows = generated.rail_histories(np.random.default_rng(1), 20).splitlines()

    def fitted(*sides):
        lines = [f"{row},{sides[n % len(sides)]}" for n, row in enumerate(rows)]
        return permway.fit(write("h.csv", "\n".join([f"{header},rail", *lines])))["fits"]

    assert fitted("L", "Left rail") == fitted("left")


def test_a_stage_that_no_crack_was_seen_to_leave_is_not_fitted(write):
    table = generated.rail_histories(np.random.default_rng(1), 40, mend_chance=1.0)
    result = permway.fit(
        write("h.csv", "\n".join(line for line in table.splitlines() if "broken" not in line)),
    )
    assert "x2" not in result["fits"]
    assert any("cannot support a fit for x2" in warning for warning in result["warnings"])


def test_rail_stages_by_tonnage_are_those_by_time_at_a_steady_traffic(write):
    path = write("h.csv", generated.rail_histories(np.random.default_rng(1), 60, mend_chance=0))
    text = path.read_text().splitlines()
    first_lives = [text[0], *(row for row in text[1:] if row.split(",")[4] <= "2008-05-01")]
    path = write("h.csv", "\n".join(first_lives))
    months, mgt = (permway.fit(path, by_tonnage=by)["fits"] for by in (False, True))
    assert [fit["scale"] for fit in mgt.values()] == pytest.approx(
        [f["scale"] * 20 / 12 for f in months.values()],
        rel=0.005,
    )


def test_the_maintained_line_is_least_squares_but_starts_at_one_or_less():
    mgt = np.array([100.0, 200, 300])
    assert fit_line(mgt, 0.99 - 2e-4 * mgt) == pytest.approx((0.99, 2e-4, 1))
    assert fit_line(mgt, np.array([1, 0.9, 0.8]))[:2] == pytest.approx((1, 80 / 140_000))


def test_each_block_pastes_into_a_scenario(write):
    rng = np.random.default_rng(1)
    for table in (
        generated.surveys(rng),
        generated.rail_histories(rng, 40),
        generated.defect_counts(rng),
    ):
        result = permway.fit(write("t.csv", table))
        block = tomllib.loads(result["toml"].replace("\n# maintained", "\nmaintained"))
        keys = permway.compare(
            rail_line(elements=10) | sleeper_line(years=1) | block,
            replications=2,
        )["scenario"]
        ((name, given),) = block.items()
        assert given.items() <= keys[name].items()
    rails = keys["tonnage"]["rails"]
    assert rails["coefficient"] * 400 ** rails["exponent"] == pytest.approx(
        (400 / 1500) ** 2.5,
        rel=0.1,
    )
