"""The five replacement rules, against the paper's example and against exhaustive search."""

import numpy as np
import pytest

from permway.sleepers.settings import CountLimit, Prices
from tests.support.enumeration import SleeperRow, failure_patterns, random_row

# The survey of Zhao et al. 2007: 56 sleepers that are five years old, of which ten have failed.
PAPER = SleeperRow([5] * 56, [3, 11, 13, 15, 26, 32, 35, 39, 41, 49], "serviceable")
RULES = ["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"]
R2, R3 = range(2)


def replaced_by(row, rule_name="greedy", **settings):
    """Return the sleepers that a rule replaces in a row, in the order in which it selects them."""
    _, replaced = row.decide(rule_name, **settings)
    return replaced


def odd_numbers(rng, count, below):
    """Return some different odd sleeper numbers, no two of which can be neighbours."""
    return (2 * rng.choice(below // 2, count, replace=False) + 1).tolist()


def test_greedy_follows_the_paper_while_the_candidates_differ():
    (segment,), replaced = PAPER.decide()

    assert replaced[:2] == [13, 39]
    assert len(replaced) == 6
    assert segment.before == pytest.approx((0.821876, 0.964219), abs=5e-7)
    first, second, *later = segment.steps
    assert (first.r2, first.r3) == pytest.approx((0.821876, 0.985909), abs=5e-7)
    assert (second.r2, second.r3) == pytest.approx((0.831067, 0.997060), abs=5e-7)
    # From here the candidates differ by about 1e-6, so other sleepers give the paper's figures.
    papers_r2 = [0.849868, 0.868984, 0.888530, 0.908517]
    assert [step.r2 for step in later] == pytest.approx(papers_r2, abs=5e-6)


def test_six_is_the_papers_minimum_and_135_sets_reach_it():
    smallest_sets = PAPER.fewest(PAPER.meets)

    (segment,), replaced = PAPER.decide("optimal")

    assert len(smallest_sets) == 135
    assert len(smallest_sets[0]) == 6
    assert tuple(replaced) in smallest_sets
    assert segment.proven


@pytest.mark.parametrize("seed", range(100))
def test_optimal_equals_exhaustive_search(seed):
    """Short segments put many failed sleepers on boundaries, which ties segments together."""
    rng = np.random.default_rng(seed)
    segment_size = int(rng.choice([4, 5, 7, 12, 56]))
    row = random_row(rng, int(rng.integers(12, 45)), int(rng.integers(1, 10)), segment=segment_size)
    best_possible = np.min(row.figures(row.failed), axis=0)
    targets = {
        "performance": best_possible[R2] * rng.uniform(0.8, 1),
        "safety": best_possible[R3] * rng.uniform(0.98, 1),
    }
    if seed % 10 == 0:
        targets["performance"] = 0.0
    smallest_sets = row.fewest(lambda replaced: row.meets(replaced, **targets))

    segments, replaced = row.decide("optimal", **targets)
    replaced_greedily = replaced_by(row, "greedy", **targets)

    assert tuple(sorted(replaced)) in smallest_sets
    assert all(segment.proven and segment.feasible for segment in segments)
    assert row.meets(replaced_greedily, **targets)
    assert len(replaced_greedily) >= len(replaced)


@pytest.mark.parametrize("seed", range(30))
def test_each_greedy_step_is_the_best_available(seed):
    rng = np.random.default_rng(seed)
    row = SleeperRow(rng.uniform(0, 10, 56), odd_numbers(rng, 12, below=56))

    def reliabilities(replaced):
        (only_segment,) = row.figures(replaced)
        return only_segment

    done = []
    for sleeper in replaced_by(row):
        assert not row.meets(done)
        measure = R3 if reliabilities(done)[R3] < 0.99 else R2
        candidates = set(row.failed) - set(done)
        results = {other: reliabilities([*done, other])[measure] for other in candidates}
        assert results[sleeper] == pytest.approx(max(results.values()), abs=1e-12)
        done.append(sleeper)
    assert row.meets(done)


def test_optimal_past_its_work_limit_says_so_and_still_meets_the_targets():
    (segment,), replaced = PAPER.decide("optimal", work_limit=10)
    assert not segment.proven
    assert PAPER.meets(replaced)


def test_optimal_proves_a_segment_with_every_second_sleeper_failed():
    row = SleeperRow(np.random.default_rng(1).uniform(0, 8, 56), range(1, 57, 2))
    (segment,), replaced = row.decide("optimal")
    assert segment.proven
    assert row.meets(replaced)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("seed", range(10))
def test_no_rule_leaves_failed_neighbours_or_touches_a_sound_sleeper(name, seed):
    row = random_row(np.random.default_rng(seed), 90, 40, oldest=25, segment=20)
    replaced = replaced_by(row, name, performance=0.0, safety=0.0)
    assert not row.has_neighbours(replaced)
    assert len(set(replaced)) == len(replaced)
    assert set(replaced) <= set(row.failed)
    if name == "replace-all":
        assert sorted(replaced) == row.failed


@pytest.mark.parametrize("seed", range(20))
def test_clusters_only_replaces_the_fewest(seed):
    row = random_row(np.random.default_rng(seed), 16, 10, segment=5)
    assert tuple(sorted(replaced_by(row, "clusters-only"))) in row.fewest(lambda _: True)


def test_a_pair_keeps_the_sleeper_further_from_other_trouble():
    assert replaced_by(SleeperRow([5] * 20, [5, 7, 8]), "clusters-only") == [7]
    assert replaced_by(SleeperRow([5] * 20, [7, 8, 10]), "clusters-only") == [8]


@pytest.mark.parametrize("name", RULES)
def test_a_run_cannot_hide_on_a_boundary(name):
    segments, replaced = SleeperRow([2] * 112, [56, 57]).decide(name)
    assert [segment.before.r2 for segment in segments] == [0, 0]
    assert replaced


def test_a_near_run_across_a_boundary_counts_against_safety():
    segments, replaced = SleeperRow([8] * 112, [56, 58], horizon=0.8).decide(performance=0.5)
    assert all(segment.before.r3 < 0.99 <= segment.after.r3 for segment in segments)
    assert len(replaced) == 1


def test_greedy_goes_on_through_a_step_that_gains_nothing():
    row = SleeperRow([8] * 3, [1, 3], "serviceable")
    assert row.figures([1])[0][R2] == pytest.approx(row.figures()[0][R2])
    assert sorted(replaced_by(row, performance=0.99, safety=0.0)) == [1, 3]


@pytest.mark.parametrize("name", ["greedy", "optimal"])
def test_targets_out_of_reach_replace_everything_and_give_the_longest_horizon(name):
    (segment,), replaced = SleeperRow([11] * 56, [10, 30], "serviceable").decide(name)
    assert replaced == [10, 30]
    assert not segment.feasible
    assert segment.after.r2 == pytest.approx(0.8839, abs=5e-5)
    assert SleeperRow([11] * 56, [], horizon=segment.holds_years).meets(())
    assert not SleeperRow([11] * 56, [], horizon=segment.holds_years + 1e-6).meets(())


@pytest.mark.parametrize("seed", range(10))
def test_the_count_limit_adds_the_fewest(seed):
    rng = np.random.default_rng(seed)
    row = SleeperRow([1] * 40, odd_numbers(rng, 11, below=40), segment=9)
    stretches = [set(range(start, start + 13)) for start in range(1, 41)]

    def is_within_limit(replaced):
        still_failed = set(row.failed) - set(replaced)
        return all(len(still_failed & stretch) <= 3 for stretch in stretches)

    replaced = replaced_by(row, "clusters-only", count_limit=CountLimit(failed=3, within=13))

    assert tuple(replaced) in row.fewest(is_within_limit)


def test_optimal_does_not_claim_a_proof_once_the_count_limit_adds_to_it():
    (segment,), _ = PAPER.decide("optimal", count_limit=CountLimit(failed=1, within=56))
    assert not segment.proven


@pytest.mark.parametrize("seed", range(8))
def test_risk_priced_acts_exactly_when_the_enumerated_saving_covers_the_cost(seed):
    rng = np.random.default_rng(seed)
    row = SleeperRow(rng.uniform(10, 25, 9), [int(rng.integers(1, 10))])

    def expected_cluster_cost(replaced):
        cost_by_length = {1: 0, 2: 1000}  # and a longer run pays both prices
        total = 0.0
        for run_lengths, probability in failure_patterns(row.chances(replaced)):
            total += probability * sum(cost_by_length.get(run, 21000) for run in run_lengths)
        return total

    saving = expected_cluster_cost(()) - expected_cluster_cost(row.failed)
    for share_of_saving, should_act in ((0.999, True), (1.001, False)):
        prices = Prices(
            cluster_2=1000,
            cluster_3=20000,
            extra_per_sleeper=0.4 * saving * share_of_saving,
            visit=0.6 * saving * share_of_saving,
        )
        assert bool(replaced_by(row, "risk-priced", prices=prices)) == should_act


def test_risk_priced_uses_a_visit_that_is_needed_anyway():
    prices = Prices(cluster_2=5000, cluster_3=0, extra_per_sleeper=140, visit=1e6)
    lone_failure = SleeperRow([10] * 56, [10])
    with_a_pair = SleeperRow([10] * 56, [10, 30, 31])

    assert replaced_by(lone_failure, "risk-priced", prices=prices) == []
    assert 10 in replaced_by(with_a_pair, "risk-priced", prices=prices)
