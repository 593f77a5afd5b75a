"""The units that tables use, and the trade's names for them."""

import re
from typing import NamedTuple

MILE_KM = 1.609344
SHORT_TON_TONNES = 0.90718474


class Unit(NamedTuple):
    """`factor` converts to our own unit.

    With `parts`, the figures after the decimal mark are not a fraction: they count parts[0] to the unit, and
    are written with parts[1] digits.
    """

    name: str
    factor: float
    parts: tuple[int, int] | None = None


def unit_key(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold().replace("/", " per ")))


def _named(*entries: tuple[float, str]) -> dict[str, Unit]:
    return {
        unit_key(alias): Unit(names.split(", ")[0], factor)
        for factor, names in entries
        for alias in names.split(", ")
    }


_LENGTHS = _named(
    (1, "km, kms, kilometres, kilometers, kilometre, kilometer"),
    (1e-3, "m, metres, meters, metre, meter"),
    (1e-5, "cm"),
    (1e-6, "mm"),
    (MILE_KM, "miles, mile, mi, decimal miles"),
    (MILE_KM / 80, "chains, chain, ch"),
    (MILE_KM / 1760, "yards, yard, yd, yds"),
    (MILE_KM / 5280, "feet, foot, ft"),
    (MILE_KM / 63360, "inches, inch, in"),
)
_TIMES = _named(
    (1, "years, year, yrs, yr, y, a, ans, jahre"),
    (1 / 12, "months, month, mo, mois"),
    (1 / 365.25, "days, day, d"),
)

# Each quantity's own unit is the one with the factor 1. "Tons" alone is left out, since it could be any of three.
QUANTITIES = {
    "length": _LENGTHS,
    "chainage": _LENGTHS
    | {
        **dict.fromkeys(
            ("miles chains", "miles and chains", "m ch", "mi ch"),
            Unit("miles.chains", MILE_KM, (80, 2)),
        ),
        **dict.fromkeys(
            ("miles yards", "miles and yards", "m yd", "mi yd"),
            Unit("miles.yards", MILE_KM, (1760, 4)),
        ),
        "km m": _LENGTHS["km"],
    },
    "time": _TIMES,
    "life": _TIMES | _named((1, "MGT")),
    "tonnage": _named(
        (1, "MGT, Mt, million tonnes, million gross tonnes, million metric tons, metric MGT"),
        (1e-3, "kt, thousand tonnes"),
        (1e-6, "tonnes, t, gross tonnes, metric tons"),
        (
            SHORT_TON_TONNES,
            "million short tons, million US tons, US MGT, short MGT, MGT short tons",
        ),
        (SHORT_TON_TONNES * 1e-6, "short tons, US tons"),
    ),
    "speed": _named((1, "km/h, kmh, kph, km h"), (MILE_KM, "mph, miles per hour")),
    "pressure": _named(
        (1, "MPa, N/mm2, MN/m2"),
        (1e-3, "kPa, kN/m2"),
        (1e3, "GPa"),
        (0.1, "bar"),
        (6.894757e-3, "psi"),
    ),
    "share": _named((1, "percent, per cent, pct")),
    "density": _named((1, "per km"), (1 / MILE_KM, "per mile, per mi"), (10, "per 100 m")),
}


def unit_names(quantity: str) -> list[str]:
    return list(dict.fromkeys(unit.name for unit in QUANTITIES[quantity].values()))
