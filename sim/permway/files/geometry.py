"""A recording car's list of geometry defects."""

from typing import get_args

import numpy as np

from permway.errors import quoted
from permway.files.grades import plain
from permway.files.table import Labels, Table
from permway.track.reports import Measure

MEASURES: tuple[str, ...] = get_args(Measure)
_NARROW_GAUGE = ("narrow gauge", "narrow gage", "tight gauge", "tight gage")
_OTHER_NAMES = {
    "profile": "surface, surf, profile 62",
    "crosslevel": "xlevel, cross level, x level, xlev",
    "warp": "warp 62, warp62, warp 62 ft, crosslevel difference, difference in crosslevel",
    "level": "longitudinal level, top, h\u00f6jdl\u00e4ge",
    "alignment": "align, alinement, alignment 62, line, sidol\u00e4ge",
    "twist": "twist 3 m, twist 3m, skevning",
    "gauge": "gage, wide gauge, wide gage, gauge widening, sp\u00e5rvidd",
}
_NAMES = {name: name for name in MEASURES} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others.split(", ")
}
_NAMES |= dict.fromkeys(_NARROW_GAUGE, "gauge")
_CURVES = dict.fromkeys(
    ("", "t", "tangent", "straight", "no", "n", "0", "false"),
    0,
) | dict.fromkeys(("c", "curve", "s", "spiral", "transition", "yes", "y", "1", "true"), 1)


def read_geometry(table: Table) -> None:
    """Give the measures our own names, and add the columns `size_mm` and `on_curve`."""
    for columns in (("measure",), ("size",), ("chainage_km", "distance_km")):
        table.require(*columns)
    measures = table.labels["measure"]
    if others := [quoted(name) for name in measures.names if name and plain(name) not in _NAMES]:
        known = ", ".join(MEASURES[:-1])
        table.notes.append(
            f"No rule can judge the measures {', '.join(others[:12])}; those known are {known}.",
        )
    codes = measures.spread(
        [MEASURES.index(_NAMES.get(plain(name), "other")) for name in measures.names],
    )
    table.labels["measure"] = Labels(list(MEASURES), codes)
    size_mm = np.round(table.numbers["size"] * 1e6, 6)
    # Gauge is signed widening, but a list may give narrow gauge as a positive size.
    narrow = measures.spread([int(plain(name) in _NARROW_GAUGE) for name in measures.names])
    table.numbers["size_mm"] = np.where(narrow == 1, -np.abs(size_mm), size_mm)
    curves = table.label("curve")
    on_curve = curves.spread([_CURVES.get(plain(name), -1) for name in curves.names])
    if "curve" in table:
        table.complain(on_curve < 0, "curve", "must be tangent, spiral or curve, or yes or no")
    table.numbers["on_curve"] = on_curve.astype(np.float64)
