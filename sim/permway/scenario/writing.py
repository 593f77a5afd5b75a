"""Writing a scenario out as TOML that can be loaded from any folder."""

import re

import tomli_w

from permway.scenario.load import Scenario
from permway.scenario.named_files import path_in
from permway.scenario.spec import FORMAT_VERSION

# The TOML writer spreads every list over several lines. A pair of numbers reads better on one.
_SPREAD_PAIR = re.compile(r"\[\n +([\d.]+),\n +([\d.]+),\n *\]")


def as_toml(scenario: Scenario, comment: str) -> str:
    """Return a scenario as the text of a file, under a one-line comment.

    The register and the rule packs are written out in full. The files of a starting state are not,
    so they are named by their absolute paths.
    """
    data = scenario.spec.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    for table in data.get("initial", {}).values():
        for key in table.keys() & {"file", "mapping"}:
            table[key] = path_in(scenario.folder, table[key]).absolute().as_posix()
    opening = {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "policies": data.pop("policies"),
    }
    text = _SPREAD_PAIR.sub(r"[\1, \2]", tomli_w.dumps(opening | data))
    return f"# {comment}\n\n{text}"
