"""`optimise`, `sensitivity` and `plan`, from the command line to their reports."""

import pytest
from python_calamine import CalamineWorkbook

from tests.service.cli.study_checks import HOSTILE, check_answer_comes_first, read_result

HOSTILE_FORMULA = f"={HOSTILE}"
SCENARIO = f"""years = 6
replications = 8
sleepers.life = {{ shape = 3, scale_years = 20 }}
policies."{HOSTILE_FORMULA}" = {{ inspection_months = 6, major_months = 12 }}
policies.often = {{ major_months = 6 }}
plan.budget = 20000

[[sections]]
section = "{HOSTILE_FORMULA}"
length_km = 0.5
sleepers_per_km = 1500
sleeper_age_years = 15

[costs]
sleeper_immediate = 250
sleeper_major = 110
major_per_km = 1500
inspection_per_km = 60

[search]
sleeper_rule = "clusters-only"
preventive_age_years = 0
inspection_months = 0
major_months = [3, 6]
"""


@pytest.fixture
def run_study(command, write, tmp_path):
    """Return a function that runs a command on the scenario, and gives its folder and stdout."""

    def run(name):
        write("line.toml", SCENARIO)
        stdout = command(name, "line.toml", "--workers=1", "--out=o").stdout
        return tmp_path / "o", stdout

    return run


def test_optimise_writes_a_report_and_a_scenario_that_compare_can_run(run_study, command, show):
    folder, stdout = run_study("optimise")

    check_answer_comes_first(show, folder, stdout, chart_count=1)
    comparison = command.json("compare", "o/best.toml", "--workers=1")
    assert list(comparison["policies"]) == ["baseline", "best"]


def test_sensitivity_writes_a_report(run_study, show):
    folder, stdout = run_study("sensitivity")

    check_answer_comes_first(show, folder, stdout, chart_count=1)


def test_plan_writes_a_report_and_a_workbook_with_every_job(run_study, show):
    folder, stdout = run_study("plan")

    check_answer_comes_first(show, folder, stdout, chart_count=2)
    workbook = CalamineWorkbook.from_path(folder / "plan.xlsx")
    header, *rows = workbook.get_sheet_by_name("Programme").to_python()
    job_count = len(read_result(folder)["jobs"])
    assert job_count > 0
    assert header[2] == "section"
    assert [row[2] for row in rows] == [HOSTILE_FORMULA] * job_count
