"""The register of sections: reading it from a table, and filling in what each section leaves out."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from permway.arrays import Floats
from permway.errors import quoted, refusal
from permway.files import kinds
from permway.files.ages import ages_years
from permway.files.grades import yes_or_no
from permway.files.placing import check_ranges
from permway.files.survey import SleeperLayout
from permway.files.table import Labels, Table
from permway.scenario.track_spec import SectionDefaults, SectionSpec, TonnageSpec
from permway.track.referencing import Extent, Network
from permway.validation import describe

COUNTS = tuple(column.name for column in kinds.COUNTS)
PAPERS_SLEEPERS_PER_KM = 1840
MOST_SECTIONS = 200_000


def sections_in(table: Table, on: date, *, repeats: bool = False) -> list[SectionSpec]:
    """The sections of a register, with ages as of `on`. A section with no name is named after where it starts."""
    if len(table) > MOST_SECTIONS:
        raise refusal(
            table.source,
            [f"there are more than {MOST_SECTIONS:,} sections; split the register"],
        )
    table.require("section", "from_km")
    check_ranges(table)
    for age, laid in (("sleeper_age_years", "sleepers_laid"), ("rail_age_years", "rails_laid")):
        table.numbers[age] = ages_years(table, age, laid if laid in table else "laid", on)
    spaced = 1 / table.number("sleeper_spacing_km").clip(1e-9)
    table.numbers["sleepers_per_km"] = np.where(
        table.blank("sleepers_per_km"),
        spaced,
        table.number("sleepers_per_km"),
    )
    if "section" in table and not repeats:
        again = ~table.blank("section")
        again[np.unique(table.labels["section"].codes, return_index=True)[1]] = False
        table.complain(
            again,
            "section",
            "is listed twice; give each section one row and its own name",
        )
    table.labels["section"] = _with_made_names(table, repeats=repeats)

    columns: dict[str, list[Any]] = {name: labels.tolist() for name, labels in table.labels.items()}
    columns |= {
        name: table.numbers[name].tolist()
        for name in SectionSpec.model_fields
        if name in table.numbers
    }
    columns["track_class"] = [
        round(n) if n == n else n for n in table.number("track_class").tolist()
    ]
    for name in (column.name for column in kinds.DUTIES if column.name in table):
        columns[name] = yes_or_no(table, name, blank_is_no=True).tolist()
    sections = []
    for at in np.flatnonzero(~table.bad()).tolist():
        try:
            sections.append(
                SectionSpec(
                    **{k: v[at] for k, v in columns.items() if v[at] != "" and v[at] == v[at]},
                ),
            )
        except ValidationError as error:
            table.reject(
                table.rows[at : at + 1],
                [f"row {table.rows[at]}: {'; '.join(describe(error, SectionSpec))}"],
            )
    table.settle()
    return sections


def made_name(line: str, track: str, from_km: float) -> str:
    return "-".join(filter(None, (line and f"L{line}", track and f"T{track}", f"{from_km:.3f}")))


def _with_made_names(table: Table, *, repeats: bool) -> Labels:
    names, taken = table.label("section").tolist(), Counter[str]()
    lines, tracks, starts = (
        table.label("line").tolist(),
        table.label("track").tolist(),
        table.number("from_km"),
    )
    for at in np.flatnonzero(table.blank("section")).tolist():
        name = made_name(lines[at], tracks[at], starts[at])
        taken[name] += 1
        names[at] = name if repeats or taken[name] == 1 else f"{name}#{taken[name]}"
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    return Labels(list(places), np.array([places[name] for name in names], np.int64))


def network_of(sections: Sequence[SectionSpec]) -> Network:
    def extent(s: SectionSpec) -> Extent:
        start = np.nan if s.from_km is None else s.from_km
        end = start + (s.length_km or np.nan) if s.to_km is None else s.to_km
        return Extent(s.section, s.line or "", s.track or "", start, end, s.length_km or np.nan)

    return Network([extent(section) for section in sections])


def sleepering_of(sections: Sequence[SectionSpec]) -> SleeperLayout:
    figures = np.array(
        [(section.length_km, section.sleepers_per_km) for section in sections],
        np.float64,
    )
    return SleeperLayout(network_of(sections), figures[:, 0], figures[:, 1])


def layout_notes(sections: Sequence[SectionSpec]) -> list[str]:
    """What is odd about where the sections lie. Gaps are normal, and are left to `permway check`."""
    notes = []
    if overlaps := [
        misfit for misfit in network_of(sections).misfits() if misfit.kind == "overlap"
    ]:
        one, other = map(quoted, overlaps[0].sections)
        more = f", and {len(overlaps) - 1:,} more pairs," if len(overlaps) > 1 else ""
        notes.append(
            f"Sections {one} and {other}{more} overlap; if they are on different tracks, say which.",
        )
    spans = [
        (s, s.to_km - s.from_km) for s in sections if s.from_km is not None and s.to_km is not None
    ]
    if odd := [
        s.section for s, km in spans if s.length_km and abs(s.length_km - km) > 0.01 + 0.05 * km
    ]:
        notes.append(
            f"The length disagrees with the chainages for {len(odd):,} sections, first {quoted(odd[0])}.",
        )
    return notes


def completed(sections: Sequence[SectionSpec], defaults: SectionDefaults) -> list[SectionSpec]:
    """The sections with their lengths worked out from chainage, and then their gaps filled from `defaults`."""
    fallback = {key: value for key, value in defaults if value is not None}
    result = []
    for section in sections:
        update = {key: value for key, value in fallback.items() if getattr(section, key) is None}
        if section.length_km is None and section.from_km is not None and section.to_km is not None:
            update["length_km"] = round(section.to_km - section.from_km, 9)
        result.append(section.model_copy(update=update))
    return result


def component_totals(section: SectionSpec, tonnage: TonnageSpec) -> Floats:
    """How many of each component that can be counted the section holds."""
    length_km = section.length_km or np.nan
    sleepers = length_km * (section.sleepers_per_km or PAPERS_SLEEPERS_PER_KM)
    return np.array(
        [
            length_km * tonnage.rails_per_km,
            sleepers,
            sleepers * tonnage.fastenings_per_sleeper,
            sleepers,
        ],
    )


def counted_shares(section: SectionSpec, tonnage: TonnageSpec) -> Floats:
    """The share failed of each component that was counted, and NaN for the rest."""
    return np.array([getattr(section, key) for key in COUNTS], np.float64) / component_totals(
        section,
        tonnage,
    )


def register_problems(
    sections: Sequence[SectionSpec],
    tonnage: TonnageSpec,
    needed: Sequence[str],
    *,
    repeats: bool = False,
) -> list[str]:
    """What is wrong with completed sections that must each have the `needed` keys."""
    names = Counter(() if repeats else (section.section for section in sections))
    problems = [
        f"section {quoted(name)} is listed twice; give each its own name"
        for name in names
        if names[name] > 1
    ]
    for key in needed:
        if which := lacking(sections, key):
            problems.append(
                f"{key} is missing for {which}; give it for each section, or in a scenario's [section_defaults]",
            )
    for section in sections:
        if all(getattr(section, key) is None for key in COUNTS):
            continue
        if section.length_km is None:
            problems.append(
                f"section {quoted(section.section)} has counts of defects but no length_km; add it",
            )
        for key, share in zip(COUNTS, counted_shares(section, tonnage), strict=True):
            if share > 1:
                problems.append(
                    f"section {quoted(section.section)}: {key} is more than the section holds; correct it",
                )
    return problems


def lacking(sections: Sequence[SectionSpec], key: str) -> str:
    """In words, the sections that have no `key`; empty if there are none."""
    names = [section.section for section in sections if getattr(section, key) is None]
    if not names:
        return ""
    return f"section {quoted(names[0])}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
