"""Reading a list of geometry defects: places where the rails are out of their proper position.

A recording car measures them as it runs. Each defect has a size and a *measure*, which says what is
wrong, such as the gauge (the distance between the rails) or the twist.
"""

from typing import get_args

import numpy as np

from permway.errors import quoted
from permway.files.table import MOST_NAMES_LISTED, Labels, Table
from permway.files.units import MM_IN_A_KM
from permway.files.words import index_by_word, normalise_word
from permway.track.reports import Measure

MEASURES: tuple[str, ...] = get_args(Measure)  # the last is "other"

_NARROW_GAUGE_NAMES = ("narrow gauge", "narrow gage", "tight gauge", "tight gage")
_MEASURE_BY_SYNONYM = index_by_word(
    {
        "profile": "surface, surf, profile 62",
        "crosslevel": "xlevel, cross level, x level, xlev",
        "warp": "warp 62, warp62, warp 62 ft, crosslevel difference, difference in crosslevel",
        "level": "longitudinal level, top, h\u00f6jdl\u00e4ge",
        "alignment": "align, alinement, alignment 62, line, sidol\u00e4ge",
        "twist": "twist 3 m, twist 3m, skevning",
        "gauge": "gage, wide gauge, wide gage, gauge widening, sp\u00e5rvidd",
    },
)
_MEASURE_BY_NAME = {
    **{measure: measure for measure in MEASURES},
    **_MEASURE_BY_SYNONYM,
    **dict.fromkeys(_NARROW_GAUGE_NAMES, "gauge"),
}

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


def _add_size_mm(table: Table) -> None:
    """Add the column `size_mm`.

    The size of a gauge defect is how much too far apart the rails are, so it is negative if they
    are too close. A list may instead name the defect as narrow gauge, and give it a positive size.
    """
    measures = table.labels["measure"]
    is_narrow = measures.rows_where(
        [normalise_word(name) in _NARROW_GAUGE_NAMES for name in measures.names],
    )
    # The reader gives every length in km. Rounding removes the error of converting there and back.
    size_mm = np.round(table.numbers["size"] * MM_IN_A_KM, 6)
    table.numbers["size_mm"] = np.where(is_narrow, -np.abs(size_mm), size_mm)


def _rename_measures(table: Table) -> None:
    """Replace each measure's name with one of MEASURES, and note those that become "other"."""
    measures = table.labels["measure"]
    measure_codes = []
    unknown_names = []
    for name in measures.names:
        measure = _MEASURE_BY_NAME.get(normalise_word(name))
        if name and measure is None:
            unknown_names.append(quoted(name))
        measure_codes.append(MEASURES.index(measure or "other"))
    if unknown_names:
        unknown = ", ".join(unknown_names[:MOST_NAMES_LISTED])
        known = ", ".join(MEASURES[:-1])
        table.notes.append(f"No rule can judge the measures {unknown}; those known are {known}.")
    table.labels["measure"] = Labels(list(MEASURES), measures.per_row(measure_codes))


def _add_on_curve(table: Table) -> None:
    """Add the column `on_curve`: 1 on a curve, and 0 on tangent (straight) track or if unsaid.

    A spiral, which leads from straight track into a curve, counts as a curve.
    """
    curves = table.label("curve")
    on_curve = curves.per_row(
        [_ON_CURVE_BY_WORD.get(normalise_word(name), _UNKNOWN) for name in curves.names],
    )
    if "curve" in table:
        problem = "must be tangent, spiral or curve, or yes or no"
        table.complain(on_curve == _UNKNOWN, "curve", problem)
    table.numbers["on_curve"] = on_curve.astype(np.float64)
