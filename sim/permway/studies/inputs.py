"""Opening the tables that a question names."""

import os
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from permway.errors import InputError, quoted, suggestion
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import Options, Reading, TableFile, reading_from
from permway.files.survey import SleeperLayout
from permway.files.table import Table
from permway.scenario.bundled import locate
from permway.scenario.load import Scenario, read_scenario
from permway.scenario.register import completed, layout_notes, sections_in, sleepering_of
from permway.scenario.track_spec import SectionDefaults, SectionSpec

FileName: TypeAlias = str | os.PathLike[str]


def table_file(name: FileName, reading: Reading | Options = None) -> TableFile:
    """A user's table, or the bundled one of that name."""
    file = TableFile.named(name, reading if isinstance(reading, Reading) else reading_from(reading))
    return TableFile(locate(file.path, ".csv", ".xlsx"), file.reading)


def kinds_named(
    name: str | None,
    allowed: tuple[kinds.TableKind, ...],
) -> tuple[kinds.TableKind, ...]:
    """The kind that the user says a table is, or all that it could be."""
    chosen = tuple(kind for kind in allowed if name in (None, kind.name))
    if not chosen:
        raise InputError(
            f"--as is {quoted(name)}; {suggestion(name or '', [kind.name for kind in allowed])}",
        )
    return chosen


@dataclass(frozen=True)
class Register:
    """The sections on which another table's rows are placed. There may be none."""

    sections: list[SectionSpec] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()

    @cached_property
    def sleeper_layout(self) -> SleeperLayout | None:
        return sleepering_of(self.sections) if self.sections else None


def open_register(name: FileName | None, reading: Options, on: date) -> Register:
    """From a table, or from a scenario."""
    if name is None:
        return Register()
    if Path(name).suffix.lower() == ".toml":
        return register_of(read_scenario(name))
    file = table_file(name, reading)
    return register_in(read_table(file, kinds.SECTIONS), file, SectionDefaults(), on)


def register_of(scenario: Scenario) -> Register:
    if not scenario.spec.sections:
        raise InputError(f"{scenario.source}: sections is missing; add a [[sections]] table")
    return Register(scenario.spec.sections, list(scenario.notes), scenario.files)


def register_in(table: Table, file: TableFile, defaults: SectionDefaults, on: date) -> Register:
    sections = completed(sections_in(table, on), defaults)
    return Register(sections, table.labelled_notes() + layout_notes(sections), (file.path,))
