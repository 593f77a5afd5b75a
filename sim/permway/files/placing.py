"""Placing a table's rows on sections, by name or by line, track and chainage.

The register is the railway's list of its sections, and a `Network` holds where each of them lies.
"""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.errors import InputError
from permway.files.questions import Answer, ask
from permway.files.table import Labels, Table
from permway.track.referencing import NOWHERE, SEVERAL, TOLERANCE_KM, Network

ADVICE_TO_NAME_REGISTER = "name the register with --sections FILE"

_LENGTH_SLACK_KM = 0.01


def check_ranges(table: Table) -> None:
    """Complain of each row whose range of chainage is empty, or runs downward without leave to.

    With --descending, a range that runs downward has its ends swapped.
    """
    if "from_km" not in table or "to_km" not in table:
        return
    from_km = table.numbers["from_km"]
    to_km = table.numbers["to_km"]
    table.complain(
        to_km == from_km,
        "to_km",
        "is at the start of its range; correct one of the ends",
    )
    is_downward = to_km < from_km
    if table.reading.descending:
        _turn_ranges_round(table, is_downward)
    elif is_downward.any():
        question = ask(
            "is before the start of its range; correct it, or",
            Answer({"descending": True}, "if ranges may run downward"),
        )
        table.complain(is_downward, "to_km", question.text)
        table.questions.append(question._replace(text=f"A range's end {question.text}"))


def _turn_ranges_round(table: Table, is_downward: Flags) -> None:
    """Swap the ends of the ranges that run downward.

    If the row's length is nothing like the gap between them, the chainage starts afresh somewhere
    in it. No place can then be found by chainage, so the row keeps only its length.
    """
    from_km = table.numbers["from_km"]
    to_km = table.numbers["to_km"]
    length_km = table.number("length_km")
    is_broken = is_downward & (np.abs(from_km - to_km - length_km) > _LENGTH_SLACK_KM + length_km)
    table.numbers["listed_from_km"] = from_km  # a section with no name is named after this
    table.numbers["from_km"] = np.where(is_broken, np.nan, np.where(is_downward, to_km, from_km))
    table.numbers["to_km"] = np.where(is_broken, np.nan, np.where(is_downward, from_km, to_km))
    table.note_rows(
        is_downward & ~is_broken,
        "Ranges that run downward are turned round, so distances count from their lower ends",
    )
    table.note_rows(
        is_broken,
        "Ranges that run downward by far more than their length are kept with no chainages",
    )


def group_rows_by_track(table: Table) -> Iterator[tuple[str, str, Ints]]:
    """Yield each line and track that the table mentions, with the indices of its rows."""
    if not len(table):
        return
    lines = table.label("line")
    tracks = table.label("track")
    pair_codes = lines.codes * len(tracks.names) + tracks.codes
    sorted_rows = np.argsort(pair_codes, kind="stable")
    group_starts = np.flatnonzero(np.diff(pair_codes[sorted_rows])) + 1
    for rows in np.split(sorted_rows, group_starts):
        line = lines.names[lines.codes[rows[0]]]
        track = tracks.names[tracks.codes[rows[0]]]
        yield line, track, rows


def find_sections_by_name(table: Table, network: Network) -> Ints:
    """Return the index in the register of the section that each row names, or NOWHERE.

    A name matches in any case, though an exact match comes first. Rows with a name that is not in
    the register are complained of.
    """
    index_by_name = {name.casefold(): index for name, index in network.index_by_name.items()}
    index_by_name |= network.index_by_name

    def look_up(name: str) -> int:
        if name in index_by_name:
            return index_by_name[name]
        return index_by_name.get(name.casefold(), NOWHERE)

    labels = table.label("section")
    section_indices = labels.per_row([look_up(name) for name in labels.names])
    is_unknown = (section_indices == NOWHERE) & ~table.blank("section")
    problem = "is not in the register; add it there, or correct the name"
    table.complain(is_unknown, "section", problem)
    return section_indices


def find_sections_by_chainage(table: Table, network: Network) -> tuple[Flags, Ints]:
    """Place the rows that give a chainage but name no section.

    Returns:
        Which rows those are, and an array that holds for each of them the index of the section at
        its chainage, or NOWHERE, or SEVERAL. It holds 0 for the other rows.
    """
    chainage_km = table.number("chainage_km")
    is_unnamed = table.blank("section") & ~np.isnan(chainage_km)
    section_indices = np.zeros(len(table), np.int64)
    if is_unnamed.any():
        for line, track, rows in group_rows_by_track(table):
            unnamed_rows = rows[is_unnamed[rows]]
            section_indices[unnamed_rows] = network.sections_at(
                line,
                track,
                chainage_km[unnamed_rows],
            )
    return is_unnamed, section_indices


def place_rows(table: Table, network: Network | None) -> None:
    """Give every row a `section`, and a `distance_km` from its start wherever that can be known.

    With the *network* of a register, the section labels become the register's own, in its order.
    With none, each row must name its section.
    """
    can_use_chainage = network is not None and "chainage_km" in table
    if "section" not in table and not can_use_chainage:
        raise InputError(
            f"{table.source}: no column holds the section; "
            f"add one, pass --set section=NAME, or give chainages and {ADVICE_TO_NAME_REGISTER}",
        )
    if network is None:
        table.require("section")
        return
    table.require("section", "chainage_km")
    section_indices = _find_sections(table, network)
    section_names = [extent.name for extent in network.extents]
    table.labels["section"] = Labels(section_names, section_indices)
    if "chainage_km" in table:
        _add_distances(table, network, section_indices)


def _find_sections(table: Table, network: Network) -> Ints:
    """Return the index of each row's section. A row with none is complained of, and gets 0."""
    section_indices = find_sections_by_name(table, network)
    _check_line_and_track(table, network, section_indices)
    is_unnamed, indices_by_chainage = find_sections_by_chainage(table, network)
    if is_unnamed.any():
        section_indices[is_unnamed] = indices_by_chainage[is_unnamed]
        on_none = is_unnamed & (section_indices == NOWHERE)
        table.complain(on_none, "chainage_km", "lies on no section; check its line and track")
        on_many = is_unnamed & (section_indices == SEVERAL)
        table.complain(on_many, "chainage_km", "lies on several sections; give its line and track")
    return section_indices.clip(0)


def _check_line_and_track(table: Table, network: Network, section_indices: Ints) -> None:
    """Complain of rows that name a section, and also another of the register's lines or tracks.

    A name that the register does not use is let pass, since it may be only another spelling.
    """
    for column in ("line", "track"):
        if column not in table or "section" not in table:
            continue
        registered = [getattr(extent, column).casefold() for extent in network.extents]
        code_by_name = {name: code for code, name in enumerate(dict.fromkeys(registered)) if name}
        labels = table.label(column)
        # The code -1 is for a name that is blank, or that the register does not use.
        stated = labels.per_row([code_by_name.get(name.casefold(), -1) for name in labels.names])
        section_codes = np.array([code_by_name.get(name, -1) for name in registered])
        expected = section_codes[section_indices.clip(0)]
        are_both_known = (section_indices >= 0) & (stated >= 0) & (expected >= 0)
        problem = f"is not the {column} of the row's section; correct one or the other"
        table.complain(are_both_known & (stated != expected), column, problem)


def _add_distances(table: Table, network: Network, section_indices: Ints) -> None:
    """Work out `distance_km` from the chainage, for the rows that do not state it."""
    chainage_km = table.numbers["chainage_km"]
    past_start_km: Floats = chainage_km - network.from_km[section_indices]
    is_before = past_start_km < -TOLERANCE_KM
    is_after = chainage_km > network.to_km[section_indices] + TOLERANCE_KM
    is_outside = (is_before | is_after) & ~table.bad()
    table.complain(is_outside, "chainage_km", "lies outside its section; correct one or the other")

    stated_km = table.number("distance_km")
    derived_km = past_start_km.clip(0) * network.km_per_chainage_km[section_indices]
    table.numbers["distance_km"] = np.where(np.isnan(stated_km), derived_km, stated_km)
    # A later complaint about a distance then quotes the chainage that it came from.
    table.raw_columns.setdefault("distance_km", table.raw_columns["chainage_km"])


def section_indices_in_register(table: Table, network: Network) -> Ints:
    """Return the index in the register of each row's section. The rows must have been placed."""
    labels = table.label("section")
    return labels.per_row([network.index_by_name[name] for name in labels.names])
