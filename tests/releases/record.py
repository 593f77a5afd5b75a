"""Record a release, so that the tests can hold every later one to it.

From the root of this repository, with the release checked out in ../release:

    PYTHONPATH=../release/sim:../release/service python -m tests.releases.record COMMIT

This writes tests/releases/COMMIT/, which the tests then find by themselves:

    inputs.json, names.json   the options, routes, events and signatures; metrics and the like
    fields.json.gz            the JSON fields of each command's and each route's answer
    ordinary.db.gz            a database; backup.db.gz is its backup
    ordinary.json.gz          what the API listed for it, and its tokens
    faults.db.gz              a database of ambiguous reports; faults.json.gz is its listing
    files/                    scenarios, a rule pack, cases, a saved mapping and its table
    results.json.gz           what the commands made of those files
    events.jsonl.gz           a simulated log; orders.jsonl.gz has the simulator's orders

Never record a release again to make a test pass: its users have what it made the first time.
"""

import argparse
import gzip
import hashlib
import json
import os
import re
import shutil
import sqlite3
import tempfile
import zlib
from contextlib import closing
from pathlib import Path

import permway
from tests.releases import histories
from tests.releases.release import INPUTS, Release
from tests.releases.running import TODAY, run_command, serving
from tests.releases.tour import record_interface

LISTS = ("events", "decisions", "work-orders", "sections", "tokens", "schedules", "runs", "audit")
RUN_FILES = ("results.json", "summary.csv", "results.xlsx", "report.html")
MAPPING = ("section=Ref", "length_km=LGTH [miles]", "tonnage_mgt=Carried [MGT]")
EXAMPLES = ("regional", "line-7-to-15", "us")


def record(out, scratch):
    """Write the whole record into the folder *out*, working in the folder *scratch*."""
    files = shutil.copytree(INPUTS, scratch / "files")
    _record_files(out, files)
    _record_log(out, files)
    _record_ordinary_database(out, files)
    _record_faulty_database(out, files)
    described = record_interface(shutil.copytree(INPUTS, scratch / "tour"))
    _write_readable(out / "inputs.json", described["inputs"], depth=3)
    _write_readable(out / "names.json", described["names"], depth=2)
    _pack_json(out / "fields.json.gz", described["fields"])


def _record_files(out, folder):
    options = []
    for column in MAPPING:
        options += ["--map", column]
    run_command(folder, "check", "register.csv", *options, "--save-map", "mapping.toml")
    for name in EXAMPLES:
        run_command(folder, "examples", name)
    shutil.copytree(folder, out / "files")
    commands = {
        "compare": ("compare", "study.toml", "--workers", 1),
        "rank": ("rank", "register.csv", "--map", "mapping.toml", "--on", TODAY),
        "decide": ("decide", "zhao_survey"),
        "substructure": ("substructure", "site.toml", "--workers", 1),
        "transfer": ("rails", "transfer", "line-7-to-15.toml"),
    }
    results = {name: run_command(folder, *words) for name, words in commands.items()}
    _pack_json(out / "results.json.gz", results)


def _record_log(out, folder):
    outputs = ("--events", "events.jsonl", "--orders", "orders.jsonl")
    run_command(folder, "simulate", "logged.toml", *outputs)
    for name in ("events.jsonl", "orders.jsonl"):
        _pack(out / f"{name}.gz", (folder / name).read_bytes())


def _record_ordinary_database(out, folder):
    with serving(folder, "ordinary.db") as (api, _):
        tokens = histories.ordinary_history(api, folder)
        api.finished_run(1)
        _drop_chart_library(folder / "ordinary.db")
        listed = _listing(api)
        listed["secrets"] = tokens
        listed["tables"] = histories.TABLES
        listed["run-files"] = {name: _run_file_digest(api, name) for name in RUN_FILES}
    assert run_command(folder, "db", "verify", "--db", "ordinary.db")["sound"]
    run_command(folder, "db", "backup", "backup.db", "--db", "ordinary.db")
    _pack_json(out / "ordinary.json.gz", listed)
    _pack_database(out, folder / "ordinary.db")
    _pack(out / "backup.db.gz", (folder / "backup.db").read_bytes())


def _record_faulty_database(out, folder):
    with serving(folder, "faults.db") as (api, _):
        histories.faulty_history(api, folder)
        listed = _listing(api)
    _pack_json(out / "faults.json.gz", listed)
    _pack_database(out, folder / "faults.db")


def _listing(api):
    """Return all that the service says of what its database holds."""
    listed = {name: api.items(f"/v1/{name}") for name in LISTS}
    listed["policy"] = api.ask("GET /v1/policy")
    listed["dossiers"] = [
        api.ask("GET /v1/decisions/{}", decision["id"]) for decision in listed["decisions"]
    ]
    listed["scenarios"] = api.items("/v1/scenarios", every_version=True)
    listed["scenario-texts"] = [_scenario_text(api, scenario) for scenario in listed["scenarios"]]
    return listed


def _scenario_text(api, scenario):
    params = {"version": scenario["version"]}
    return api.ask("GET /v1/scenarios/{}", scenario["name"], params=params).decode()


def _run_file_digest(api, name):
    answer = api.http.get(f"/v1/runs/1/{name}", headers={"Authorization": f"Bearer {api.token}"})
    return hashlib.sha256(answer.raise_for_status().content).hexdigest()


def _drop_chart_library(path):
    """Take Plotly, which is 1.7 MB packed, out of the stored report. No other row is edited."""
    where = "WHERE run = 1 AND name = 'report.html'"
    with closing(sqlite3.connect(path)) as connection, connection:
        (packed,) = connection.execute(f"SELECT packed FROM run_files {where}").fetchone()
        page = zlib.decompress(packed)
        scripts = re.findall(rb"<script.*?</script>", page, re.DOTALL)
        library = max(scripts, key=len)
        packed = zlib.compress(page.replace(library, b""))
        connection.execute(f"UPDATE run_files SET packed = ? {where}", [packed])


def _pack_database(out, path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("VACUUM")  # freed pages can hold the name of the machine that did a run
    _pack(out / f"{path.name}.gz", path.read_bytes())


def _pack_json(path, document):
    _pack(path, json.dumps(document, indent=1).encode())


def _pack(path, content):
    """Write a gzipped file, after checking that it names no folder of this machine."""
    checkout = Path(permway.__file__).parents[2]
    for private in (f"{tempfile.gettempdir()}{os.sep}", str(checkout)):
        assert private.encode() not in content, f"{path.name} would hold {private!r}"
    path.write_bytes(gzip.compress(content, mtime=0))


def _write_readable(path, document, depth):
    path.write_text(_indented(document, depth) + "\n", encoding="utf-8")


def _indented(value, depth, margin=""):
    """Return JSON with a line for each entry down to *depth*, and anything deeper on that line."""
    if not depth or not value:
        return json.dumps(value)
    indent = margin + " "
    if isinstance(value, list):
        lines = [indent + json.dumps(item) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{margin}]"
    lines = []
    for key, item in value.items():
        lines.append(f'{indent}"{key}": {_indented(item, depth - 1, indent)}')
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def main():
    parser = argparse.ArgumentParser(description="Record the Permway that is on the path.")
    parser.add_argument("commit", help="its short hash, which names the folder")
    folder = Release(parser.parse_args().commit).folder
    if folder.exists():
        parser.error(f"{folder} exists already")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        out.mkdir()
        record(out, Path(scratch))
        shutil.copytree(out, folder)


if __name__ == "__main__":
    main()
