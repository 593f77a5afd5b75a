"""Writing a scenario out as TOML that stands anywhere."""

import re

import tomli_w

from permway.scenario.load import Scenario
from permway.scenario.spec import FORMAT_VERSION

_PAIR = re.compile(r"\[\n +([\d.]+),\n +([\d.]+),\n *\]")


def as_toml(scenario: Scenario, comment: str) -> str:
    """The register and the rule packs are written out. Tables of a starting state are named by their whole paths."""
    keys = scenario.spec.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    for table in keys.get("initial", {}).values():
        for key in table.keys() & {"file", "mapping"}:
            table[key] = (scenario.folder / table[key].replace("\\", "/")).absolute().as_posix()
    keys = {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "policies": keys.pop("policies"),
    } | keys
    text = _PAIR.sub(r"[\1, \2]", tomli_w.dumps(keys))
    return f"# {comment}\n\n{text}"
