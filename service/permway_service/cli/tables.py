"""The options of every command that reads a table."""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from permway.errors import InputError, quoted
from permway.files.writing import whole_files

if TYPE_CHECKING:
    from permway.files.reading import Reading, TableFile
    from permway.files.spreadsheets import Sheet
    from permway.studies.inputs import Register

Sections = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="A register or scenario with the sections that the rows lie on.",
    ),
]
SectionsMap = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A saved mapping for --sections."),
]
On = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], help="The date that the table describes; by default today."),
]
Spreadsheet = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the result as .xlsx or .csv."),
]


@dataclass
class TableOptions:
    """Each field becomes an option of the commands that `reads_tables` decorates."""

    mapped: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="COLUMN=HEADING [UNIT]",
            help="Name a column or its unit, or a saved mapping.",
        ),
    ] = None
    fixed: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="COLUMN=VALUE",
            help="Give every row one value for a column.",
        ),
    ] = None
    sheet: Annotated[
        str | None,
        typer.Option(help="The workbook's sheet. FILE#SHEET does the same."),
    ] = None
    encoding: Annotated[
        str | None,
        typer.Option(help="Such as cp1250, if it is guessed wrong."),
    ] = None
    decimal: Annotated[
        str | None,
        typer.Option(metavar="point|comma", help="Settles numbers like 1,234."),
    ] = None
    date_order: Annotated[
        str | None,
        typer.Option(metavar="dmy|mdy", help="Settles dates like 03/04/2026."),
    ] = None
    failing: Annotated[
        str | None,
        typer.Option(metavar="GRADES", help='Those that have failed: "poor", "2,3", "2+".'),
    ] = None
    failed_only: Annotated[
        bool,
        typer.Option("--failed-only", help="Sleepers that a survey leaves out are sound."),
    ] = False
    skip_bad_rows: Annotated[
        bool,
        typer.Option("--skip-bad-rows", help="Leave bad rows out, and list them."),
    ] = False
    save_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save these options, for --map FILE."),
    ] = None
    inputs: list[Path] = field(default_factory=list, init=False)

    def reading(self) -> "Reading":
        from permway.files.reading import reading_from

        keys = {
            name: getattr(self, name)
            for name in ("sheet", "encoding", "decimal", "date_order", "failing")
        }
        keys |= {"failed_only": self.failed_only, "skip_bad_rows": self.skip_bad_rows}
        keys["map"] = dict(_pair(text, "--map") for text in self.mapped or [] if "=" in text)
        keys["set"] = dict(_pair(text, "--set") for text in self.fixed or [])
        reading = reading_from(None)
        for saved in (text for text in self.mapped or [] if "=" not in text):
            reading = reading.overlaid(reading_from(saved))
        return reading.overlaid(reading_from(keys))

    def file(self, name: str) -> "TableFile":
        from permway.studies.inputs import table_file

        found = table_file(name, self.reading())
        self.inputs.append(found.path)
        return found

    def register(self, name: str | None, mapping: Path | None, on: date) -> "Register":
        from permway.studies.inputs import open_register

        found = open_register(name, mapping, on)
        self.inputs += found.files
        return found

    @contextmanager
    def outputs(self, paths: Sequence[Path]) -> Iterator[list[TextIO]]:
        """Whole files for `paths`, written together with the mapping if that is to be saved."""
        with whole_files([*paths, *filter(None, [self.save_map])], self.inputs) as files:
            yield files[: len(paths)]
            if self.save_map:
                files[-1].write(self.reading().as_toml())

    def write(self, path: Path | None, sheets: "Callable[[], Sequence[Sheet]]") -> None:
        """Write the sheets if there is a `path`, and the mapping if that is to be saved."""
        from permway.files.spreadsheets import check_spreadsheet_name, write_sheets

        with self.outputs([check_spreadsheet_name(path)] if path else []) as files:
            if path:
                write_sheets(files[0], path, sheets())


def _pair(text: str, option: str) -> tuple[str, str]:
    if "=" not in text:
        raise InputError(f"{option} is {quoted(text)}; write it as COLUMN=VALUE")
    column, _, value = text.partition("=")
    return column.strip(), value.strip()


def day(on: datetime | None) -> date:
    return on.date() if on else date.today()


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Swap a command's first parameter, a TableOptions, for the options that make one."""
    shared = inspect.signature(TableOptions).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(TableOptions(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
