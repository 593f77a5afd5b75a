import tomllib
import zipfile
from datetime import date

import pytest
from python_calamine import CalamineWorkbook

ODD = "Ref;LGTH;Carried\n=1+1;2,5;700\nhttp://b;1;100\n"
MAP = (
    "--map",
    "section=Ref",
    "--map",
    "length_km=LGTH [miles]",
    "--map",
    "tonnage_mgt=Carried [MGT]",
)


def sheets(path):
    book = CalamineWorkbook.from_path(str(path))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_check_shows_how_a_file_was_understood_even_when_it_refuses_it(command, write):
    done = command("check", write("r.csv", "Section;Length (m)\nA;500\nB;far\n"), status=2)
    assert "This is a register of sections" in done.stdout
    assert ["Length", "(m)", "length_km", "m"] in [
        line.split() for line in done.stdout.splitlines()
    ]
    assert "row 3, column Length (m): 'far'" in done.stderr


def test_a_saved_mapping_serves_other_commands_and_scenarios(command, write, tmp_path):
    command("check", write("r.csv", ODD), *MAP, "--save-map", "ours.toml")
    assert tomllib.loads((tmp_path / "ours.toml").read_text())["format_version"] == 1
    ranked = command.json("rank", "r.csv", *MAP)["sections"]
    assert command.json("rank", "r.csv", "--map", "ours.toml")["sections"] == ranked
    write("s.toml", 'sections = { file = "r.csv", mapping = "ours.toml" }')
    assert command.json("rank", "s.toml")["sections"] == ranked
    write("newer.toml", "format_version = 2")
    assert "upgrade" in command("rank", "r.csv", "--map", "newer.toml", status=2).stderr


def test_a_ranking_workbook_keeps_text_as_text_and_dates_as_dates(command, write, tmp_path):
    command(
        "rank",
        write("r.csv", ODD),
        *MAP,
        "--set",
        "annual_mgt=10",
        "--on",
        "2020-01-01",
        "--out",
        "r.xlsx",
    )
    header, worst, other = sheets(tmp_path / "r.xlsx")["Ranking"]
    assert worst[:3] == [1, "=1+1", "urgent"]
    assert other[header.index("next_class_date")] == date(2030, 8, 26)
    with zipfile.ZipFile(tmp_path / "r.xlsx") as archive:
        xml = archive.read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in xml
    assert b"hyperlink" not in xml


def test_a_work_list_workbook(command, tmp_path):
    (section,) = command.json("decide", "zhao_survey", "--out", "work.xlsx")["sections"]
    rows = sheets(tmp_path / "work.xlsx")["Work list"][1:]
    assert [row[1] for row in rows if row[2] == "replace now"] == sorted(section["replace"])
    assert [row[1] for row in rows if row[2] == "wait"] == section["wait"]


def test_a_comparison_workbook(command, tmp_path):
    result = command.json("compare", "metro-15", "--replications", 2, "--workers", 1, "--out", ".")
    book = sheets(tmp_path / "results.xlsx")
    assert book["Conclusion"][1][1] == result["conclusion"]["sentence"]
    assert {row[0]: row[-1] for row in book["Cost by cause"][1:]} == pytest.approx(
        {name: policy["metrics"]["cost"]["mean"] for name, policy in result["policies"].items()},
    )


@pytest.mark.parametrize("name", ["register.csv", "register.xlsx"])
def test_the_register_that_tonnage_writes_is_read_back_whole(command, write, name):
    command(
        "tonnage",
        write("t.csv", "section,month,mgt\n=A,2025-01,1.125\n007,2025-01,2\n"),
        "--out",
        name,
    )
    found = [(s["section"], s["tonnage_mgt"]) for s in command.json("rank", name)["sections"]]
    assert found == [("007", 2), ("=A", 1.125)]


def test_init_writes_a_scenario_that_runs_from_another_folder_and_never_overwrites(
    command,
    write,
    tmp_path,
):
    write("it's \u2116 1.csv", ODD)
    command("init", "it's \u2116 1.csv", *MAP, "--out", "plans/line.toml")
    text = (tmp_path / "plans" / "line.toml").read_text(encoding="utf-8")
    assert "sleepers_per_km = 1500  # ASSUMED" in text
    assert "\ntonnage_mgt" not in text
    assert (
        command.json("simulate", "plans/line.toml")["scenario"]["sections"][0]["length_km"]
        == 2.5 * 1.609344
    )
    assert (
        "already exists"
        in command("init", "it's \u2116 1.csv", "--out", "plans/line.toml", status=2).stderr
    )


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
