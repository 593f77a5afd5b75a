"""Permway as its users install it: the names that it exports, and its wheel."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import permway

ROOT = Path(__file__).parents[1]


def test_the_public_surface_is_what_the_manual_lists():
    manual = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    for name in permway.__all__:
        assert getattr(permway, name)
        assert f"`{name}" in manual


def build_wheel(folder):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def test_a_wheel_works_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    site = tmp_path / "site"
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        packages = {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(site)
    assert packages == {"permway", "permway_service"}
    installed_files = sorted(site.rglob("*"))
    blocked_cache = tmp_path / "blocked"
    blocked_cache.touch()  # It is a file, so no folder can be made there.
    env = os.environ | {
        "PYTHONPATH": str(site),
        "PERMWAY_CACHE": str(blocked_cache),
        "PYTHONDONTWRITEBYTECODE": "1",
    }

    def python(*arguments):
        command = [sys.executable, *arguments]
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True)
        return result.stdout

    locating = "from permway.scenario.bundled import *; print(bundled_files()['metro-15'])"
    example_path = python("-c", locating)
    options = ["--replications=2", "--workers=1", "--out=results", "--json"]
    comparison = json.loads(python("-m", "permway_service", "compare", "metro-15", *options))

    assert b"site" in example_path
    assert len(comparison["policies"]) == 4
    assert (tmp_path / "results" / "report.html").stat().st_size > 1e6  # It has Plotly inside.
    assert sorted(site.rglob("*")) == installed_files
