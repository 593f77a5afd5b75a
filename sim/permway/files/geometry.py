"""Reading a list of geometry defects: places where the rails are out of their proper position.

A recording car measures them as it runs. Each defect has a size and a *measure*, which says what is
wrong, such as the gauge (the distance between the rails) or the twist.
"""

import re
from typing import get_args

import numpy as np

from permway.arrays import Flags, Floats
from permway.errors import quoted
from permway.files.table import MOST_NAMES_LISTED, Labels, Table
from permway.files.units import MM_IN_A_KM
from permway.files.words import index_by_word, normalise_word
from permway.track.reports import Measure

MEASURES: tuple[str, ...] = get_args(Measure)  # the last is "other"

_NARROW_GAUGE_NAMES = tuple(
    name
    for gauge in ("gauge", "gage")
    for narrow in ("narrow", "tight")
    for name in (f"{narrow} {gauge}", f"{gauge} {narrow}")
)
_MEASURE_BY_SYNONYM = index_by_word(
    {
        "profile": "surface, surf, prof, surface profile, vertical profile",
        "crosslevel": "xlevel, cross level, x level, xlev, xlvl, x lev",
        "warp": "crosslevel difference, difference in crosslevel, cross level difference",
        "level": "longitudinal level, top, h\u00f6jdl\u00e4ge, l\u00e4ngsh\u00f6he, nivellement",
        "alignment": "align, algn, aln, alinement, line, sidol\u00e4ge, dressage",
        "twist": "twist 3 m, twist 3, skevning, verwindung",
        "gauge": (
            "gage, wide gauge, wide gage, gauge wide, gage wide, gauge widening, gage widening, "
            "track gauge, sp\u00e5rvidd, spurweite, \u00e9cartement"
        ),
    },
)
_MEASURE_BY_NAME = {
    **{measure: measure for measure in MEASURES},
    **_MEASURE_BY_SYNONYM,
    **dict.fromkeys(_NARROW_GAUGE_NAMES, "gauge"),
}

# The words for a rail, and for the chord of 62 feet that the limits are for.
_NEEDLESS_WORDS = {"left", "right", "l", "r", "lh", "rh", "lt", "rt", "rail", "high", "low"}
_NEEDLESS_WORDS |= {"inner", "outer", "62", "ft", "foot", "feet", "chord", "defect", "exception"}
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
_CAMEL_CASE_JOIN = re.compile(r"(?<=[a-z])(?=[A-Z])")

_MEASURED_ON_A_CHORD = ("profile", "alignment", "warp")
_USUAL_CHORD_KM = 0.0189
_LARGEST_DEFECT_MM = 1000
_LARGEST_GAUGE_DEFECT_MM = 250  # a larger figure is the whole gauge
_STANDARD_GAUGE_MM = 1435
_STANDARD_GAUGE_IN_INCHES_MM = 1435.1  # 56.5 inches, from which limits in inches are counted
_USUAL_WIDENING_MM = (-35, 60)  # the nearest other gauges are 1,372 and 1,520 mm

_ON_CURVE_BY_WORD = {
    **dict.fromkeys(("", "t", "tangent", "straight", "no", "n", "0", "false"), 0),
    **dict.fromkeys(("c", "curve", "s", "spiral", "transition", "yes", "y", "1", "true"), 1),
}
_UNKNOWN = -1


def read_geometry(table: Table) -> None:
    """Give the measures our own names, and add the columns `size_mm` and `on_curve`."""
    table.require("measure")
    table.require("size")
    table.require("chainage_km", "distance_km")
    _add_size_mm(table)  # first, because it needs the names that the file uses
    _rename_measures(table)
    _add_on_curve(table)


def is_measure(name: str) -> bool:
    """Return whether a name is that of a measure which the rules may judge."""
    return _MEASURE_BY_NAME.get(_plain_name(name), "other") != "other"


def _plain_name(name: str) -> str:
    """Return a measure's name without its rail or its usual chord: "Profile L 62ft" is "profile".

    Any other chord stays in the name, since the limits for it are different.
    """
    words = _WORD_OR_NUMBER.findall(normalise_word(_CAMEL_CASE_JOIN.sub(" ", name)))
    plain = " ".join(word for word in words if word not in _NEEDLESS_WORDS)
    for without_side in (
        plain,
        plain.removeprefix("l"),
        plain.removeprefix("r"),
        plain.removesuffix("l"),
        plain.removesuffix("r"),
    ):
        if without_side in _MEASURE_BY_NAME:
            return without_side
    return plain


def _add_size_mm(table: Table) -> None:
    """Add the column `size_mm`.

    The size of a gauge defect is how much too far apart the rails are, so it is negative if they
    are too close. A list may instead name the defect as narrow gauge and give it a positive size,
    or give the whole distance between the rails.
    """
    if table.is_in_doubt("size"):  # its unit may be anything
        table.settle()
    measures = table.labels["measure"]
    names = [_plain_name(name) for name in measures.names]
    is_narrow = measures.rows_where([name in _NARROW_GAUGE_NAMES for name in names])
    is_gauge = measures.rows_where([_MEASURE_BY_NAME.get(name) == "gauge" for name in names])
    # The reader gives every length in km. Rounding removes the error of converting there and back.
    size_mm = np.round(table.numbers["size"] * MM_IN_A_KM, 6)
    is_whole_gauge = is_gauge & (size_mm > _LARGEST_GAUGE_DEFECT_MM)
    is_too_large = ~is_whole_gauge & (np.abs(size_mm) > _LARGEST_DEFECT_MM)
    table.complain(is_too_large, "size", "is over a metre; correct it, or its unit")
    signed_mm = np.where(is_narrow, -np.abs(size_mm), size_mm)
    if is_whole_gauge.any():
        widening_mm = np.round(size_mm - _nominal_gauge_mm(table, size_mm, is_whole_gauge), 6)
        signed_mm = np.where(is_whole_gauge, widening_mm, signed_mm)
    table.numbers["size_mm"] = signed_mm


def _nominal_gauge_mm(table: Table, size_mm: Floats, is_whole_gauge: Flags) -> Floats:
    """Return the gauge that each row should have. Ask for it, unless it is plainly standard."""
    standard_mm = (
        _STANDARD_GAUGE_IN_INCHES_MM if "inches" in table.units_met else _STANDARD_GAUGE_MM
    )
    is_assumed = is_whole_gauge & table.blank("nominal_gauge")
    stated_mm = np.round(table.number("nominal_gauge") * MM_IN_A_KM, 6)
    nominal_mm = np.where(is_assumed, standard_mm, stated_mm)
    least_mm, most_mm = _USUAL_WIDENING_MM
    is_odd = (size_mm < nominal_mm + least_mm) | (size_mm > nominal_mm + most_mm)
    table.doubt(
        is_assumed & is_odd,
        "size",
        "is too large for a widening, and is not near standard gauge; correct it or its unit, "
        'or give the gauge that the track should have, as in --set "nominal_gauge=1520 mm"',
    )
    is_far = np.abs(size_mm - nominal_mm) > 2 * most_mm
    table.doubt(
        is_whole_gauge & ~is_assumed & is_far,
        "size",
        "is far from nominal_gauge; correct one",
    )
    note = f"Gauge is given whole, so its widening is taken from {standard_mm:,g} mm"
    table.note_rows(is_assumed & ~is_odd, note)
    return nominal_mm


def _rename_measures(table: Table) -> None:
    """Replace each measure's name with one of MEASURES, and note those that become "other"."""
    measures = table.labels["measure"]
    measure_codes = []
    unknown_names = []
    for name in measures.names:
        measure = _MEASURE_BY_NAME.get(_plain_name(name))
        if name and measure is None:
            unknown_names.append(quoted(name))
        measure_codes.append(MEASURES.index(measure or "other"))
    if unknown_names:
        unknown = ", ".join(unknown_names[:MOST_NAMES_LISTED])
        known = ", ".join(MEASURES[:-1])
        table.notes.append(
            f"No rule can judge the measures {unknown}. Those known are {known}; "
            'if one of those is meant, pass --value "measure:NAME=MEASURE".',
        )
    codes = measures.per_row(measure_codes)
    is_by_chord = np.isin(codes, [MEASURES.index(name) for name in _MEASURED_ON_A_CHORD])
    is_other_chord = is_by_chord & (np.abs(table.number("chord") / _USUAL_CHORD_KM - 1) > 0.1)
    table.note_rows(is_other_chord, "No rule can judge a measure on a chord other than 62 ft")
    codes[is_other_chord] = MEASURES.index("other")
    table.labels["measure"] = Labels(list(MEASURES), codes)


def _add_on_curve(table: Table) -> None:
    """Add the column `on_curve`: 1 on a curve, and 0 on tangent (straight) track or if unsaid.

    A spiral, which leads from straight track into a curve, counts as a curve.
    """
    curves = table.label("curve")
    on_curve = curves.per_row(
        [_ON_CURVE_BY_WORD.get(normalise_word(name), _UNKNOWN) for name in curves.names],
    )
    if "curve" in table:
        problem = "does not say whether the track is curved"
        table.complain_of_codes(
            on_curve == _UNKNOWN,
            "curve",
            problem,
            ("tangent", "spiral", "curve"),
        )
    table.numbers["on_curve"] = on_curve.astype(np.float64)
