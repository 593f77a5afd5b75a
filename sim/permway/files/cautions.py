"""Questioning a heading that does not mean what its column needs, as a rate is not a total.

That is questioned even if the user has mapped the heading, since advice to map it may have misled.
"""

import re

from permway.errors import quoted
from permway.files import kinds
from permway.files.header import ColumnPlace, Header
from permway.files.headings import period_in_heading, says_how_many, words_in
from permway.files.kinds import Column
from permway.files.qualifiers import says_running_total, says_scaled
from permway.files.questions import Question, ask, ignoring, mapping
from permway.files.units import units_of

_NOT_GROSS_TONNAGE = {"net", "km", "mile", "miles", "tkm", "gtk", "gtm", "axle"}
_NOT_TIME = {"cycles", "km", "miles", "axles", "trains", "tons", "tonnes", "minutes", "seconds"}
_COUNTS_OF_DEFECTS = {count.name for count in kinds.COUNTS}
_COUNTS_OF_ITEMS = {"count", "event", "censored"}
# A title's "last 30 days" or "every 6 months" is not the unit of a column.
_SPAN_OF_TIME = re.compile(r"\b(?:last|past|next|every|within) \d+ \w+", re.IGNORECASE)
_SMALL_UNIT_MGT = 1e-4  # tonnes and short tons are under this


def caution_about(header: Header, column: Column, place: ColumnPlace) -> Question | None:
    """Return a question if a heading says that it holds something other than its column needs."""
    if column.quantity in ("tonnage", "traffic"):
        return _caution_about_tonnage(header, column, place)
    if column.name in _COUNTS_OF_DEFECTS | _COUNTS_OF_ITEMS:
        return _caution_about_count(header, column, place)
    if column.name == "sleeper" and says_how_many(place.heading):
        return ask_about_groups_of_sleepers(header, place.position)
    if column.unit == "years" and place.unit is None and words_in(place.heading) & _NOT_TIME:
        return header.ask_for_unit(column, f"{quoted(place.heading)} does not seem to be in years")
    if column.is_numeric and says_scaled(place.heading) and not place.is_unit_named:
        return _ask_for_figures_in_full(place)
    return None


def ask_about_groups_of_sleepers(header: Header, position: int) -> Question:
    return ask(
        f"{quoted(header.headings[position])} may say that a row stands for several sleepers, "
        "and a survey needs a row for each",
        ignoring(header.name_at(position), "if each row is one sleeper"),
    )


def _ask_for_figures_in_full(place: ColumnPlace) -> Question:
    return Question(f"{quoted(place.heading)} is in thousands or millions; write it out in full")


def _caution_about_count(header: Header, column: Column, place: ColumnPlace) -> Question | None:
    words = words_in(place.heading)
    heading = quoted(place.heading)
    name = header.name_at(place.position)
    if says_scaled(place.heading):
        return _ask_for_figures_in_full(place)
    if column.name in _COUNTS_OF_ITEMS:
        # "Running" alone is a word for a survivor.
        if says_running_total(place.heading) and words - {"running", "still"}:
            return Question(f"{heading} is a running total; give the number at each age alone")
        return None
    if words & {"percent", "pct", "share", "annual"}:
        return ask(
            f"{heading} is a share or a rate, and {column.name} must be a count; change it, or",
            ignoring(name, "to do without it"),
        )
    if "per" in words:
        rate = mapping(f"{column.name}_per_km", name, "in its place")
        return ask(f"{heading} is a rate, and {column.name} is a count", rate)
    return None


def _caution_about_tonnage(header: Header, column: Column, place: ColumnPlace) -> Question | None:
    words = words_in(place.heading)
    heading = quoted(place.heading)
    period = period_in_heading(place.heading)
    if words & _NOT_GROSS_TONNAGE or (words & {"average", "avg", "mean"} and not period):
        return Question(
            f"{heading} does not seem to be the gross tonnage that passes a place; "
            "give that in its place, or correct the heading",
        )
    if "per" in words and not (place.unit and place.unit.period):
        return Question(
            f"{heading} is a rate, but not per day, week, month, quarter or year; "
            "change it to one of those",
        )
    if question := _caution_about_rate_or_total(header, column, place, period):
        return question
    if says_scaled(place.heading) and _is_in_small_unit(place):
        return header.ask_for_unit(column, f"{heading} is in thousands or millions")
    return None


def _is_in_small_unit(place: ColumnPlace) -> bool:
    """Return whether a tonnage is taken to be in tonnes or tons, and not on the user's word."""
    if place.unit is None or place.is_unit_named:
        return False
    base_name = place.unit.name.partition(" per ")[0].lower()
    return units_of("tonnage")[base_name].factor < _SMALL_UNIT_MGT


def _caution_about_rate_or_total(
    header: Header,
    column: Column,
    place: ColumnPlace,
    period: str,
) -> Question | None:
    heading = quoted(place.heading)
    name = header.name_at(place.position)
    with_unit = f"{name} [{place.unit.name}]" if place.unit and place.is_unit_named else name
    is_running_total = says_running_total(place.heading)
    if column.name == "tonnage_mgt" and period and not is_running_total:
        trouble = f"{heading} is the traffic in a {period}, and tonnage_mgt is all since renewal"
        if header.kind is kinds.RAILS:
            return ask(trouble, ignoring(name, "in its place"))
        return ask(trouble, mapping("annual_mgt", with_unit, "in its place"))
    if column.name == "annual_mgt" and is_running_total and not period:
        trouble = f"{heading} is a running total, and annual_mgt is the traffic in a year"
        return ask(trouble, mapping("tonnage_mgt", with_unit, "in its place"))
    if column.name == "mgt" and is_running_total:
        return Question(
            f"{heading} is a running total, and a ledger adds its rows up; "
            "give the traffic of each period alone",
        )
    return None


def question_title(header: Header) -> None:
    """Ask about each column whose unit or meaning a title above the header may change."""
    title = header.title()
    if not title:
        return
    time_units = units_of("life")
    words = words_in(_SPAN_OF_TIME.sub("", title))
    other_units = {word for word in words if len(word) > 2 and word in time_units}
    other_units -= {"year", "years", "yrs", "month", "week", "day"}
    for name, (place, *_) in header.places.items():
        column = header.kind.column(name)
        heading = quoted(place.heading)
        if place.is_unit_named or place.unit_position is not None:
            continue
        is_tonnage = column.quantity in ("tonnage", "traffic")
        is_age = name == "time" or (column.quantity == "time" and other_units - {"mgt"})
        if is_tonnage and says_scaled(title) and _is_in_small_unit(place):
            trouble = f"the title says that {heading} may be in thousands or millions"
            header.questions.append(header.ask_for_unit(column, trouble))
        elif is_age and other_units and place.unit is None:
            trouble = f"the title says that {heading} may not be in years"
            header.questions.append(header.ask_for_unit(column, trouble))
        elif name == "tonnage_mgt" and period_in_heading(title) and _may_be_yearly(header, place):
            name_in_file = header.name_at(place.position)
            question = ask(
                f"the title says that {heading} could be yearly or accumulated",
                mapping("annual_mgt", name_in_file, "if it is a year's traffic"),
                mapping("tonnage_mgt", name_in_file, "if it is all the traffic since renewal"),
            )
            header.questions.append(question)


def _may_be_yearly(header: Header, place: ColumnPlace) -> bool:
    if place.is_named or says_running_total(place.heading) or header.kind is kinds.RAILS:
        return False
    return "annual_mgt" not in header.places
