"""However a table is written, the answer is the true one or a refusal, whose advice is sound."""

import os
import random
import re

import pytest

import permway
from tests.support.random_tables import random_table, save
from tests.support.tables import OPTION, as_reading

# PERMWAY_TABLES sets how many tables are tried, for a longer run.
SEEDS = range(int(os.environ.get("PERMWAY_TABLES", "300")))
BATCHES = 3
MOST_ROUNDS = 4
# The words that stand in advice for whatever the user must fill in.
PLACEHOLDER = re.compile(r"UNIT|CODE|MEANING")


def nearly(value):
    return pytest.approx(value, rel=1e-6) if isinstance(value, float | int) else value


def assert_is_true(result, table):
    if isinstance(result, list):
        assert result == [tuple(map(nearly, row)) for row in table.truth]
    else:
        assert result == table.truth


def random_tables(batch, folder):
    """Yield some seeded tables with their paths. The seed is printed, to be seen on a failure."""
    for seed in SEEDS[batch::BATCHES]:
        rng = random.Random(seed)
        table = random_table(rng)
        print("seed", seed)  # noqa: T201
        yield table, save(rng, table, folder)


def problems_in(error):
    """Return a refusal's problems, without its opening line or its closing advice."""
    first, *others = str(error).splitlines()
    return [line for line in others if line.startswith("  ") and " more" not in line[-6:]] or [
        first,
    ]


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_answer_is_true_or_the_refusal_names_its_cause(batch, tmp_path):
    answered = 0
    for table, path in random_tables(batch, tmp_path):
        try:
            result = table.read(path, {})
        except permway.InputError as error:
            problems = problems_in(error)
        else:
            assert_is_true(result, table)
            assert permway.check(path)["kind"] == table.kind
            answered += 1
            continue
        for problem in problems:
            assert any(cause in problem for cause in table.causes), problem
    assert answered > len(SEEDS) / BATCHES / 3


def advice_to_follow(problem, facts):
    """Return the options that a user would take from one problem's advice.

    Advice with no choice in it is followed blindly. From a choice, the user takes what is true.
    """
    offered = OPTION.findall(problem)
    assert offered, problem
    if len(offered) == 1 and not PLACEHOLDER.search(offered[0]):
        return offered
    patterns = [PLACEHOLDER.sub(".+", re.escape(option)) for option in offered]
    true_options = [
        fact for fact in facts if any(re.fullmatch(pattern, fact) for pattern in patterns)
    ]
    assert true_options, problem
    return true_options


@pytest.mark.parametrize("batch", range(BATCHES))
def test_following_the_advice_gives_the_true_answer(batch, tmp_path):
    advised = 0
    for table, path in random_tables(batch, tmp_path):
        options = []
        result = None
        for _ in range(MOST_ROUNDS):
            try:
                result = table.read(path, as_reading(options))
                break
            except permway.InputError as error:
                for problem in problems_in(error):
                    options += advice_to_follow(problem, table.facts)
        assert_is_true(result, table)
        advised += bool(options)
    assert advised > len(SEEDS) / BATCHES / 4


@pytest.mark.parametrize("batch", range(BATCHES))
def test_a_draft_as_it_stands_gives_the_true_answer_or_none(batch, tmp_path):
    drafted = 0
    for table, path in random_tables(batch, tmp_path):
        try:
            draft = permway.check(path)["draft"]
        except permway.InputError:
            continue
        if draft:
            drafted += 1
            (tmp_path / "draft.toml").write_text(draft, encoding="utf-8")
            if "# TO DO" in draft:
                with pytest.raises(permway.InputError, match=re.escape(path.name)):
                    table.read(path, tmp_path / "draft.toml")
            else:
                assert_is_true(table.read(path, tmp_path / "draft.toml"), table)
    assert drafted
