"""Opening the files that a study is asked about: users' tables, and the register of sections.

The register is a railway's list of its sections, with where each one lies and what it is made of.
"""

import os
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from permway.errors import InputError, quoted, suggestion
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import ReadingOptions, ReadingSource, TableFile, load_reading_options
from permway.files.survey import SleeperLayout
from permway.files.table import Table
from permway.scenario.bundled import locate_file_or_example
from permway.scenario.load import Scenario, read_scenario
from permway.scenario.register import (
    complete_sections,
    layout_notes,
    read_register_sections,
    sleeper_layout_of,
)
from permway.scenario.track_spec import SectionDefaults, SectionSpec

FileName: TypeAlias = str | os.PathLike[str]


def locate_table(name: FileName, reading: ReadingOptions | ReadingSource = None) -> TableFile:
    """Find a user's table, or else the bundled one of that name, and note how to read it."""
    if not isinstance(reading, ReadingOptions):
        reading = load_reading_options(reading)
    file = TableFile.named(name, reading)
    return TableFile(locate_file_or_example(file.path, ".csv", ".xlsx"), file.reading)


def select_table_kinds(
    name: str | None,
    allowed: tuple[kinds.TableKind, ...],
) -> tuple[kinds.TableKind, ...]:
    """Return the kind of table that the user named with `--as`, or else all that are allowed."""
    matching = tuple(kind for kind in allowed if name in (None, kind.name))
    if not matching:
        advice = suggestion(name or "", [kind.name for kind in allowed])
        raise InputError(f"--as is {quoted(name)}; {advice}")
    return matching


@dataclass(frozen=True)
class Register:
    """The sections on which another table's rows are placed.

    Attributes:
        sections: The sections. There are none if the user gave no register.
        notes: What the user should be told about how the register was read.
        files: The files that it was read from.
    """

    sections: list[SectionSpec] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()

    @cached_property
    def sleeper_layout(self) -> SleeperLayout | None:
        return sleeper_layout_of(self.sections) if self.sections else None


def open_register(name: FileName | None, reading: ReadingSource, on: date) -> Register:
    """Read the register from a table of sections or a scenario file. With no file, it is empty.

    Ages are counted up to the day *on*.
    """
    if name is None:
        return Register()
    if Path(name).suffix.lower() == ".toml":
        return register_from_scenario(read_scenario(name))
    file = locate_table(name, reading)
    table = read_table(file, kinds.SECTIONS)
    return register_from_table(table, file, SectionDefaults(), on)


def register_from_scenario(scenario: Scenario) -> Register:
    """Return a scenario's sections as a register. A scenario that has none is refused."""
    if not scenario.spec.sections:
        raise InputError(f"{scenario.source}: sections is missing; add a [[sections]] table")
    return Register(scenario.spec.sections, list(scenario.notes), scenario.files)


def register_from_table(
    table: Table,
    file: TableFile,
    defaults: SectionDefaults,
    on: date,
) -> Register:
    """Return a table of sections as a register, with its blanks filled from the *defaults*.

    Ages are counted up to the day *on*.
    """
    sections = complete_sections(read_register_sections(table, on), defaults)
    notes = table.labelled_notes() + layout_notes(sections)
    return Register(sections, notes, (file.path,))
