"""The options by which a user says how to read a table.

They can be kept for next time in a TOML file, which is called a saved mapping.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator

from permway.files.toml_text import read_toml, refuse_newer, toml_assignments
from permway.validation import Spec, validated

FORMAT_VERSION = 1
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

# A dictionary of the options below, or the path of a saved mapping that holds them.
ReadingSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None


def _to_text(value: object) -> object:
    """Turn a number or a date into text. Leave a value that is no cell for pydantic to refuse."""
    return value if isinstance(value, bool | dict | list) else str(value)


# Text that may be written without quotes, as in `failing = 3`.
_CellText = Annotated[str, BeforeValidator(_to_text)]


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
        map: For any column, its heading, its unit in square brackets, or both.
        set: For any column, one value for every row.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    failing: _CellText | None = None
    failed_only: bool = False
    skip_bad_rows: bool = False
    map: dict[str, str] = {}  # noqa: RUF012 (pydantic copies its defaults)
    set: dict[str, _CellText] = {}  # noqa: RUF012

    def non_default_options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, less any that a subclass adds."""
        return self.model_dump(exclude_defaults=True, include={*ReadingOptions.model_fields})

    def overridden_by(self, other: "ReadingOptions") -> "ReadingOptions":
        """Return these options together with *other*'s, which take precedence."""
        by_column = {"map": self.map | other.map, "set": self.set | other.set}
        return ReadingOptions.model_validate(
            self.non_default_options() | other.non_default_options() | by_column,
        )

    def as_toml(self) -> str:
        """Return the text of a saved mapping, for use with --map FILE."""
        options = self.non_default_options()
        tables = {name: options.pop(name) for name in ("map", "set") if name in options}
        lines = [
            "# How Permway reads a table. Use it with --map THIS_FILE.",
            f"format_version = {FORMAT_VERSION}",
            *toml_assignments(options),
        ]
        for name, table in tables.items():
            lines += ["", f"[{name}]", *toml_assignments(table)]
        return "\n".join(lines) + "\n"


def load_reading_options(options: ReadingSource) -> ReadingOptions:
    """Return the validated options from a dictionary or a saved mapping, or else the defaults."""
    if options is None or isinstance(options, Mapping):
        return validated(ReadingOptions, options or {}, source="the options")
    saved = read_toml(Path(options), notes=[])
    refuse_newer(saved, FORMAT_VERSION, source=str(options))
    saved.pop("format_version", None)
    return validated(ReadingOptions, saved, source=str(options))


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
