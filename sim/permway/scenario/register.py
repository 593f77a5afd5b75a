"""Reading, completing and checking a register: the railway's list of its sections of track."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from permway.arrays import Floats
from permway.errors import quoted, refusal
from permway.files import kinds
from permway.files.ages import read_ages_years
from permway.files.grades import read_yes_or_no
from permway.files.placing import check_ranges
from permway.files.survey import SleeperLayout
from permway.files.table import Labels, Table
from permway.scenario.track_spec import SectionDefaults, SectionSpec, TonnageSpec
from permway.track.referencing import Extent, Network
from permway.validation import describe_problems

# The keys that count a section's failed rails, sleepers and fastenings, and its pumping sleepers.
# Those move up and down in wet ballast, so they stand for failed ballast.
COUNTS = tuple(column.name for column in kinds.COUNTS)
MOST_SECTIONS = 200_000
_ASSUMED_SLEEPERS_PER_KM = 1840  # as in Shtompel et al., the source of the tonnage model
# A length may differ from its chainages by the sum of these before it is noted.
_LENGTH_SLACK_KM = 0.01
_LENGTH_SLACK_SHARE = 0.05


def read_register_sections(table: Table, on: date, *, repeats: bool = False) -> list[SectionSpec]:
    """Return the sections in a register's table, with their ages *on* a date.

    A section with no name is named after where it starts. A name may be used on several rows only
    if *repeats* is true.
    """
    if len(table) > MOST_SECTIONS:
        problem = f"there are more than {MOST_SECTIONS:,} sections; split the register"
        raise refusal(table.source, [problem])
    table.require("section", "from_km")
    is_empty = table.number("length_km") == 0
    table.complain(is_empty, "length_km", "leaves the section with no track; correct it")
    check_ranges(table)
    _derive_ages(table, on)
    _derive_sleepers_per_km(table)
    _derive_counts(table)
    if "section" in table and not repeats:
        _complain_of_repeated_names(table)
    table.labels["section"] = _names_for_all(table, repeats=repeats)

    columns = _section_columns(table)
    sections = []
    for index in np.flatnonzero(~table.bad()).tolist():
        row = {key: cells[index] for key, cells in columns.items() if _is_filled(cells[index])}
        try:
            sections.append(SectionSpec(**row))
        except ValidationError as error:
            problems = "; ".join(describe_problems(error, SectionSpec))
            table.complaints.add(table.rows[index : index + 1], f"cannot be a section: {problems}")
    table.settle()
    return sections


def _derive_ages(table: Table, on: date) -> None:
    """Work out ages from `sleepers_laid` and `rails_laid`, or from `laid` if one is absent."""
    for age_column, laid_column in (
        ("sleeper_age_years", "sleepers_laid"),
        ("rail_age_years", "rails_laid"),
    ):
        source_column = laid_column if laid_column in table else "laid"
        table.numbers[age_column] = read_ages_years(table, age_column, source_column, on)


def _derive_sleepers_per_km(table: Table) -> None:
    """Work out the sleepers in a km from their spacing, on rows that do not give it."""
    by_spacing = 1 / table.number("sleeper_spacing_km").clip(1e-9)
    is_blank = table.blank("sleepers_per_km")
    as_given = table.number("sleepers_per_km")
    table.numbers["sleepers_per_km"] = np.where(is_blank, by_spacing, as_given)


def _derive_counts(table: Table) -> None:
    """Work out the counts of defects from any that are given for each km."""
    span_km = table.number("to_km") - table.number("from_km")
    length_km = np.where(table.blank("length_km"), span_km, table.number("length_km"))
    for name, rate in zip(COUNTS, kinds.COUNTS_PER_KM, strict=True):
        if rate.name not in table:
            continue
        is_derived = table.blank(name) & ~table.blank(rate.name)
        problem = "is a rate, so the section needs a length; add one"
        table.complain(is_derived & np.isnan(length_km), rate.name, problem)
        counts = table.numbers[rate.name] * length_km
        table.numbers[name] = np.where(is_derived, counts, table.number(name))
        table.raw_columns.setdefault(name, table.raw_columns[rate.name])


def _complain_of_repeated_names(table: Table) -> None:
    _, first_rows = np.unique(table.labels["section"].codes, return_index=True)
    is_repeat = ~table.blank("section")
    is_repeat[first_rows] = False
    complaint = "is listed twice; give each section one row and its own name"
    table.complain(is_repeat, "section", complaint)


def name_from_place(line: str, track: str, from_km: float) -> str:
    """Return a name such as L4-T1-12.500, for a section that has none."""
    parts = []
    if line:
        parts.append(f"L{line}")
    if track:
        parts.append(f"T{track}")
    parts.append(f"{from_km:.3f}")
    return "-".join(parts)


def _names_for_all(table: Table, *, repeats: bool) -> Labels:
    """Return the column of names, with one made for each row that has none.

    Unless names may repeat, the second section to start at one place ends in #2, and so on.
    """
    names = table.label("section").tolist()
    lines = table.label("line").tolist()
    tracks = table.label("track").tolist()
    starts_km = table.number("listed_from_km" if "listed_from_km" in table else "from_km")
    uses = Counter[str]()
    for index in np.flatnonzero(table.blank("section")).tolist():
        name = name_from_place(lines[index], tracks[index], starts_km[index])
        uses[name] += 1
        names[index] = name if repeats or uses[name] == 1 else f"{name}#{uses[name]}"
    codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
    return Labels(list(codes), np.array([codes[name] for name in names], np.int64))


def _section_columns(table: Table) -> dict[str, list[Any]]:
    """Return the table's columns as plain values, of the types that a section's keys take."""
    columns: dict[str, list[Any]] = {key: labels.tolist() for key, labels in table.labels.items()}
    for key in SectionSpec.model_fields:
        if key in table.numbers:
            columns[key] = table.numbers[key].tolist()
    classes = table.number("track_class").tolist()
    columns["track_class"] = [number if math.isnan(number) else round(number) for number in classes]
    for duty in kinds.DUTIES:
        if duty.name in table:
            columns[duty.name] = read_yes_or_no(table, duty.name, blank_is_no=True).tolist()
    return columns


def _is_filled(cell: object) -> bool:
    """Return whether a cell holds anything. Blank text is empty, and a blank number is NaN."""
    if isinstance(cell, float):
        return not math.isnan(cell)
    return cell != ""


def complete_sections(
    sections: Sequence[SectionSpec],
    defaults: SectionDefaults,
) -> list[SectionSpec]:
    """Return the sections with their gaps filled from *defaults*.

    A length that can be worked out from a section's chainages comes before the default one.
    """
    fallbacks = {key: value for key, value in defaults if value is not None}
    completed_sections = []
    for section in sections:
        update = {key: value for key, value in fallbacks.items() if getattr(section, key) is None}
        span_km = _span_km(section)
        if section.length_km is None and span_km is not None:
            update["length_km"] = round(span_km, 9)
        completed_sections.append(section.model_copy(update=update))
    return completed_sections


def _span_km(section: SectionSpec) -> float | None:
    """Return the chainage that a section covers, if it gives both of its ends."""
    if section.from_km is None or section.to_km is None:
        return None
    return section.to_km - section.from_km


def network_of(sections: Sequence[SectionSpec]) -> Network:
    """Return where the sections lie, so that the rows of other tables can be placed on them."""
    return Network([_extent_of(section) for section in sections])


def _extent_of(section: SectionSpec) -> Extent:
    length_km = section.length_km or np.nan
    from_km = np.nan if section.from_km is None else section.from_km
    to_km = from_km + length_km if section.to_km is None else section.to_km
    return Extent(
        section.section,
        section.line or "",
        section.track or "",
        from_km,
        to_km,
        length_km,
    )


def sleeper_layout_of(sections: Sequence[SectionSpec]) -> SleeperLayout:
    """Return what the register says of its sections' sleepers, for reading a survey against."""
    lengths_km = np.array([section.length_km for section in sections], np.float64)
    sleepers_per_km = np.array([section.sleepers_per_km for section in sections], np.float64)
    return SleeperLayout(network_of(sections), lengths_km, sleepers_per_km)


def component_totals(section: SectionSpec, tonnage: TonnageSpec) -> Floats:
    """Return a section's numbers of rails, sleepers, fastenings and sleepers again, as in COUNTS.

    They are NaN if it has no length.
    """
    length_km = section.length_km or np.nan
    rails = length_km * tonnage.rails_per_km
    sleepers = length_km * (section.sleepers_per_km or _ASSUMED_SLEEPERS_PER_KM)
    fastenings = sleepers * tonnage.fastenings_per_sleeper
    return np.array([rails, sleepers, fastenings, sleepers])


def counted_shares(section: SectionSpec, tonnage: TonnageSpec) -> Floats:
    """Return each of a section's COUNTS as a share of its components, or NaN if not counted."""
    counts = np.array([getattr(section, key) for key in COUNTS], np.float64)
    return counts / component_totals(section, tonnage)


def layout_notes(sections: Sequence[SectionSpec]) -> list[str]:
    """Return notes on what is odd about where the sections lie.

    Gaps between sections are normal, and are left to `permway check`.
    """
    notes = []
    overlaps = [
        misfit for misfit in network_of(sections).gaps_and_overlaps() if misfit.kind == "overlap"
    ]
    if overlaps:
        one, other = map(quoted, overlaps[0].sections)
        more = f", and {len(overlaps) - 1:,} more pairs," if len(overlaps) > 1 else ""
        notes.append(
            f"Sections {one} and {other}{more} overlap; "
            "if they are on different tracks, say which.",
        )
    disagreeing = [section.section for section in sections if _length_disagrees(section)]
    if disagreeing:
        notes.append(
            f"The length disagrees with the chainages for {len(disagreeing):,} sections, "
            f"first {quoted(disagreeing[0])}. The length is used, as a km may be long or short.",
        )
    return notes


def _length_disagrees(section: SectionSpec) -> bool:
    span_km = _span_km(section)
    if span_km is None or not section.length_km:
        return False
    return abs(section.length_km - span_km) > _LENGTH_SLACK_KM + _LENGTH_SLACK_SHARE * span_km


def register_problems(
    sections: Sequence[SectionSpec],
    tonnage: TonnageSpec,
    needed: Sequence[str],
    *,
    repeats: bool = False,
) -> list[str]:
    """Return what is wrong with some completed sections, which must all have the *needed* keys."""
    problems = []
    if not repeats:
        uses = Counter(section.section for section in sections)
        for name, count in uses.items():
            if count > 1:
                problems.append(f"section {quoted(name)} is listed twice; give each its own name")
    for key in needed:
        if without_key := name_sections_without(sections, key):
            problems.append(
                f"{key} is missing for {without_key}; "
                "give it for each section, or in a scenario's [section_defaults]",
            )
    for section in sections:
        problems.extend(_count_problems(section, tonnage))
    return problems


def _count_problems(section: SectionSpec, tonnage: TonnageSpec) -> Iterator[str]:
    """Yield what is wrong with a section's counts of failed components."""
    if all(getattr(section, key) is None for key in COUNTS):
        return
    name = quoted(section.section)
    if section.length_km is None:
        yield f"section {name} has counts of defects but no length_km; add it"
    for key, share in zip(COUNTS, counted_shares(section, tonnage), strict=True):
        if share > 1:
            yield f"section {name}: {key} is more than the section holds; correct it"


def name_sections_without(sections: Sequence[SectionSpec], key: str) -> str:
    """Return, in words, the sections that do not give a key. It is empty if they all do."""
    names = [section.section for section in sections if getattr(section, key) is None]
    return name_sections(names) if names else ""


def name_sections(names: Sequence[str]) -> str:
    """Return words for one or more sections, such as "section 'A' and 2 more"."""
    more = f" and {len(names) - 1} more" if len(names) > 1 else ""
    return f"section {quoted(names[0])}{more}"
