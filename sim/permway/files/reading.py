"""The options by which a user says how to read a table.

They can be kept for next time in a TOML file, which is called a saved mapping.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator

from permway.errors import InputError, quoted
from permway.files.toml_text import read_toml, refuse_newer, toml_assignments, toml_key
from permway.validation import Spec, validated

FORMAT_VERSION = 1
ALL_COLUMNS = "all"  # as a key of `blanks`
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

# A dictionary of the options below, or the path of a saved mapping that holds them.
ReadingSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None


def _to_text(value: object) -> object:
    """Turn a number or a date into text. Leave a value that is no cell for pydantic to refuse."""
    return value if isinstance(value, bool | dict | list) else str(value)


# Text that may be written without quotes, as in `failing = 3`.
_CellText = Annotated[str, BeforeValidator(_to_text)]
_OneOrMoreCells = Annotated[
    list[_CellText],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


class ReadingOptions(Spec):
    """What a user can say about a table that the table does not say itself.

    Attributes:
        sheet: The sheet of a workbook that holds the table.
        encoding: The encoding of a text file, such as "cp1250".
        decimal: The decimal mark.
        date_order: Whether a date such as 03/04/2026 has its day or its month first.
        failing: The grades that count as failed, such as "poor", "2,3" or "2+".
        failed_only: Whether a survey lists only the failed sleepers.
        skip_bad_rows: Whether to leave bad rows out, in place of refusing the table.
        descending: Whether a range of chainage may run downward.
        ignore: The headings to leave out.
        map: For any column, its heading, its unit in square brackets, or both. Several headings
            that make up one value are joined by " + ".
        set: For any column, one value for every row.
        values: For any column, what to read in place of each of the railway's own codes.
        blanks: For any column, or for "all", the cells that mean that the value is not known.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    failing: _CellText | None = None
    failed_only: bool = False
    skip_bad_rows: bool = False
    descending: bool = False
    ignore: _OneOrMoreCells = []
    map: dict[str, str] = {}
    set: dict[str, _CellText] = {}
    values: dict[str, dict[_CellText, _CellText]] = {}
    blanks: dict[str, _OneOrMoreCells] = {}

    @property
    def named_columns(self) -> frozenset[str]:
        """The columns that any option names."""
        return frozenset({*self.map, *self.set, *self.values, *self.blanks} - {ALL_COLUMNS})

    def non_default_options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, less any that a subclass adds."""
        return self.model_dump(exclude_defaults=True, include={*ReadingOptions.model_fields})

    def overridden_by(self, other: "ReadingOptions") -> "ReadingOptions":
        """Return these options together with *other*'s, which take precedence."""
        return ReadingOptions.model_validate(
            _merged(self.non_default_options(), other.non_default_options()),
        )

    def as_toml(self) -> str:
        """Return the text of a saved mapping, for use with --map FILE."""
        options = self.non_default_options()
        tables: dict[str, Any] = {
            name: options.pop(name) for name in ("map", "set", "blanks") if name in options
        }
        for column, meanings in options.pop("values", {}).items():
            tables[f"values.{toml_key(column)}"] = meanings
        lines = [
            "# How Permway reads a table. Use it with --map THIS_FILE.",
            f"format_version = {FORMAT_VERSION}",
            *toml_assignments(options),
        ]
        for name, table in tables.items():
            lines += ["", f"[{name}]", *toml_assignments(table)]
        return "\n".join(lines) + "\n"


def _merged(earlier: Any, later: Any) -> Any:
    """Return two values of an option as one. Tables and lists are joined, and *later* prevails."""
    if isinstance(earlier, dict):
        return earlier | {key: _merged(earlier.get(key), value) for key, value in later.items()}
    if isinstance(earlier, list):
        return list(dict.fromkeys([*earlier, *later]))
    return later


def load_reading_options(options: ReadingSource) -> ReadingOptions:
    """Return the validated options from a dictionary or a saved mapping, or else the defaults."""
    if options is None or isinstance(options, Mapping):
        return validated(ReadingOptions, options or {}, source="the options")
    return saved_reading_options(read_toml(Path(options), notes=[]), source=str(options))


def saved_reading_options(saved: dict[str, Any], source: str) -> ReadingOptions:
    """Return the options in the data of a saved mapping. *source* is its name, for messages."""
    refuse_newer(saved, FORMAT_VERSION, source)
    options = {key: value for key, value in saved.items() if key != "format_version"}
    return validated(ReadingOptions, options, source)


def parse_column_options(
    *,
    maps: Sequence[str],
    sets: Sequence[str],
    values: Sequence[str],
    blanks: Sequence[str],
) -> dict[str, Any]:
    """Return the reading options for what was typed after --map, --set, --value and --blank."""
    meanings_by_column: dict[str, dict[str, str]] = {}
    for text in values:
        column_and_code, equals_sign, meaning = text.rpartition("=")
        column, colon, code = column_and_code.partition(":")
        if not (equals_sign and colon):
            raise InputError(f"--value is {quoted(text)}; write it as COLUMN:CODE=MEANING")
        meanings_by_column.setdefault(column.strip(), {})[code.strip()] = meaning.strip()
    blanks_by_column: dict[str, list[str]] = {}
    for text in blanks:
        column, cell = _split_assignment(text, "--blank")
        blanks_by_column.setdefault(column, []).append(cell)
    return {
        "map": dict(_split_assignment(text, "--map") for text in maps),
        "set": dict(_split_assignment(text, "--set") for text in sets),
        "values": meanings_by_column,
        "blanks": blanks_by_column,
    }


def _split_assignment(text: str, option: str) -> tuple[str, str]:
    """Return the two sides of COLUMN=VALUE."""
    column, equals_sign, value = text.partition("=")
    if not equals_sign:
        raise InputError(f"{option} is {quoted(text)}; write it as COLUMN=VALUE")
    return column.strip(), value.strip()


@dataclass(frozen=True)
class TableFile:
    """A file that holds a table, and how to read it.

    Attributes:
        path: Where it is, or only its name if it comes with its content.
        reading: The user's options for it.
        content: The bytes of an uploaded file, which is then not looked for on disk.
    """

    path: Path
    reading: ReadingOptions = field(default_factory=ReadingOptions)
    content: bytes | None = field(default=None, repr=False)

    @staticmethod
    def named(
        name: str | os.PathLike[str],
        reading: ReadingOptions,
        folder: Path = Path(),
    ) -> "TableFile":
        """Return the file that a user means by *name*, which is relative to *folder*.

        A name such as `book.xlsx#West` chooses a sheet, unless a file has that very name.
        """
        text = os.fspath(name)
        for suffix in _WORKBOOK_SUFFIXES:
            suffix_start = text.lower().find(f"{suffix}#")
            if suffix_start < 0:
                continue
            if not os.path.exists(folder / text):  # noqa: PTH110 (this never raises)
                hash_index = suffix_start + len(suffix)
                with_sheet = reading.model_copy(update={"sheet": text[hash_index + 1 :]})
                return TableFile(folder / text[:hash_index], with_sheet)
        return TableFile(folder / text, reading)
