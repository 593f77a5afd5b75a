"""Reading a header that takes up several rows: one with subheadings, or with a row of units."""

import re
from itertools import zip_longest

from permway.files.dates import looks_like_a_date
from permway.files.grid import Grid, cell_text
from permway.files.headings import MatchRank, match_heading
from permway.files.kinds import TableKind
from permway.files.qualifiers import qualifies
from permway.files.units import is_unit

_PER_PERIOD = re.compile(r"/ ?[yad]|\bp\.?a\b")  # where that begins in "mgt/year" or "t / d"
_FIGURE = re.compile(r"[-+]?[\d.,' ]*\d%?")


def is_value(text: str) -> bool:
    """Return whether a cell is a number or a date, which a heading seldom is."""
    return bool(_FIGURE.fullmatch(text)) or looks_like_a_date(text)


def with_row_of_units(grid: Grid, units_row: int, headings: list[str]) -> list[str] | None:
    """Return the headings as "Length (m)", if the row at *units_row* holds nothing but units."""
    texts = _texts_at(grid, units_row)
    if not any(texts):
        return None
    units = [text.strip("()[]-") for text in texts]
    if len(units[0]) == 1:  # a lone letter in the first cell is more likely a name than a unit
        return None
    if not all(_is_unit_or_qualifier(unit) for unit in units if unit):
        return None
    units += [""] * len(headings)
    return [
        f"{heading} ({unit})" if unit else heading
        for heading, unit in zip(headings, units, strict=False)
    ]


def _is_unit_or_qualifier(text: str) -> bool:
    is_qualifier = qualifies(text) and not is_value(text) and len(text.split()) <= 3
    return is_qualifier or is_unit(_PER_PERIOD.split(text.lower())[0])


def with_qualifiers_above(grid: Grid, row: int, headings: list[str]) -> list[str]:
    """Return a row's headings with any words from the row above that change their meaning.

    Such words, as "Cumulative" or "Per km", hold for each column to their right until other words.
    In the first cell they are a title.
    """
    uppers = _texts_at(grid, row - 1) if row else []
    qualified = headings[:1]
    carried = ""
    for upper, heading in zip_longest(uppers[1 : len(headings)], headings[1:], fillvalue=""):
        carried = upper or carried
        is_changed = heading and heading != carried and qualifies(carried)
        qualified.append(f"{carried} {heading}" if is_changed else heading)
    return qualified


def with_subheadings(grid: Grid, row: int, kind: TableKind) -> list[str] | None:
    """Return a row's headings joined with the subheadings under them, if that is what those are.

    A heading that is merged across several columns is only in the first of their cells, so it is
    carried on to the right. A heading that merely groups others, such as "Location", is left out.
    """
    uppers = _texts_at(grid, row)
    lowers = _texts_at(grid, row + 1)
    is_title = not any(uppers[1:])
    if is_title or not any(lowers) or uppers == lowers or any(map(is_value, filter(None, lowers))):
        return None
    headings = []
    carried = ""
    has_joined = False
    for upper, lower in zip_longest(uppers, lowers, fillvalue=""):
        if not lower or lower == upper:
            headings.append(upper)
            carried = ""
            continue
        carried = upper or carried
        joined = f"{carried} {lower}".strip()
        is_understood = bool(carried) and _is_understood(joined, kind)
        has_joined |= is_understood
        # Even if the two make no sense to us, "Daily" changes what is under it.
        headings.append(joined if is_understood or qualifies(carried) else lower)
    if not has_joined and list(filter(None, headings)) == list(filter(None, lowers)):
        return None  # the lower row is a header by itself
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _is_understood(heading: str, kind: TableKind) -> bool:
    matches = (match_heading(heading, column) for column in kind.columns)
    return any(match and match.rank < MatchRank.LIKELY for match in matches)


def _texts_at(grid: Grid, row: int) -> list[str]:
    return [cell_text(cell) for cell in grid.top_rows[row]] if row < len(grid.top_rows) else []
