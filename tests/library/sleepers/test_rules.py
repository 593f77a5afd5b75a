import numpy as np
import pytest

from permway.sleepers.settings import CountLimit, Prices
from tests.support.enumeration import Row, outcomes, random_row

PAPER = Row([5] * 56, [3, 11, 13, 15, 26, 32, 35, 39, 41, 49], "serviceable")
RULES = ["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"]


def test_greedy_follows_the_paper_while_the_candidates_differ():
    (account,), replaced = PAPER.decide()
    assert replaced[:2] == [13, 39]
    assert len(replaced) == 6
    assert account.before == pytest.approx((0.821876, 0.964219), abs=5e-7)
    assert [(step.r2, step.r3) for step in account.steps[:2]] == [
        pytest.approx((0.821876, 0.985909), abs=5e-7),
        pytest.approx((0.831067, 0.997060), abs=5e-7),
    ]
    assert [step.r2 for step in account.steps[2:]] == pytest.approx(
        [0.849868, 0.868984, 0.888530, 0.908517],
        abs=5e-6,
    )


def test_six_is_the_papers_minimum_and_135_sets_reach_it():
    sets = PAPER.fewest(PAPER.meets)
    (account,), replaced = PAPER.decide("optimal")
    assert (len(sets), len(sets[0])) == (135, 6)
    assert tuple(replaced) in sets
    assert account.proven


@pytest.mark.parametrize("seed", range(100))
def test_optimal_equals_exhaustive_search(seed):
    """Short segments put many failed sleepers on boundaries, where the segments must be solved together."""
    rng = np.random.default_rng(seed)
    segment = int(rng.choice([4, 5, 7, 12, 56]))
    row = random_row(rng, int(rng.integers(12, 45)), int(rng.integers(1, 10)), segment=segment)
    worst = np.min(row.figures(row.failed), axis=0)
    targets = {
        "performance": worst[0] * rng.uniform(0.8, 1) * (seed % 10 > 0),
        "safety": worst[1] * rng.uniform(0.98, 1),
    }
    sets = row.fewest(lambda replaced: row.meets(replaced, **targets))
    accounts, replaced = row.decide("optimal", **targets)
    assert tuple(sorted(replaced)) in sets
    assert all(account.proven and account.feasible for account in accounts)
    greedily = row.decide("greedy", **targets)[1]
    assert row.meets(greedily, **targets)
    assert len(greedily) >= len(replaced)


@pytest.mark.parametrize("seed", range(30))
def test_each_greedy_step_is_the_best_available(seed):
    rng = np.random.default_rng(seed)
    row = Row(rng.uniform(0, 10, 56), (2 * rng.choice(28, 12, replace=False) + 1).tolist())
    done = []
    for sleeper in row.decide()[1]:
        assert not row.meets(done)
        which = 1 if row.figures(done)[0][1] < 0.99 else 0
        gains = {
            other: row.figures([*done, other])[0][which]
            for other in row.failed
            if other not in done
        }
        assert gains[sleeper] == pytest.approx(max(gains.values()), abs=1e-12)
        done.append(sleeper)
    assert row.meets(done)


def test_optimal_past_its_work_limit_says_so_and_still_meets_the_targets():
    (account,), replaced = PAPER.decide("optimal", work_limit=10)
    assert not account.proven
    assert PAPER.meets(replaced)


def test_optimal_proves_a_segment_with_every_second_sleeper_failed():
    row = Row(np.random.default_rng(1).uniform(0, 8, 56), range(1, 57, 2))
    (account,), replaced = row.decide("optimal")
    assert account.proven
    assert row.meets(replaced)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("seed", range(10))
def test_no_rule_leaves_failed_neighbours_or_touches_a_sound_sleeper(name, seed):
    row = random_row(np.random.default_rng(seed), 90, 40, oldest=25, segment=20)
    replaced = row.decide(name, performance=0.0, safety=0.0)[1]
    assert not row.has_neighbours(replaced)
    assert len(set(replaced)) == len(replaced)
    assert set(replaced) <= set(row.failed)
    assert name != "replace-all" or sorted(replaced) == row.failed


@pytest.mark.parametrize("seed", range(20))
def test_clusters_only_replaces_the_fewest(seed):
    row = random_row(np.random.default_rng(seed), 16, 10, segment=5)
    assert tuple(sorted(row.decide("clusters-only")[1])) in row.fewest(lambda _: True)


def test_a_pair_keeps_the_sleeper_further_from_other_trouble():
    assert Row([5] * 20, [5, 7, 8]).decide("clusters-only")[1] == [7]
    assert Row([5] * 20, [7, 8, 10]).decide("clusters-only")[1] == [8]


@pytest.mark.parametrize("name", RULES)
def test_a_run_cannot_hide_on_a_boundary(name):
    accounts, replaced = Row([2] * 112, [56, 57]).decide(name)
    assert [account.before.r2 for account in accounts] == [0, 0]
    assert replaced


def test_a_near_run_across_a_boundary_counts_against_safety():
    accounts, replaced = Row([8] * 112, [56, 58], horizon=0.8).decide(performance=0.5)
    assert all(account.before.r3 < 0.99 <= account.after.r3 for account in accounts)
    assert len(replaced) == 1


def test_greedy_goes_on_through_a_step_that_gains_nothing():
    row = Row([8] * 3, [1, 3], "serviceable")
    assert row.figures([1])[0][0] == pytest.approx(row.figures()[0][0])
    assert sorted(row.decide(performance=0.99, safety=0.0)[1]) == [1, 3]


@pytest.mark.parametrize("name", ["greedy", "optimal"])
def test_targets_out_of_reach_replace_everything_and_give_the_longest_horizon(name):
    (account,), replaced = Row([11] * 56, [10, 30], "serviceable").decide(name)
    assert replaced == [10, 30]
    assert not account.feasible
    assert account.after.r2 == pytest.approx(0.8839, abs=5e-5)
    assert Row([11] * 56, [], horizon=account.holds_years).meets(())
    assert not Row([11] * 56, [], horizon=account.holds_years + 1e-6).meets(())


@pytest.mark.parametrize("seed", range(10))
def test_the_count_limit_adds_the_fewest(seed):
    rng = np.random.default_rng(seed)
    row = Row([1] * 40, (2 * rng.choice(20, 11, replace=False) + 1).tolist(), segment=9)

    def within_limit(replaced):
        left = set(row.failed) - set(replaced)
        return all(len(left & set(range(start, start + 13))) <= 3 for start in range(1, 41))

    assert tuple(row.decide("clusters-only", count_limit=CountLimit(3, 13))[1]) in row.fewest(
        within_limit,
    )


def test_optimal_does_not_claim_a_proof_once_the_count_limit_adds_to_it():
    (account,), _ = PAPER.decide("optimal", count_limit=CountLimit(1, 56))
    assert not account.proven


@pytest.mark.parametrize("seed", range(8))
def test_risk_priced_acts_exactly_when_the_enumerated_saving_covers_the_cost(seed):
    rng = np.random.default_rng(seed)
    row = Row(rng.uniform(10, 25, 9), [int(rng.integers(1, 10))])

    def cluster_cost(replaced):
        price = {1: 0, 2: 1000}
        return sum(
            p * sum(price.get(run, 21000) for run in runs)
            for runs, p in outcomes(row.chances(replaced))
        )

    saving = cluster_cost(()) - cluster_cost(row.failed)
    for share, acts in ((0.999, True), (1.001, False)):
        prices = Prices(
            1000,
            20000,
            extra_per_sleeper=0.4 * saving * share,
            visit=0.6 * saving * share,
        )
        assert bool(row.decide("risk-priced", prices=prices)[1]) == acts


def test_risk_priced_uses_a_visit_that_is_needed_anyway():
    prices = Prices(5000, 0, extra_per_sleeper=140, visit=1e6)
    assert Row([10] * 56, [10]).decide("risk-priced", prices=prices)[1] == []
    assert 10 in Row([10] * 56, [10, 30, 31]).decide("risk-priced", prices=prices)[1]
