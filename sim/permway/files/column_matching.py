"""Deciding which heading in a user's file stands for each of the columns that we know.

The user may overrule the guess. `--map COLUMN=HEADING` names a column's heading, and
`--set COLUMN=VALUE` gives it one value for every row. They are `reading.map` and `reading.set`.
"""

import re

from permway.errors import quoted, suggestion
from permway.files.grid import cell_text
from permway.files.header import ColumnPlace, Header
from permway.files.headings import HeadingMatch, match_heading, unit_in_heading
from permway.files.kinds import Column
from permway.files.reading import ReadingOptions
from permway.files.units import Unit, lookup_key, unit_names, units_of

# A value of --map that ends in a unit: "LGTH [miles]", or just "[miles]".
_HEADING_AND_UNIT = re.compile(r"(?P<heading>.*)\[(?P<unit>[^\[\]]*)\]")

# The units, in alphabetical order, of two headings that together hold one value.
_UNITS_THAT_PAIR = (["chains", "miles"], ["miles", "yards"])
_MOST_RIVALS_SHOWN = 3


def match_columns(header: Header, reading: ReadingOptions) -> None:
    """Fill in the header's `places`, `problems` and `missing`.

    A heading serves only one column. The columns that the user has mapped choose first, and those
    that the user has set need no heading.
    """
    unclaimed = {position: heading for position, heading in enumerate(header.headings) if heading}
    wanted = [column for column in header.kind.columns if column.name not in reading.set]
    mapped_first = sorted(wanted, key=lambda column: column.name not in reading.map)
    for column in mapped_first:
        if column.name in reading.map:
            places = _follow_map(header, column, unclaimed, reading.map[column.name])
        else:
            places = _guess_places(header, column, unclaimed)
        if places:
            header.places[column.name] = places
            for place in places:
                del unclaimed[place.position]
    present = {*header.places, *reading.set}
    header.missing = [group for group in header.kind.needs if present.isdisjoint(group)]


def advice_on_unit(column: Column) -> str:
    """Return the words that tell a user how to state the unit of a column."""
    units = ", ".join(unit_names(column.quantity or ""))
    return f'pass --map "{column.name}=[UNIT]" with one of: {units}'


def _guess_places(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
    mapped_unit: Unit | None = None,
) -> list[ColumnPlace]:
    """Return the places whose headings best match a column. Add any doubt to `header.problems`.

    *unclaimed* has the headings that no column has taken yet, by their positions. *mapped_unit* is
    a unit from --map, which overrules the heading's own.
    """
    matches = _best_matches(header, column, unclaimed)
    places = [
        ColumnPlace(position, unclaimed[position], mapped_unit or match.unit)
        for position, match in matches.items()
    ]
    units = sorted(place.unit.name if place.unit else "" for place in places)
    if len(places) > 1 and units not in _UNITS_THAT_PAIR:
        rivals = " and ".join(quoted(place.heading) for place in places[:_MOST_RIVALS_SHOWN])
        header.problems.append(
            f"{rivals} could each be {column.name}; "
            f'remove one, or pass --map "{column.name}=HEADING"',
        )
    for position, match in matches.items():
        if match.unknown_unit and mapped_unit is None:
            heading = quoted(unclaimed[position])
            header.problems.append(f"the unit of {heading} is not clear; {advice_on_unit(column)}")
    return places


def _best_matches(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
) -> dict[int, HeadingMatch]:
    """Return the best of the unclaimed headings' matches for a column, by their positions."""
    matches = {}
    for position, heading in unclaimed.items():
        match = match_heading(heading, column)
        if match is None:
            continue
        # "From" and "To" may well be the names of stations.
        if column.quantity == "chainage" and not match.unit and _is_mostly_words(header, position):
            continue
        matches[position] = match
    best_rank = min((match.rank for match in matches.values()), default=None)
    return {position: match for position, match in matches.items() if match.rank == best_rank}


def _is_mostly_words(header: Header, position: int) -> bool:
    """Return whether most of the first filled cells under a heading have no digit in them."""
    rows_below = header.grid.top_rows[header.row + header.height :]
    texts = [cell_text(row[position]) for row in rows_below if position < len(row)]
    filled = [text for text in texts if text]
    words = [text for text in filled if not any(char.isdigit() for char in text)]
    return 2 * len(words) > len(filled)


def _follow_map(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
    mapped: str,
) -> list[ColumnPlace]:
    """Return a column's place as --map gives it, and record any fault in the header.

    *mapped* is a heading, a [unit], or both. If it is empty, the column is left out.
    """
    position_by_key = {lookup_key(heading): position for position, heading in unclaimed.items()}
    heading = mapped.strip()
    unit = None
    parts = _HEADING_AND_UNIT.fullmatch(heading)
    if column.quantity and parts:
        unit = units_of(column.quantity).get(lookup_key(parts["unit"]))
        if unit is None:
            header.problems.append(
                f"--map gives {column.name} the unit {quoted(parts['unit'])}; "
                f"{advice_on_unit(column)}",
            )
        file_has_unit_too = parts["heading"] and lookup_key(heading) in position_by_key
        if not file_has_unit_too:
            heading = parts["heading"].strip()
        if not heading:
            return _guess_places(header, column, unclaimed, unit)
    if not heading:
        return []

    position = position_by_key.get(lookup_key(heading))
    if position is None:
        header.problems.append(
            f"--map names the heading {quoted(heading)}, which is not there; "
            f"{suggestion(heading, unclaimed.values())}",
        )
        return []
    heading_in_file = unclaimed[position]
    unit = unit or unit_in_heading(heading_in_file, column)
    return [ColumnPlace(position, heading_in_file, unit)]
