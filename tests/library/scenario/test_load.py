"""Reading a scenario, and refusing a bad one in words that name the key and the mend."""

import re

import pytest

import permway

GOOD = """
name = "Line"
years = 30
[[sections]]
section = "A"
length_km = 2.0
sleepers_per_km = 1500
sleeper_age_years = 5
rail_age_years = 0
[sleepers]
life = { shape = 3.0, scale_years = 20.0 }
[rails]
element_m = 18
ok = { shape = 1.76, scale_months = 74.61 }
x1 = { shape = 2.19, scale_months = 29.91 }
x2 = { shape = 1.37, scale_months = 33.55 }
[costs]
rail_repair = 1500
[policies.greedy]
sleeper_rule = "greedy"
inspection_months = 6
safety = 0.99
[[policies.greedy.monitors]]
name = "car"
period_days = 182
detect_x1 = 0.5
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("years = 30", "yeers = 30", "yeers is not a known key; did you mean 'years'?"),
        (
            "length_km",
            "lenght_km",
            "sections[1].lenght_km is not a known key; did you mean 'length_km'?",
        ),
        (
            "detect_x1",
            "detect_x",
            "policies.greedy.monitors[1].detect_x is not a known key; did you mean",
        ),
        (
            "scale_years",
            "scale_yrs",
            "sleepers.life.scale_yrs is not a known key; did you mean 'scale_years'?",
        ),
        ("= 2.0", "= -2.0", "sections[1].length_km is -2.0; give a number above 0"),
        ("= 2.0", "= nan", "sections[1].length_km is nan; give a finite number"),
        ("= 2.0", '= "2"', "sections[1].length_km is '2'; give a number"),
        ("= 2.0", "= true", "sections[1].length_km is True"),
        ("rail_repair = 1500", "rail_repair = inf", "costs.rail_repair is inf"),
        ("= 0.99", "= 1.2", "policies.greedy.safety is 1.2; give 1 or less"),
        ("= 0.5", "= 50", "policies.greedy.monitors[1].detect_x1 is 50"),
        (
            "age_years = 5",
            "age_years = [9, 1]",
            "sleeper_age_years is [9, 1]; put the lower figure first",
        ),
        ("age_years = 5", "age_years = -5", "sections[1].sleeper_age_years is -5; give 0 or more"),
        ('= "greedy"', '= "greed"', "policies.greedy.sleeper_rule is 'greed'; use 'replace-all'"),
        (
            "years = 30",
            'baseline = "gredy"',
            "baseline is 'gredy', which is not a policy; did you mean 'greedy'?",
        ),
        ("years = 30", "discount_rate = 4", "discount_rate is 4; give a number under 1"),
        ("years = 30", "format_version = 2\nnovel = 1", "format_version is 2"),
        ("years = 30", "years = 30,5", "line 3"),
        ("years = 30", "years = " + "[" * 4000, "nested"),
        ("years = 30", "years = " + "9" * 5000, "not valid TOML"),
        ("sleepers_per_km = 1500", "", "sleepers_per_km is missing for section 'A'"),
        (
            "period_days = 182",
            "",
            "policies.greedy.monitors[1]: give period_days, period_mgt or both",
        ),
        ("period_days = 182", "period_days = 0.001", "would pass over 2,000,000 times"),
        ("detect_x1", "detect_broken", "set rails.driver_report_days"),
        (", scale_months = 74.61", "", "rails.ok: give either scale_months or scale_mgt"),
        ("safety = 0.99", "limits = { crews = 1 }", "add an [hours] table"),
        ("safety = 0.99", "preventive_age_years = 20", "add major_months"),
        ('section = "A"', 'section = "A\\u001b[2J"', "no control characters"),
        ("[[sections]]", "[sections]", "double brackets"),
    ],
)
def test_bad_scenarios_are_refused_by_key(write, old, new, message):
    assert old in GOOD
    with pytest.raises(permway.InputError, match=re.escape(message)) as caught:
        permway.load_scenario(write("line.toml", GOOD.replace(old, new)))
    assert "line.toml" in str(caught.value)


def test_every_problem_is_reported_at_once(write):
    twice_wrong = GOOD.replace("= 2.0", "= -2").replace("= 0.99", "= 9")
    with pytest.raises(permway.InputError, match="2 problems"):
        permway.load_scenario(write("line.toml", twice_wrong))


def test_a_scenario_too_large_for_memory_is_refused_with_its_cause(write):
    huge = GOOD.replace("= 2.0", "= 100000").replace("element_m = 18", "element_m = 0.1")
    with pytest.raises(permway.InputError, match=r"GB of memory.*rails\.element_m"):
        permway.load_scenario(write("line.toml", huge))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_are_read(write, encoding):
    path = write("line.toml", GOOD.replace("Line", "Côte").replace("\n", "\r\n"), encoding)
    assert permway.load_scenario(path).name == "Côte"


def test_a_register_beside_the_scenario_is_filled_from_the_defaults(write):
    write("track.csv", "section,from_km,to_km,sleepers_per_km\n007,1,3.5,\n008,3.5,4,1600\n")
    register = 'sections = "track.csv"\n[section_defaults]\nsleepers_per_km = 1400\n'
    other_tables = GOOD[GOOD.index("[sleepers]") :]

    scenario = permway.load_scenario(write("line.toml", register + other_tables))

    sections = [
        (section.section, section.length_km, section.sleepers_per_km)
        for section in scenario.spec.sections
    ]
    assert sections == [("007", 2.5, 1400), ("008", 0.5, 1600)]
    assert "sleeper_age_years is not given for section '007' and 1 more" in scenario.notes[0]


def test_an_unknown_name_suggests_a_bundled_one():
    with pytest.raises(permway.InputError, match="did you mean 'regional'"):
        permway.load_scenario("regionl")


def test_a_mend_for_a_named_table_is_given_in_the_scenarios_own_terms(write):
    write("track.csv", "section;tonnage_mgt\nA;1,234\n")
    with pytest.raises(permway.InputError, match=r"(?s)--decimal.*keys beside the file"):
        permway.load_scenario(write("line.toml", 'sections = "track.csv"'))


def test_a_key_that_is_not_text_is_refused():
    with pytest.raises(permway.InputError):
        permway.load_scenario({1: 2})
