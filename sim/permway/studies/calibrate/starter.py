"""Writing a first, commented scenario from a railway's own register."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.toml_text import assignments, inline, read_toml
from permway.scenario.load import Scenario, read_scenario, ready
from permway.scenario.register import lacking
from permway.scenario.spec import FORMAT_VERSION, ScenarioSpec
from permway.scenario.track_spec import SectionDefaults
from permway.studies.inputs import register_in
from permway.validation import validated

_ASSUMED_SECTION = {
    "sleepers_per_km": (1500, "sleepers in a km"),
    "sleeper_age_years": ([0, 20], "spread evenly over this range"),
    "tonnage_mgt": (200, "millions of gross tonnes since renewal"),
    "annual_mgt": (10, "millions of gross tonnes a year"),
    "rail_age_years": (10, "used only if the ok stage is in months"),
}
_ASSUMED_MODELS: dict[str, dict[str, tuple[object, str]]] = {
    "sleepers": {
        "life": (
            {"shape": 3.0, "scale_years": 20.0},
            "Australian timber; fit yours with `permway fit`",
        ),
        "neighbour_wear": ([2, 4], "speed of ageing beside one and two failed sleepers"),
    },
    "rails": {
        "element_m": (18, "the length that the stages below describe"),
        "ok": ({"shape": 3.0, "scale_mgt": 2707}, "until a crack starts; Ukrainian R65 rail"),
        "x1": ({"shape": 2.19, "scale_mgt": 20}, "until it passes 2.4 mm"),
        "x2": ({"shape": 1.37, "scale_mgt": 12}, "until the rail breaks"),
    },
    "tonnage": {},
}
_CAR = 'name = "ultrasonic car", detect_x1 = 0.5, detect_x2 = 0.9, repair_x1_days = 90, repair_x2_days = 14'
_COSTS_AND_POLICIES = f"""
[costs]  # ASSUMED: every one is an illustration
inspection_per_km = 60
sleeper_immediate = 250
immediate_visit = 150
sleeper_major = 110
major_per_km = 1500
rail_repair = 1500
broken_rail = 12000

# The first policy is the baseline, so make it what you do today. The detection chances are ASSUMED.
[policies.current]
sleeper_rule = "replace-all"  # or clusters-only, greedy, optimal, risk-priced
inspection_months = 6
major_months = 12
monitors = [{{ {_CAR}, period_days = 365, cost_per_km = 150 }}]

[policies.greedy]
sleeper_rule = "greedy"
inspection_months = 6
major_months = 12
monitors = [{{ {_CAR}, period_days = 365, cost_per_km = 150 }}]

[policies.little-and-often]
sleeper_rule = "clusters-only"
inspection_months = 3
major_months = 6
monitors = [{{ {_CAR}, period_days = 182, cost_per_km = 150 }}]
"""


def starter(
    register: TableFile,
    initial: Mapping[str, TableFile],
    fitted: Sequence[Path],
    out: Path,
    on: date,
) -> tuple[str, Scenario]:
    """The text of a scenario to be saved at `out`, and that scenario loaded, which proves that it runs."""
    sections = register_in(
        read_table(register, kinds.SECTIONS),
        register,
        SectionDefaults(),
        on,
    ).sections
    if which := lacking(sections, "length_km"):
        raise InputError(
            f"{register.path}: there is no length for {which}; give a length, or both chainages",
        )
    km = sum(section.length_km or 0 for section in sections)
    lines = [
        "# Written by `permway init`. Replace each figure marked ASSUMED before acting on a result.",
        "",
        *assignments({"format_version": FORMAT_VERSION, "name": out.stem[:200]}),
        'description = "The costs and detection chances are illustrations until they are replaced."',
        f"start = {on.isoformat()}  # ages are counted to this date",
        "years = 30",
        f"replications = {min(max(round(1000 / km), 5), 200)}  # four times as many halves each interval",
        "discount_rate = 0.04  # ASSUMED",
        f"sections = {_reference(register, out)}  # {len(sections):,} sections, {km:,.1f} km",
        "",
        "[section_defaults]  # for whatever the register leaves out",
        *(
            f"{key} = {inline(value)}  # ASSUMED: {why}"
            for key, (value, why) in _ASSUMED_SECTION.items()
            if lacking(sections, key)
        ),
    ]
    if initial:
        lines += ["", "[initial]  # the track as it was last seen"]
        lines += [f"{key} = {_reference(file, out)}" for key, file in initial.items()]
    for table, keys in _models(fitted).items():
        lines += [
            "",
            f"[{table}]",
            *(f"{assignments({key: value})[0]}  # {why}" for key, (value, why) in keys.items()),
        ]
    text = "\n".join(lines) + "\n" + _COSTS_AND_POLICIES
    return text, ready(read_scenario(tomllib.loads(text), out.parent))


def _reference(file: TableFile, out: Path) -> str:
    try:
        name = Path(os.path.relpath(file.path.resolve(), out.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        name = file.path.resolve().as_posix()
    return inline({"file": name} | file.reading.given() if file.reading.given() else name)


def _models(fitted: Sequence[Path]) -> dict[str, dict[str, tuple[object, str]]]:
    models = {
        table: {k: (v, f"ASSUMED: {why}") for k, (v, why) in keys.items()}
        for table, keys in _ASSUMED_MODELS.items()
    }
    for path in fitted:
        block: dict[str, Any] = read_toml(path, [])
        for table, keys in block.items():
            if table not in models or not isinstance(keys, dict):
                raise InputError(
                    f"{path}: {quoted(table)} is not from `permway fit`; give the fitted.toml that it writes",
                )
            models[table] |= {key: (value, "fitted") for key, value in keys.items()}
        validated(
            ScenarioSpec,
            {table: {k: v for k, (v, _) in models[table].items()} for table in block},
            str(path),
        )
    return {table: keys for table, keys in models.items() if keys}
