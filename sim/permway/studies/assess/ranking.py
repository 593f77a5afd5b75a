"""Ranking the sections of a register by tonnage risk."""

import os
from dataclasses import asdict, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from permway.errors import InputError, refusal
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import Reading
from permway.scenario.bundled import bundled_files
from permway.scenario.load import Source, filled, read_scenario
from permway.scenario.register import counted_shares, register_problems
from permway.scenario.spec import ScenarioSpec
from permway.scenario.substructure_results import substructure_chances
from permway.scenario.track_spec import SectionDefaults, SectionSpec
from permway.studies.documents import Document, heading
from permway.studies.inputs import FileName, register_in, register_of, table_file
from permway.tonnage.curves import Curves
from permway.tonnage.outlook import outlook
from permway.tonnage.ranking import CLASSES, rank

PAPERS_TRACK = (
    "The maintained line is a weak fit (r2 = 0.54) for welded R65 rail on concrete sleepers under 155 kN axles. "
    "A scenario's [tonnage] table can replace every coefficient and threshold."
)


def rank_sections(
    source: FileName,
    scenario: Source | None,
    on: date,
    reading: Reading,
) -> tuple[Document, tuple[Path, ...]]:
    """The ranking, and the files that it was made from."""
    bundled = bundled_files().get(str(source), Path()) if not os.path.isfile(source) else Path()  # noqa: PTH113
    if ".toml" in (Path(source).suffix.lower(), bundled.suffix):
        if scenario is not None:
            raise InputError(
                f"{source} is itself a scenario; leave out --scenario, or rank a table",
            )
        loaded = read_scenario(source)
        register = register_of(loaded)
    else:
        loaded, file = (
            read_scenario({} if scenario is None else scenario),
            table_file(source, reading),
        )
        register = register_in(read_table(file, kinds.SECTIONS), file, SectionDefaults(), on)
        register = replace(register, sections=filled(register.sections, loaded.spec, loaded.source))
    spec, sections, notes = loaded.spec, register.sections, register.notes
    if problems := register_problems(sections, spec.tonnage, ["tonnage_mgt"]):
        raise refusal(str(source), problems)

    curves = spec.tonnage.curves()
    if curves.tonnage_at(0) == Curves().tonnage_at(0):
        notes.append(PAPERS_TRACK)
    shares = np.array([counted_shares(section, spec.tonnage) for section in sections])
    order = rank(
        curves,
        np.array([section.tonnage_mgt for section in sections], np.float64),
        shares,
        substructure_chances(sections),
    ).worst_first()
    entries = [_entry(sections[at], spec, curves, on) for at in order.tolist()]
    document = heading("ranking") | {
        "date": on.isoformat(),
        "notes": notes,
        "classes": {name: sum(entry["class"] == name for entry in entries) for name in CLASSES},
        "sections": entries,
    }
    return document, (*loaded.files, *register.files)


def _entry(section: SectionSpec, spec: ScenarioSpec, curves: Curves, on: date) -> Document:
    shares = counted_shares(section, spec.tonnage)
    chance = section.substructure.failure_probability if section.substructure else None
    found = outlook(
        curves,
        section.tonnage_mgt or 0.0,
        shares,
        section.annual_mgt or 0.0,
        spec.tonnage_growth,
        chance,
    )
    days = None if found.years_to_next_class is None else found.years_to_next_class * 365.25
    changes = (
        on + timedelta(days=days) if days is not None and days < (date.max - on).days else None
    )
    entry = asdict(found) | {
        "flags": list(found.flags),
        "next_class_date": changes and changes.isoformat(),
    }
    return {
        "section": section.section,
        "tonnage_mgt": section.tonnage_mgt,
        "annual_mgt": section.annual_mgt,
        "class": entry.pop("risk_class"),
    } | entry
