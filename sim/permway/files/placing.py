"""Placing a table's rows on sections, by name or by line, track and chainage."""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError
from permway.files.table import Labels, Table
from permway.track.referencing import NOWHERE, SEVERAL, TOLERANCE_KM, Network

NEEDS_REGISTER = "name the register with --sections FILE"


def check_ranges(table: Table) -> None:
    """Complain of ranges that do not run forward."""
    if "from_km" in table and "to_km" in table:
        backward = table.numbers["to_km"] <= table.numbers["from_km"]
        table.complain(
            backward,
            "to_km",
            "is at or before the start of its range; swap or correct the two ends",
        )


def by_track(table: Table) -> Iterator[tuple[str, str, Ints]]:
    """Each line and track in the table, with its rows."""
    lines, tracks = table.label("line"), table.label("track")
    keys = lines.codes * len(tracks.names) + tracks.codes
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []:
        yield lines.names[lines.codes[rows[0]]], tracks.names[tracks.codes[rows[0]]], rows


def named_sections(table: Table, network: Network) -> Ints:
    """Each row's section in the register, by its name in any case. Rows with another name are complained of."""
    numbers = {
        name.casefold(): number for name, number in network.numbers.items()
    } | network.numbers
    labels = table.label("section")
    section = labels.spread(
        [numbers.get(name, numbers.get(name.casefold(), NOWHERE)) for name in labels.names],
    )
    unknown = (section == NOWHERE) & ~table.blank("section")
    table.complain(unknown, "section", "is not in the register; add it there, or correct the name")
    return section


def by_chainage(table: Table, network: Network) -> tuple[Flags, Ints]:
    """Which rows give a chainage and no section; and for those, the section there, NOWHERE or SEVERAL."""
    km = table.number("chainage_km")
    unnamed, section = table.blank("section") & ~np.isnan(km), np.zeros(len(table), np.int64)
    for line, track, rows in by_track(table) if unnamed.any() else ():
        rows = rows[unnamed[rows]]
        section[rows] = network.place(line, track, km[rows])
    return unnamed, section


def place_rows(table: Table, network: Network | None) -> None:
    """Give every row a `section`, and a `distance_km` from that section's start wherever one can be known.

    With a register, the section labels become the register's own, in its order.
    """
    if "section" not in table and (network is None or "chainage_km" not in table):
        mend = f"add one, pass --set section=NAME, or give chainages and {NEEDS_REGISTER}"
        raise InputError(f"{table.source}: no column holds the section; {mend}")
    table.require(*(("section", "chainage_km") if network else ("section",)))
    if network is None:
        return
    section, km = named_sections(table, network), table.number("chainage_km")
    unnamed, placed = by_chainage(table, network)
    if unnamed.any():
        section[unnamed] = placed[unnamed]
        table.complain(
            unnamed & (section == NOWHERE),
            "chainage_km",
            "lies on no section; check its line and track",
        )
        table.complain(
            unnamed & (section == SEVERAL),
            "chainage_km",
            "lies on several sections; give its line and track",
        )
    section = section.clip(0)
    table.labels["section"] = Labels([extent.name for extent in network.extents], section)
    if "chainage_km" in table:
        along: Floats = km - network.from_km[section]
        beyond = (along < -TOLERANCE_KM) | (km > network.to_km[section] + TOLERANCE_KM)
        table.complain(
            beyond & ~table.bad(),
            "chainage_km",
            "lies outside its section; correct one or the other",
        )
        given = table.number("distance_km")
        table.numbers["distance_km"] = np.where(
            np.isnan(given),
            along.clip(0) * network.stretch[section],
            given,
        )
        table.cells.setdefault("distance_km", table.cells["chainage_km"])


def in_register_order(table: Table, network: Network) -> Ints:
    """Each placed row's place in the register."""
    return table.label("section").spread(
        [network.numbers[name] for name in table.label("section").names],
    )
