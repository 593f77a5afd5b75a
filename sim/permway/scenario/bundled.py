"""The worked examples and the rule packs that come with Permway."""

import os
from pathlib import Path

from permway.errors import InputError, suggestion

_EXAMPLE_SUFFIXES = (".toml", ".csv", ".xlsx")


def _examples_folder() -> Path:
    """Return the examples' folder: beside this module in a wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "examples"
    return in_wheel if in_wheel.is_dir() else package.parents[2] / "scenarios"


def bundled_files() -> dict[str, Path]:
    """Return each example scenario and table, by name."""
    paths = sorted(_examples_folder().iterdir())
    return {path.stem: path for path in paths if path.suffix in _EXAMPLE_SUFFIXES}


def bundled_cases() -> dict[str, Path]:
    """Return each example case, by name. A case is the input of a substructure or rail study."""
    return {path.stem: path for path in sorted(_examples_folder().glob("cases/*.toml"))}


def bundled_packs() -> dict[str, Path]:
    """Return each rule pack, by name."""
    folder = Path(__file__).with_name("packs")
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate_file_or_example(
    source: str | os.PathLike[str],
    *suffixes: str,
    case: bool = False,
) -> Path:
    """Return the file at *source*, or else the example of that name with one of *suffixes*.

    A path that is plainly meant as a file is returned even if there is none, because reading it
    will say what is wrong. A bare name that matches nothing is refused here. With *case*, the
    examples are the `bundled_cases`, and not the `bundled_files`.
    """
    path = Path(source)
    # Unlike the methods of Path, these two never raise an error.
    exists = os.path.exists(path)  # noqa: PTH110
    is_folder = os.path.isdir(path)  # noqa: PTH112
    if exists and not is_folder:
        return path

    bundled = bundled_cases() if case else bundled_files()
    examples = {name: file for name, file in bundled.items() if file.suffix in suffixes}
    if str(source) in examples:
        return examples[str(source)]
    is_bare_name = not path.suffix and len(path.parts) == 1
    if is_folder or not is_bare_name:
        return path
    raise InputError(
        f"{source}: there is no such file or bundled example; {suggestion(str(source), examples)}",
    )
