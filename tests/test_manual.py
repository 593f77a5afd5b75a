"""The manual's examples run, and its reference is complete."""

import re
import shlex
from pathlib import Path

import pytest

from permway.scenario.spec import ScenarioSpec
from permway.simulation.metrics import METRICS
from permway.validation import Spec

DOCS = Path(__file__).parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL)


def test_the_tutorial_runs_and_shows_what_it_says(command, tmp_path):
    output = ""
    for language, text in blocks("tutorial.md"):
        if language == "toml":
            with (tmp_path / "regional.toml").open("a", encoding="utf-8") as scenario:
                scenario.write("\n" + text)
            continue
        for line in text.splitlines():
            done = command(*shlex.split(line)[1:])
            output += done.stdout + done.stderr
    assert "OUT OF REACH" in output
    assert re.search(r"biennial costs \S+ EUR, or \S+ more", output)
    assert "Policy biennial could not reach its sleeper targets" in output


def test_the_python_example_runs():
    names = {}
    exec(blocks("python.md")[0][1], names)
    assert names["result"]["replications"] == 20


def specs(base):
    for spec in base.__subclasses__():
        if spec.__module__.startswith(ScenarioSpec.__module__.rpartition(".")[0]):
            yield from (spec, *specs(spec))


def test_every_key_and_metric_is_documented():
    keys = {key for spec in specs(Spec) for key in spec.model_fields}
    assert keys - set(re.findall(r"\w+", page("scenario.md"))) == set()
    assert set(METRICS) - set(re.findall(r"\w+", page("commands.md"))) == set()


@pytest.mark.parametrize("path", [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        file = path.parent / target if target else path
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
