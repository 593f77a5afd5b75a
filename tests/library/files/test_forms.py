"""Each kind of table gives the clean file's result in each saved form."""

import numpy as np
import pytest

import permway
from tests.support import generated
from tests.support.forms import FORMS, save
from tests.support.scenarios import rail_line

# The tables have what is easily damaged: accents, leading zeros, thousands, blanks and dates.
REGISTER = """\
section,line,from_km,to_km,tonnage_mgt,annual_mgt,sleepers_per_km,failed_sleepers
Côte,007,0.5,12.345,1250.5,12.25,1500,
0042,007,12.345,80.24,180,9,1660,9000
Gare,008,1200.5,1204,20.75,,1500,
"""
LEDGER = """\
month,line,from_km,to_km,mgt
2025-11-30,007,0,4.5,1.25
2025-12-31,007,0,2.25,1.5
2025-12-31,007,2.25,4.5,0.75
"""
RAIL_DEFECTS = """\
line,chainage_km,rail,state,date
007,1000.25,left,x1,2025-12-13
007,1002.5,right,x2,2025-12-03
007,1000.25,left,x2,2025-11-12
"""


def survey_text():
    rows = []
    for section, sleepers in (("Côte", 1009), ("007", 19)):
        for number in range(1, sleepers + 1):
            state = "failed" if number % 9 in (2, 4) else "sound"
            age_years = 4.5 + number % 3
            rows.append((section, number, state, age_years))
    return generated.text("section,sleeper,state,age_years", rows)


def to_two_places(text):
    """Return CSV text with each decimal rounded to two places."""

    def rounded(cell):
        return f"{float(cell):.2f}" if "." in cell else cell

    return "\n".join(",".join(map(rounded, line.split(","))) for line in text.splitlines())


def decisions(path):
    return {section["section"]: section for section in permway.decide(path)["sections"]}


def ranking(path):
    return permway.rank(path)["sections"]


def tonnages(path):
    return permway.accumulate_tonnage(path)["sections"]


def starting_defects(path):
    sections = [{"section": "Côte", "line": "007", "from_km": 1000, "to_km": 1003}]
    scenario = rail_line(sections=sections, initial={"rail_defects": str(path)})
    return permway.load_scenario(scenario).start.defects


def fitted_laws(path):
    fits = permway.fit(path)["fits"]
    return {name: (round(fit["shape"], 5), round(fit["scale"], 3)) for name, fit in fits.items()}


RNG = np.random.default_rng(3)
# Each table's clean text, and the function that gives its result from a file.
TABLES = {
    "survey": (survey_text(), decisions),
    "register": (REGISTER, ranking),
    "tonnage ledger": (LEDGER, tonnages),
    "rail defects": (RAIL_DEFECTS, starting_defects),
    "lifetimes": (to_two_places(generated.lifetimes(RNG, 80)), fitted_laws),
    "successive surveys": (to_two_places(generated.surveys(RNG, 80, (0, 4.05, 8))), fitted_laws),
    "rail histories": (to_two_places(generated.rail_histories(RNG, 12)), fitted_laws),
    "defect counts": (to_two_places(generated.defect_counts(RNG, 10)), fitted_laws),
}


@pytest.fixture(scope="module", params=TABLES)
def table(request, tmp_path_factory):
    """Return a table's text, the function that gives its result, and the clean file's result."""
    text, result_of = TABLES[request.param]
    clean = tmp_path_factory.mktemp("clean") / "clean.csv"
    clean.write_text(text, encoding="utf-8")
    expected = result_of(clean)
    assert expected
    return text, result_of, expected


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_clean_files_result(table, form, tmp_path):
    text, result_of, expected = table
    assert result_of(save(form, text, tmp_path)) == expected
