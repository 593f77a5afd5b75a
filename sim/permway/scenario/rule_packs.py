"""Reading the rule packs (files of a regulator's limits) that a scenario's policies name."""

from typing import Any

from permway.errors import InputError, quoted, suggestion
from permway.files.toml_text import read_toml, refuse_newer
from permway.scenario.bundled import bundled_packs
from permway.scenario.named_files import ScenarioFiles
from permway.scenario.pack_spec import FORMAT_VERSION, PackSpec
from permway.scenario.policy_spec import MOST_PACKS
from permway.validation import validated


def with_packs_read(
    data: dict[str, Any],
    place: str,
    files: ScenarioFiles | None = None,
) -> dict[str, Any]:
    """Return a scenario's unvalidated data, with each rule pack's contents in place of its name.

    *place* is what error messages call the scenario. With no *files*, only the bundled packs may be
    named. Whatever has the wrong form is left as it is, for validation to refuse.
    """
    policies = data.get("policies")
    if not isinstance(policies, dict):
        return data
    packs_by_name: dict[str, dict[str, Any]] = {}

    def contents_of(entry: object, policy_name: str) -> object:
        if not isinstance(entry, str):
            return entry
        if entry not in packs_by_name:
            key_place = f"{place}: policies.{policy_name[:60]}.rule_packs"
            packs_by_name[entry] = _read_pack(entry, key_place, files)
        return packs_by_name[entry]

    policies = dict(policies)
    for name, policy in policies.items():
        entries = policy.get("rule_packs") if isinstance(policy, dict) else None
        if isinstance(entries, str):
            entries = [entries]
        if isinstance(entries, list) and len(entries) <= MOST_PACKS:
            packs = [contents_of(entry, str(name)) for entry in entries]
            policies[name] = policy | {"rule_packs": packs}
    return data | {"policies": policies}


def _read_pack(name: str, place: str, files: ScenarioFiles | None) -> dict[str, Any]:
    """Return the contents of a bundled pack, or of a pack's file."""
    path = bundled_packs().get(name)
    if path is None:
        if files is None or not name.lower().endswith(".toml"):
            advice = "write the pack's keys in place" if files is None else "name a .toml file"
            raise InputError(
                f"{place} has {quoted(name)}; {advice}, or {suggestion(name, bundled_packs())}",
            )
        path = files.add(name)
    pack = read_toml(path, files.notes if files else [])
    refuse_newer(pack, FORMAT_VERSION, str(path))
    validated(PackSpec, pack, str(path))  # now, so that a refusal names the pack's own file
    return pack
