"""From a monthly tonnage ledger, whose ranges may shift, to each section's accumulated and annual tonnage."""

from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints, no_indices
from permway.errors import InputError, quoted
from permway.files.placing import by_track, named_sections
from permway.files.table import Table, spans
from permway.files.traffic import month_text, read_traffic
from permway.scenario.register import made_name, network_of
from permway.scenario.track_spec import SectionSpec
from permway.studies.documents import Document, heading
from permway.studies.inputs import Register
from permway.track.referencing import Network

_SLIVER = 0.02  # of a section; range ends wander by a metre or two over the years
_MOST_SECTION_MONTHS = 50_000_000


class Monthly(NamedTuple):
    """`mgt` and `cover`, the share of the section that rows cover, have a row for each section and month."""

    sections: list[SectionSpec]
    periods: Ints
    mgt: Floats
    cover: Floats
    strays: Ints


def by_month(table: Table, register: Register) -> Monthly:
    """Each row counts towards a section in proportion to the share of the section that it covers."""
    read_traffic(table)
    sections = register.sections or _own_sections(table)
    network = network_of(sections)
    if "from_km" not in table:
        named_sections(table, network)
        table.settle()
    periods, month = np.unique(table.numbers["period"].astype(np.int64), return_inverse=True)
    if len(sections) * len(periods) > _MOST_SECTION_MONTHS:
        raise InputError(
            f"{table.source}: sections times months is over {_MOST_SECTION_MONTHS:,}; split the ledger",
        )
    mgt, cover = totals = np.zeros((2, len(sections), len(periods)))
    strays = no_indices()
    if "from_km" in table:
        strays = _share_out(table, network, month, totals)
    else:
        places = (named_sections(table, network), month)
        np.add.at(mgt, places, table.numbers["mgt"])
        np.add.at(cover, places, 1.0)
    return Monthly(sections, periods, mgt, cover, strays)


def accumulate(table: Table, register: Register) -> Document:
    sections, periods, mgt, cover, strays = by_month(table, register)
    first, last = int(periods[0]), int(periods[-1])
    months = last - first + 1
    annual = mgt[:, periods > last - 12].sum(axis=1) * 12 / min(months, 12)
    covered = (cover > 1 - _SLIVER).sum(axis=1)
    entries = []
    for number, section in enumerate(sections):
        figures = {"tonnage_mgt": float(mgt[number].sum()), "annual_mgt": float(annual[number])}
        keys = {"section": section.section} | section.model_dump(exclude_none=True)
        entries.append(
            keys | (figures if cover[number].any() else {}) | {"months": int(covered[number])},
        )
    notes = _coverage_notes(sections, periods, cover)
    return heading("tonnage") | {
        "first_month": month_text(first),
        "last_month": month_text(last),
        "notes": [*register.notes, *table.labelled_notes(), *notes],
        "rows_on_no_section": strays.tolist(),
        "sections": entries,
    }


def _own_sections(table: Table) -> list[SectionSpec]:
    """With no register, the sections are the ledger's names, or the ranges of its last month."""
    if "from_km" not in table:
        return [SectionSpec.model_construct(section=name) for name in table.labels["section"].names]
    sections: dict[str, SectionSpec] = {}
    latest = table.numbers["period"] == table.numbers["period"].max()
    for line, track, rows in sorted(by_track(table), key=lambda found: found[:2]):
        ends = (
            table.numbers[column][rows[latest[rows]]].tolist() for column in ("from_km", "to_km")
        )
        for start, end in sorted(set(zip(*ends, strict=True))):
            name = made_name(line, track, start)
            name += f"-{end:.3f}" * (name in sections)
            place = {
                "from_km": round(start, 7),
                "to_km": round(end, 7),
                "length_km": round(end - start, 7),
            }
            sections[name] = SectionSpec.model_construct(
                None,
                section=name,
                line=line or None,
                track=track or None,
                **place,
            )
    return list(sections.values())


def _share_out(table: Table, network: Network, month: Ints, totals: Floats) -> Ints:
    """Add each row to the tonnage, totals[0], and to the share covered, totals[1], of each section and month.

    Returns the rows that lie on no section.
    """
    starts, ends = table.numbers["from_km"], table.numbers["to_km"]
    claimed, on_a_section = np.zeros(len(network.extents), np.bool_), np.zeros(len(table), np.bool_)
    for line, track, rows in by_track(table):
        sections = network.along(line, track)
        tracks = {
            (network.extents[n].line.casefold(), network.extents[n].track.casefold())
            for n in sections.tolist()
        }
        low, high = network.from_km[sections], network.to_km[sections]
        touched = sections[_load(starts[rows], ends[rows], np.ones(len(rows)), low, high) > _SLIVER]
        if len(tracks) > 1 or claimed[touched].any():
            mend = "give both the same line and track columns"
            raise InputError(
                f"{table.source}: its tracks do not match the register's one to one; {mend}",
            )
        claimed[touched] = True
        if not len(sections):
            continue
        on_a_section[rows] = _load(low, high, np.ones(len(low)), starts[rows], ends[rows]) > _SLIVER
        rows = rows[np.argsort(month[rows], kind="stable")]
        for same in np.split(rows, np.flatnonzero(np.diff(month[rows])) + 1):
            for total, weights in zip(
                totals,
                (table.numbers["mgt"][same], np.ones(len(same))),
                strict=True,
            ):
                total[sections, month[same[0]]] += _load(
                    starts[same],
                    ends[same],
                    weights,
                    low,
                    high,
                )
    return _strays(table, on_a_section)


def _load(starts: Floats, ends: Floats, weights: Floats, low: Floats, high: Floats) -> Floats:
    """The mean, from each `low` to its `high`, of the summed weights of the ranges that cover each point."""
    edges = np.concatenate([starts, ends])
    order = np.argsort(edges)
    level = np.concatenate([weights, -weights])[order].cumsum()
    area = np.append(0, (level[:-1] * np.diff(edges[order])).cumsum())
    mean: Floats = (np.interp(high, edges[order], area) - np.interp(low, edges[order], area)) / (
        high - low
    )
    return mean.round(12).clip(0)


def _strays(table: Table, on_a_section: Flags) -> Ints:
    if not on_a_section.any():
        raise InputError(
            f"{table.source}: no row lies on a section; check the lines, tracks and chainages of both",
        )
    strays = table.rows[~on_a_section]
    if len(strays):
        more = ", and others that --json lists" if len(strays) > 20 else ""
        table.notes.append(f"{len(strays):,} rows lie on no section: {spans(strays[:20])}{more}.")
    return strays


def _coverage_notes(sections: list[SectionSpec], periods: Ints, cover: Floats) -> list[str]:
    def some(which: Flags) -> str:
        return f"{int(which.sum()):,} of the sections, first {quoted(sections[int(which.argmax())].section)}"

    months = int(periods[-1] - periods[0]) + 1
    notes = [
        f"Tonnage is counted from {month_text(int(periods[0]))}, with no allowance for earlier traffic or for renewals.",
    ]
    if months < 12:
        notes.append(
            f"The ledger spans only {months} months, so the annual tonnage is scaled up from those.",
        )
    unseen = cover.max(axis=1) == 0
    if unseen.any():
        notes.append(f"No row covers {some(unseen)}; they keep the register's figures.")
    if (gaps := ((cover > 1 - _SLIVER).sum(axis=1) < months) & ~unseen).any():
        notes.append(
            f"Gaps: some months are wholly or partly missing for {some(gaps)}, and count as no traffic.",
        )
    if (twice := cover.max(axis=1) > 1 + _SLIVER).any():
        notes.append(
            f"Overlaps: rows of one month overlap or repeat for {some(twice)}, and are added together.",
        )
    return notes
