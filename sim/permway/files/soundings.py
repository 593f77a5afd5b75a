"""Reading penetrometer soundings: the thickness and the stiffness of each layer under the track.

In a sounding, a cone is driven into the ground at one spot. A layer's stiffness is given either as
its Young's modulus, or as its resistance to the cone (`qd_mpa`), from which a modulus is estimated.
"""

import re
from collections.abc import Sequence

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted
from permway.files.table import Table
from permway.files.units import METRES_IN_A_KM
from permway.files.words import index_by_word, normalise_word

FEWEST_SOUNDINGS = 10

# What tables call each layer, from the top down.
_LAYER_NAMES = (
    "1, ballast",
    "2, sub ballast, subballast, sous couche",
    "3, form layer, form, formation, capping, couche de forme",
    "4, ground, natural ground, subgrade, soil, sol, limons",
)
_LAYER_INDEX_BY_NAME = index_by_word(dict(enumerate(_LAYER_NAMES)))
_UNKNOWN = -1
_BETWEEN_WORDS = re.compile(r"[-_ ]+")  # as in "sub-ballast" and "form_layer"


def read_soundings(table: Table, factors: Sequence[float]) -> Floats:
    """Return a row of eight figures for each sounding that has all four layers.

    They are the layers' thicknesses in m, and then their moduli in MPa. If a layer has several
    rows in the table, their thicknesses are added and their moduli are averaged by thickness.

    Args:
        table: The soundings. Its bad rows are refused or dropped here.
        factors: For each layer, what to multiply a cone resistance by to get a modulus.
    """
    _add_layer_columns(table, factors)
    table.settle()
    row_thickness_m = table.numbers["thickness_m"]
    thickness_m = _sum_by_layer(table, row_thickness_m)
    weighted_moduli = _sum_by_layer(table, row_thickness_m * table.numbers["layer_modulus_mpa"])

    is_complete = (thickness_m > 0).all(axis=1)
    complete_count = int(is_complete.sum())
    if not is_complete.all():
        left_out_count = len(thickness_m) - complete_count
        first_name = quoted(table.labels["sounding"].names[int(is_complete.argmin())])
        table.notes.append(
            f"Soundings that lack a layer are left out: {left_out_count:,}, first {first_name}.",
        )
    if complete_count < FEWEST_SOUNDINGS:
        raise InputError(
            f"{table.source}: only {complete_count} soundings have all four layers, "
            f"and fitting spreads and correlations takes {FEWEST_SOUNDINGS}; "
            "add more, or give the statistics in the case",
        )
    modulus_mpa = weighted_moduli[is_complete] / thickness_m[is_complete]
    return np.hstack([thickness_m[is_complete], modulus_mpa])


def _add_layer_columns(table: Table, factors: Sequence[float]) -> None:
    """Add `layer_index`, `thickness_m` and `layer_modulus_mpa`, and complain of the bad rows."""
    labels = table.labels["layer"]
    layer_indices = labels.per_row([_read_layer_index(name) for name in labels.names])
    table.numbers["layer_index"] = layer_indices.astype(np.float64)

    from_depths_km = table.number("bottom") - table.number("top")
    thickness_km = np.where(table.blank("thickness"), from_depths_km, table.number("thickness"))
    thickness_m = METRES_IN_A_KM * thickness_km
    table.numbers["thickness_m"] = thickness_m

    from_cone_mpa = table.number("qd_mpa") * np.array(factors)[layer_indices]
    modulus_mpa = np.where(table.blank("modulus_mpa"), from_cone_mpa, table.number("modulus_mpa"))
    table.numbers["layer_modulus_mpa"] = modulus_mpa

    table.require("sounding")
    problem = "is not a layer; use ballast, sub-ballast, form layer or ground, or 1 to 4"
    table.complain(layer_indices == _UNKNOWN, "layer", problem)
    thickness_column = "thickness" if "thickness" in table else "bottom"
    _require_above_zero(table, thickness_m, thickness_column, description="thickness")
    modulus_column = "modulus_mpa" if "modulus_mpa" in table else "qd_mpa"
    _require_above_zero(table, modulus_mpa, modulus_column, description="modulus")


def _read_layer_index(name: str) -> int:
    words = _BETWEEN_WORDS.sub(" ", normalise_word(name))
    return _LAYER_INDEX_BY_NAME.get(words, _UNKNOWN)


def _require_above_zero(table: Table, values: Floats, column: str, description: str) -> None:
    """Complain of each row whose value is NaN, zero or less, unless the row is already bad."""
    problem = f"gives no {description} above zero, which a lognormal needs; correct it"
    table.complain(~(values > 0) & ~table.bad(), column, problem)


def _sum_by_layer(table: Table, amounts: Floats) -> Floats:
    """Return the sums of the table's *amounts*, indexed by sounding and then by layer."""
    soundings = table.labels["sounding"]
    layer_indices = table.numbers["layer_index"].astype(np.int64)
    sums = np.zeros((len(soundings.names), len(_LAYER_NAMES)))
    np.add.at(sums, (soundings.codes, layer_indices), amounts)
    return sums
