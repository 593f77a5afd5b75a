"""Every example in the manual runs, and prints what the page shows."""

import json
import os

import pytest

from tests.manual.examples import PAGES, ROOT, follow
from tests.support.generated import LIFE

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the examples are written for Bash")


def check_calibration(folder):
    """The fit finds the life that the workbook was generated with, and the comparison uses it."""
    fit = json.loads((folder / "life/fit.json").read_text())
    result = json.loads((folder / "results/ours/results.json").read_text())
    life = result["scenario"]["sleepers"]["life"]
    assert fit["scale"] == pytest.approx(LIFE[1], rel=0.06)
    assert life["scale_years"] == pytest.approx(fit["scale"], rel=1e-4)
    assert set(result["initial_sha256"]) == {"survey", "rail_defects"}
    report = (folder / "results/ours/report.html").read_text(encoding="utf-8")
    assert "With the lifetimes uncertain" in report


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_page_shows_what_its_commands_print(path):
    check_files = check_calibration if path.name == "fit-your-records.md" else None
    mismatches = follow(path.read_text(encoding="utf-8"), check_files)
    assert not mismatches, "\n".join(map(str, mismatches))


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("one 1.5\ntwo\nthree\n", True),
        ("one ...\n...\n", True),
        ("one 1.6\ntwo\nthree\n", False),
        ("one 1x5\ntwo\nthree\n", False),
        ("one 1.5\nthree\n", False),
        ("", False),
    ],
)
def test_output_that_differs_is_noticed(shown, is_right):
    page = f"```console\n$ printf 'one 1.5\\ntwo\\nthree\\n'\n{shown}```\n"
    assert (follow(page) == []) == is_right


def test_an_id_that_the_page_shows_stands_for_the_real_one():
    page = """```text file=id.txt
0123456789abcdef
```
```console
$ cat id.txt
ffffffffffffffff
$ export WANTED=ffffffffffffffff
$ grep --count $WANTED id.txt
1
```
"""
    assert follow(page) == []
