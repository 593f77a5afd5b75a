"""The units that tables use, and the trade's names for them.

The reader converts each quantity to one unit, called our own: km for every length however small,
years, MGT (millions of gross tonnes), km/h and MPa.
"""

import re
from typing import NamedTuple

MILE_KM = 1.609344
SHORT_TON_TONNES = 0.90718474
CHAINS_IN_A_MILE = 80
YARDS_IN_A_MILE = 1760
FEET_IN_A_MILE = 5280
METRES_IN_A_KM = 1e3
MM_IN_A_KM = 1e6
DAYS_IN_A_YEAR = 365.25
PERIODS_IN_A_YEAR = {
    "day": DAYS_IN_A_YEAR,
    "week": DAYS_IN_A_YEAR / 7,
    "month": 12,
    "quarter": 4,
    "year": 1,
}

_LETTERS_AND_DIGITS = re.compile(r"[^\W_]+")


class Subdivision(NamedTuple):
    """A smaller unit that is written after the decimal mark, as 12.40 is 12 miles and 40 chains.

    Attributes:
        per_unit: How many of it make up the larger unit.
        digits: How many digits it is written with.
    """

    per_unit: int
    digits: int


class Unit(NamedTuple):
    """A unit in which a table may give a quantity.

    Attributes:
        name: What messages call it.
        factor: What to multiply by to convert to our own unit of the quantity.
        subdivision: What the figures after the decimal mark count, if they are not a fraction.
        period: For a rate of traffic, the key of `PERIODS_IN_A_YEAR` that it is per. The factor
            then converts to MGT a year.
    """

    name: str
    factor: float
    subdivision: Subdivision | None = None
    period: str = ""


def lookup_key(text: str) -> str:
    """Return a unit or a heading as bare words in lower case: "Km/h" becomes "km per h"."""
    spelt_out = text.casefold().replace("/", " per ").replace("%", " percent ")
    return " ".join(_LETTERS_AND_DIGITS.findall(spelt_out))


def per_period(unit: Unit, period: str) -> Unit:
    """Return a unit of tonnage as a rate per *period*, if there is one and it is not yet a rate."""
    if unit.period or not period:
        return unit
    factor = unit.factor * PERIODS_IN_A_YEAR[period]
    return Unit(f"{unit.name} per {period}", factor, period=period)


def _spellings(names: str, factor: float) -> dict[str, Unit]:
    """Return one unit under each of its comma-separated names. The first is the one shown."""
    spellings = names.split(", ")
    unit = Unit(spellings[0], factor)
    return {lookup_key(spelling): unit for spelling in spellings}


_LENGTHS = {
    **_spellings("km, kms, kilometres, kilometers, kilometre, kilometer", 1),
    **_spellings("m, metres, meters, metre, meter", 1e-3),
    **_spellings("cm", 1e-5),
    **_spellings("mm", 1e-6),
    **_spellings("miles, mile, mi, decimal miles", MILE_KM),
    **_spellings("chains, chain, ch", MILE_KM / CHAINS_IN_A_MILE),
    **_spellings("yards, yard, yd, yds, yardage", MILE_KM / YARDS_IN_A_MILE),
    **_spellings("feet, foot, ft, footage", MILE_KM / FEET_IN_A_MILE),
    **_spellings("inches, inch, in", MILE_KM / 63360),
}
_MILES_AND_CHAINS = Unit("miles.chains", MILE_KM, Subdivision(CHAINS_IN_A_MILE, digits=2))
_MILES_AND_YARDS = Unit("miles.yards", MILE_KM, Subdivision(YARDS_IN_A_MILE, digits=4))
_MILES_AND_FEET = Unit("miles.feet", MILE_KM, Subdivision(FEET_IN_A_MILE, digits=4))
_CHAINAGES = {
    **_LENGTHS,
    **dict.fromkeys(("miles chains", "miles and chains", "m ch", "mi ch"), _MILES_AND_CHAINS),
    **dict.fromkeys(("miles yards", "miles and yards", "m yd", "mi yd"), _MILES_AND_YARDS),
    **dict.fromkeys(("miles feet", "miles and feet", "mi ft"), _MILES_AND_FEET),
    "km m": Unit("km+m", 1),
}
_TIMES = {
    **_spellings("years, year, yrs, yr, y, a, ans, jahre", 1),
    **_spellings("months, month, mo, mois", 1 / 12),
    **_spellings("weeks, week, wks, wk", 7 / DAYS_IN_A_YEAR),
    **_spellings("days, day, d, jours, tage", 1 / DAYS_IN_A_YEAR),
    **_spellings("hours, hour, hrs, hr, h", 1 / (24 * DAYS_IN_A_YEAR)),
}
# "Tons" alone is left out, since those could be metric, short or long.
_TONNAGES = {
    **_spellings(
        "MGT, Mt, million tonnes, million gross tonnes, million metric tons, metric MGT",
        1,
    ),
    **_spellings("kt, thousand tonnes, thousand gross tonnes", 1e-3),
    **_spellings("tonnes, t, gross tonnes, metric tons", 1e-6),
    **_spellings(
        "million short tons, million US tons, US MGT, short MGT, MGT short tons",
        SHORT_TON_TONNES,
    ),
    **_spellings("short tons, US tons", SHORT_TON_TONNES * 1e-6),
}
_PERIOD_BY_SPELLING = {period: period for period in PERIODS_IN_A_YEAR}
_PERIOD_BY_SPELLING |= {"yr": "year", "a": "year", "annum": "year", "d": "day", "wk": "week"}
_TRAFFIC = _TONNAGES | {
    f"{key} per {spelling}": per_period(unit, period)
    for key, unit in _TONNAGES.items()
    for spelling, period in _PERIOD_BY_SPELLING.items()
}
_SHARES = _spellings("percent, per cent, pct, percent of head, percent head, percent ha", 1)
_SHARES |= _spellings("fraction", 100)
# A unit with "or" in it has the first for a transverse defect, and the second for any other.
_DEFECT_SIZES = {
    **_spellings("percent or inches, percent or in, percent per in", _LENGTHS["in"].factor),
    **_spellings("percent or mm, percent per mm", _LENGTHS["mm"].factor),
    **_spellings("fraction or inches", _LENGTHS["in"].factor),
    **_spellings("fraction or mm", _LENGTHS["mm"].factor),
    **_SHARES,
    **{key: unit for key, unit in _LENGTHS.items() if unit.name in ("mm", "cm", "inches")},
}
_SPEEDS = {
    **_spellings("km/h, kmh, kph, km h", 1),
    **_spellings("mph, miles per hour", MILE_KM),
}
_PRESSURES = {
    **_spellings("MPa, N/mm2, MN/m2", 1),
    **_spellings("kPa, kN/m2", 1e-3),
    **_spellings("GPa", 1e3),
    **_spellings("bar", 0.1),
    **_spellings("psi", 6.894757e-3),
}
_DENSITIES = {
    **_spellings("per km", 1),
    **_spellings("per mile, per mi", 1 / MILE_KM),
    **_spellings("per 100 m", 10),
}

# The units of each quantity, by their lookup keys. Our own unit is the first, with the factor 1.
QUANTITIES = {
    "length": _LENGTHS,
    "chainage": _CHAINAGES,
    "time": _TIMES,
    "life": _TIMES | _spellings("MGT", 1),  # a life in MGT stays in MGT
    "tonnage": _TONNAGES,
    "speed": _SPEEDS,
    "pressure": _PRESSURES,
    "traffic": _TRAFFIC,  # a tonnage, or a rate of it
    "share": _SHARES,
    "defect size": _DEFECT_SIZES,
    "density": _DENSITIES,  # of sleepers along the track
}


def units_of(quantity: str | None) -> dict[str, Unit]:
    """Return the units of a quantity by their lookup keys. With no quantity there are none."""
    return QUANTITIES[quantity] if quantity else {}


def our_unit_of(quantity: str | None) -> Unit | None:
    """Return the unit in which Permway holds a quantity."""
    return next(iter(units_of(quantity).values()), None)


def unit_names(quantity: str) -> list[str]:
    """Return one name for each unit of a quantity, leaving out the rates."""
    units = QUANTITIES[quantity].values()
    return list(dict.fromkeys(unit.name for unit in units if not unit.period))


def is_unit(text: str) -> bool:
    """Return whether *text* is a unit of any quantity."""
    return any(lookup_key(text) in units for units in QUANTITIES.values())
