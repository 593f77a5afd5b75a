"""The register of sections: reading it from a table, and filling in what each section leaves out."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from permway.arrays import Floats
from permway.errors import quoted
from permway.files.table import Reading, read_table
from permway.scenario.fields import describe
from permway.scenario.track_spec import SectionDefaults, SectionSpec, TonnageSpec

COUNTS = ("failed_rails", "failed_sleepers", "failed_fastenings", "pumping_sleepers")
PAPERS_SLEEPERS_PER_KM = 1840
_TEXT = ("section", "line", "track")


def read_register(path: Path, reading: Reading) -> tuple[list[SectionSpec], list[str]]:
    """The sections in a table, and notes on how it was read."""
    table = read_table(path, list(SectionSpec.model_fields), ["section"], reading)
    columns: dict[str, list[Any]] = {name: table.texts(name) for name in _TEXT if name in table.columns}
    numeric = [name for name in table.columns if name not in _TEXT]
    for name, values in table.numbers(numeric, whole=["sleepers_per_km", *COUNTS]).items():
        columns[name] = ["" if value != value else value for value in values.tolist()]
    sections = []
    for at, row in enumerate(table.rows.tolist()):
        try:
            sections.append(SectionSpec(**{name: cells[at] for name, cells in columns.items() if cells[at] != ""}))
        except ValidationError as error:
            table.problems += [(row, f"row {row}: {problem}") for problem in describe(error, SectionSpec)]
    codes = table.columns["section"][1]
    repeated = np.setdiff1d(np.arange(len(codes)), np.unique(codes, return_index=True)[1])
    table.complain(repeated, "section", "is listed twice; give each section one row and its own name")
    table.raise_problems()
    return sections, table.notes


def completed(sections: Sequence[SectionSpec], defaults: SectionDefaults) -> list[SectionSpec]:
    """The sections with their lengths worked out from chainage, and then their gaps filled from `defaults`."""
    fallback = defaults.model_dump(exclude_none=True)
    result = []
    for section in sections:
        update = {key: value for key, value in fallback.items() if getattr(section, key) is None}
        if section.length_km is None and section.from_km is not None and section.to_km is not None:
            update["length_km"] = round(section.to_km - section.from_km, 9)
        result.append(section.model_copy(update=update))
    return result


def counted_shares(section: SectionSpec, tonnage: TonnageSpec) -> Floats:
    """The share failed of each component that was counted, and NaN for the rest."""
    length_km = section.length_km or np.nan
    sleepers = length_km * (section.sleepers_per_km or PAPERS_SLEEPERS_PER_KM)
    totals = [length_km * tonnage.rails_per_km, sleepers, sleepers * tonnage.fastenings_per_sleeper, sleepers]
    return np.array([getattr(section, key) for key in COUNTS], np.float64) / np.array(totals, np.float64)


def register_problems(sections: Sequence[SectionSpec], tonnage: TonnageSpec, needed: Sequence[str]) -> list[str]:
    """What is wrong with completed sections that must each have the `needed` keys."""
    names = Counter(section.section for section in sections)
    problems = [f"section {quoted(name)} is listed twice; give each its own name" for name in names if names[name] > 1]
    for key in needed:
        if which := lacking(sections, key):
            problems.append(
                f"{key} is missing for {which}; give it for each section, or in a scenario's [section_defaults]"
            )
    for section in sections:
        if all(getattr(section, key) is None for key in COUNTS):
            continue
        if section.length_km is None:
            problems.append(f"section {quoted(section.section)} has counts of defects but no length_km; add it")
        for key, share in zip(COUNTS, counted_shares(section, tonnage), strict=True):
            if share > 1:
                problems.append(f"section {quoted(section.section)}: {key} is more than the section holds; correct it")
    return problems


def lacking(sections: Sequence[SectionSpec], key: str) -> str:
    """In words, the sections that have no `key`; empty if there are none."""
    names = [section.section for section in sections if getattr(section, key) is None]
    if not names:
        return ""
    return f"section {quoted(names[0])}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
