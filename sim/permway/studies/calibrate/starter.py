"""Writing a first, commented scenario from a railway's own register, which lists its sections."""

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.toml_text import read_toml, toml_assignments, toml_value
from permway.scenario.load import Scenario, prepare_to_simulate, read_scenario
from permway.scenario.register import name_sections_without
from permway.scenario.spec import FORMAT_VERSION, ScenarioSpec
from permway.scenario.track_spec import SectionDefaults, SectionSpec
from permway.studies.inputs import register_from_table
from permway.validation import validated

_LONGEST_NAME = 200

# A longer network needs fewer replications for the same precision. So their number is chosen to
# simulate about this many km in all.
_KM_TO_SIMULATE = 1000
_FEWEST_REPLICATIONS = 5
_MOST_REPLICATIONS = 200


class _Setting(NamedTuple):
    """A value for the scenario, and the comment that goes beside it."""

    value: object
    comment: str


def _assumed(value: object, explanation: str) -> _Setting:
    return _Setting(value, f"ASSUMED: {explanation}")


_SECTION_DEFAULTS = {
    "sleepers_per_km": _assumed(1500, "sleepers in a km"),
    "sleeper_age_years": _assumed([0, 20], "spread evenly over this range"),
    "tonnage_mgt": _assumed(200, "millions of gross tonnes since renewal"),
    "annual_mgt": _assumed(10, "millions of gross tonnes a year"),
    "rail_age_years": _assumed(10, "used only if the ok stage is in months"),
}

# The tables that a fit may fill in, with what is assumed where it does not.
_MODEL_TABLES: dict[str, dict[str, _Setting]] = {
    "sleepers": {
        "life": _assumed(
            {"shape": 3.0, "scale_years": 20.0},
            "Australian timber; fit yours with `permway fit`",
        ),
        "neighbour_wear": _assumed([2, 4], "speed of ageing beside one and two failed sleepers"),
    },
    "rails": {
        "element_m": _assumed(18, "the length that the stages below describe"),
        "ok": _assumed(
            {"shape": 3.0, "scale_mgt": 2707},
            "until a crack starts; Ukrainian R65 rail",
        ),
        "x1": _assumed({"shape": 2.19, "scale_mgt": 20}, "until it passes 2.4 mm"),
        "x2": _assumed({"shape": 1.37, "scale_mgt": 12}, "until the rail breaks"),
    },
    "tonnage": {},
}

# The settings of a vehicle that tests the rails for cracks, which every policy below shares.
_CAR = (
    'name = "ultrasonic car", detect_x1 = 0.5, detect_x2 = 0.9, '
    "repair_x1_days = 90, repair_x2_days = 14"
)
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


def build_starter_scenario(
    register: TableFile,
    initial: Mapping[str, TableFile],
    fitted: Sequence[Path],
    out: Path,
    on: date,
) -> tuple[str, Scenario]:
    """Return the text of a first scenario, and that scenario loaded, which proves that it runs.

    Args:
        register: The table of sections.
        initial: The tables that say how the track was last seen, by their keys in `[initial]`.
        fitted: Files written by `permway fit`, whose laws take the place of the assumed ones.
        out: Where the text will be saved. The tables are named relative to it.
        on: The date at which the scenario starts.
    """
    table = read_table(register, kinds.SECTIONS)
    sections = register_from_table(table, register, SectionDefaults(), on).sections
    without_length = name_sections_without(sections, "length_km")
    if without_length:
        raise InputError(
            f"{register.path}: there is no length for {without_length}; "
            "give a length, or both chainages",
        )

    lines = [
        *_opening_lines(register, sections, out, on),
        *_section_default_lines(sections),
        *_initial_lines(initial, out),
        *_model_lines(fitted),
    ]
    text = "\n".join(lines) + "\n" + _COSTS_AND_POLICIES
    return text, prepare_to_simulate(read_scenario(tomllib.loads(text), out.parent))


def _opening_lines(
    register: TableFile,
    sections: list[SectionSpec],
    out: Path,
    on: date,
) -> list[str]:
    length_km = sum(section.length_km or 0 for section in sections)
    replications = round(_KM_TO_SIMULATE / length_km)
    replications = min(max(replications, _FEWEST_REPLICATIONS), _MOST_REPLICATIONS)
    description = "The costs and detection chances are illustrations until they are replaced."
    size = f"{len(sections):,} sections, {length_km:,.1f} km"
    return [
        "# Written by `permway init`. "
        "Replace each figure marked ASSUMED before acting on a result.",
        "",
        *toml_assignments({"format_version": FORMAT_VERSION, "name": out.stem[:_LONGEST_NAME]}),
        f'description = "{description}"',
        f"start = {on.isoformat()}  # ages are counted to this date",
        "years = 30",
        f"replications = {replications}  # four times as many halves each interval",
        "discount_rate = 0.04  # ASSUMED",
        f"sections = {_table_reference(register, out)}  # {size}",
    ]


def _section_default_lines(sections: list[SectionSpec]) -> Iterator[str]:
    yield ""
    yield "[section_defaults]  # for whatever the register leaves out"
    for key, setting in _SECTION_DEFAULTS.items():
        if name_sections_without(sections, key):
            yield f"{key} = {toml_value(setting.value)}  # {setting.comment}"


def _initial_lines(initial: Mapping[str, TableFile], out: Path) -> Iterator[str]:
    if not initial:
        return
    yield ""
    yield "[initial]  # the track as it was last seen"
    for key, file in initial.items():
        yield f"{key} = {_table_reference(file, out)}"


def _model_lines(fitted: Sequence[Path]) -> Iterator[str]:
    tables = {name: dict(settings) for name, settings in _MODEL_TABLES.items()}
    for path in fitted:
        _apply_fit(path, tables)
    for name, settings in tables.items():
        if not settings:
            continue
        yield ""
        yield f"[{name}]"
        for key, setting in settings.items():
            assignment = toml_assignments({key: setting.value})[0]
            yield f"{assignment}  # {setting.comment}"


def _apply_fit(path: Path, tables: dict[str, dict[str, _Setting]]) -> None:
    """Put the settings from a file of `permway fit` into the model *tables*, and check them."""
    fitted_tables: dict[str, Any] = read_toml(path, [])
    merged_values = {}
    for name, values in fitted_tables.items():
        if name not in tables or not isinstance(values, dict):
            raise InputError(
                f"{path}: {quoted(name)} is not from `permway fit`; "
                "give the fitted.toml that it writes",
            )
        tables[name] |= {key: _Setting(value, "fitted") for key, value in values.items()}
        merged_values[name] = {key: setting.value for key, setting in tables[name].items()}
    validated(ScenarioSpec, merged_values, str(path))


def _table_reference(file: TableFile, out: Path) -> str:
    """Return the TOML by which a scenario saved at *out* names a table, and says how to read it."""
    path = file.path.resolve()
    try:
        name = Path(os.path.relpath(path, out.resolve().parent)).as_posix()
    except ValueError:  # it is on another drive
        name = path.as_posix()
    reading_options = file.reading.non_default_options()
    if reading_options:
        return toml_value({"file": name} | reading_options)
    return toml_value(name)
