"""The kinds of table that Permway reads, and the columns that each may have."""

import math
from dataclasses import dataclass, replace
from typing import Literal

OLDEST_YEARS = 200


@dataclass(frozen=True)
class Column:
    """`names` are the headings that mean it, in the words of `headings.py`. One that ends in * needs a unit.

    `unit` is assumed when the heading gives none. `low` and `high` bound its values in our own unit.
    """

    name: str
    type: Literal["text", "number", "whole", "date", "laid", "month"]
    names: str
    quantity: str | None = None
    unit: str | None = None
    low: float = 0
    high: float = math.inf


@dataclass(frozen=True)
class TableKind:
    """A table of this kind has at least one column from each group of `needs`."""

    name: str
    title: str
    columns: tuple[Column, ...]
    needs: tuple[tuple[str, ...], ...]

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


def _chainage(name: str, names: str) -> Column:
    return Column(name, "number", names, "chainage", low=-1_000, high=20_000)


def _age(name: str, names: str) -> Column:
    return Column(name, "number", names, "time", "years", high=OLDEST_YEARS)


_PLACE = (
    Column("section", "text", "section, track section"),
    Column("line", "text", "line, route, elr, subdivision"),
    Column("track", "text", "track, road"),
)
_FROM = _chainage("from_km", "from, from chainage, from location, pkd")
_TO = _chainage("to_km", "to, to chainage, to location, pkf")
_SPOT = (
    _chainage("chainage_km", "chainage, location, *"),
    Column(
        "distance_km",
        "number",
        "distance, offset, distance from, position*",
        "length",
        high=2_000,
    ),
)
_DATE = Column(
    "date",
    "date",
    "date, survey date, inspection date, test date, found date, surveyed, inspected, found",
)
_LAID = "laid, laid year, laid date"
_TONNAGE = Column(
    "tonnage_mgt",
    "number",
    "tonnage, accumulated tonnage, accumulated*, accumulated traffic, tonnage since renewal, total tonnage",
    "tonnage",
    high=100_000,
)
COUNTS = (
    Column("failed_rails", "number", "failed rail, rail defects, rail failures"),
    Column("failed_sleepers", "number", "failed sleeper, sleeper defects, sleeper failures"),
    Column(
        "failed_fastenings",
        "number",
        "failed fastening, fastening defects, fastening failures",
    ),
    Column("pumping_sleepers", "number", "pumping, pumping sleeper, ballast pumping, wet beds"),
)
_CLASS = Column("track_class", "whole", "track class, fra class", low=1, high=20)
_SPEED = Column(
    "speed_kmh",
    "number",
    "speed*, line speed*, max speed*, v max*, vmax*",
    "speed",
    low=1,
    high=700,
)
DUTIES = (
    Column("sharp_curves", "text", "sharp curves"),
    Column("passenger_trains", "text", "passenger trains"),
    Column("hazardous_goods", "text", "hazardous goods, hazardous materials, hazmat"),
)
_REGISTER = (
    *_PLACE,
    _FROM,
    _TO,
    Column("length_km", "number", "length, section length, track length", "length", high=20_000),
    _TONNAGE,
    Column(
        "annual_mgt",
        "number",
        "annual*, annual tonnage, annual traffic",
        "tonnage",
        high=2_000,
    ),
    Column(
        "sleepers_per_km",
        "number",
        "sleeper*, sleeper density",
        "density",
        low=100,
        high=10_000,
    ),
    Column(
        "sleeper_spacing_km",
        "number",
        "sleeper spacing, spacing",
        "length",
        low=1e-4,
        high=1e-2,
    ),
    _age("sleeper_age_years", "sleeper age"),
    _age("rail_age_years", "rail age"),
    Column(
        "sleepers_laid",
        "laid",
        "sleeper laid, sleeper laid year, sleeper laid date, sleeper year",
    ),
    Column("rails_laid", "laid", "rail laid, rail laid year, rail laid date, rail year"),
    Column("laid", "laid", _LAID),
    *COUNTS,
    _CLASS,
    _SPEED,
    *DUTIES,
)

SECTIONS = TableKind("sections", "a register of sections", _REGISTER, (("section", "from_km"),))
DEFECT_COUNTS = replace(
    SECTIONS,
    name="counts",
    title="counts of defects against tonnage",
    needs=(*SECTIONS.needs, ("tonnage_mgt",), tuple(column.name for column in COUNTS)),
)
SURVEY = TableKind(
    "survey",
    "a sleeper survey",
    (
        *_PLACE,
        Column("sleeper", "whole", "sleeper, sleeper index", low=1, high=10_000_000),
        *_SPOT,
        Column("state", "text", "state, sleeper state"),
        Column("failed", "text", "failed, is failed"),
        _age("age_years", "age, sleeper age"),
        Column("laid", "laid", f"{_LAID}, sleeper laid, sleeper laid year"),
        _DATE,
    ),
    (("sleeper", "chainage_km", "distance_km"),),
)
RAILS = TableKind(
    "rails",
    "rail defects or inspections",
    (
        *_PLACE,
        Column("rail", "text", "rail, side, rail side"),
        Column("element", "whole", "element, rail element", low=1, high=10_000_000),
        *_SPOT,
        Column("state", "text", "state, rail state, defect state, finding, severity"),
        Column(
            "crack_km",
            "number",
            "crack, size, crack size, defect size, crack depth",
            "length",
            high=1e-3,
        ),
        Column(
            "head_percent",
            "number",
            "head, head area, head share",
            "share",
            "percent",
            high=100,
        ),
        Column("monitor", "text", "monitor, found by, reported by"),
        _age("age_years", "age, rail age"),
        Column("laid", "laid", f"{_LAID}, rail laid, rail laid year"),
        _TONNAGE,
        _DATE,
    ),
    (("element", "chainage_km", "distance_km"), ("state", "crack_km", "head_percent")),
)
TRAFFIC = TableKind(
    "tonnage",
    "a monthly tonnage ledger",
    (
        *_PLACE,
        _FROM,
        _TO,
        Column("year", "whole", "year", low=1800, high=3000),
        Column("month", "month", "month, date, period, year month"),
        Column(
            "mgt",
            "number",
            "*, tonnage, monthly*, monthly tonnage, traffic, total*",
            "tonnage",
            high=200,
        ),
    ),
    (("month",), ("from_km", "section"), ("mgt",)),
)
GEOMETRY = TableKind(
    "geometry",
    "geometry defects",
    (
        *_PLACE,
        *_SPOT,
        Column(
            "measure",
            "text",
            "measure, parameter, channel, defect, defect type, dfct type, exception type",
        ),
        Column(
            "size",
            "number",
            "amplitude, size, value, defect amplitude, def ampltd",
            "length",
            low=-1e-3,
            high=1e-3,
        ),
        replace(_CLASS, names="class, track class, fra class"),
        _SPEED,
        Column("curve", "text", "curve, on curve, tangent or curve, tsc cd"),
        _DATE,
    ),
    (("chainage_km", "distance_km"), ("measure",), ("size",)),
)
LIFETIMES = TableKind(
    "lifetimes",
    "lifetimes",
    (
        Column(
            "time",
            "number",
            "time, age, life, lifetime, duration, exit",
            "life",
            "years",
            high=1e12,
        ),
        Column("event", "text", "event, failed, failure, state"),
        Column("entry", "number", "entry, entry age, entry time", "life", "years", high=1e12),
        Column("last_sound", "number", "last sound, last sound age", "life", "years", high=1e12),
    ),
    (("time",), ("event",)),
)

SOUNDINGS = TableKind(
    "soundings",
    "penetrometer soundings",
    (
        Column("sounding", "text", "sounding, borehole, probe, sondage, test point"),
        Column("layer", "text", "layer, stratum, couche"),
        Column("thickness", "number", "thickness, layer thickness, epaisseur", "length", high=0.03),
        Column("top", "number", "top, top depth, depth from, from depth", "length", high=0.1),
        Column(
            "bottom",
            "number",
            "bottom, base, bottom depth, depth to, to depth",
            "length",
            high=0.1,
        ),
        Column(
            "qd_mpa",
            "number",
            "qd, q d, cone resistance, tip resistance",
            "pressure",
            high=1e3,
        ),
        Column(
            "modulus_mpa",
            "number",
            "modulus, e, youngs modulus, young s modulus, module",
            "pressure",
            high=5e4,
        ),
    ),
    (("sounding",), ("layer",), ("thickness", "bottom"), ("modulus_mpa", "qd_mpa")),
)

# Where a header fits several kinds equally well, the earlier is taken.
KINDS = {
    kind.name: kind
    for kind in (TRAFFIC, SURVEY, RAILS, GEOMETRY, SECTIONS, DEFECT_COUNTS, LIFETIMES, SOUNDINGS)
}
