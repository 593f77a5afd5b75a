"""The commands' options for reading users' tables, and the spreadsheets that they write."""

import tomllib
import zipfile
from datetime import date

import pytest
from python_calamine import CalamineWorkbook

KM_PER_MILE = 1.609344

# Its headings cannot be guessed, and a spreadsheet would take its names for a formula and a link.
ODD_REGISTER = "Ref;LGTH;Carried\n=1+1;2,5;700\nhttp://b;1;100\n"
MAP_OPTIONS = (
    "--map",
    "section=Ref",
    "--map",
    "length_km=LGTH [miles]",
    "--map",
    "tonnage_mgt=Carried [MGT]",
)


def read_workbook(path):
    """Return each sheet's rows, header first, by the sheet's name."""
    workbook = CalamineWorkbook.from_path(str(path))
    return {name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names}


def test_check_shows_how_a_file_was_understood_even_when_it_refuses_it(command, write):
    register = write("r.csv", "Section;Length (m)\nA;500\nB;far\n")

    process = command("check", register, status=2)

    assert "This is a register of sections" in process.stdout
    printed_rows = [line.split() for line in process.stdout.splitlines()]
    assert ["Length", "(m)", "length_km", "m"] in printed_rows
    assert "row 3, column Length (m): 'far'" in process.stderr


def test_a_saved_mapping_serves_other_commands_and_scenarios(command, write, tmp_path):
    command("check", write("r.csv", ODD_REGISTER), *MAP_OPTIONS, "--save-map", "ours.toml")
    assert tomllib.loads((tmp_path / "ours.toml").read_text())["format_version"] == 1

    ranking = command.json("rank", "r.csv", *MAP_OPTIONS)["sections"]
    assert command.json("rank", "r.csv", "--map", "ours.toml")["sections"] == ranking
    write("s.toml", 'sections = { file = "r.csv", mapping = "ours.toml" }')
    assert command.json("rank", "s.toml")["sections"] == ranking

    write("newer.toml", "format_version = 2")
    assert "upgrade" in command("rank", "r.csv", "--map", "newer.toml", status=2).stderr


def test_a_ranking_workbook_keeps_text_as_text_and_dates_as_dates(command, write, tmp_path):
    options = ("--set", "annual_mgt=10", "--on", "2020-01-01", "--out", "r.xlsx")
    command("rank", write("r.csv", ODD_REGISTER), *MAP_OPTIONS, *options)

    header, worst, other = read_workbook(tmp_path / "r.xlsx")["Ranking"]
    assert worst[:3] == [1, "=1+1", "urgent"]
    assert other[header.index("next_class_date")] == date(2030, 8, 26)
    with zipfile.ZipFile(tmp_path / "r.xlsx") as archive:
        xml = archive.read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in xml  # the element for a formula
    assert b"hyperlink" not in xml


def test_a_work_list_workbook_has_every_failed_sleeper(command, tmp_path):
    (section,) = command.json("decide", "zhao_survey", "--out", "work.xlsx")["sections"]

    _header, *rows = read_workbook(tmp_path / "work.xlsx")["Work list"]
    to_replace = [sleeper for _, sleeper, action, _ in rows if action == "replace now"]
    to_wait = [sleeper for _, sleeper, action, _ in rows if action == "wait"]
    assert to_replace == sorted(section["replace"])
    assert to_wait == section["wait"]


def test_a_comparison_workbook_has_the_conclusion_and_the_costs(command, tmp_path):
    result = command.json("compare", "metro-15", "--replications", 2, "--workers", 1, "--out", ".")

    workbook = read_workbook(tmp_path / "results.xlsx")
    assert workbook["Conclusion"][1] == ["conclusion", result["conclusion"]["sentence"]]
    _header, *rows = workbook["Cost by cause"]
    total_costs = {name: total for name, *_causes, total in rows}
    policies = result["policies"]
    expected_costs = {name: policy["metrics"]["cost"]["mean"] for name, policy in policies.items()}
    assert total_costs == pytest.approx(expected_costs)


@pytest.mark.parametrize("register", ["register.csv", "register.xlsx"])
def test_the_register_that_tonnage_writes_is_read_back_whole(command, write, register):
    ledger = write("t.csv", "section,month,mgt\n=A,2025-01,1.125\n007,2025-01,2\n")

    command("tonnage", ledger, "--out", register)

    sections = command.json("rank", register)["sections"]
    tonnages = [(section["section"], section["tonnage_mgt"]) for section in sections]
    assert tonnages == [("007", 2), ("=A", 1.125)]


def test_init_writes_a_scenario_that_runs_from_another_folder_and_never_overwrites(
    command,
    write,
    tmp_path,
):
    register_name = "it's \u2116 1.csv"  # the scenario must quote this
    write(register_name, ODD_REGISTER)

    command("init", register_name, *MAP_OPTIONS, "--out", "plans/line.toml")

    text = (tmp_path / "plans" / "line.toml").read_text(encoding="utf-8")
    assert "sleepers_per_km = 1500  # ASSUMED" in text
    assert "\ntonnage_mgt" not in text
    scenario = command.json("simulate", "plans/line.toml")["scenario"]
    assert scenario["sections"][0]["length_km"] == 2.5 * KM_PER_MILE

    second_try = command("init", register_name, "--out", "plans/line.toml", status=2)
    assert "already exists" in second_try.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rank", "r.csv", "--out", "r.csv"], "inputs"),
        (["rank", "r.csv", "--out", "r.pdf"], ".xlsx or .csv"),
        (["rank", "r.csv", "--decimal", "dot"], "'point' or 'comma'"),
        (["rank", "r.csv", "--set", "oops"], "COLUMN=VALUE"),
        (["check", "r.csv", "--as", "surveys"], "did you mean 'survey'"),
        (["fit", "r.csv"], "no column holds"),
        (["init", "r.csv", "--out", "new/s.toml"], "no length"),
    ],
)
def test_bad_input_leaves_nothing(command, write, tmp_path, arguments, message):
    write("r.csv", "section,tonnage_mgt\nA,1\n")

    assert message in command(*arguments, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]
