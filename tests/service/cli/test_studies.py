"""`optimise`, `sensitivity` and `plan`, from the command line to their reports."""

import json

import pytest
from python_calamine import CalamineWorkbook

HOSTILE = "=</script><img src=x onerror=alert(1)>"
LINE = f"""years = 6
replications = 8
sections = [{{ section = "{HOSTILE}", length_km = 0.5, sleepers_per_km = 1500, sleeper_age_years = 15 }}]
sleepers.life = {{ shape = 3, scale_years = 20 }}
costs = {{ sleeper_immediate = 250, sleeper_major = 110, major_per_km = 1500, inspection_per_km = 60 }}
policies."{HOSTILE}" = {{ inspection_months = 6, major_months = 12 }}
policies.often = {{ major_months = 6 }}
search = {{ sleeper_rule = "clusters-only", preventive_age_years = 0, inspection_months = 0, major_months = [3, 6] }}
plan.budget = 20000
"""


@pytest.mark.parametrize(("name", "charts"), [("optimise", 1), ("sensitivity", 1), ("plan", 2)])
def test_each_writes_a_report_that_opens_with_its_answer(
    command,
    write,
    show,
    tmp_path,
    name,
    charts,
):
    write("line.toml", LINE)
    said = command(name, "line.toml", "--workers=1", "--out=o").stdout
    result = json.loads((tmp_path / "o/results.json").read_text())
    assert " ".join(said.split()).startswith(result["sentence"])
    page = show((tmp_path / "o/report.html").read_text(encoding="utf-8"), 390)
    assert (page.locator(".conclusion").inner_text(), page.locator(".chart").count()) == (
        result["sentence"],
        charts,
    )
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 390
    if name == "optimise":
        assert list(command.json("compare", "o/best.toml", "--workers=1")["policies"]) == [
            "baseline",
            "best",
        ]
    if name == "plan":
        rows = (
            CalamineWorkbook.from_path(tmp_path / "o/plan.xlsx")
            .get_sheet_by_name("Programme")
            .to_python()
        )
        assert [row[2] for row in rows[1:]] == [HOSTILE] * len(result["jobs"]) != []
