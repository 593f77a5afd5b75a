"""Tables whose true values are known, each written in a random mixture of ordinary forms.

Some forms cannot be read without help. A table then carries the *facts* that its owner knows, as
the options that would state them, and words that a refusal must have to name its cause.
"""

import csv
import io
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta

from tests.support import tables
from tests.support.workbooks import WRITERS, Formatted

MILE_KM = 1.609344


@dataclass
class RandomTable:
    """A table by its columns.

    Attributes:
        columns: Each column's heading, subheading and cells.
        read: A function that reads the file, with some options, into values like `truth`.
    """

    kind: str
    read: object
    truth: object = None
    columns: list = field(default_factory=list)
    facts: list = field(default_factory=list)
    causes: list = field(default_factory=list)

    def add(self, heading, cells, subheading=""):
        self.columns.append((heading, subheading, list(cells)))

    def needs(self, cause, *facts):
        self.causes.append(cause)
        self.facts += facts


def random_table(rng):
    return rng.choice([_register, _lifetimes, _rail_log, _geometry, _ledger])(rng)


# Chainages


def _chainage_form(rng, table):
    """Choose a way to write chainages.

    Return a function that adds a column of so many small units to the table, and that unit in km.
    """
    in_metres = {
        "decimal km": lambda word, name, n: table.add(f"{word} km", [m / 1000 for m in n]),
        "metres": lambda word, name, n: table.add(f"{word} (m)", n),
        "plus": lambda word, name, n: table.add(word, [f"{m // 1000}+{m % 1000:03}" for m in n]),
        "padded": lambda word, name, n: table.add(
            word,
            [f"PK {m // 1000:03}+{m % 1000:03}" for m in n],
        ),
        "after km": lambda word, name, n: table.add(
            word,
            [f"km {m // 1000},{m % 1000:03}" for m in n],
        ),
        "with units": lambda word, name, n: table.add(
            word,
            [f"{m // 1000}km {m % 1000}m" for m in n],
        ),
        "formatted": lambda word, name, n: table.add(
            f"{word} km",
            [Formatted(m, '0"+"000', f"{m // 1000}+{m % 1000:03}") for m in n],
        ),
        "two columns": lambda word, name, n: _add_parts(table, f"{word} km", f"{word} m", n, 1000),
        "plus column": lambda word, name, n: _add_parts(table, f"{word} km", "+m", n, 1000),
        "subheadings": lambda word, name, n: _add_subheaded(table, word, ("km", "m"), n, 1000),
        "no unit": lambda word, name, n: _add_unitless(table, word, name, n),
    }
    in_yards = {
        "two columns": lambda word, name, n: _add_parts(
            table,
            f"{word} miles",
            f"{word} yards",
            n,
            1760,
        ),
        "subheadings": lambda word, name, n: _add_subheaded(
            table,
            word,
            ("Miles", "Yards"),
            n,
            1760,
        ),
        "with units": lambda word, name, n: table.add(
            word,
            [f"{y // 1760}m {y % 1760}yds" for y in n],
        ),
        "British": lambda word, name, n: _add_british(table, word, name, n),
    }
    in_feet = {"feet": lambda word, name, n: _add_parts(table, f"{word} MP", "Feet", n, 5280)}
    choices = [
        (add, unit_km)
        for forms, unit_km in (
            (in_metres, 0.001),
            (in_yards, MILE_KM / 1760),
            (in_feet, MILE_KM / 5280),
        )
        for add in forms.values()
    ]
    return rng.choice(choices)


def _add_parts(table, larger, smaller, amounts, parts):
    table.add(larger, [amount // parts for amount in amounts])
    table.add(smaller, [amount % parts for amount in amounts])


def _add_subheaded(table, word, units, amounts, parts):
    table.add(word, [amount // parts for amount in amounts], subheading=units[0])
    table.add("", [amount % parts for amount in amounts], subheading=units[1])


def _add_unitless(table, word, name, metres):
    table.add(word, metres)
    table.needs("has no unit", f'--map "{name}=[m]"')


def _add_british(table, word, name, yards):
    if not any(heading == "ELR" for heading, _, _ in table.columns):
        table.add("ELR", ["ABC"] * len(yards))
    table.add(f"{word} miles", [round(y // 1760 + y % 1760 / 10_000, 4) for y in yards])
    table.needs("may not be in decimal miles", f'--map "{name}=[miles.yards]"')


def _places(rng, count):
    return sorted(rng.sample(range(21_001, 99_000, 7), count))


# The kinds of table


def _register(rng):
    def read(path, reading):
        return [
            (section.from_km, section.to_km, section.tonnage_mgt, section.annual_mgt)
            for section in tables.read_sections(path, reading)
        ]

    table = RandomTable("sections", read)
    count = rng.randint(2, 6)
    table.add(rng.choice(["Section", "Segment ID"]), [f"S{number}" for number in range(count)])
    ends = _places(rng, count + 1)
    listed = [ends[:-1], ends[1:]]
    if rng.random() < 0.2:
        listed.reverse()
        table.needs("before the start of its range", "--descending")
    add_chainage, unit_km = _chainage_form(rng, table)
    words = rng.choice([("From", "To"), ("Start", "End")])
    for word, name, amounts in zip(words, ("from_km", "to_km"), listed, strict=True):
        add_chainage(word, name, amounts)

    totals = [rng.randint(20, 900) for _ in range(count)]
    annuals = [rng.randint(2, 80) / 2 for _ in range(count)]
    _add_tonnages(rng, table, totals, annuals)
    table.truth = [
        (start * unit_km, end * unit_km, total, annual)
        for start, end, total, annual in zip(ends, ends[1:], totals, annuals, strict=False)
    ]
    return table


def _add_tonnages(rng, table, totals, annuals):
    if rng.random() < 0.15:
        table.add("Tonnage (MGT)", annuals, subheading="Annual")
        table.add("", totals, subheading="Cumulative")
        return
    in_millions = [Formatted(total * 10**6, "0,,", str(total)) for total in totals]
    heading, cells, cause, fact = rng.choice(
        [
            ("Tonnage (MGT)", totals, None, None),
            ("Cumulative tonnage (kt)", [total * 1000 for total in totals], None, None),
            ("Accumulated MGT", in_millions, None, None),
            ("Tonnage", totals, "has no unit", "[MGT]"),
            ("Tonnage (t)", totals, "hard to believe", "[MGT]"),
            ("MGT", totals, "yearly or accumulated", "MGT"),
        ],
    )
    table.add(heading, cells)
    if cause:
        table.needs(cause, f'--map "tonnage_mgt={fact}"')
    heading, per_mgt_a_year, unit = rng.choice(
        [
            ("Annual MGT", 1, None),
            ("MGTPA", 1, None),
            ("Tonnage (tonnes per day)", 10**6 / 365.25, None),
            ("Daily traffic (t)", 10**6 / 365.25, None),
            ("Traffic (kt/week)", 7000 / 365.25, None),
            ("MGT per month", 1 / 12, None),
            ("Tonnage (tons per day)", 10**6 / 365.25 / 0.90718474, "short tons"),
        ],
    )
    table.add(heading, [round(annual * per_mgt_a_year, 8) for annual in annuals])
    if unit:
        table.needs("is not clear", f'--map "annual_mgt=[{unit}]"')


def _lifetimes(rng):
    table = RandomTable("lifetimes", tables.read_items)
    ages = rng.sample(range(8, 60), 6)
    failed = [True, True, False, False, *(rng.random() < 0.5 for _ in range(2))]
    counts = [1] * len(ages)
    if rng.random() < 0.4:
        table.add("Item", [f"R{number}" for number in range(len(ages))])
    heading, per_year, unit = rng.choice(
        [
            ("Time", 1, None),
            ("Age at removal (years)", 1, None),
            ("Service life (months)", 12, None),
            ("Operating hours", 8766, None),
            ("Age", 365.25, "days"),
        ],
    )
    table.add(heading, [age * per_year for age in ages])
    if unit:
        table.needs("hard to believe", f'--map "time=[{unit}]"')
    entries = [0] * len(ages)
    if rng.random() < 0.3:
        entries = [rng.randint(1, 7) for _ in ages]
        heading = rng.choice(["Entry", "Start age"])
        table.add(heading, [entry * per_year for entry in entries])
        if heading == "Start age":
            table.needs("may be another age", '--map "entry=Start age"')

    form = rng.choice(["single", "single", "counted", "life table"])
    if form != "single":
        counts = [rng.randint(1, 9) * 3 for _ in ages]
    if form == "life table":
        table.add("Failures", [count * flag for count, flag in zip(counts, failed, strict=True)])
        table.add(
            "Suspensions",
            [count * (not flag) for count, flag in zip(counts, failed, strict=True)],
        )
    else:
        _add_outcomes(rng, table, failed)
    if form == "counted":
        heading = rng.choice(["Quantity", "Frequency", "Number in state", "No. of units", "N"])
        table.add(heading, counts)
        if heading == "N":
            table.needs("how many items", '--map "count=N"')
    table.truth = Counter(dict(zip(zip(entries, ages, failed, strict=True), counts, strict=True)))
    return table


def _add_outcomes(rng, table, failed):
    heading, if_failed, if_not = rng.choice(
        [
            ("Event", 1, 0),
            ("Failed?", "yes", "no"),
            ("Censored", 0, 1),
            ("Suspended", "N", "Y"),
            ("Status", "Failed", "In service"),
            ("State F or S", "F", "S"),
            ("Censoring", "F", "C"),
            ("Failure", "T", "F"),
            ("Censor", 0, 1),
            ("Cens", 1, 0),
            ("Outcome", "Scrapped", "Left in"),
        ],
    )
    table.add(heading, [if_failed if flag else if_not for flag in failed])
    if heading == "Censor":
        table.needs("or that it did not", '--map "censored=Censor"')
    elif heading == "Cens":
        table.needs("or that it did not", '--value "event:1=failed"', '--value "event:0=censored"')
    elif heading == "Outcome":
        facts = ('--value "event:Scrapped=failed"', '--value "event:Left in=censored"')
        table.needs("whether the item failed", *facts)


def _rail_log(rng):
    table = RandomTable("rails", tables.read_rail_rows)
    add_chainage, unit_km = _chainage_form(rng, table)
    places = _places(rng, 5)
    table.add("Side", [rng.choice(["L", "Right", "RH"]) for _ in places])
    add_chainage("Location", "chainage_km", places)
    percents = [3, 20, rng.randint(6, 99), 70, 100]
    findings = [("x1", 3), *(("x2", percent) for percent in percents[1:4]), ("broken", 100)]
    form = rng.choice(
        ["plain", "sign", "format", "heading", "fraction", "log", "log", "unit column"],
    )
    if form == "plain":
        table.add("Head percent", percents)
    elif form == "sign":
        table.add("Size", [f"{percent} %" for percent in percents])
    elif form == "format":
        table.add(
            "Head area",
            [Formatted(percent / 100, "0%", f"{percent}%") for percent in percents],
        )
    elif form == "heading":
        table.add("Defect size (%)", percents)
    elif form == "fraction":
        table.add("Head", [percent / 100 for percent in percents])
        table.needs("could be a fraction", '--map "head_percent=[fraction]"')
    else:
        findings = _add_kinds_and_sizes(rng, table, has_units=form == "unit column")
    table.truth = [
        (place * unit_km, *finding) for place, finding in zip(places, findings, strict=True)
    ]
    return table


def _add_kinds_and_sizes(rng, table, *, has_units):
    """Add a railway's own log of five defects, and return the state and size that each has."""
    transverse, lengthwise, broken = rng.choice(
        [
            ("TDD", "VSH", "BRO"),
            ("Detail fracture", "Vertical split head", "Broken rail"),
            ("TD", "K7", "K9"),
        ],
    )
    if broken == "K9":
        table.needs(
            "not a kind of defect",
            '--value "kind:K7=lengthwise"',
            '--value "kind:K9=break"',
        )
    table.add("Defect type", [transverse, transverse, lengthwise, broken, transverse])
    table.add("Size", [20, rng.choice([9999, 0, "", "unknown"]), rng.choice([2, 240]), "", 10])
    if has_units:
        table.add("Unit", ["%", "%", "in", "", "%"])
        table.columns[-2][2][1] = "" if table.columns[-2][2][1] == 9999 else table.columns[-2][2][1]
    else:
        table.needs("has no unit", '--map "size=[percent or inches]"')
    heading, usual, in_service = rng.choice(
        [
            ("Found by", "CAR", "SERV"),
            ("How found", "Test", "In service"),
            ("Service failure", "N", "Y"),
        ],
    )
    table.add(heading, [usual] * 4 + [in_service])
    return [("x2", 20), ("x2", None), ("x2", None), ("broken", None), ("broken", None)]


def _geometry(rng):
    table = RandomTable("geometry", tables.read_geometry_rows)
    add_chainage, unit_km = _chainage_form(rng, table)
    places = _places(rng, 3)
    add_chainage("Location", "chainage_km", places)
    names = [
        rng.choice(["Profile", "Profile L", "Right Profile", "SURF_R", "LPROF62", "Surface 62 ft"]),
        rng.choice(["Alignment", "Align Left", "R ALIGN"]),
        rng.choice(["Gauge", "Wide gage", "GAGE_WIDE"]),
    ]
    table.add(rng.choice(["Defect type", "Parameter"]), names)
    is_whole_gauge = rng.random() < 0.5
    form = rng.choice(["mm", "inches", "fractions", "unit column"])
    if form == "mm":
        table.add("Size (mm)", [63.5, 31.75, 25.4 + 1435 * is_whole_gauge])
    elif form == "fractions":
        table.add("Size (in)", ["2 1/2", '1-1/4"', "57 1/2" if is_whole_gauge else "1"])
    else:
        table.add(
            "Value (in)" if form == "inches" else "Value",
            [2.5, 1.25, 1 + 56.5 * is_whole_gauge],
        )
        if form == "unit column":
            table.add("UoM", ["in"] * 3)
    measures = ("profile", "alignment", "gauge")
    sizes_mm = (63.5, 31.75, 25.4)
    table.truth = list(zip([place * unit_km for place in places], measures, sizes_mm, strict=True))
    return table


def _ledger(rng):
    """Return a ledger of one or two years from 2022, which has no leap day, at steady traffic."""
    table = RandomTable("tonnage", tables.read_traffic)
    months_in_row = rng.choice([1, 3, 12])
    years = 2 if months_in_row == 12 else rng.choice([1, 2])
    starts = [
        date(2022 + month // 12, month % 12 + 1, 1)
        for month in range(0, 12 * years + 1, months_in_row)
    ]
    ends = [start - timedelta(days=1) for start in starts[1:]]
    starts = starts[:-1]
    table.add("Section", ["A"] * len(starts))
    period = {1: "month", 3: "quarter", 12: "year"}[months_in_row]
    numbers = [(start.month - 1) // months_in_row + 1 for start in starts]
    form = rng.choice(["named", "numbered", "first day", "last day", "both days"])
    if form == "named":
        template = {1: "{:%b %Y}", 3: "{0:%Y} Q{1}", 12: "{0:%Y}"}[months_in_row]
        table.add("Period", map(template.format, starts, numbers))
    elif form == "numbered":
        table.add("Year", [start.year for start in starts])
        if period != "year":
            table.add(rng.choice([period, "Period"]), numbers)
            table.needs("how much time a row covers", f'--set "covers={period}"')
    elif form == "both days":
        table.add("From", starts)
        table.add("To", ends)
    else:
        table.add("Date", starts if form == "first day" else ends)
        table.needs("how much time a row covers", f'--set "covers={period}"')

    annual = rng.randint(2, 40) * 1.2
    heading, figure = rng.choice(
        [
            ("MGT", annual * months_in_row / 12),
            ("Traffic (tonnes)", annual * months_in_row / 12 * 10**6),
            ("Annual MGT", annual),
            ("Tonnes per day", annual * 10**6 / 365),
        ],
    )
    table.add(heading, [round(figure, 8)] * len(starts))
    table.truth = [(annual * years, annual)]
    return table


# Saving


def save(rng, table, folder):
    """Save a table with a random layout and in a random format, and return the file's path."""
    headings, subheadings, columns = map(list, zip(*table.columns, strict=True))
    rows = [list(cells) for cells in zip(*columns, strict=True)]
    width = len(headings)
    if headings[0] in ("Item", "Section") and rng.random() < 0.3:
        rows.append(["Total", *[""] * (width - 2), 999])
    titles = [["Track office export"], []] if rng.random() < 0.3 else []
    header = [headings, subheadings] if any(subheadings) else [headings]
    top = len(titles)
    merges = [
        (top, column, top + 1, column)
        for column in range(width)
        if any(subheadings) and not subheadings[column]
    ]
    rows = [*titles, *header, *rows]

    form = rng.choice(["comma", "comma", "semicolon", "tab", *WRITERS])
    if form in WRITERS:
        return WRITERS[form](folder / f"table.{form}", rows, merges)
    separator = {"comma": ",", "semicolon": ";", "tab": "\t"}[form]
    decimal_mark = "," if form == "semicolon" else "."
    table.needs(
        "a decimal mark or a thousands mark",
        f"--decimal {'comma' if form == 'semicolon' else 'point'}",
    )
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(
        [_as_text(cell, decimal_mark) for cell in row] for row in rows
    )
    path = folder / "table.csv"
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def _as_text(cell, decimal_mark):
    if isinstance(cell, Formatted):
        return cell.shows
    if isinstance(cell, float):
        return f"{cell:.15g}".replace(".", decimal_mark)
    return str(cell)
