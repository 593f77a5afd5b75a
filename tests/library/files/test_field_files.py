"""Real railways' files load as they are, each with one saved mapping."""

import csv
from collections import Counter

import permway
from tests.support.tables import read_sections

SWEDISH_MAPPING = """\
descending = true
skip_bad_rows = true

[map]
line = "Bdl"
track = "UNE"
from_km = "Km [km] + +m [m]"
to_km = "Kmti [km] + +mti [m]"
length_km = "spm [m]"
sleeper_spacing_km = "Sliperavstånd(mm)"
sleepers_laid = "Inläggn.år sliper"
rails_laid = "Inläggn.år räl"

[blanks]
sleeper_spacing_km = [65]
"""


def rows_by_number(path, separator=","):
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    return dict(enumerate(csv.DictReader(lines, delimiter=separator), start=2))


def test_the_swedish_register(field_data, write):
    path = field_data / "sweden_register.csv"
    mapping = write("sweden.toml", SWEDISH_MAPPING)
    rows = rows_by_number(path, ";")

    result = permway.check(path, reading=mapping)
    sections = read_sections(path, mapping)

    assert result["rows"] == 7_779
    assert round(result["summary"]["length_km"]) == 12_807
    without_length = [number for number, row in rows.items() if row["spm"] == "0"]
    assert result["skipped_rows"] == without_length
    explained = {
        problem["row"] for problem in result["problems"] if "no track" in problem["reason"]
    }
    assert explained == set(without_length)

    km_by_type = Counter()
    long_or_short = 0
    used_rows = [row for row in rows.values() if row["spm"] != "0"]
    for row, section in zip(used_rows, sections, strict=True):
        km_by_type[row["Sliper typ"][:1]] += section.length_km
        assert (section.sleeper_age_years is None) == (row["Inläggn.år sliper"] == "0")
        if section.to_km is not None:
            long_or_short += (
                round(abs(section.to_km - section.from_km - section.length_km), 6) > 0.02
            )
    assert round(km_by_type["T"] + km_by_type["H"]) == 2_854
    assert round(km_by_type["B"]) == 9_872
    # The file has 394. One has no length, and in another the chainage starts afresh.
    assert long_or_short == 392


def test_the_draft_for_the_swedish_register_finds_its_columns(field_data, command, tmp_path):
    path = field_data / "sweden_register.csv"
    command("check", path, "--draft", "draft.toml", status=2)
    options = ("--descending", "--skip-bad-rows", "--blank", "sleeper_spacing_km=65")
    result = command.json("check", path, "--map", "draft.toml", *options)
    assert round(result["summary"]["length_km"]) == 12_807


def test_the_rail_defect_log(field_data):
    path = field_data / "rail_defects.csv"
    rows = rows_by_number(path)
    reading = {"map": {"size": "[percent or inches]"}}

    whole = permway.check(path, reading=reading)
    placed = permway.check(path, reading=reading, sections=field_data / "rail_lines.csv")

    transverse = {"TDD", "TDT", "TDC", "TD", "TW", "EFBW", "OAW"}
    breaks = [
        row
        for row in rows.values()
        if row["FOUND BY"] == "SERV"
        or row["DEFECT TYPE"] == "BRO"
        or (row["DEFECT TYPE"] in transverse and row["SIZE"] == "100.0")
    ]
    assert whole["error"] is None
    assert sum(whole["summary"].values()) == 12_684
    assert whole["summary"]["broken"] == len(breaks)
    assert "ok" not in whole["summary"]
    assert any("found in service" in note and "and 812 more" in note for note in whole["notes"])
    assert len(placed["bad_rows"]) == 90
    assert all("lies on no section" in problem["reason"] for problem in placed["problems"])
    assert [problem["row"] for problem in placed["problems"]] == placed["bad_rows"]
