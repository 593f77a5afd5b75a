"""Ranking the sections of a register by the tonnage model, with the least reliable first.

The tonnage model gives a section's reliability from the traffic that it has carried since renewal.
For maintained track that is a falling straight line, the maintained line. The reliability puts the
section in a class: `reliable`, `plan` or `urgent`.
"""

import os
from dataclasses import asdict, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from permway.errors import InputError, refusal
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import ReadingOptions
from permway.scenario.bundled import bundled_files
from permway.scenario.load import Scenario, Source, fill_section_gaps, read_scenario
from permway.scenario.register import counted_shares, register_problems
from permway.scenario.spec import ScenarioSpec
from permway.scenario.substructure_results import substructure_chances
from permway.scenario.track_spec import SectionDefaults, SectionSpec
from permway.studies.documents import Document, document_header
from permway.studies.inputs import (
    FileName,
    Register,
    locate_table,
    register_from_scenario,
    register_from_table,
)
from permway.tonnage.curves import Curves
from permway.tonnage.outlook import section_outlook
from permway.tonnage.ranking import CLASSES, rank
from permway.track.units import DAY, YEAR

_DAYS_PER_YEAR = YEAR / DAY
_DEFAULT_CURVES_NOTE = (
    "The maintained line is a weak fit (r2 = 0.54) for welded R65 rail on concrete sleepers "
    "under 155 kN axles. "
    "A scenario's [tonnage] table can replace every coefficient and threshold."
)


def rank_sections(
    source: FileName,
    scenario: Source | None,
    on: date,
    reading: ReadingOptions,
) -> tuple[Document, tuple[Path, ...]]:
    """Return the ranking, and the files that it was made from.

    Args:
        source: A table of sections, or a scenario whose own sections are to be ranked.
        scenario: For a table, a scenario that gives the curves and the sections' defaults.
        on: The date of the ranking.
        reading: How to read a table.
    """
    loaded, register = _read_sections(source, scenario, on, reading)
    spec = loaded.spec
    sections = register.sections
    problems = register_problems(sections, spec.tonnage, ["tonnage_mgt"])
    if problems:
        raise refusal(str(source), problems)

    curves = spec.tonnage.curves()
    notes = list(register.notes)
    # The tonnage at which the line reaches zero changes if either of its coefficients does.
    has_default_line = curves.tonnage_at(0) == Curves().tonnage_at(0)
    if has_default_line:
        notes.append(_DEFAULT_CURVES_NOTE)

    tonnage_mgt = np.array([section.tonnage_mgt for section in sections], np.float64)
    failed_shares = np.array([counted_shares(section, spec.tonnage) for section in sections])
    ranking = rank(curves, tonnage_mgt, failed_shares, substructure_chances(sections))
    worst_first = [sections[index] for index in ranking.worst_first().tolist()]
    entries = [_section_entry(section, spec, curves, on) for section in worst_first]
    classes = [entry["class"] for entry in entries]
    document = document_header("ranking") | {
        "date": on.isoformat(),
        "notes": notes,
        "classes": {name: classes.count(name) for name in CLASSES},
        "sections": entries,
    }
    return document, (*loaded.files, *register.files)


def _read_sections(
    source: FileName,
    scenario: Source | None,
    on: date,
    reading: ReadingOptions,
) -> tuple[Scenario, Register]:
    """Return the scenario that gives the curves, and the sections to rank."""
    if _is_scenario(source):
        if scenario is not None:
            raise InputError(
                f"{source} is itself a scenario; leave out --scenario, or rank a table",
            )
        loaded = read_scenario(source)
        return loaded, register_from_scenario(loaded)

    loaded = read_scenario({} if scenario is None else scenario)
    file = locate_table(source, reading)
    register = register_from_table(read_table(file, kinds.SECTIONS), file, SectionDefaults(), on)
    with_defaults = fill_section_gaps(register.sections, loaded.spec, loaded.source)
    return loaded, replace(register, sections=with_defaults)


def _is_scenario(source: FileName) -> bool:
    """Return whether a name is that of a TOML file, or of a bundled scenario and no file."""
    if Path(source).suffix.lower() == ".toml":
        return True
    if os.path.isfile(source):  # noqa: PTH113 (Path.is_file raises on some impossible names)
        return False
    bundled = bundled_files().get(str(source))
    return bundled is not None and bundled.suffix == ".toml"


def _section_entry(section: SectionSpec, spec: ScenarioSpec, curves: Curves, on: date) -> Document:
    substructure_chance = section.substructure.failure_probability if section.substructure else None
    outlook = section_outlook(
        curves,
        section.tonnage_mgt or 0.0,
        counted_shares(section, spec.tonnage),
        section.annual_mgt or 0.0,
        spec.tonnage_growth,
        substructure_chance,
    )
    figures = asdict(outlook) | {"flags": list(outlook.flags)}
    risk_class = figures.pop("risk_class")
    return {
        "section": section.section,
        "tonnage_mgt": section.tonnage_mgt,
        "annual_mgt": section.annual_mgt,
        "class": risk_class,
        **figures,
        "next_class_date": _date_after(on, outlook.years_to_next_class),
    }


def _date_after(start: date, years: float | None) -> str | None:
    """Return the date so many years on, or None if there is none or the calendar ends before it."""
    if years is None:
        return None
    days = years * _DAYS_PER_YEAR
    if days < (date.max - start).days:
        return (start + timedelta(days=days)).isoformat()
    return None
