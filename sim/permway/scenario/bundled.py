"""The worked scenarios that come with Permway."""

import os
from pathlib import Path

from permway.errors import InputError, suggestion


def _folder() -> Path:
    """A wheel holds the examples beside this module, and a checkout at its top level."""
    here = Path(__file__).resolve().parent
    return here / "examples" if (here / "examples").is_dir() else here.parents[2] / "scenarios"


def bundled_files() -> dict[str, Path]:
    """Each example by name."""
    return {
        path.stem: path
        for path in sorted(_folder().iterdir())
        if path.suffix in (".toml", ".csv", ".xlsx")
    }


def bundled_cases() -> dict[str, Path]:
    """The inputs of the commands that take a case, and not a scenario."""
    return {path.stem: path for path in sorted(_folder().glob("cases/*.toml"))}


def bundled_packs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("packs").glob("*.toml"))}


def locate(source: str | os.PathLike[str], *suffixes: str, case: bool = False) -> Path:
    """The file at `source`, or else the bundled one of that name with one of `suffixes`."""
    path = Path(source)
    if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112 (these never raise)
        return path
    examples = {
        name: file
        for name, file in (bundled_cases() if case else bundled_files()).items()
        if file.suffix in suffixes
    }
    if str(source) in examples:
        return examples[str(source)]
    if path.suffix or len(path.parts) != 1 or os.path.isdir(path):  # noqa: PTH112
        return path  # reading it will say what is wrong
    raise InputError(
        f"{source}: there is no such file or bundled example; {suggestion(str(source), examples)}",
    )
