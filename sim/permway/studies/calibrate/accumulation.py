"""Adding up a traffic ledger into each section's accumulated and annual tonnage.

A ledger, here, is a railway's table of the tonnage that passed in each period. Its rows name
sections, or give ranges of chainage that may shift from month to month. The register is the
railway's list of its sections.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints, no_indices
from permway.errors import InputError, quoted
from permway.files.complaints import format_number_ranges
from permway.files.placing import find_sections_by_name, group_rows_by_track
from permway.files.table import Table
from permway.files.traffic import MOST_SECTION_MONTHS, Span, month_text, read_traffic
from permway.scenario.register import name_from_place, network_of
from permway.scenario.track_spec import SectionSpec
from permway.studies.documents import Document, document_header
from permway.studies.inputs import Register
from permway.track.referencing import Network

# A share of a section too small to count. A range's ends wander by a metre or two over the years.
_SLIVER = 0.02
_MOST_STRAYS_SHOWN = 20
_MONTHS_PER_YEAR = 12
_KM_PLACES = 7


class MonthlyTraffic(NamedTuple):
    """A ledger's traffic, by section and month.

    Attributes:
        months: Each month that has any row, in order, counted from January 1970.
        mgt: The tonnage, with a row for each section and a column for each of those months.
        coverage: Likewise, the share of the section that rows cover. Overlaps take it over 1.
        stray_rows: The numbers of the file's rows that lie on no section.
        span: When the ledger begins and ends.
    """

    sections: list[SectionSpec]
    months: Ints
    mgt: Floats
    coverage: Floats
    stray_rows: Ints
    span: Span

    @property
    def span_months(self) -> int:
        """The months from the first to the last, including any that have no rows."""
        return int(self.months[-1] - self.months[0]) + 1

    def months_covered(self) -> Ints:
        """Return, for each section, the number of months in which rows cover all of it."""
        counts: Ints = (self.coverage > self._shares_after(self.span.start) * (1 - _SLIVER)).sum(
            axis=1,
        )
        return counts

    def annual_mgt(self) -> Floats:
        """Return each section's traffic in the last twelve months, scaled up if there are fewer."""
        start, end = self.span
        year_start = max(start, end - _MONTHS_PER_YEAR)
        share_counted = self._shares_after(year_start) / self._shares_after(start)
        is_counted = share_counted > 0
        last_year_mgt: Floats = (self.mgt[:, is_counted] * share_counted[is_counted]).sum(axis=1)
        return last_year_mgt * _MONTHS_PER_YEAR / (end - year_start)

    def _shares_after(self, start: float) -> Floats:
        """Return how much of each month lies between *start* and the ledger's end."""
        overlap = np.minimum(self.months + 1, self.span.end) - np.maximum(self.months, start)
        shares: Floats = overlap.clip(0)
        return shares


class _Ranges(NamedTuple):
    """Some ranges of chainage on one track."""

    from_km: Floats
    to_km: Floats

    def take(self, indices: Ints) -> "_Ranges":
        return _Ranges(self.from_km[indices], self.to_km[indices])


def accumulate_tonnage(table: Table, register: Register) -> Document:
    """Return the register with each section's whole tonnage, and that of its last twelve months."""
    traffic = monthly_traffic(table, register)
    first_month = int(traffic.months[0])
    last_month = int(traffic.months[-1])
    annual_mgt = traffic.annual_mgt()
    months_covered = traffic.months_covered()

    entries = []
    for index, section in enumerate(traffic.sections):
        entry: Document = {"section": section.section} | section.model_dump(exclude_none=True)
        if traffic.coverage[index].any():
            entry["tonnage_mgt"] = float(traffic.mgt[index].sum())
            entry["annual_mgt"] = float(annual_mgt[index])
        entry["months"] = int(months_covered[index])
        entries.append(entry)

    return document_header("tonnage") | {
        "first_month": month_text(first_month),
        "last_month": month_text(last_month),
        "notes": [*register.notes, *table.labelled_notes(), *_coverage_notes(traffic)],
        "rows_on_no_section": traffic.stray_rows.tolist(),
        "sections": entries,
    }


def monthly_traffic(table: Table, register: Register) -> MonthlyTraffic:
    """Return a ledger's traffic by section and month.

    A row counts towards a section in proportion to the share of the section that it covers.
    """
    span = read_traffic(table)
    sections = register.sections or _sections_from_ledger(table)
    network = network_of(sections)
    has_ranges = "from_km" in table
    if not has_ranges:
        # Called here only to complain of the rows whose section is not registered.
        find_sections_by_name(table, network)
        table.settle()

    months, month_of_row = np.unique(table.numbers["period"].astype(np.int64), return_inverse=True)
    if len(sections) * len(months) > MOST_SECTION_MONTHS:
        raise InputError(
            f"{table.source}: sections times months is over {MOST_SECTION_MONTHS:,}; "
            "split the ledger",
        )
    mgt = np.zeros((len(sections), len(months)))
    coverage = np.zeros((len(sections), len(months)))
    if has_ranges:
        is_on_a_section = _add_ranges(table, network, month_of_row, mgt=mgt, coverage=coverage)
        stray_rows = _note_strays(table, is_on_a_section)
    else:
        cells = (find_sections_by_name(table, network), month_of_row)
        np.add.at(mgt, cells, table.numbers["mgt"])
        np.add.at(coverage, cells, table.numbers["share_of_month"])
        stray_rows = no_indices()
    return MonthlyTraffic(sections, months, mgt, coverage, stray_rows, span)


def _sections_from_ledger(table: Table) -> list[SectionSpec]:
    """Return sections in place of a register: the ledger's names, or its last month's ranges."""
    if "from_km" not in table:
        return [SectionSpec.model_construct(section=name) for name in table.labels["section"].names]

    is_latest = table.numbers["period"] == table.numbers["period"].max()
    rows_by_track = {(line, track): rows for line, track, rows in group_rows_by_track(table)}
    sections: dict[str, SectionSpec] = {}
    for line, track in sorted(rows_by_track):
        rows = rows_by_track[line, track]
        latest_rows = rows[is_latest[rows]]
        starts_km = table.numbers["from_km"][latest_rows].tolist()
        ends_km = table.numbers["to_km"][latest_rows].tolist()
        for from_km, to_km in sorted(set(zip(starts_km, ends_km, strict=True))):
            name = name_from_place(line, track, from_km)
            if name in sections:
                name += f"-{to_km:.3f}"
            sections[name] = SectionSpec.model_construct(
                section=name,
                line=line or None,
                track=track or None,
                from_km=round(from_km, _KM_PLACES),
                to_km=round(to_km, _KM_PLACES),
                length_km=round(to_km - from_km, _KM_PLACES),
            )
    return list(sections.values())


def _add_ranges(
    table: Table,
    network: Network,
    month_of_row: Ints,
    *,
    mgt: Floats,
    coverage: Floats,
) -> Flags:
    """Add each row to the *mgt* and *coverage* of its sections. Return which rows lie on any."""
    ledger = _Ranges(table.numbers["from_km"], table.numbers["to_km"])
    registered = _Ranges(network.from_km, network.to_km)
    has_traffic = np.zeros(len(network.extents), np.bool_)
    is_on_a_section = np.zeros(len(table), np.bool_)

    for line, track, rows in group_rows_by_track(table):
        sections = network.sections_along(line, track)
        section_ranges = registered.take(sections)
        row_ranges = ledger.take(rows)

        # One track's traffic must not go to several tracks, nor that of several to one.
        touched = sections[_share_covered(section_ranges, by=row_ranges) > _SLIVER]
        if _count_tracks(network, sections) > 1 or has_traffic[touched].any():
            raise InputError(
                f"{table.source}: its tracks do not match the register's one to one; "
                "give both the same line and track columns",
            )
        has_traffic[touched] = True
        if not len(sections):
            continue
        is_on_a_section[rows] = _share_covered(row_ranges, by=section_ranges) > _SLIVER

        by_month = rows[np.argsort(month_of_row[rows], kind="stable")]
        month_starts = np.flatnonzero(np.diff(month_of_row[by_month])) + 1
        for month_rows in np.split(by_month, month_starts):
            month = month_of_row[month_rows[0]]
            month_ranges = ledger.take(month_rows)
            month_mgt = table.numbers["mgt"][month_rows]
            mgt[sections, month] += _mean_load(section_ranges, month_ranges, month_mgt)
            shares_of_month = table.numbers["share_of_month"][month_rows]
            coverage[sections, month] += _mean_load(section_ranges, month_ranges, shares_of_month)
    return is_on_a_section


def _count_tracks(network: Network, sections: Ints) -> int:
    extents = [network.extents[index] for index in sections.tolist()]
    return len({(extent.line.casefold(), extent.track.casefold()) for extent in extents})


def _share_covered(ranges: _Ranges, *, by: _Ranges) -> Floats:
    """Return the share of each range that some others cover. Where they overlap, each counts."""
    return _mean_load(ranges, by, np.ones(len(by.from_km)))


def _mean_load(ranges: _Ranges, loaded: _Ranges, loads: Floats) -> Floats:
    """Return the mean, along each range, of the summed *loads* of the *loaded* ranges there."""
    # The load steps up where a loaded range begins, and down where it ends.
    edges_km = np.concatenate([loaded.from_km, loaded.to_km])
    order = np.argsort(edges_km)
    edges_km = edges_km[order]
    load_after_edge = np.concatenate([loads, -loads])[order].cumsum()
    integral = np.append(0, (load_after_edge[:-1] * np.diff(edges_km)).cumsum())

    up_to_start = np.interp(ranges.from_km, edges_km, integral)
    up_to_end = np.interp(ranges.to_km, edges_km, integral)
    mean: Floats = (up_to_end - up_to_start) / (ranges.to_km - ranges.from_km)
    return mean.round(12).clip(0)  # so that rounding error leaves no trace where there is no load


def _note_strays(table: Table, is_on_a_section: Flags) -> Ints:
    """Note and return the numbers of the rows on no section. Refuse a ledger if all are so."""
    if not is_on_a_section.any():
        raise InputError(
            f"{table.source}: no row lies on a section; "
            "check the lines, tracks and chainages of both",
        )
    strays = np.unique(table.rows[~is_on_a_section])
    if len(strays):
        shown = format_number_ranges(strays[:_MOST_STRAYS_SHOWN])
        others = ", and others that --json lists" if len(strays) > _MOST_STRAYS_SHOWN else ""
        table.notes.append(f"{len(strays):,} rows lie on no section: {shown}{others}.")
    return strays


def _coverage_notes(traffic: MonthlyTraffic) -> Iterator[str]:
    """Yield what the user should know of the months and the sections that the ledger covers."""

    def in_words(flagged: Flags) -> str:
        first = traffic.sections[int(flagged.argmax())].section
        return f"{int(flagged.sum()):,} of the sections, first {quoted(first)}"

    yield (
        f"Tonnage is counted from {month_text(int(traffic.months[0]))}, "
        "with no allowance for earlier traffic or for renewals."
    )
    months_spanned = traffic.span.end - traffic.span.start
    if months_spanned < _MONTHS_PER_YEAR:
        yield (
            f"The ledger spans only {months_spanned:.3g} months, "
            "so the annual tonnage is scaled up from those."
        )

    most_coverage = traffic.coverage.max(axis=1)
    has_no_rows = most_coverage == 0
    has_gaps = (traffic.months_covered() < traffic.span_months) & ~has_no_rows
    has_overlaps = most_coverage > 1 + _SLIVER
    if has_no_rows.any():
        yield f"No row covers {in_words(has_no_rows)}; they keep the register's figures."
    if has_gaps.any():
        yield (
            f"Gaps: some months are wholly or partly missing for {in_words(has_gaps)}, "
            "and count as no traffic."
        )
    if has_overlaps.any():
        yield (
            f"Overlaps: rows of one month overlap or repeat for {in_words(has_overlaps)}, "
            "and are added together."
        )
