"""Giving sections the results of `permway substructure`."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted, suggestion
from permway.files.decoding import decode, read_bytes
from permway.files.toml_text import MOST_BYTES, refuse_newer
from permway.scenario.rule_packs import ScenarioFiles
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.substructure.condition import BEST_VALUE, GREATEST_GAIN
from permway.version import RESULTS_VERSION


def with_substructure_files_read(
    data: dict[str, Any],
    place: str,
    shelf: ScenarioFiles | None = None,
) -> dict[str, Any]:
    """A scenario's keys, with each result in place of its file's name. With no `shelf`, no file may be named."""
    results: dict[str, object] = {}

    def read(entry: object) -> object:
        if isinstance(entry, str) and entry not in results:
            results[entry] = _result_in(entry, place, shelf)
        return results[entry] if isinstance(entry, str) else entry

    def within(keys: object) -> object:
        given = isinstance(keys, dict) and "substructure" in keys
        return (
            keys | {"substructure": read(keys["substructure"])}
            if isinstance(keys, dict) and given
            else keys
        )

    data = {
        key: within(value) if key == "section_defaults" else value for key, value in data.items()
    }
    if isinstance(data.get("sections"), list):
        data["sections"] = [within(keys) for keys in data["sections"]]
    if isinstance(data.get("substructure"), dict):
        data["substructure"] = {name: read(entry) for name, entry in data["substructure"].items()}
    return data


def _result_in(name: str, place: str, shelf: ScenarioFiles | None) -> object:
    if shelf is None:
        raise InputError(
            f"{place}: substructure cannot name a file here; paste in the section.toml of its result",
        )
    path = shelf.folder / name.replace("\\", "/")
    shelf.files.append(path)
    text, _ = decode(read_bytes(path, MOST_BYTES), str(path))
    try:
        result = json.loads(text)
    except (ValueError, RecursionError):
        result = None
    if (
        not isinstance(result, dict)
        or result.get("format") != "permway.substructure"
        or "section" not in result
    ):
        raise InputError(
            f"{path}: this is not a result of permway substructure; name the results.json that it wrote",
        )
    refuse_newer(result, RESULTS_VERSION, str(path))
    return result["section"]


def with_substructure_results(
    sections: Sequence[SectionSpec],
    spec: ScenarioSpec,
    place: str,
) -> list[SectionSpec]:
    """The sections, with the top-level [substructure] table's results given to those that have none."""
    results, names = spec.substructure or {}, {section.section for section in sections}
    if names and (strays := [name for name in results if name not in names]):
        mend = suggestion(strays[0], sorted(names)) if len(names) < 50 else "check the name"
        raise InputError(
            f"{place}: [substructure] has {quoted(strays[0])}, which is no section; {mend}",
        )
    return [
        section.model_copy(update={"substructure": results[section.section]})
        if section.section in results and section.substructure is None
        else section
        for section in sections
    ]


def substructure_chances(sections: Sequence[SectionSpec]) -> Floats:
    """0 where a section has no result."""
    return np.array(
        [s.substructure.failure_probability if s.substructure else 0.0 for s in sections],
        np.float64,
    )


def substructure_notes(spec: ScenarioSpec, name: str) -> Iterator[str]:
    """Each follows the policy's name."""
    policy = spec.policies[name]
    if policy.substructure is None or policy.substructure.work is None:
        return
    rule, budget = policy.substructure.rule(), spec.limits_of(name).yearly_budget
    substructures = [
        (section, section.substructure.substructure())
        for section in spec.sections
        if section.substructure
    ]
    if not substructures:
        yield "orders substructure work, but no section has a substructure result."
    elif rule.work not in (BEST_VALUE, GREATEST_GAIN) and not any(
        substructure.work(rule.work) for _, substructure in substructures
    ):
        yield f"orders the work {quoted(rule.work)}, which no section's result has; check the name."
    elif not (spec.costs.substructure_per_km_year or spec.costs.restriction_per_km_year):
        yield "orders substructure work, which saves no money until costs.substructure_per_km_year is given."
    works = [
        (section, rule.work_for(g))
        for section, g in substructures
        if g.failure_probability >= rule.intervention
    ]
    if budget is not None and any(
        work and work.cost_per_km * (s.length_km or 0) > budget for s, work in works
    ):
        yield "can never do substructure work that costs more than its yearly_budget; split the long sections."
