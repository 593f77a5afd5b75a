"""However a log speaks of a broken rail, it is not lost, made milder or put in the wrong place."""

import pytest

import permway
from tests.support.tables import as_reading, read_rail_rows, refusal

MILE_KM = 1.609344


def states(path, *options):
    return [state for _, state, _ in read_rail_rows(path, as_reading(options))]


@pytest.mark.parametrize(
    ("heading", "usual", "mark"),
    [
        ("Record type", "Defect", "Break"),
        ("Description", "Crack", "Broken rail from detail fracture"),
        ("Nature", "Fissure", "Rupture"),
        ("Test type", "Ultrasonic", "Service failure"),
        ("Source", "Car", "Service"),
        ("Detected/Service", "D", "S"),
        ("Complete fracture", "N", "Y"),
        ("Date broken", "", "2026-03-25"),
        ("Remarks", "No broken rail; broken clip", "Rail broken - track out of service"),
    ],
)
def test_a_break_in_a_column_that_is_not_used(table, heading, usual, mark):
    path = table(f"km,defect,head %,{heading}|1,TDD,20,{usual}|2,TDD,30,{mark}")
    assert f'--map "broken={heading}"' in refusal(read_rail_rows, path, "--skip-bad-rows")
    assert states(path, f'--map "broken={heading}"') == ["x2", "broken"]
    assert states(path, f'--ignore "{heading}"') == ["x2", "x2"]


def test_a_defects_serial_number_is_not_its_kind(table):
    assert states(table("Defect ID,km,Defect code|1041,1,BRO")) == ["broken"]


def test_breaks_in_two_such_columns(table):
    path = table("km,head %,Class,Remarks|1,20,Broken,|2,20,,rail parted|3,20,,")
    assert '"broken=Class + Remarks"' in refusal(read_rail_rows, path, '--map "broken=Class"')
    assert states(path, '--map "broken=Class + Remarks"') == ["broken", "broken", "x2"]


def test_a_defect_of_size_0_is_not_sound_for_want_of_a_heading(table):
    path = table("km,What,head %|1,TDD,0|2,TDD,20")
    assert '--map "kind=What"' in refusal(read_rail_rows, path)
    assert states(path, '--map "kind=What"') == ["x2", "x2"]


@pytest.mark.parametrize("kind", ["Rail fracture", "Weld failure", "Pull apart", "Rail cassé"])
def test_other_names_for_a_break(table, kind):
    assert states(table(f"km,defect,size (%)|1,{kind},40")) == ["broken"]


@pytest.mark.parametrize("kind", ["Fracture", "TDD/BRO", "Złamanie szyny", "Squat - rail parted"])
def test_an_unknown_kind_is_asked_about_even_if_it_has_a_size(table, kind):
    path = table(f"km,defect,size (%)|1,{kind},40")
    assert "not a kind of defect" in refusal(read_rail_rows, path, "--skip-bad-rows")


@pytest.mark.parametrize("status", ["OK", "x1", "Open"])
def test_a_status_does_not_hide_a_size(table, status):
    assert states(table(f"km,head %,status|1,100,{status}|2,60,{status}")) == ["broken", "x2"]


@pytest.mark.parametrize(
    "columns",
    ["Length,Unit|20,mm", "Gap,Gap unit|20,mm", "Size,Unit,Length,Length unit|100,%,20,mm"],
)
def test_the_unit_of_another_column_stays_with_it(table, columns):
    headings, cells = columns.split("|")
    assert read_rail_rows(table(f"km,defect,{headings}|12.5,BRO,{cells}"))[0][0] == 12.5


@pytest.mark.parametrize("columns", ["MP,Footage|12,2640", "M,Ch|12,40"])
def test_a_break_is_placed_by_both_parts_of_its_mileage(table, columns):
    headings, cells = columns.split("|")
    assert read_rail_rows(table(f"{headings},defect|{cells},BRO"))[0][0] == 12.5 * MILE_KM


def test_figures_after_a_whole_milepost_are_asked_about(table):
    assert "part of the chainage" in refusal(read_rail_rows, table("MP,Dec,defect|12,50,BRO"))


@pytest.mark.parametrize(
    ("heading", "options", "as_fractions"),
    [
        ("Size", ['--map "size=[percent or inches]"'], '--map "size=[fraction or inches]"'),
        ("Flaw size (%)", [], '--map "head_percent=[fraction]"'),
    ],
)
def test_a_size_of_1_may_be_the_whole_head(table, heading, options, as_fractions):
    path = table(f"MP,defect,{heading}|1.25,TDD,0.7|3.25,TDD,1")
    assert as_fractions in refusal(read_rail_rows, path, *options)
    assert states(path, as_fractions) == ["x2", "broken"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('km,rail,defect,remarks|1,L,TDD,"|2,L,BRO,"|3,L,TDD,x', "row 2 has a quote"),
        (
            "km,Left rail,,Right rail,|,Defect,Head %,Defect,Head %|1,TDD,20,BRO,100",
            "for each rail",
        ),
        ("km,size (%),Retest size (%)|1,3,60", "may be the defect's size"),
    ],
)
def test_a_layout_that_would_lose_a_defect_is_refused(table, text, cause):
    assert cause in refusal(read_rail_rows, table(text), "--skip-bad-rows")


def test_a_title_about_breaks_and_a_skipped_row_of_no_known_size_are_noted(table):
    path = table("Broken rails, March|km,head %|1,30|2,100+")
    notes = " ".join(permway.check(path, reading={"skip_bad_rows": True})["notes"])
    assert "--set broken=yes" in notes
    assert "may be broken rails: 4." in notes
    assert states(table("km,head %|1,30"), '--set "broken=yes"') == ["broken"]


def test_a_defect_on_both_rails_is_two_and_an_unknown_rail_is_refused(table):
    assert permway.check(table("km,rail,defect|1,Both,BRO"))["summary"] == {"broken": 2}
    assert "is not a side" in permway.check(table("km,rail,defect|1,High,BRO"))["error"]


@pytest.mark.parametrize("kind", ["Squat", "VSH", "RCF", "Gauge corner cracking", "Crack"])
def test_a_depth_is_judged_whatever_the_kind(table, kind):
    path = table(f"km,defect type,crack depth (mm)|1,{kind},40|2,{kind},5|3,{kind},1.5")
    assert states(path) == ["broken", "x2", "x1"]


@pytest.mark.parametrize(
    "remark",
    [
        "Broken at bolt hole",
        "Broken under train",
        "Broken; joint bars applied",
        "Broken - clamps fitted",
        "Broken and clamped",
        "Found broken by signal maintainer",
        "Broken stock rail",
        "Rail in two pieces",
        "Clean break",
        "Complete fracture",
        "Fractured through",
        "Transverse break 20 mm gap",
        "Failed in service",
    ],
)
def test_plain_remarks_about_a_break(table, remark):
    path = table(f"km,crack depth (mm),Remarks|1,5,Clip found broken|2,5,{remark}|3,5,Broken Hill")
    assert '--map "broken=Remarks"' in refusal(read_rail_rows, path)
    assert states(path, '--map "broken=Remarks"') == ["x2", "broken", "x2"]


@pytest.mark.parametrize("options", [[], ['--map "broken=Remarks"']])
def test_a_remark_that_only_sounds_like_a_break_is_pointed_out(table, options):
    path = table("km,crack depth (mm),Remarks|1,5,|2,5,Gang says it broke overnight")
    notes = permway.check(path, reading=as_reading(options))["notes"]
    assert any("word such as broken" in note and note.endswith("row 3.") for note in notes)


def test_a_break_that_is_written_in_at_the_foot_is_not_a_remark(table):
    path = table("km,defect,size (%)|1.9,TDD,30|Late entry: broken rail at km 3.4 left")
    message = refusal(read_rail_rows, path)
    assert "row 3" in message
    assert "broken=yes" not in message
