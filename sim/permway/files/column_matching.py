"""Deciding which heading in a user's file stands for each of the columns that we know.

The user may overrule the guess. `--map COLUMN=HEADING` names a column's heading, and
`--set COLUMN=VALUE` gives it one value for every row. They are `reading.map` and `reading.set`.
"""

import re

from permway.errors import quoted, suggestion
from permway.files.cautions import caution_about, question_title
from permway.files.companions import add_companions, are_parts, find_smaller_part
from permway.files.dates import looks_like_a_date
from permway.files.header import ColumnPlace, Header
from permway.files.headings import (
    HeadingMatch,
    match_heading,
    period_in_heading,
    unit_in_heading,
    words_in,
)
from permway.files.kinds import Column
from permway.files.questions import Question, ask, mapping
from permway.files.reading import ReadingOptions
from permway.files.units import Unit, lookup_key, per_period, units_of
from permway.files.unused_headings import question_unused_headings

# A value of --map that ends in a unit: "LGTH [miles]", or just "[miles]".
_HEADING_AND_UNIT = re.compile(r"(?P<heading>.*)\[(?P<unit>[^\[\]]*)\]")
_BY_POSITION = re.compile(r"column (?P<number>\d{1,4})")  # for a heading that is repeated
_FULL_YEAR = re.compile(r"\d{4}")

_MOST_RIVALS_SHOWN = 3


def match_columns(header: Header, reading: ReadingOptions) -> None:
    """Fill in the header's `places`, `questions` and `missing`.

    A heading serves only one column. The columns that the user has mapped choose first, and those
    that the user has set need no heading.
    """
    all_headings = header.unclaimed()
    for heading in reading.ignore:
        header.ignored.update(_positions_named(heading, all_headings))
    unclaimed = header.unclaimed()
    wanted = [column for column in header.kind.columns if column.name not in reading.set]
    mapped_first = sorted(wanted, key=lambda column: column.name not in reading.map)
    for column in mapped_first:
        if column.name in reading.map:
            _follow_map(header, column, unclaimed, reading.map[column.name])
        else:
            _guess_place(header, column, unclaimed)
    add_companions(header, reading)
    question_title(header)
    question_unused_headings(header, reading)
    present = {*header.places, *reading.set}
    header.missing = [group for group in header.kind.needs if present.isdisjoint(group)]


def _claim(
    header: Header,
    column: Column,
    places: list[ColumnPlace],
    unclaimed: dict[int, str],
) -> bool:
    """Give a column its places, and any that holds a smaller part of it, such as yards.

    Return whether its headings suit it. If they do not, the header gets a question.
    """
    if column.quantity == "traffic":
        places = [_with_period(place) for place in places]
    for place in places:
        unclaimed.pop(place.position, None)
    if len(places) == 1 and (part := find_smaller_part(header, column, places[0], unclaimed)):
        places = [*places, part]
        del unclaimed[part.position]
    header.places[column.name] = places
    cautions = [caution for place in places if (caution := caution_about(header, column, place))]
    header.questions += cautions
    return not cautions


def _with_period(place: ColumnPlace) -> ColumnPlace:
    """Return a place whose unit of traffic is per day, say, if its heading says so."""
    if place.unit is None:
        return place
    return place._replace(unit=per_period(place.unit, period_in_heading(place.heading)))


def _guess_place(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
    mapped_unit: Unit | None = None,
) -> None:
    """Give a column the heading that best matches it, if any does.

    *unclaimed* has the headings that no column has taken yet, by their positions. *mapped_unit* is
    a unit from --map, which overrules the heading's own.
    """
    matches = _best_matches(header, column, unclaimed, mapped_unit)
    if not matches:
        return
    places = [
        ColumnPlace(position, unclaimed[position], match.unit)
        for position, match in matches.items()
    ]
    places = [_with_m_as_miles(place, places) for place in places]
    # Of miles and yards, the miles are the column, and the yards a part of it.
    main, *others = sorted(places, key=lambda place: -place.unit.factor if place.unit else 0)
    if mapped_unit:
        main = main._replace(unit=mapped_unit, is_unit_named=True)
    is_suitable = _claim(header, column, [main], unclaimed)

    if any(place.position in unclaimed for place in others):
        header.questions.append(_ask_which(header, column, places))
        for place in others:
            unclaimed.pop(place.position, None)
    elif is_suitable and matches[main.position].unknown_unit and mapped_unit is None:
        trouble = f"the unit of {quoted(main.heading)} is not clear"
        header.questions.append(header.ask_for_unit(column, trouble))


def _with_m_as_miles(place: ColumnPlace, places: list[ColumnPlace]) -> ColumnPlace:
    """Return a place in miles if its heading says M, and another of the *places* is in chains."""
    unit_names = {other.unit.name for other in places if other.unit}
    if "m" in words_in(place.heading) and unit_names & {"chains", "yards"}:
        return place._replace(unit=units_of("chainage")["miles"])
    return place


def _ask_which(header: Header, column: Column, rivals: list[ColumnPlace]) -> Question:
    """Return the question of which of several headings holds a column, or whether all do."""
    shown = rivals[:_MOST_RIVALS_SHOWN]
    answers = [mapping(column.name, header.name_at(place.position)) for place in shown]
    periods = {period_in_heading(place.heading) for place in rivals}
    may_add_up = column.quantity in ("tonnage", "traffic") and len(periods) == 1
    if may_add_up or are_parts(column, rivals):
        together = " + ".join(header.name_at(place.position) for place in rivals)
        answers.insert(0, mapping(column.name, together, "if they are to be added up"))
    names = " and ".join(quoted(place.heading) for place in shown)
    return ask(f"{names} could each be {column.name}", *answers)


def _best_matches(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
    mapped_unit: Unit | None,
) -> dict[int, HeadingMatch]:
    """Return the best of the unclaimed headings' matches for a column, by their positions."""
    matches = {}
    for position, heading in unclaimed.items():
        match = match_heading(heading, column)
        if match is None and mapped_unit:  # some names count only with a unit
            match = match_heading(f"{heading} ({mapped_unit.name})", column)
        if match and (match.unit or _cells_could_be(header, position, column)):
            matches[position] = match
    best_rank = min((match.rank for match in matches.values()), default=None)
    return {position: match for position, match in matches.items() if match.rank == best_rank}


def _cells_could_be(header: Header, position: int, column: Column) -> bool:
    """Return whether the cells under a heading such as "From" suit a column.

    They may be chainages, dates, or the names of stations. A "FY25" is not needed as a year if the
    months have their own.
    """
    if column.name == "year" and not any(map(_FULL_YEAR.search, header.first_cells(position))):
        return not _months_have_years(header)
    is_chainage = column.quantity == "chainage"
    if not is_chainage and column.name not in ("from_date", "to_date"):
        return True
    texts = header.first_cells(position)
    date_count = sum(map(looks_like_a_date, texts))
    if not is_chainage:
        return 2 * date_count > len(texts) or "date" in words_in(header.headings[position])
    word_count = sum(not any(char.isdigit() for char in text) for text in texts)
    return 2 * (word_count + date_count) <= len(texts)


def _months_have_years(header: Header) -> bool:
    months = [
        text
        for position, heading in enumerate(header.headings)
        if match_heading(heading, header.kind.column("month"))
        for text in header.first_cells(position)
    ]
    return bool(months) and all(map(_FULL_YEAR.search, months))


def _follow_map(header: Header, column: Column, unclaimed: dict[int, str], mapped: str) -> None:
    """Give a column the places that --map names, and record any fault in the header.

    *mapped* is a heading, a [unit], or both; or several such, joined by " + ". If it is empty, the
    column is left out.
    """
    heading, unit_name = _split_off_unit(mapped, column, unclaimed)
    if not heading:
        if unit_name is not None:
            _guess_place(header, column, unclaimed, _named_unit(header, column, unit_name))
        return
    is_one_heading = bool(_positions_named(heading, unclaimed))
    parts = [mapped] if is_one_heading else mapped.split(" + ")
    places = [_named_place(header, column, unclaimed, part) for part in parts]
    found = {place.position: place for place in places if place}
    if len(found) == len(parts):
        _claim(header, column, list(found.values()), unclaimed)
    elif None not in places:
        header.questions.append(Question(f"--map names a heading twice for {column.name}"))


def _split_off_unit(text: str, column: Column, unclaimed: dict[int, str]) -> tuple[str, str | None]:
    """Return the heading in a part of --map, and what is in square brackets after it."""
    text = text.strip()
    parts = _HEADING_AND_UNIT.fullmatch(text)
    if not (column.quantity and parts):
        return text, None
    file_has_unit_too = parts["heading"] and _positions_named(text, unclaimed)
    return text if file_has_unit_too else parts["heading"].strip(), parts["unit"]


def _named_unit(header: Header, column: Column, unit_name: str) -> Unit | None:
    unit = units_of(column.quantity).get(lookup_key(unit_name))
    if unit is None:
        trouble = f"--map gives {column.name} the unit {quoted(unit_name)}"
        header.questions.append(header.ask_for_unit(column, trouble))
    return unit


def _named_place(
    header: Header,
    column: Column,
    unclaimed: dict[int, str],
    text: str,
) -> ColumnPlace | None:
    """Return the place that one part of --map names, or else give the header a question."""
    heading, unit_name = _split_off_unit(text, column, unclaimed)
    unit = None if unit_name is None else _named_unit(header, column, unit_name)
    positions = _positions_named(heading, unclaimed)
    if len(positions) == 1:
        (position,) = positions
        in_file = unclaimed[position]
        return ColumnPlace(
            position,
            in_file,
            unit or unit_in_heading(in_file, column),
            is_named=True,
            is_unit_named=unit is not None,
        )
    if positions:
        answers = [mapping(column.name, f"column {position + 1}") for position in positions]
        question = ask(f"several columns are headed {quoted(heading)}", *answers)
    elif _positions_named(heading, dict(enumerate(header.headings))):
        question = Question(
            f"--map gives {column.name} the heading {quoted(heading)}, "
            "which another option has taken; remove one of the two",
        )
    else:
        question = Question(
            f"--map names the heading {quoted(heading)}, which is not there; "
            f"{suggestion(heading, unclaimed.values())}",
        )
    header.questions.append(question)
    return None


def _positions_named(name: str, headings: dict[int, str]) -> list[int]:
    """Return the positions of the headings that a user means by *name*.

    The very same spelling is preferred, but case and punctuation need not agree.
    """

    def without_percent(text: str) -> str:
        return lookup_key(text.replace("%", ""))

    for key_of in (str.strip, lookup_key, without_percent):
        key = key_of(name)
        positions = [position for position, text in headings.items() if key_of(text) == key]
        if key and positions:
            return positions
    match = _BY_POSITION.fullmatch(name.lower())
    if match and int(match["number"]) - 1 in headings:
        return [int(match["number"]) - 1]
    return []
