"""The options of every command that reads a user's table.

A *register* is a table with a row for each section. A *mapping* says how to read one user's table,
such as which of its headings holds which of our columns.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from permway.files.writing import write_atomically

if TYPE_CHECKING:
    from permway.files.reading import ReadingOptions, TableFile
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
    typer.Option(metavar="FILE", help="A mapping from --save-map, for the --sections file."),
]
OnDate = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], help="The date that the table describes; by default today."),
]
Spreadsheet = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the result to this .xlsx or .csv file."),
]


@dataclass
class TableOptions:
    """The options that say how to read a table, and the files that a command has read with them.

    Every field but the last becomes an option of the commands that `add_table_options` decorates.

    Attributes:
        inputs: The files opened so far. No output may overwrite one.
    """

    mappings: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="COLUMN=HEADING [UNIT]",
            help=(
                "Say which of your headings holds a column, or in what unit. Repeat for each. "
                "Or name a file that --save-map wrote."
            ),
        ),
    ] = None
    fixed_values: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="COLUMN=VALUE",
            help="Give every row the same value for a column. Repeat for each.",
        ),
    ] = None
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--value",
            metavar="COLUMN:CODE=MEANING",
            help='Translate one of your codes, as in "rail:N=left". Repeat for each.',
        ),
    ] = None
    blanks: Annotated[
        list[str] | None,
        typer.Option(
            "--blank",
            metavar="COLUMN=CELL",
            help='Name a cell that means unknown, in one column or in "all". Repeat for each.',
        ),
    ] = None
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING", help="Leave out one of your columns. Repeat for each."),
    ] = None
    sheet: Annotated[
        str | None,
        typer.Option(help="Which sheet of a workbook to read. FILE#SHEET does the same."),
    ] = None
    encoding: Annotated[
        str | None,
        typer.Option(help="The file's text encoding, such as cp1250, if it is guessed wrong."),
    ] = None
    decimal: Annotated[
        str | None,
        typer.Option(metavar="point|comma", help="The decimal mark, for numbers like 1,234."),
    ] = None
    date_order: Annotated[
        str | None,
        typer.Option(
            metavar="dmy|mdy",
            help="Whether the day or the month comes first, in dates like 03/04/2026.",
        ),
    ] = None
    failing: Annotated[
        str | None,
        typer.Option(
            metavar="GRADES",
            help='The grades of sleeper that count as failed, such as "poor", "2,3" or "2+".',
        ),
    ] = None
    failed_only: Annotated[
        bool,
        typer.Option("--failed-only", help="Take the sleepers that a survey leaves out as sound."),
    ] = False
    descending: Annotated[
        bool,
        typer.Option("--descending", help="Accept ranges whose chainage runs downward."),
    ] = False
    skip_bad_rows: Annotated[
        bool,
        typer.Option("--skip-bad-rows", help="Leave bad rows out, and list them."),
    ] = False
    save_map: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save these options for reading the table, to use again with --map FILE.",
        ),
    ] = None
    inputs: list[Path] = field(default_factory=list, init=False)

    def reading_options(self) -> "ReadingOptions":
        """Return the options in the library's form.

        A `--map` with no "=" in it names a file of saved options. Each such file overrides those
        before it, and the command line overrides them all.
        """
        from permway.files.reading import load_reading_options, parse_column_options

        mappings = self.mappings or []
        saved_mappings = [text for text in mappings if "=" not in text]
        command_line: dict[str, Any] = {
            "sheet": self.sheet,
            "encoding": self.encoding,
            "decimal": self.decimal,
            "date_order": self.date_order,
            "failing": self.failing,
            "failed_only": self.failed_only,
            "skip_bad_rows": self.skip_bad_rows,
            "descending": self.descending,
            "ignore": self.ignore or [],
        }
        command_line |= parse_column_options(
            maps=[text for text in mappings if "=" in text],
            sets=self.fixed_values or [],
            values=self.values or [],
            blanks=self.blanks or [],
        )

        reading = load_reading_options(None)
        for file_name in saved_mappings:
            reading = reading.overridden_by(load_reading_options(file_name))
        return reading.overridden_by(load_reading_options(command_line))

    def find_file(self, name: str) -> "TableFile":
        """Return the table of this name, to be read with these options, and note it as an input."""
        from permway.studies.inputs import locate_table

        file = locate_table(name, self.reading_options())
        self.inputs.append(file.path)
        return file

    def read_register(self, name: str | None, mapping: Path | None, on: date) -> "Register":
        """Read `--sections` with its own mapping, and note its files as inputs.

        Ages are worked out as they are *on* that date. With no *name*, the register is empty.
        """
        from permway.studies.inputs import open_register

        register = open_register(name, mapping, on)
        self.inputs += register.files
        return register

    @contextmanager
    def open_outputs(self, paths: Sequence[Path] = ()) -> Iterator[list[TextIO]]:
        """Yield an open file for each path, and afterwards write `--save-map` if it was asked for.

        They are all put in place together, and only if the block succeeds.
        """
        all_paths = [*paths, self.save_map] if self.save_map else [*paths]
        with write_atomically(all_paths, self.inputs) as files:
            yield files[: len(paths)]
            if self.save_map:
                files[-1].write(self.reading_options().as_toml())

    def write_outputs(
        self,
        spreadsheet: Path | None,
        make_sheets: "Callable[[], Sequence[Sheet]]",
    ) -> None:
        """Write the spreadsheet and `--save-map`, or whichever of them was asked for."""
        from permway.files.spreadsheets import check_spreadsheet_name, write_sheets

        paths = [check_spreadsheet_name(spreadsheet)] if spreadsheet else []
        with self.open_outputs(paths) as files:
            if spreadsheet:
                write_sheets(files[0], spreadsheet, make_sheets())


def date_or_today(on: datetime | None) -> date:
    return on.date() if on else date.today()


def add_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the table options, and pass them to it as its first argument.

    Typer makes options from a function's signature. So the wrapper's signature has the fields of
    `TableOptions` in place of the command's first parameter.
    """
    table_parameters = inspect.signature(TableOptions).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        table_arguments = {name: arguments.pop(name) for name in table_parameters}
        command(TableOptions(**table_arguments), **arguments)

    _, *command_parameters = inspect.signature(command).parameters.values()
    parameters = [*command_parameters, *table_parameters.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
