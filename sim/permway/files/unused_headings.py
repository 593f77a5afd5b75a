"""Asking about a column that is not used, if it could change what a used one means.

The user answers by mapping the column, or by ignoring it.
"""

from permway.errors import quoted
from permway.files import kinds
from permway.files.cautions import ask_about_groups_of_sleepers
from permway.files.header import Header
from permway.files.headings import (
    period_in_heading,
    says_how_many,
    unit_in_heading,
    words_beside_unit,
    words_in,
)
from permway.files.qualifiers import qualifies
from permway.files.questions import Answer, Question, ask, ignoring, mapping
from permway.files.reading import ReadingOptions
from permway.files.units import is_unit, lookup_key, units_of

# Headings that may say how many items a row stands for, or may only number the rows.
_MAYBE_COUNTS = {
    *("", "n", "no", "nos", "nr", "num", "number", "units", "items", "total", "cases"),
    *(
        "weight",
        "weights",
        "wt",
        "sleepers",
        "ties",
        "rails",
        "anzahl",
        "nombre",
        "antal",
        "aantal",
    ),
}
_WORDS_FOR_COUNT = {"count", "cnt", "quantity", "qty", "pcs", "off", "population", "amount", "size"}
_WORDS_FOR_RUNS = {"consecutive", "cluster", "run", "row", "adjacent", "failed", "to"}
_WORDS_FOR_OUTCOMES = {"failed", "failure", "failures", "censored", "suspensions", "survivors"}
_WORDS_FOR_AGE = {"age", "time", "time2", "from", "left", "lower", "inspection", "previous"}
_WORDS_FOR_POSTS = {"chainage", "km", "mile", "miles", "post", "location"}
_WORDS_FOR_SCALE = {"multiplier", "multiplied"}
# A "weekly" that goes with one of these is not about any figure.
_WORDS_FOR_ROUTINES = {"inspection", "patrol", "test", "survey", "service", "spray", "grinding"}
_NEITHER_COUNTS_NOR_AGES = {"code", "mode", "cause", "crew", "ordered", "repair", "lead"}
_MOST_WORDS_IN_A_BASIS = 3  # such as "per year"; a remark has more


def question_unused_headings(header: Header, reading: ReadingOptions) -> None:
    """Add a question to the header for each unused heading that could change the answer."""
    settled = {*header.places, *reading.set}
    for position in header.unclaimed():
        question = (
            _question_for_kind(header, position, settled, reading)
            or _question_basis(header, position)
            or _question_smaller_part(header, position)
            or _question_larger_part(header, position)
        )
        if question:
            header.questions.append(question)
    _question_lone_pair(header)
    if header.kind is kinds.RAILS and "rail" not in settled:
        _question_rails_side_by_side(header)


def _question_for_kind(
    header: Header,
    position: int,
    settled: set[str],
    reading: ReadingOptions,
) -> Question | None:
    if header.kind is kinds.LIFETIMES:
        return _question_beside_lifetimes(header, position, settled)
    if header.kind.columns is kinds.SECTIONS.columns:
        bare_tonnage = _question_bare_tonnage(header, position, settled | set(reading.map))
        return bare_tonnage or _question_defects_for_each_km(header, position, settled)
    if header.kind is kinds.SURVEY and _may_count_sleepers(header, position, reading):
        return ask_about_groups_of_sleepers(header, position)
    if header.kind is kinds.RAILS:
        return _question_second_size(header, position)
    return None


def _question_bare_tonnage(header: Header, position: int, settled: set[str]) -> Question | None:
    """Ask whether a register's "MGT" is a year's traffic, or all of it since renewal."""
    heading = header.headings[position]
    column = kinds.SECTIONS.column("tonnage_mgt")
    unit = unit_in_heading(heading, column)
    if unit is None or lookup_key(heading) == "t":
        return None
    other_words = words_beside_unit(heading, unit, column) - {
        "tonnage",
        "traffic",
        "total",
        "gross",
    }
    if not all(word.isdecimal() for word in other_words):  # a year says nothing either way
        return None
    name = header.name_at(position)
    when_by_column = {
        "annual_mgt": "if it is a year's traffic",
        "tonnage_mgt": "if it is all the traffic since renewal",
    }
    answers = [
        mapping(key, name, when) for key, when in when_by_column.items() if key not in settled
    ]
    if not answers:
        return None
    trouble = f"{quoted(heading)} could be yearly or accumulated"
    return ask(trouble, *answers, ignoring(name, "to do without it"))


def _question_defects_for_each_km(
    header: Header,
    position: int,
    settled: set[str],
) -> Question | None:
    """Ask about a heading that has the name of a count of defects in it, and some rate."""
    heading = header.headings[position]
    words = words_in(heading)
    for count, rate in zip(kinds.COUNTS, kinds.COUNTS_PER_KM, strict=True):
        has_its_name = any(set(name.split()) <= words for name in count.names.split(", "))
        if has_its_name and "per" in words and not {count.name, rate.name} & settled:
            name = header.name_at(position)
            as_rate = mapping(rate.name, name, "if it is for each km or mile")
            return ask(f"{quoted(heading)} may count defects", as_rate, ignoring(name))
    return None


def _question_beside_lifetimes(header: Header, position: int, settled: set[str]) -> Question | None:
    """Ask about a column that may count items, or may hold another age of each."""
    heading = quoted(header.headings[position])
    name = header.name_at(position)
    words = words_in(header.headings[position])
    cells = header.first_cells(position)
    if words & _NEITHER_COUNTS_NOR_AGES and not words & {"count", "number", "age"}:
        return None
    is_outcome = words & _WORDS_FOR_OUTCOMES and not words & {"year", "date"}
    if "risk" in words or (is_outcome and _could_be_counts(cells, least=2)):
        return ask(
            f"{heading} seems to count items, and none may be left out",
            ignoring(name, "once every item is in some row, as failed or as censored"),
        )
    may_count = lookup_key(header.headings[position]) in _MAYBE_COUNTS or words & _WORDS_FOR_COUNT
    if may_count and "count" not in settled and _could_be_counts(cells):
        count = mapping("count", name, "if so")
        return ask(f"{heading} may be how many items a row stands for", count, ignoring(name))
    is_age = words & _WORDS_FOR_AGE and not words & {"date", "year", "chainage", "km", "sleeper"}
    if is_age and _are_figures(cells) and "time" in header.places:
        time = header.name_at(header.places["time"][0].position)
        return ask(
            f"{heading} may be another age of each item",
            mapping("entry", name, "if the item was watched only from then"),
            mapping("last_sound", name, "if it failed at some time after then"),
            Answer({"map": {"entry": time, "time": name}}, "if it was watched until then"),
            ignoring(name),
        )
    return None


def _are_figures(texts: list[str]) -> bool:
    return any(text.replace(".", "", 1).replace(",", "", 1).isdecimal() for text in texts)


def _could_be_counts(texts: list[str], least: int = 0) -> bool:
    """Return whether some cells are whole numbers that are neither all 1 nor row numbers.

    Some must be at least *least*.
    """
    digits = [text.removesuffix(".0").replace(",", "") for text in texts]
    numbers = [int(text) for text in digits if text.isdecimal() and len(text) < 10]
    if 2 * len(numbers) <= len(texts) or set(numbers) == {1} or max(numbers) < least:
        return False
    return numbers != list(range(1, len(numbers) + 1))


def _may_count_sleepers(header: Header, position: int, reading: ReadingOptions) -> bool:
    words = words_in(header.headings[position])
    may_count = says_how_many(header.headings[position])
    may_count |= words <= _WORDS_FOR_COUNT | {"sleeper", "tie"}
    may_count |= reading.failed_only and bool(words & _WORDS_FOR_RUNS)
    return may_count and _could_be_counts(header.first_cells(position))


def _question_second_size(header: Header, position: int) -> Question | None:
    """Ask about a heading such as "Retest size (%)", which may be the size to go by."""
    heading = header.headings[position]
    words = words_in(heading)
    is_size = words & {"size", "head"} and "percent" in words
    if not is_size or not _are_figures(header.first_cells(position)):
        return None
    name = header.name_at(position)
    as_size = mapping("head_percent", name, "to go by it")
    return ask(f"{quoted(heading)} may be the defect's size", as_size, ignoring(name))


def _question_rails_side_by_side(header: Header) -> None:
    words = words_in(header.title()).union(*map(words_in, header.headings))
    words = words.union(*map(words_in, header.top_cells()))
    if {"left", "right"} <= words:
        header.questions.append(
            Question(
                "it seems to have columns for each rail; "
                "give each defect a row of its own, with a column that says which rail",
            ),
        )


def _question_basis(header: Header, position: int) -> Question | None:
    """Ask about a column of cells such as "thousands" or "per year", or a multiplier."""
    heading = header.headings[position]
    cells = header.first_cells(position)

    def is_basis(text: str) -> bool:
        is_short = len(text) > 2 and len(text.split()) <= _MOST_WORDS_IN_A_BASIS
        is_about_routine = (words_in(heading) | words_in(text)) & _WORDS_FOR_ROUTINES
        if is_about_routine and period_in_heading(text) and not is_unit(text):
            return False
        return is_short and not text[0].isdigit() and (qualifies(text) or is_unit(text))

    has_amounts = header.kind in (kinds.TRAFFIC, kinds.LIFETIMES) or "tonnage_mgt" in header.places
    is_multiplier = words_in(heading) & _WORDS_FOR_SCALE and set(cells) - {"1"}
    if has_amounts and (is_multiplier or 2 * sum(map(is_basis, cells)) > len(cells)):
        return ask(
            f"{quoted(heading)} may change what the figures mean; say that in their heading, and",
            ignoring(header.name_at(position), "once the headings say all"),
        )
    return None


def _question_smaller_part(header: Header, position: int) -> Question | None:
    """Ask about a heading such as "Feet", or any figures that follow a whole chainage."""
    heading = header.headings[position]
    places = header.places.get("chainage_km", [])
    if len(places) != 1 or places[0].unit is None or places[0].unit.factor < 1:
        return None
    main = places[0]
    unit = units_of("chainage").get(lookup_key(heading))
    is_smaller_unit = unit is not None and unit.factor < 1 and not main.is_named
    is_whole = all(text.isdecimal() for text in header.first_cells(main.position))
    follows = position == main.position + 1 and _are_figures(header.first_cells(position))
    if "length" in words_in(heading) or not (is_smaller_unit or (is_whole and follows)):
        return None
    name = header.name_at(position)
    part = name if unit else f"{name} [UNIT]"
    together = mapping("chainage_km", f"{header.name_at(main.position)} + {part}", "if so")
    return ask(f"{quoted(heading)} may be part of the chainage", together, ignoring(name))


def _question_larger_part(header: Header, position: int) -> Question | None:
    """Ask about a heading such as "Post no.", just before a chainage in metres or the like."""
    heading = header.headings[position]
    if not words_in(heading) & _WORDS_FOR_POSTS or not _are_figures(header.first_cells(position)):
        return None
    for name in ("chainage_km", "from_km", "to_km"):
        places = header.places.get(name, [])
        if len(places) != 1 or places[0].is_named or places[0].position != position + 1:
            continue
        if places[0].unit and places[0].unit.factor < 1:
            larger = header.name_at(position)
            together = mapping(name, f"{larger} + {header.name_at(position + 1)}", "if so")
            return ask(f"{quoted(heading)} may be part of {name}", together, ignoring(larger))
    return None


def _question_lone_pair(header: Header) -> None:
    """Ask about "To km, m" if the start has no metres, since those may be the length."""
    start = header.places.get("from_km", [])
    end = header.places.get("to_km", [])
    if len(start) != 1 or len(end) != 2 or end[1].is_named or "to" in words_in(end[1].heading):
        return
    main, part = (header.name_at(place.position) for place in end)
    together = mapping("to_km", f"{main} + {part}", "if so")
    trouble = f"{quoted(end[1].heading)} may be part of to_km"
    header.questions.append(ask(trouble, together, ignoring(part)))
