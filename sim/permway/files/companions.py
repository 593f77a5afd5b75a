"""Finding the columns that complete another: its smaller part, its unit, or the rest of a date.

A chainage is often kept in two columns, such as km and metres. Reading only the first would put
every row up to a kilometre out.
"""

from permway.errors import quoted
from permway.files import kinds
from permway.files.header import ColumnPlace, Header
from permway.files.headings import (
    match_heading,
    period_in_heading,
    unit_in_heading,
    words_beside_unit,
    words_in,
)
from permway.files.kinds import Column
from permway.files.questions import ask, mapping
from permway.files.reading import ReadingOptions
from permway.files.units import is_unit, lookup_key

_PARTS_OF_A_MILE = ("chains", "yards", "feet")
# The smaller units that may go with a larger one, by the quantity and the larger unit's name.
_SMALLER_UNITS = {
    ("chainage", "km"): ("m",),
    ("chainage", "miles"): _PARTS_OF_A_MILE,
    ("length", "miles"): _PARTS_OF_A_MILE,
    ("time", "years"): ("months",),
    ("life", "years"): ("months",),
}
_WORDS_FOR_PLUS = {"plus", "offset"}
_WORDS_FOR_UNIT = {"unit", "units", "uom", "unite", "einheit"}
_ONE_LETTER_UNITS = ("m", "t", "%")  # any other lone letter is more likely a name
_DATE_PARTS = ("year", "month", "day")


def are_parts(column: Column, places: list[ColumnPlace]) -> bool:
    """Return whether some places could be a column's larger and smaller parts, in either order."""
    names = [place.unit.name if place.unit else "" for place in places]
    return len(names) == 2 and any(
        smaller in _SMALLER_UNITS.get((column.quantity or "", larger), ())
        for larger, smaller in (names, names[::-1])
    )


def find_smaller_part(
    header: Header,
    column: Column,
    main: ColumnPlace,
    unclaimed: dict[int, str],
) -> ColumnPlace | None:
    """Return the place that may hold the metres of a column in km, or the like.

    Its heading is like the *main* one, or else it comes next and says nothing but its unit. Whether
    it really is a part is decided from the figures, once they are read.
    """
    if main.unit is None or (column.quantity, main.unit.name) not in _SMALLER_UNITS:
        return None
    main_words = words_beside_unit(main.heading, main.unit, column)
    nearest_first = sorted(unclaimed, key=lambda position: abs(position - main.position - 0.5))
    for position in nearest_first:
        heading = unclaimed[position]
        part = ColumnPlace(position, heading, unit_in_heading(heading, column))
        if part.unit is None or not are_parts(column, [main, part]):
            continue
        words = words_beside_unit(heading, part.unit, column)
        if words - _WORDS_FOR_PLUS:
            is_part = words - _WORDS_FOR_PLUS == main_words or bool(match_heading(heading, column))
        else:
            # An offset beside a chainage that has decimals is a distance along the section.
            is_distance = "offset" in words and not _are_whole(header.first_cells(main.position))
            is_part = position == main.position + 1 and not is_distance
        if is_part:
            return part
    return None


def _are_whole(texts: list[str]) -> bool:
    return all(text.removesuffix(".0").lstrip("-").isdecimal() for text in texts)


def add_companions(header: Header, reading: ReadingOptions) -> None:
    """Put to use any column of units, and any year, month and day. Share a lifetime's unit."""
    for position, heading in header.unclaimed().items():
        words = {*words_in(heading), lookup_key(heading)}
        if words & _WORDS_FOR_UNIT and _holds_units(header.first_cells(position)):
            _give_unit_column(header, position)
    has_date = any(column.name == "date" for column in header.kind.columns)
    if has_date and "date" not in {*header.places, *reading.map, *reading.set}:
        _add_date_in_parts(header)
    if header.kind is kinds.LIFETIMES and "time" in header.places:
        _share_unit_of_time(header)


def _holds_units(texts: list[str]) -> bool:
    units = [text for text in texts if len(text) > 1 or text in _ONE_LETTER_UNITS]
    return 2 * sum(map(is_unit, units)) > len(texts)


def _give_unit_column(header: Header, unit_position: int) -> None:
    """Give a column of units to the column that its heading names, or else to the one before it.

    That column may be one that is not used, and the units are then not used either.
    """
    own_words = words_in(header.headings[unit_position]) - _WORDS_FOR_UNIT
    own_words = frozenset(word for word in own_words - {"of", "measure", "uo"} if not is_unit(word))
    measured = {
        name: places[0]
        for name, places in header.places.items()
        if header.kind.column(name).quantity
        and len(places) == 1
        and places[0].unit_position is None
    }
    if own_words:
        owners = [name for name, place in measured.items() if own_words <= words_in(place.heading)]
    else:
        owners = [name for name, place in measured.items() if place.position == unit_position - 1]
        follows_figures = any(text[-1:].isdigit() for text in header.first_cells(unit_position - 1))
        if not owners and not (unit_position and follows_figures):
            owners = [name for name, place in measured.items() if place.unit is None]
    if len(owners) != 1:
        return
    (name,) = owners
    place = measured[name]._replace(unit_position=unit_position)
    header.places[name] = [place]
    if name == "tonnage_mgt" and any(map(period_in_heading, header.first_cells(unit_position))):
        trouble = f"the units of {quoted(place.heading)} make it a rate, and tonnage_mgt is a total"
        rate = mapping("annual_mgt", header.name_at(place.position), "in its place")
        header.questions.append(ask(trouble, rate))


def _add_date_in_parts(header: Header) -> None:
    position_by_key = {lookup_key(text): position for position, text in header.unclaimed().items()}
    if all(part in position_by_key for part in _DATE_PARTS):
        positions = [position_by_key[part] for part in _DATE_PARTS]
        header.places["date"] = [
            ColumnPlace(position, header.headings[position], unit=None) for position in positions
        ]


def _share_unit_of_time(header: Header) -> None:
    """Give the unit of `time` to a table's other ages, if they have none of their own."""
    time = header.places["time"][0]
    for name in ("entry", "last_sound"):
        places = header.places.get(name, [])
        if len(places) == 1 and places[0].unit is None and places[0].unit_position is None:
            header.places[name] = [
                places[0]._replace(
                    unit=time.unit,
                    is_unit_named=time.is_unit_named,
                    unit_position=time.unit_position,
                ),
            ]
