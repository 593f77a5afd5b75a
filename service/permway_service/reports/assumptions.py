"""A scenario's keys, laid out for the report's last section."""

from collections.abc import Iterator
from typing import Any

from permway.scenario.policy_spec import MonitorSpec, PolicySpec
from permway.studies.documents import Document

_SHOWN_APART = (
    "name",
    "description",
    "sections",
    "section_defaults",
    "substructure",
    "search",
    "plan",
    "policies",
    "format_version",
)
_RULE_KEYS = ("sleeper_rule", "performance", "safety", "horizon")


def settings(scenario: Document) -> dict[str, list[tuple[str, str]]]:
    """The keys in force, table by table. A cost or a time of 0 is left out."""
    tables: dict[str, list[tuple[str, str]]] = {"run": []}
    for key, value in scenario.items():
        if key in _SHOWN_APART or (key == "limits" and len(value) == 1):
            continue
        if isinstance(value, dict):
            tables[key] = list(flat({k: v for k, v in value.items() if v != 0}))
        else:
            tables["run"].append((key, _plain(value)))
    return {name: rows for name, rows in tables.items() if rows}


def policy_settings(scenario: Document, name: str) -> list[tuple[str, str]]:
    """A policy's keys, less those that are off or do not apply."""
    keys = scenario["policies"][name]
    shown = _changed(keys, PolicySpec.model_fields)
    if "sleepers" in scenario:
        shown = {key: keys[key] for key in _RULE_KEYS} | shown
    monitors = [
        _changed(monitor, MonitorSpec.model_fields) for monitor in shown.pop("monitors", [])
    ]
    for monitor in (monitor for monitor in monitors if "section_period_days" in monitor):
        monitor["section_period_days"] = f"for {len(monitor['section_period_days']):,} sections"
    shown.pop("description", None)
    if packs := shown.pop("rule_packs", []):
        shown["rule_packs"] = "; ".join(pack["name"] for pack in packs)
    return [*flat(shown), *((monitor.pop("name"), _plain(monitor)) for monitor in monitors)]


def section_table(scenario: Document) -> tuple[list[str], list[list[str]]]:
    sections = [
        keys | {"substructure": keys["substructure"]["failure_probability"]}
        if "substructure" in keys
        else keys
        for keys in scenario["sections"]
    ]
    given = dict.fromkeys(key for section in sections for key in section)
    columns = ["section", *(key for key in given if key != "section")]
    return columns, [[_plain(section.get(key, "")) for key in columns] for section in sections]


def _changed(keys: Document, fields: dict[str, Any]) -> Document:
    return {key: value for key, value in keys.items() if value != fields[key].default}


def flat(keys: Document) -> Iterator[tuple[str, str]]:
    return ((key, _plain(value)) for key, value in keys.items())


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {text}" for key, text in flat(value))
    if isinstance(value, list):
        return _plain(value[0]) if len(set(value)) == 1 else f"[{', '.join(map(_plain, value))}]"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
