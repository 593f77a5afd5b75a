"""A sleeper survey: the state and age of every sleeper in one or more sections."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from permway.arrays import Flags, Floats
from permway.errors import quoted
from permway.files.table import Reading, read_table

COLUMNS = ("section", "sleeper", "state", "age_years")
OLDEST_YEARS = 200


@dataclass(frozen=True)
class Survey:
    """`failed` and `age_years` run through the sections in order, and through each by sleeper number."""

    sleepers: dict[str, int]
    failed: Flags
    age_years: Floats
    notes: tuple[str, ...] = ()


def read_survey(path: Path, reading: Reading) -> Survey:
    table = read_table(path, COLUMNS, COLUMNS, reading)
    for column in COLUMNS:
        table.complain(table.blank(column), column, "needs a value")
    numbers = table.numbers(["sleeper", "age_years"], whole=["sleeper"])
    sleeper, age_years = numbers["sleeper"], numbers["age_years"]
    table.complain(np.flatnonzero((sleeper < 1) | (sleeper % 1 > 0)), "sleeper", "must be a whole number from 1")
    too_old = np.flatnonzero((age_years < 0) | (age_years > OLDEST_YEARS))
    table.complain(too_old, "age_years", f"must be from 0 to {OLDEST_YEARS} years")
    words, codes = table.columns["state"]
    states = np.array([word.lower() for word in words])
    table.complain(np.flatnonzero(~np.isin(states, ["sound", "failed", ""])[codes]), "state", "must be sound or failed")
    table.raise_problems()

    names, section = table.columns["section"]
    order = np.lexsort((sleeper, section))
    section, sleeper = section[order], sleeper[order]
    before = np.where(np.diff(section, prepend=-1) == 0, np.roll(sleeper, 1), 0)
    table.complain(order[sleeper == before], "sleeper", "is listed twice in its section; keep one row")
    for at in np.flatnonzero(sleeper > before + 1)[:100].tolist():
        gap = f"comes after a gap: section {quoted(names[section[at]])} has no sleeper {before[at] + 1:.0f}"
        table.complain(order[at : at + 1], "sleeper", f"{gap}; list every sleeper, counting from 1")
    table.raise_problems()
    sleepers = dict(zip(names, np.bincount(section).tolist(), strict=True))
    return Survey(sleepers, (states == "failed")[codes][order], age_years[order], tuple(table.notes))
