"""Each kind of table gives the clean file's result in each saved form."""

import numpy as np
import pytest

import permway
from tests.support import generated
from tests.support.forms import FORMS, save
from tests.support.scenarios import rail_line


def by_name(sections):
    return {section["section"]: section for section in sections}


def laws(path):
    return {
        name: (round(fit["shape"], 5), round(fit["scale"], 3))
        for name, fit in permway.fit(path)["fits"].items()
    }


def defects(path):
    track = [{"section": "Côte", "line": "007", "from_km": 1000, "to_km": 1003}]
    return permway.load_scenario(
        rail_line(sections=track, initial={"rail_defects": str(path)}),
    ).start.defects


def rounded(text):
    return "\n".join(
        ",".join(f"{float(c):.2f}" if "." in c else c for c in line.split(","))
        for line in text.splitlines()
    )


RNG = np.random.default_rng(3)
TABLES = {
    "survey": (
        generated.text(
            "section,sleeper,state,age_years",
            [
                (s, n, "failed" if n % 9 in (2, 4) else "sound", 4.5 + n % 3)
                for s, size in (("Côte", 1010), ("007", 20))
                for n in range(1, size)
            ],
        ),
        lambda path: by_name(permway.decide(path)["sections"]),
    ),
    "register": (
        "section,line,from_km,to_km,tonnage_mgt,annual_mgt,sleepers_per_km,failed_sleepers\n"
        "Côte,007,0.5,12.345,1250.5,12.25,1500,\n0042,007,12.345,80.24,180,9,1660,9000\nGare,008,1200.5,1204,20.75,,1500,\n",
        lambda path: permway.rank(path)["sections"],
    ),
    "tonnage ledger": (
        "month,line,from_km,to_km,mgt\n2025-11-30,007,0,4.5,1.25\n2025-12-31,007,0,2.25,1.5\n2025-12-31,007,2.25,4.5,0.75\n",
        lambda path: permway.accumulate_tonnage(path)["sections"],
    ),
    "rail defects": (
        "line,chainage_km,rail,state,date\n007,1000.25,left,x1,2025-12-13\n007,1002.5,right,x2,2025-12-03\n007,1000.25,left,x2,2025-11-12\n",
        defects,
    ),
    "lifetimes": (rounded(generated.lifetimes(RNG, 80)), laws),
    "successive surveys": (rounded(generated.surveys(RNG, 80, years=(0, 4.05, 8))), laws),
    "rail histories": (rounded(generated.rail_histories(RNG, 12)), laws),
    "defect counts": (rounded(generated.defect_counts(RNG, 10)), laws),
}


@pytest.fixture(scope="module", params=TABLES)
def table(request, tmp_path_factory):
    text, result = TABLES[request.param]
    clean = tmp_path_factory.mktemp("clean") / "clean.csv"
    clean.write_text(text, encoding="utf-8")
    assert result(clean)
    return text, result, result(clean)


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_clean_files_result(table, form, tmp_path):
    text, result, expected = table
    assert result(save(form, text, tmp_path)) == expected
