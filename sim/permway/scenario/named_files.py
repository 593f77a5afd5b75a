"""Finding the other files that a scenario names, and keeping a list of those that were read."""

from pathlib import Path
from typing import NamedTuple


def path_in(folder: Path, name: str) -> Path:
    """Return the path of a file that a scenario names, perhaps with Windows' backslashes."""
    return folder / name.replace("\\", "/")


class ScenarioFiles(NamedTuple):
    """The files of a scenario that is being read.

    Attributes:
        folder: Where they are looked for.
        paths: Those that have been read so far.
        notes: What was odd about them.
    """

    folder: Path
    paths: list[Path]
    notes: list[str]

    def add(self, name: str) -> Path:
        """Return the path of a named file, and list it among those that were read."""
        path = path_in(self.folder, name)
        self.paths.append(path)
        return path
