"""A kind of asset is added by putting one module in `simulation/assets`."""

import csv
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import permway
from permway.simulation import assets
from tests.support.scenarios import GREEDY, section, sleeper_line

ROOT = Path(__file__).parents[3]
MODULE = ROOT / "docs/how-to/fastenings.py"
FASTENINGS = {"fastenings": {"mean_life_years": 10, "tightening_per_km": 400}}
YEARLY = {"assets": {"fastenings": {"inspection_months": 12}}}
SCENARIO = """
years = 10
replications = 40

[[sections]]
section = "A"
length_km = 2

[assets.fastenings]
mean_life_years = 10
tightening_per_km = 400

[policies.yearly.assets.fastenings]
inspection_months = 12

[policies.never]
"""


@pytest.fixture
def with_fastenings(monkeypatch):
    """The package of assets, as it would be with the how-to's module in it."""
    monkeypatch.setattr(assets, "__path__", [*assets.__path__, str(MODULE.parent)])
    assets.asset_kinds.cache_clear()
    yield
    assets.asset_kinds.cache_clear()


def test_one_new_file_shows_in_the_comparison_and_its_report(tmp_path):
    library = tmp_path / "permway"
    shutil.copytree(ROOT / "sim/permway", library)
    shutil.copy(MODULE, library / "simulation/assets")
    (tmp_path / "line.toml").write_text(SCENARIO)
    subprocess.run(
        [sys.executable, "-m", "permway_service", "compare", "line.toml", "--out", "out"],
        cwd=tmp_path,  # so the copy is the library that is imported
        env=os.environ | {"PERMWAY_CACHE": str(tmp_path / "cache")},
        check=True,
        capture_output=True,
    )

    policies = json.loads((tmp_path / "out/results.json").read_text())["policies"]
    yearly = policies["yearly"]
    tightening_cost = 10 * 2 * 400  # ten years of 2 km, at 400 a km
    assert yearly["metrics"]["cost"]["mean"] == tightening_cost
    assert yearly["cost_by_cause"]["fastenings"] == tightening_cost
    assert policies["never"]["versus_baseline"]["tightened_km"]["mean"] == -20
    # There are 6,000 fastenings with a mean life of ten years.
    expected = {"yearly": 10 * 6_000 * -math.expm1(-0.1), "never": 6_000 * -math.expm1(-1)}
    for name, loosened in expected.items():
        simulated = policies[name]["metrics"]["fastenings_loosened"]["mean"]
        assert simulated == pytest.approx(loosened, rel=0.01)

    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Fastenings that worked loose" in report
    assert '<th scope="row">Fastenings</th>' in report
    with (tmp_path / "out/ledger.csv").open(encoding="utf-8-sig") as ledger:
        rows = {(row["cause"], row["item"]) for row in csv.DictReader(ledger)}
    assert rows == {("fastenings", "tightened_km"), ("", "fastenings_loosened")}


@pytest.mark.usefixtures("with_fastenings")
def test_it_adds_to_the_cost_and_leaves_the_sleepers_as_they_were():
    without = permway.simulate(sleeper_line(years=5))["metrics"]
    added = permway.simulate(sleeper_line(GREEDY | YEARLY, years=5, assets=FASTENINGS))["metrics"]
    assert "tightened_km" not in without
    assert added["cost"] == without["cost"] + 5 * 400
    assert added["sleeper_failures"] == without["sleeper_failures"] > 0


@pytest.mark.usefixtures("with_fastenings")
def test_its_work_waits_for_the_shared_budget():
    scenario = {
        "years": 3,
        "sections": [section(name) for name in "ABCDE"],
        "assets": FASTENINGS,
        "limits": {"yearly_budget": 800},
        "policies": {"p": YEARLY},
    }
    metrics = permway.simulate(scenario)["metrics"]
    assert metrics["tightened_km"] == 3 * 2
    assert metrics["backlog_at_end"] == 5 * 400
    assert metrics["budget_overspend"] == 0


@pytest.mark.usefixtures("with_fastenings")
def test_replications_that_run_together_draw_as_they_do_alone():
    scenario = {
        "years": 3,
        "sections": [section()],
        "assets": FASTENINGS,
        "policies": {"p": YEARLY},
    }
    together = permway.compare(scenario, replications=4)["policies"]["p"]["metrics"]
    alone = [permway.simulate(scenario, replication=number)["metrics"] for number in (1, 2, 3, 4)]
    counts = [metrics["fastenings_loosened"] for metrics in alone]
    assert len(set(counts)) > 1
    assert together["fastenings_loosened"]["mean"] == sum(counts) / 4


@pytest.mark.usefixtures("with_fastenings")
@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"fastening": {}}, "did you mean 'fastenings'"),
        ({"fastenings": {}}, "fastenings.mean_life_years is missing"),
        ({"fastenings": {"mean_life_years": 9, "per_kn": 1}}, "did you mean 'per_km'"),
        ({}, "add an [assets.fastenings] table"),
    ],
)
def test_its_keys_are_checked_like_any_others(tables, words):
    with pytest.raises(permway.InputError) as refusal:
        permway.load_scenario(sleeper_line(GREEDY | YEARLY, assets=tables))
    assert words in str(refusal.value)


def test_an_asset_that_nobody_has_added_is_refused():
    with pytest.raises(permway.InputError, match="not an added kind of asset"):
        permway.load_scenario(sleeper_line(assets=FASTENINGS))
