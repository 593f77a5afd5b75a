"""Every example in the manual runs, and prints what the page shows."""

import os

import pytest

from tests.manual.examples import ROOT, follow

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the examples are written for Bash")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_page_shows_what_its_commands_print(path):
    mismatches = follow(path.read_text(encoding="utf-8"))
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
