import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import permway

ROOT = Path(__file__).parents[1]


def test_the_public_surface_is_what_the_manual_lists():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert all(getattr(permway, name) and f"`{name}" in manual for name in permway.__all__)


def test_a_wheel_works_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        tops = {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(tmp_path / "site")
    assert tops == {"permway", "permway_service"}
    (tmp_path / "blocked").touch()
    before = sorted((tmp_path / "site").rglob("*"))
    paths = {
        "PYTHONPATH": tmp_path / "site",
        "PERMWAY_CACHE": tmp_path / "blocked",
        "PYTHONDONTWRITEBYTECODE": 1,
    }
    env = os.environ | {name: str(value) for name, value in paths.items()}

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            check=True,
        ).stdout

    assert b"site" in python(
        "-c",
        "from permway.scenario.bundled import *; print(locate('metro-15', '.toml'))",
    )
    result = python(
        "-m",
        "permway_service",
        "compare",
        "metro-15",
        "--replications=2",
        "--workers=1",
        "--out=o",
        "--json",
    )
    assert len(json.loads(result)["policies"]) == 4
    assert (tmp_path / "o" / "report.html").stat().st_size > 1e6
    assert sorted((tmp_path / "site").rglob("*")) == before
