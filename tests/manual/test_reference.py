"""The manual's examples run, and its reference is complete."""

import json
import re
import shlex
from pathlib import Path

import pytest

from permway.files.kinds import KINDS
from permway.live import payloads
from permway.simulation.items import BUILT_IN
from permway.simulation.metrics import metrics_of
from permway.validation import Spec
from tests.support.generated import LIFE

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL)


def follow(name, command):
    """Run a page's commands, and return all that they print. A TOML block is added to regional.toml."""
    output = ""
    for language, text in blocks(name):
        if language == "toml":
            with (command.folder / "regional.toml").open("a", encoding="utf-8") as scenario:
                scenario.write("\n" + text)
            continue
        for line in text.splitlines():
            arguments, refused, _ = line.partition("  # refused")
            done = command(*shlex.split(arguments)[1:], status=2 if refused else 0)
            output += done.stdout + done.stderr
    return output


def test_the_how_to_leads_from_a_workbook_to_a_calibrated_comparison(command, tmp_path):
    output = follow("calibrate.md", command)
    assert all(advice in output for advice in ('--map "mgt=HEADING"', "--failing", "futures"))
    result, fit = (
        json.loads((tmp_path / name).read_text())
        for name in ("results/ours/results.json", "life/fit.json")
    )
    assert result["scenario"]["sleepers"]["life"]["scale_years"] == pytest.approx(
        fit["scale"],
        rel=1e-4,
    )
    assert fit["scale"] == pytest.approx(LIFE[1], rel=0.06)
    assert set(result["initial_sha256"]) == {"survey", "rail_defects"}
    assert "With the lifetimes uncertain" in (tmp_path / "results/ours/report.html").read_text(
        encoding="utf-8",
    )


def test_the_tutorial_runs_and_shows_what_it_says(command):
    output = follow("tutorial.md", command)
    assert "OUT OF REACH" in output
    assert re.search(r"biennial costs \S+ EUR, or \S+ more", output)
    assert "Policy biennial could not reach its sleeper targets" in output


def test_the_python_example_runs():
    names = {}
    exec(blocks("python.md")[0][1], names)
    assert names["result"]["replications"] == 20


def specs(base, package):
    for spec in base.__subclasses__():
        yield from [spec] * spec.__module__.startswith(package)
        yield from specs(spec, package)


def test_every_key_and_metric_is_documented():
    keys = {key for spec in specs(Spec, "permway.scenario") for key in spec.model_fields}
    pages = ("scenario", "rule-packs", "rails", "substructure", "optimise", "plan")
    assert keys - set(re.findall(r"\w+", "".join(page(f"{name}.md") for name in pages))) == set()
    keys = {key for spec in specs(Spec, payloads.__name__) for key in spec.model_fields}
    assert (
        keys
        - set(
            re.findall(
                r"\w+",
                "".join(
                    page(f"{name}.md") for name in ("events", "scenario", "defects", "register")
                ),
            ),
        )
        == set()
    )
    columns = {column.name for kind in KINDS.values() for column in kind.columns}
    assert columns - set(re.findall(r"\w+", page("tables.md"))) == set()
    assert set(metrics_of(BUILT_IN)) - set(re.findall(r"\w+", page("commands.md"))) == set()


@pytest.mark.parametrize(
    "path",
    [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))],
    ids=lambda path: path.name,
)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        file = path.parent / target if target else path
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
