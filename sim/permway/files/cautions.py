"""Questioning headings that would give a wrong number if they were taken at face value.

One kind does not mean what its column needs, as a rate is not a total. That is questioned even if
the user has mapped it. The other kind is unused, but may change what a used column means.
"""

from permway.errors import quoted
from permway.files import kinds
from permway.files.header import ColumnPlace, Header
from permway.files.headings import (
    period_in_heading,
    says_how_many,
    unit_in_heading,
    words_beside_unit,
    words_in,
)
from permway.files.kinds import Column
from permway.files.questions import Answer, Question, ask, ignoring, mapping
from permway.files.reading import ReadingOptions
from permway.files.units import lookup_key, units_of

_NOT_GROSS_TONNAGE = {"net", "km", "mile", "miles", "tkm", "gtk", "gtm", "axle"}
_NOT_TIME = {"cycles", "km", "miles", "axles", "trains", "tons", "tonnes", "minutes", "seconds"}
_NAMES_OF_COUNTS = {count.name for count in kinds.COUNTS}

# Headings that may say how many items a row stands for, or may only number the rows.
_MAYBE_COUNTS = {"n", "no", "nr", "num", "number", "units", "items", "weight", "weights", "total"}
_MAYBE_COUNTS |= {"sleepers", "ties", "rails", "cases", "anzahl", "nombre", "antal", "aantal"}
_WORDS_FOR_COUNT = {"count", "quantity", "qty", "consecutive"}
_WORDS_FOR_POSTS = {"chainage", "km", "mile", "miles", "post", "location"}
_WORDS_FOR_EARLIER_AGE = {"from", "left", "lower"}


def caution_about(header: Header, column: Column, place: ColumnPlace) -> Question | None:
    """Return a question if a heading says that it holds something other than its column needs."""
    words = words_in(place.heading)
    heading = quoted(place.heading)
    if column.quantity in ("tonnage", "traffic"):
        return _caution_about_tonnage(header, column, place)
    if column.name in _NAMES_OF_COUNTS and words & {"percent", "pct", "share", "annual"}:
        return ask(
            f"{heading} is a share or a rate, and {column.name} must be a count; change it, or",
            ignoring(header.name_at(place.position), "to do without it"),
        )
    if column.name in _NAMES_OF_COUNTS and "per" in words:
        rate = mapping(f"{column.name}_per_km", header.name_at(place.position), "in its place")
        return ask(f"{heading} is a rate, and {column.name} is a count", rate)
    if column.name == "sleeper" and says_how_many(place.heading):
        return _ask_about_groups_of_sleepers(header, place.position)
    if column.unit == "years" and place.unit is None and words & _NOT_TIME:
        return header.ask_for_unit(column, f"{heading} does not seem to be in years")
    return None


def _caution_about_tonnage(header: Header, column: Column, place: ColumnPlace) -> Question | None:
    words = words_in(place.heading)
    heading = quoted(place.heading)
    name = header.name_at(place.position)
    with_unit = f"{name} [{place.unit.name}]" if place.unit and place.is_unit_named else name
    period = period_in_heading(place.heading)
    if words & _NOT_GROSS_TONNAGE:
        return Question(
            f"{heading} does not seem to be the gross tonnage that passes a place; "
            "give that in its place, or correct the heading",
        )
    if "per" in words and not (place.unit and place.unit.period):
        return Question(
            f"{heading} is a rate, but not per day, week, month, quarter or year; "
            "change it to one of those",
        )
    if column.name == "tonnage_mgt" and period and "accumulated" not in words:
        trouble = f"{heading} is the traffic in a {period}, and tonnage_mgt is all since renewal"
        if header.kind is kinds.RAILS:
            return ask(trouble, ignoring(name, "in its place"))
        return ask(trouble, mapping("annual_mgt", with_unit, "in its place"))
    if column.name == "annual_mgt" and "accumulated" in words and not period:
        trouble = f"{heading} is a running total, and annual_mgt is the traffic in a year"
        return ask(trouble, mapping("tonnage_mgt", with_unit, "in its place"))
    if column.name == "mgt" and words & {"accumulated", "ytd"}:
        return Question(
            f"{heading} is a running total, and a ledger adds its rows up; "
            "give the traffic of each period alone",
        )
    return None


def question_unused_headings(header: Header, reading: ReadingOptions) -> None:
    """Ask about each unused heading that could change the answer."""
    for position, heading in header.unclaimed().items():
        if header.kind is kinds.LIFETIMES:
            question = _question_beside_lifetimes(header, position, reading)
        elif header.kind.columns is kinds.SECTIONS.columns:
            question = _question_bare_tonnage(header, position, reading)
        elif header.kind is kinds.SURVEY and _may_count_sleepers(header, position):
            question = _ask_about_groups_of_sleepers(header, position)
        else:
            question = None
        question = question or _question_stray_part(header, position, heading)
        question = question or _question_larger_part(header, position, heading)
        if question:
            header.questions.append(question)
    _question_lone_pair(header)


def _question_bare_tonnage(
    header: Header,
    position: int,
    reading: ReadingOptions,
) -> Question | None:
    """Ask whether a register's "MGT" is a year's traffic, or all of it since renewal."""
    heading = header.headings[position]
    column = kinds.SECTIONS.column("tonnage_mgt")
    unit = unit_in_heading(heading, column)
    if unit is None or lookup_key(heading) == "t":
        return None
    if words_beside_unit(heading, unit, column) - {"traffic", "total", "gross"}:
        return None
    name = header.name_at(position)
    when_by_column = {
        "annual_mgt": "if it is a year's traffic",
        "tonnage_mgt": "if it is all the traffic since renewal",
    }
    settled = {*header.places, *reading.map, *reading.set}
    answers = [
        mapping(key, name, when) for key, when in when_by_column.items() if key not in settled
    ]
    if not answers:
        return None
    trouble = f"{quoted(heading)} could be yearly or accumulated"
    return ask(trouble, *answers, ignoring(name, "to do without it"))


def _question_beside_lifetimes(
    header: Header,
    position: int,
    reading: ReadingOptions,
) -> Question | None:
    """Ask about a column that may count items, or may hold an earlier age of each."""
    heading = header.headings[position]
    name = header.name_at(position)
    words = words_in(heading)
    settled = {*header.places, *reading.set}
    if "risk" in words:
        return ask(
            f"{quoted(heading)} counts items that must not be left out",
            ignoring(name, "once every item is in some row, as failed or as censored"),
        )
    may_count = lookup_key(heading) in _MAYBE_COUNTS or bool(words & _WORDS_FOR_COUNT)
    if may_count and "count" not in settled and _could_be_counts(header.first_cells(position)):
        count = mapping("count", name, "if so")
        return ask(
            f"{quoted(heading)} may be how many items a row stands for",
            count,
            ignoring(name),
        )
    is_age = not words & {"date", "year", "chainage", "km"} and _are_figures(
        header.first_cells(position),
    )
    if words & _WORDS_FOR_EARLIER_AGE and is_age and not {"entry", "last_sound"} <= settled:
        return ask(
            f"{quoted(heading)} may be an earlier age of each item",
            mapping("entry", name, "if the item was watched only from then"),
            mapping("last_sound", name, "if it failed at some time after then"),
            ignoring(name),
        )
    return None


def _are_figures(texts: list[str]) -> bool:
    return any(text.replace(".", "", 1).replace(",", "", 1).isdecimal() for text in texts)


def _could_be_counts(texts: list[str]) -> bool:
    """Return whether some cells are whole numbers that are neither all 1 nor row numbers."""
    digits = [text.removesuffix(".0").replace(",", "") for text in texts]
    numbers = [int(text) for text in digits if text.isdecimal() and len(text) < 10]
    if 2 * len(numbers) <= len(texts) or set(numbers) == {1}:
        return False
    return sorted(numbers) != list(range(min(numbers), min(numbers) + len(numbers)))


def _may_count_sleepers(header: Header, position: int) -> bool:
    heading = header.headings[position]
    may_count = says_how_many(heading) or words_in(heading) <= _WORDS_FOR_COUNT | {"sleeper", "tie"}
    return may_count and _could_be_counts(header.first_cells(position))


def _ask_about_groups_of_sleepers(header: Header, position: int) -> Question:
    return ask(
        f"{quoted(header.headings[position])} may be how many sleepers a row stands for, "
        "and a survey needs a row for each",
        ignoring(header.name_at(position), "if each row is one sleeper"),
    )


def _question_stray_part(header: Header, position: int, heading: str) -> Question | None:
    """Ask about a heading such as "Feet", which may be part of a chainage further off."""
    places = header.places.get("chainage_km", [])
    unit = units_of("chainage").get(lookup_key(heading))
    if unit is None or len(places) != 1 or places[0].unit is None or places[0].is_named:
        return None
    if unit.factor >= places[0].unit.factor:
        return None
    name = header.name_at(position)
    together = mapping("chainage_km", f"{header.name_at(places[0].position)} + {name}", "if so")
    return ask(f"{quoted(heading)} may be part of the chainage", together, ignoring(name))


def _question_larger_part(header: Header, position: int, heading: str) -> Question | None:
    """Ask about a heading such as "Post no. (km)", if a chainage is in metres or the like."""
    if not words_in(heading) & _WORDS_FOR_POSTS or not _are_figures(header.first_cells(position)):
        return None
    for name in ("chainage_km", "from_km", "to_km"):
        places = header.places.get(name, [])
        if len(places) != 1 or places[0].is_named or places[0].position != position + 1:
            continue
        if places[0].unit and places[0].unit.factor < 1:
            larger, smaller = (header.name_at(place) for place in (position, position + 1))
            together = mapping(name, f"{larger} + {smaller}", "if so")
            return ask(f"{quoted(heading)} may be part of {name}", together, ignoring(larger))
    return None


def _question_lone_pair(header: Header) -> None:
    """Ask about "To km, m" if the start has no metres, since those may be the length."""
    start = header.places.get("from_km", [])
    end = header.places.get("to_km", [])
    if len(start) != 1 or len(end) != 2 or end[1].is_named or "to" in words_in(end[1].heading):
        return
    main, part = (header.name_at(place.position) for place in end)
    answers: list[Answer] = [mapping("to_km", f"{main} + {part}", "if so"), ignoring(part)]
    header.questions.append(ask(f"{quoted(end[1].heading)} may be part of to_km", *answers))
