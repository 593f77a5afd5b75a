"""A recorded release: the folder that record.py wrote for it."""

import gzip
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

RELEASES_FOLDER = Path(__file__).parent
INPUTS = RELEASES_FOLDER / "inputs"  # the files that a release is given while it is recorded


@dataclass(frozen=True)
class Release:
    """Reads the files of one release, which is named by the short hash of its commit."""

    commit: str

    @property
    def folder(self):
        return RELEASES_FOLDER / self.commit

    def read(self, name):
        """Return the content of the document NAME.json, which may be stored gzipped."""
        plain = self.folder / f"{name}.json"
        if plain.exists():
            return json.loads(plain.read_bytes())
        return json.loads(self._unzipped(plain.name))

    def unpack(self, name, folder):
        """Write a gzipped file, such as "ordinary.db", into a folder. Return its path."""
        path = folder / name
        path.write_bytes(self._unzipped(name))
        return path

    def copy_files(self, folder):
        """Copy the scenarios, tables and other files that this release read or wrote."""
        shutil.copytree(self.folder / "files", folder, dirs_exist_ok=True)

    def _unzipped(self, name):
        return gzip.decompress((self.folder / f"{name}.gz").read_bytes())


RELEASES = [Release(path.parent.name) for path in sorted(RELEASES_FOLDER.glob("*/files"))]
