"""Reading the rule packs that policies name."""

from pathlib import Path
from typing import Any, NamedTuple

from permway.errors import InputError, quoted, suggestion
from permway.files.toml_text import read_toml, refuse_newer
from permway.scenario.bundled import bundled_packs
from permway.scenario.pack_spec import FORMAT_VERSION, PackSpec
from permway.scenario.policy_spec import MOST_PACKS
from permway.validation import validated


class ScenarioFiles(NamedTuple):
    """Where packs' files are looked for, and the lists to which those read, and notes on them, are added."""

    folder: Path
    files: list[Path]
    notes: list[str]


def with_packs_read(
    data: dict[str, Any],
    place: str,
    shelf: ScenarioFiles | None = None,
) -> dict[str, Any]:
    """A scenario's keys, with each pack's own in place of its name. With no `shelf`, no file may be named."""
    policies = data.get("policies")
    if not isinstance(policies, dict):
        return data
    packs: dict[str, dict[str, Any]] = {}

    def read(entry: object, policy: str) -> object:
        if isinstance(entry, str) and entry not in packs:
            packs[entry] = _pack_named(entry, f"{place}: policies.{policy[:60]}.rule_packs", shelf)
        return packs[entry] if isinstance(entry, str) else entry

    policies = dict(policies)
    for name, keys in policies.items():
        given = keys.get("rule_packs") if isinstance(keys, dict) else None
        entries = [given] if isinstance(given, str) else given
        if isinstance(entries, list) and len(entries) <= MOST_PACKS:
            policies[name] = keys | {"rule_packs": [read(entry, str(name)) for entry in entries]}
    return data | {"policies": policies}


def _pack_named(name: str, place: str, shelf: ScenarioFiles | None) -> dict[str, Any]:
    path = bundled_packs().get(name)
    if path is None:
        if shelf is None or not name.lower().endswith(".toml"):
            own = "write the pack's keys in place" if shelf is None else "name a .toml file"
            raise InputError(
                f"{place} has {quoted(name)}; {own}, or {suggestion(name, bundled_packs())}",
            )
        path = shelf.folder / name.replace("\\", "/")
        shelf.files.append(path)
    keys = read_toml(path, shelf.notes if shelf else [])
    refuse_newer(keys, FORMAT_VERSION, str(path))
    validated(PackSpec, keys, str(path))
    return keys
