"""Penetrometer soundings: each one's thickness and cone resistance, layer by layer."""

import re
from collections.abc import Sequence

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted
from permway.files.grades import plain
from permway.files.table import Table

FEWEST_SOUNDINGS = 10
_NAMES = (
    "1, ballast",
    "2, sub ballast, subballast, sous couche",
    "3, form layer, form, formation, capping, couche de forme",
    "4, ground, natural ground, subgrade, soil, sol, limons",
)
_LAYERS = {name: number for number, names in enumerate(_NAMES) for name in names.split(", ")}


def read_soundings(table: Table, factors: Sequence[float]) -> Floats:
    """A row for each sounding that has all four layers: their thicknesses in m, and then their moduli in MPa.

    A layer's cone resistance times its `factors` is its modulus. Several rows of one layer are added, and averaged by
    thickness.
    """
    labels = table.labels["layer"]
    layer = labels.spread(
        [_LAYERS.get(re.sub(r"[-_ ]+", " ", plain(name)), -1) for name in labels.names],
    )
    spanned = table.number("bottom") - table.number("top")
    table.numbers["metres"] = 1e3 * np.where(
        table.blank("thickness"),
        spanned,
        table.number("thickness"),
    )
    derived = table.number("qd_mpa") * np.array(factors)[layer]
    table.numbers["mpa"] = np.where(
        table.blank("modulus_mpa"),
        derived,
        table.number("modulus_mpa"),
    )
    table.numbers["layer_number"] = layer.astype(np.float64)
    table.require("sounding")
    table.complain(
        layer < 0,
        "layer",
        "is not a layer; use ballast, sub-ballast, form layer or ground, or 1 to 4",
    )
    for figure, columns in (
        ("metres", ("thickness", "bottom")),
        ("mpa", ("modulus_mpa", "qd_mpa")),
    ):
        column = next(name for name in columns if name in table)
        what = (
            "gives no thickness above zero" if figure == "metres" else "gives no modulus above zero"
        )
        table.complain(
            ~(table.numbers[figure] > 0) & ~table.bad(),
            column,
            f"{what}, which a lognormal needs; correct it",
        )
    table.settle()
    soundings, metres = table.labels["sounding"], table.numbers["metres"]
    totals = np.zeros((2, len(soundings.names), len(_NAMES)))
    for total, amounts in zip(totals, (metres, metres * table.numbers["mpa"]), strict=True):
        np.add.at(total, (soundings.codes, table.numbers["layer_number"].astype(np.int64)), amounts)
    whole = (totals[0] > 0).all(axis=1)
    if not whole.all():
        first = quoted(soundings.names[int(whole.argmin())])
        table.notes.append(
            f"Soundings that lack a layer are left out: {int((~whole).sum()):,}, first {first}.",
        )
    if whole.sum() < FEWEST_SOUNDINGS:
        raise InputError(
            f"{table.source}: only {whole.sum()} soundings have all four layers, and fitting spreads and correlations "
            f"takes {FEWEST_SOUNDINGS}; add more, or give the statistics in the case",
        )
    return np.hstack([totals[0, whole], totals[1, whole] / totals[0, whole]])
