"""What a user can say about a table that it does not say itself, and saving that for next time."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator

from permway.files.toml_text import assignments, read_toml, refuse_newer
from permway.validation import Spec, validated

FORMAT_VERSION = 1
WORKBOOKS = (".xlsx", ".xlsm")

# Keys of a Reading, or the path of a file that holds them.
Options: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
Text = Annotated[
    str,
    BeforeValidator(lambda value: value if isinstance(value, bool | dict | list) else str(value)),
]


class Reading(Spec):
    """`map` gives a column's heading, its unit in square brackets, or both. `set` gives every row one value."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    failing: Text | None = None
    failed_only: bool = False
    skip_bad_rows: bool = False
    map: dict[str, str] = {}  # noqa: RUF012 (pydantic copies its defaults)
    set: dict[str, Text] = {}  # noqa: RUF012

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, include={*Reading.model_fields})

    def overlaid(self, other: "Reading") -> "Reading":
        """These options, with `other`'s taking precedence."""
        merged = {"map": self.map | other.map, "set": self.set | other.set}
        return Reading.model_validate(self.given() | other.given() | merged)

    def as_toml(self) -> str:
        keys = self.given()
        tables = {name: keys.pop(name) for name in ("map", "set") if name in keys}
        lines = [
            "# How Permway reads a table. Use it with --map THIS_FILE.",
            f"format_version = {FORMAT_VERSION}",
        ]
        lines += assignments(keys)
        for name, table in tables.items():
            lines += ["", f"[{name}]", *assignments(table)]
        return "\n".join(lines) + "\n"


def reading_from(options: Options) -> Reading:
    if options is None or isinstance(options, Mapping):
        return validated(Reading, options or {}, "the options")
    data = read_toml(Path(options), [])
    refuse_newer(data, FORMAT_VERSION, str(options))
    data.pop("format_version", None)
    return validated(Reading, data, str(options))


@dataclass(frozen=True)
class TableFile:
    """A file, and how to read it. One that comes with its `content` is not looked for on disk."""

    path: Path
    reading: Reading = field(default_factory=Reading)
    content: bytes | None = field(default=None, repr=False)

    @staticmethod
    def named(name: str | os.PathLike[str], reading: Reading, folder: Path = Path()) -> "TableFile":
        """`name` may end in #SHEET, to choose a workbook's sheet."""
        text = os.fspath(name)
        for suffix in WORKBOOKS:
            end = text.lower().find(f"{suffix}#") + len(suffix)
            if end >= len(suffix) and not os.path.exists(folder / text):  # noqa: PTH110 (this never raises)
                return TableFile(
                    folder / text[:end],
                    reading.model_copy(update={"sheet": text[end + 1 :]}),
                )
        return TableFile(folder / text, reading)
