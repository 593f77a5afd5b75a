"""Giving a scenario's sections the results of the command `permway substructure`.

A result is the chance that the ballast and soil under a section fail, with the works that would
lower it and their prices. A `place` is what error messages call the scenario.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted, suggestion
from permway.files.decoding import decode, read_bytes
from permway.files.toml_text import MOST_BYTES, refuse_newer
from permway.scenario.named_files import ScenarioFiles
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.version import RESULTS_VERSION

_TOO_MANY_TO_SUGGEST = 50  # a message could not list this many sections


def with_substructure_files_read(
    data: dict[str, Any],
    place: str,
    files: ScenarioFiles | None = None,
) -> dict[str, Any]:
    """Return a scenario's unvalidated data, with each result in place of its file's name.

    With no *files*, naming a file is refused. Whatever has the wrong form is left as it is, for
    validation to refuse.
    """
    results_by_file: dict[str, object] = {}

    def result_of(entry: object) -> object:
        if not isinstance(entry, str):
            return entry
        if entry not in results_by_file:
            results_by_file[entry] = _read_result(entry, place, files)
        return results_by_file[entry]

    def with_result(section: object) -> object:
        if isinstance(section, dict) and "substructure" in section:
            return section | {"substructure": result_of(section["substructure"])}
        return section

    data = dict(data)
    if "section_defaults" in data:
        data["section_defaults"] = with_result(data["section_defaults"])
    if isinstance(data.get("sections"), list):
        data["sections"] = [with_result(section) for section in data["sections"]]
    if isinstance(data.get("substructure"), dict):
        entries = data["substructure"]
        data["substructure"] = {name: result_of(entry) for name, entry in entries.items()}
    return data


def _read_result(name: str, place: str, files: ScenarioFiles | None) -> object:
    """Return the part of a study's results.json that a section carries."""
    if files is None:
        raise InputError(
            f"{place}: substructure cannot name a file here; "
            "paste in the section.toml of its result",
        )
    path = files.add(name)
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
            f"{path}: this is not a result of permway substructure; "
            "name the results.json that it wrote",
        )
    refuse_newer(result, RESULTS_VERSION, str(path))
    return result["section"]


def with_substructure_results(
    sections: Sequence[SectionSpec],
    spec: ScenarioSpec,
    place: str,
) -> list[SectionSpec]:
    """Return the sections, with the results in `[substructure]` given to those that have none."""
    results = spec.substructure or {}
    names = {section.section for section in sections}
    strays = [name for name in results if name not in names]
    if names and strays:
        can_suggest = len(names) < _TOO_MANY_TO_SUGGEST
        advice = suggestion(strays[0], sorted(names)) if can_suggest else "check the name"
        raise InputError(
            f"{place}: [substructure] has {quoted(strays[0])}, which is no section; {advice}",
        )

    def with_result(section: SectionSpec) -> SectionSpec:
        if section.section in results and section.substructure is None:
            return section.model_copy(update={"substructure": results[section.section]})
        return section

    return [with_result(section) for section in sections]


def substructure_chances(sections: Sequence[SectionSpec]) -> Floats:
    """Return each section's chance of substructure failure, or 0 where it has no result."""
    results = (section.substructure for section in sections)
    chances = [result.failure_probability if result else 0.0 for result in results]
    return np.array(chances, np.float64)
