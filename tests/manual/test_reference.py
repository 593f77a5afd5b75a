"""The manual's reference is complete, and its links lead somewhere."""

import re

import pytest

from permway.files.kinds import KINDS
from permway.live import payloads
from permway.simulation.items import BUILT_IN
from permway.simulation.metrics import metrics_of
from permway.validation import Spec
from tests.manual.examples import BLOCK, PAGES, ROOT

LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")


def words_in(*names):
    """Return every word on some of the reference pages."""
    pages = [ROOT / f"docs/reference/{name}.md" for name in names]
    return set(re.findall(r"\w+", " ".join(page.read_text(encoding="utf-8") for page in pages)))


def keys_in(package, base=Spec):
    """Return the keys of every table that is defined in a package."""
    keys = set()
    for spec in base.__subclasses__():
        if spec.__module__.startswith(package):
            keys.update(spec.model_fields)
        keys |= keys_in(package, spec)
    return keys


def prose_of(path):
    return BLOCK.sub("", path.read_text(encoding="utf-8"))


def anchors_in(path):
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_scenario_key_is_documented():
    documented = words_in("scenario", "rule-packs", "rails", "substructure", "search-and-plan")
    assert keys_in("permway.scenario") - documented == set()


def test_every_key_of_an_event_is_documented():
    documented = words_in("events", "scenario", "orders-and-defects", "register-changes")
    assert keys_in(payloads.__name__) - documented == set()


def test_every_column_is_documented():
    columns = {column.name for kind in KINDS.values() for column in kind.columns}
    assert columns - words_in("tables") == set()


def test_every_metric_is_documented():
    assert set(metrics_of(BUILT_IN)) - words_in("results") == set()


def test_the_contents_list_every_page():
    contents = ROOT / "docs/README.md"
    listed = {contents.parent / target for target, _ in LINK.findall(prose_of(contents))}
    assert set(ROOT.glob("docs/**/*.md")) - listed == {contents}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for target, anchor in LINK.findall(prose_of(path)):
        file = path.parent / target if target else path
        assert file.exists()
        if anchor:
            assert anchor in anchors_in(file)
