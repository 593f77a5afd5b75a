"""The kinds of table that Permway reads, and the columns that each may have."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from permway.files.dates import EARLIEST_YEAR, LATEST_YEAR

OLDEST_YEARS = 200  # the greatest age that a sleeper or a rail may be given
NO_PRACTICAL_LIMIT = 1e12  # a `high` so large that messages do not mention it

_HIGHEST_ITEM_NUMBER = 10_000_000  # of a sleeper or a rail element in its section
_WIDEST_GAUGE_KM = 2e-3
_USUAL_AGES = (0, 100)
_UNKNOWN_SIZES = ("-1", "999", "9999", "99999")


@dataclass(frozen=True, eq=False)  # comparing by identity makes it quick as a cache's key
class Column:
    """A column that Permway understands.

    Attributes:
        name: Our name for it, which is always understood as a heading.
        type: What its cells hold. "whole" is a whole number, "laid" is a date or a bare year, and
            "period" is a date, a month, a quarter or the like.
        names: The other headings that mean it, separated by commas, in the standard words of
            `headings.py`. One that ends in * counts only with a unit. A * alone matches a heading
            that is nothing but a unit, such as "km".
        quantity: What it measures, as a key of `units.QUANTITIES`, or None if it has no unit.
        unit: The unit to assume if the heading gives none.
        low: The least value allowed, in our own unit of the quantity. Every length is in km.
        high: The greatest value allowed, in the same unit.
        usual: The range of a usual value. If most lie outside it, the unit is questioned.
        unknown_markers: The figures that databases put in it when its value is not known.
    """

    name: str
    type: Literal["text", "number", "whole", "date", "laid", "period"]
    names: str
    quantity: str | None = None
    unit: str | None = None
    low: float = 0
    high: float = math.inf
    usual: tuple[float, float] | None = None
    unknown_markers: tuple[str, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.type in ("number", "whole")


@dataclass(frozen=True)
class TableKind:
    """A kind of table, such as a sleeper survey.

    Attributes:
        name: What users call it in `--as` and `kind=`.
        title: What messages call it.
        columns: The columns that it may have. If a heading could mean two, the earlier gets it.
        needs: Groups of column names. The table must have at least one column from each group.
    """

    name: str
    title: str
    columns: tuple[Column, ...]
    needs: tuple[tuple[str, ...], ...]

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


def _chainage(name: str, names: str) -> Column:
    # The longest line in the world is under 10,000 km.
    return Column(name, "number", names, "chainage", low=-1_000, high=20_000, usual=(0, 10_000))


def _length(name: str, names: str, *, low_km: float = 0, high_km: float) -> Column:
    return Column(name, "number", names, quantity="length", low=low_km, high=high_km)


def _laid(name: str, names: str) -> Column:
    return Column(name, "laid", names, unknown_markers=("0", "0000", "9999"))


def _pressure(name: str, names: str, *, high_mpa: float) -> Column:
    return Column(name, "number", names, quantity="pressure", high=high_mpa)


def _age(name: str, names: str) -> Column:
    return Column(
        name,
        "number",
        names,
        quantity="time",
        unit="years",
        high=OLDEST_YEARS,
        usual=_USUAL_AGES,
    )


def _life(name: str, names: str) -> Column:
    """Return a column of ages in a table of lifetimes, which may be measured in time or in MGT."""
    # The other ages are no greater than `time`, so only its unit need be questioned.
    usual = _USUAL_AGES if name == "time" else None
    return Column(name, "number", names, "life", "years", high=NO_PRACTICAL_LIMIT, usual=usual)


# The columns that several kinds of table share.

_SECTION_LINE_AND_TRACK = (
    Column("section", "text", "section, track section"),
    Column("line", "text", "line, route, elr, subdivision"),
    Column("track", "text", "track, road"),
    Column("prefix", "text", "chainage prefix, chainage suffix"),
)
_FROM_AND_TO = (
    _chainage("from_km", "from, from chainage, from location, from chainage location, pkd"),
    _chainage("to_km", "to, to chainage, to location, to chainage location, pkf"),
)
_CHAINAGE_AND_DISTANCE = (
    _chainage("chainage_km", "chainage, location, chainage location, *"),
    _length("distance_km", "distance, offset, distance from, position*", high_km=2_000),
)
_DATE = Column(
    "date",
    "date",
    "date, survey date, inspection date, test date, found date, surveyed, inspected, found",
)
# In a heading, "daily", "per month" and the like all count as the word "annual".
_RATE_NAMES = "annual*, annual tonnage, annual traffic"
_LAID_NAMES = "laid, laid year, laid date"
_ACCUMULATED_TONNAGE = Column(
    "tonnage_mgt",
    "number",
    "tonnage, accumulated tonnage, accumulated*, accumulated traffic, tonnage since renewal, "
    "total tonnage",
    quantity="tonnage",
    high=100_000,
    usual=(0.01, 10_000),
)
_TRACK_CLASS = Column("track_class", "whole", "track class, fra class", low=1, high=20)
_SPEED = Column(
    "speed_kmh",
    "number",
    "speed*, line speed*, max speed*, v max*, vmax*",
    quantity="speed",
    low=1,
    high=700,
)

# A register is the railway's list of its sections. These columns count the defects seen on each.
# A pumping sleeper is one that moves up and down in wet ballast.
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
# The same counts, if a register gives them for each km or mile.
COUNTS_PER_KM = tuple(
    Column(f"{count.name}_per_km", "number", count.names.replace(",", "*,") + "*", "density")
    for count in COUNTS
)
# A register's columns of yes or no, for the conditions that bring a section under stricter rules.
DUTIES = (
    Column("sharp_curves", "text", "sharp curves"),
    Column("passenger_trains", "text", "passenger trains"),
    Column("hazardous_goods", "text", "hazardous goods, hazardous materials, hazmat"),
)

SECTIONS = TableKind(
    name="sections",
    title="a register of sections",
    columns=(
        *_SECTION_LINE_AND_TRACK,
        *_FROM_AND_TO,
        Column(
            "length_km",
            "number",
            "length, section length, track length",
            quantity="length",
            high=20_000,
            usual=(0, 2_000),
        ),
        _ACCUMULATED_TONNAGE,
        Column(
            "annual_mgt",
            "number",
            _RATE_NAMES,
            quantity="traffic",
            high=2_000,
            usual=(0.001, 500),
        ),
        Column(
            "sleepers_per_km",
            "number",
            "sleeper*, sleeper density",
            quantity="density",
            low=100,
            high=10_000,
        ),
        Column(
            "sleeper_spacing_km",
            "number",
            "sleeper spacing, spacing",
            quantity="length",
            low=1e-4,
            high=1e-2,
            unknown_markers=("0",),
        ),
        _age("sleeper_age_years", "sleeper age"),
        _age("rail_age_years", "rail age"),
        _laid(
            "sleepers_laid",
            "sleeper laid, sleeper laid year, sleeper laid date, sleeper year",
        ),
        _laid("rails_laid", "rail laid, rail laid year, rail laid date, rail year"),
        _laid("laid", _LAID_NAMES),
        *COUNTS_PER_KM,
        *COUNTS,
        _TRACK_CLASS,
        _SPEED,
        *DUTIES,
    ),
    needs=(("section", "from_km"),),
)
DEFECT_COUNTS = TableKind(
    name="counts",
    title="counts of defects against tonnage",
    columns=SECTIONS.columns,
    needs=(
        *SECTIONS.needs,
        ("tonnage_mgt",),
        tuple(column.name for column in COUNTS + COUNTS_PER_KM),
    ),
)
SURVEY = TableKind(
    name="survey",
    title="a sleeper survey",
    columns=(
        *_SECTION_LINE_AND_TRACK,
        Column("sleeper", "whole", "sleeper, sleeper index", low=1, high=_HIGHEST_ITEM_NUMBER),
        *_CHAINAGE_AND_DISTANCE,
        Column("state", "text", "state, sleeper state"),
        Column("failed", "text", "failed, is failed"),
        _age("age_years", "age, sleeper age"),
        _laid("laid", f"{_LAID_NAMES}, sleeper laid, sleeper laid year"),
        _DATE,
    ),
    needs=(("sleeper", "chainage_km", "distance_km"),),
)
RAILS = TableKind(
    name="rails",
    title="rail defects or inspections",
    columns=(
        *_SECTION_LINE_AND_TRACK,
        Column("rail", "text", "rail, side, rail side"),
        Column("element", "whole", "element, rail element", low=1, high=_HIGHEST_ITEM_NUMBER),
        *_CHAINAGE_AND_DISTANCE,
        Column("state", "text", "state, rail state, defect state, finding, severity"),
        Column(
            "kind",
            "text",
            "defect, defect type, defect kind, uic, uic defect",
        ),
        Column("broken", "text", "broken, is broken, broken rail, rail break, service failure"),
        Column(
            "head_percent",
            "number",
            "head, head area, head share, size*, defect size*, crack*, crack size*",
            quantity="share",
            unit="percent",
            high=100,
            unknown_markers=_UNKNOWN_SIZES,
        ),
        Column(
            "crack_km",
            "number",
            "crack, size*, crack size, defect size*, crack depth",
            quantity="length",
            high=0.1,  # a split head may be given here
            unknown_markers=("-1", "9999", "99999"),
        ),
        Column(
            "length_km",
            "number",
            "defect length*, crack length*",
            quantity="length",
            high=0.1,
            unknown_markers=_UNKNOWN_SIZES,
        ),
        # What a size measures depends on the kind of defect, so `rail_sizes.py` reads it.
        Column(
            "size",
            "text",
            "size, defect size",
            quantity="defect size",
            unknown_markers=_UNKNOWN_SIZES,
        ),
        Column(
            "monitor",
            "text",
            "monitor, found by, reported by, detected by, discovered by, how found, detection, "
            "detection method",
        ),
        _age("age_years", "age, rail age"),
        _laid("laid", f"{_LAID_NAMES}, rail laid, rail laid year"),
        _ACCUMULATED_TONNAGE,
        _DATE,
    ),
    needs=(
        ("element", "chainage_km", "distance_km"),
        ("state", "kind", "head_percent", "crack_km", "size", "length_km", "broken"),
    ),
)
TRAFFIC = TableKind(
    name="tonnage",
    title="a tonnage ledger",
    columns=(
        *_SECTION_LINE_AND_TRACK,
        *_FROM_AND_TO,
        Column(
            "year",
            "whole",
            "year, financial year, fiscal year, fy",
            low=EARLIEST_YEAR,
            high=LATEST_YEAR,
        ),
        Column(
            "month",
            "period",
            "month, date, period, year month, week ending, month ending, period ending, "
            "year ending, quarter ending",
        ),
        Column("from_date", "period", "from, from date, from period, from month"),
        Column("to_date", "period", "to, to date, to period, to month"),
        Column("covers", "text", "covers"),
        Column("year_starts", "whole", "year starts", low=1, high=12),
        Column(
            "mgt",
            "number",
            f"*, tonnage, traffic, total*, {_RATE_NAMES}",
            quantity="traffic",
            high=100_000,
            usual=(1e-5, 2_000),
        ),
    ),
    needs=(("month", "year", "from_date", "to_date"), ("from_km", "section"), ("mgt",)),
)
GEOMETRY = TableKind(
    name="geometry",
    title="geometry defects",
    columns=(
        *_SECTION_LINE_AND_TRACK,
        *_CHAINAGE_AND_DISTANCE,
        Column(
            "measure",
            "text",
            "measure, parameter, channel, defect, defect type, dfct type, exception type",
        ),
        _length(
            "size",
            "amplitude, size, value, defect amplitude, defect ampltd",
            low_km=-1e-3,
            high_km=_WIDEST_GAUGE_KM,
        ),
        _length(
            "nominal_gauge",
            "nominal gauge*, nominal gage*, design gauge*",
            low_km=3e-4,
            high_km=_WIDEST_GAUGE_KM,
        ),
        replace(_TRACK_CLASS, names="class, track class, fra class"),
        _SPEED,
        _length("chord", "chord*, chord length*", high_km=1),
        Column("curve", "text", "curve, on curve, tangent or curve, tsc"),
        _DATE,
    ),
    needs=(("chainage_km", "distance_km"), ("measure",), ("size",)),
)
LIFETIMES = TableKind(
    name="lifetimes",
    title="lifetimes",
    columns=(
        _life(
            "time",
            "time, age, life, lifetime, duration, exit, exit age, exit time, age removal, "
            "age replacement, age failure, failure time, time to failure, ttf, survival time, "
            "service life, service*, time service, operating*, operating time, time to, age to, "
            "state time to, "
            "stop, stop time, time to f or s",
        ),
        Column("count", "whole", "count, quantity, qty, frequency, freq, multiplicity", high=1e9),
        Column(
            "event",
            "text",
            "event, failed, failure, failures, state, outcome, event indicator, f s, f per s, "
            "f or s, state f or s, state f per s",
        ),
        Column(
            "censored",
            "text",
            "censored, is censored, right censored, suspended, suspension, suspensions, "
            "survived, survivors, service, still service",
        ),
        _life(
            "entry",
            "entry, entry age, entry time, truncation, truncation age, left truncation, "
            "age first observed",
        ),
        _life(
            "last_sound",
            "last sound, last sound age, last inspected, last inspection, last good, "
            "last good age, last ok",
        ),
    ),
    needs=(("time",), ("event", "censored")),
)
SOUNDINGS = TableKind(
    name="soundings",
    title="penetrometer soundings",
    columns=(
        Column("sounding", "text", "sounding, borehole, probe, sondage, test point"),
        Column("layer", "text", "layer, stratum, couche"),
        _length("thickness", "thickness, layer thickness, epaisseur", high_km=0.03),
        _length("top", "top, top depth, depth from, from depth", high_km=0.1),
        _length("bottom", "bottom, base, bottom depth, depth to, to depth", high_km=0.1),
        _pressure("qd_mpa", "qd, q d, cone resistance, tip resistance", high_mpa=1e3),
        _pressure(
            "modulus_mpa",
            "modulus, e, youngs modulus, young s modulus, module",
            high_mpa=5e4,
        ),
    ),
    needs=(("sounding",), ("layer",), ("thickness", "bottom"), ("modulus_mpa", "qd_mpa")),
)

# Where a header fits several kinds equally well, the earlier is taken.
KINDS = {
    kind.name: kind
    for kind in (TRAFFIC, SURVEY, RAILS, GEOMETRY, SECTIONS, DEFECT_COUNTS, LIFETIMES, SOUNDINGS)
}
