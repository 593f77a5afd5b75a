"""A scenario's settings as rows of text, for the "Assumptions" of a report or a workbook.

The scenario here is the dictionary in a result document, which has every key that was in force.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pydantic.fields import FieldInfo

from permway.scenario.policy_spec import MonitorSpec, PolicySpec
from permway.studies.documents import Document

Setting: TypeAlias = tuple[str, str]  # a key, and its value as text

# These have their own place in the report, or have no place in it.
_UNLISTED_KEYS = (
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
# Where there are sleepers, these keys of a policy are listed even if they have their defaults.
_SLEEPER_RULE_KEYS = ("sleeper_rule", "performance", "safety", "horizon")


class SectionTable(NamedTuple):
    """A scenario's sections, with a column for each key that any of them has."""

    header: list[str]
    rows: list[list[str]]


def scenario_settings(scenario: Document) -> dict[str, list[Setting]]:
    """Return the settings in force, under the name of each of the scenario's tables.

    The keys that are in no table go under "run". Within a table, a setting that is 0 or false is
    left out.
    """
    tables: dict[str, list[Setting]] = {"run": []}
    for key, value in scenario.items():
        if key in _UNLISTED_KEYS:
            continue
        if key == "limits" and len(value) == 1:
            continue  # it has only hours_per_week, which limits nothing without crews
        if isinstance(value, dict):
            not_zero = {name: setting for name, setting in value.items() if setting != 0}
            tables[key] = format_settings(not_zero)
        else:
            tables["run"].append((key, _format_value(value)))
    return {name: settings for name, settings in tables.items() if settings}


def policy_settings(scenario: Document, name: str) -> list[Setting]:
    """Return a policy's sleeper rule, the settings that are not defaults, and then its monitors."""
    policy = scenario["policies"][name]
    shown = _without_defaults(policy, PolicySpec.model_fields)
    if "sleepers" in scenario:
        shown = {key: policy[key] for key in _SLEEPER_RULE_KEYS} | shown

    shown.pop("description", None)
    monitors = shown.pop("monitors", [])
    rule_packs = shown.pop("rule_packs", [])
    if rule_packs:
        shown["rule_packs"] = "; ".join(pack["name"] for pack in rule_packs)
    return [*format_settings(shown), *map(_monitor_setting, monitors)]


def _monitor_setting(monitor: Document) -> Setting:
    """Return a monitor's name, and all its other settings as one text."""
    shown = _without_defaults(monitor, MonitorSpec.model_fields)
    name = shown.pop("name")
    if "section_period_days" in shown:
        section_count = len(shown["section_period_days"])
        shown["section_period_days"] = f"for {section_count:,} sections"
    return name, _format_value(shown)


def section_table(scenario: Document) -> SectionTable:
    sections = [_summarise_substructure(section) for section in scenario["sections"]]
    keys = dict.fromkeys(key for section in sections for key in section)
    header = ["section", *(key for key in keys if key != "section")]
    rows = [[_format_value(section.get(key, "")) for key in header] for section in sections]
    return SectionTable(header, rows)


def _summarise_substructure(section: Document) -> Document:
    """Return the section with any substructure cut down to its chance of failure."""
    if "substructure" not in section:
        return section
    return section | {"substructure": section["substructure"]["failure_probability"]}


def _without_defaults(table: Document, fields: Mapping[str, FieldInfo]) -> Document:
    return {key: value for key, value in table.items() if value != fields[key].default}


def format_settings(table: Document) -> list[Setting]:
    return [(key, _format_value(value)) for key, value in table.items()]


def _format_value(value: object) -> str:
    """Return a value as one line of text. A list of equal values is written as one of them."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {text}" for key, text in format_settings(value))
    if isinstance(value, list):
        if len(set(value)) == 1:
            return _format_value(value[0])
        return f"[{', '.join(map(_format_value, value))}]"
    if isinstance(value, float):
        return f"{value:,.10g}"
    return str(value)
