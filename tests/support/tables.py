"""Reading each kind of table whole, into plain values that a test can compare."""

import math
import re
import shlex
from collections import Counter
from datetime import date

import pytest

import permway
from permway.files import kinds
from permway.files.geometry import read_geometry
from permway.files.rail_records import read_rail_states
from permway.files.reader import read_table
from permway.files.reading import parse_column_options
from permway.studies.calibrate.observations import read_lifetimes
from permway.studies.inputs import locate_table, open_register
from permway.track.reports import RAIL_STATES

ON = date(2026, 6, 1)

# An option in a message, with its argument if it has one.
OPTION = re.compile(
    r'--(?:map|set|value|blank|ignore) "[^"]*"|--(?:decimal|date-order) \w+|--descending',
)


def read_sections(path, reading=None):
    return open_register(path, reading, ON).sections


def read_items(path, reading=None):
    """Return how many items of a table of lifetimes have each (entry, age, whether failed)."""
    lifetimes, _ = read_lifetimes(read_table(locate_table(path, reading), kinds.LIFETIMES))
    items = Counter()
    for entry, low, high, count in zip(*vars(lifetimes).values(), strict=True):
        items[round(entry, 3), round(low, 3), math.isfinite(high)] += count
    return items


def read_rail_rows(path, reading=None):
    """Return each defect's chainage, state, and share of the head or None."""
    table = read_table(locate_table(path, reading), kinds.RAILS)
    read_rail_states(table)
    table.settle()
    columns = (
        table.number(name).tolist() for name in ("chainage_km", "rail_state", "head_percent")
    )
    return [
        (round(km, 6), RAIL_STATES[int(state)], None if math.isnan(percent) else round(percent, 6))
        for km, state, percent in zip(*columns, strict=True)
    ]


def read_geometry_rows(path, reading=None):
    """Return each defect's chainage or distance, measure and size in mm."""
    table = read_table(locate_table(path, reading), kinds.GEOMETRY)
    read_geometry(table)
    table.settle()
    places_km = table.number("chainage_km" if "chainage_km" in table else "distance_km")
    measures = table.labels["measure"].tolist()
    sizes_mm = table.numbers["size_mm"].round(3).tolist()
    return list(zip(places_km.round(6).tolist(), measures, sizes_mm, strict=True))


def read_traffic(path, reading=None):
    """Return each section's whole tonnage and yearly tonnage."""
    sections = permway.accumulate_tonnage(path, reading=reading)["sections"]
    return [(section["tonnage_mgt"], section["annual_mgt"]) for section in sections]


def as_reading(options):
    """Return options as they are typed, such as `--map "time=[days]"`, as reading options."""
    arguments = {"--map": [], "--set": [], "--value": [], "--blank": [], "--ignore": []}
    reading = {}
    for flag, *argument in map(shlex.split, options):
        if flag in arguments:
            arguments[flag] += argument
        else:
            reading[flag.removeprefix("--").replace("-", "_")] = argument[0] if argument else True
    by_column = parse_column_options(
        maps=arguments["--map"],
        sets=arguments["--set"],
        values=arguments["--value"],
        blanks=arguments["--blank"],
    )
    return reading | by_column | {"ignore": arguments["--ignore"]}


def refusal(read, path, *options):
    """Return the message with which *read* refuses a file, given some options as they are typed."""
    with pytest.raises(permway.InputError) as caught:
        read(path, as_reading(options))
    return str(caught.value)
