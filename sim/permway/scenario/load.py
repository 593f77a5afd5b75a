"""Reading and validating a scenario file, and the tables that it names."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile, reading_from
from permway.files.table import Table
from permway.files.toml_text import parse_toml, read_toml, refuse_newer
from permway.scenario import checks
from permway.scenario.bundled import locate
from permway.scenario.initial import InitialState, listed_defects, surveyed_sleepers
from permway.scenario.policy_spec import PolicySpec
from permway.scenario.register import completed, layout_notes, sections_in
from permway.scenario.rule_packs import ScenarioFiles, with_packs_read
from permway.scenario.size import workers_that_fit
from permway.scenario.spec import (
    FORMAT_VERSION,
    NamedTable,
    Replications,
    ScenarioSpec,
    Seed,
    TableSpec,
)
from permway.scenario.substructure_results import (
    with_substructure_files_read,
    with_substructure_results,
)
from permway.scenario.track_spec import SectionSpec
from permway.validation import Spec, validated

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


class _Overrides(Spec):
    seed: Seed | None = None
    replications: Replications | None = None


class _Register(Spec):
    sections: NamedTable


@dataclass(frozen=True)
class Scenario:
    """A validated scenario. `files` are those that it was read from; `digests` identify its starting state."""

    spec: ScenarioSpec
    source: str
    folder: Path
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    start: InitialState = field(default_factory=InitialState, repr=False)
    digests: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def policies(self) -> tuple[str, ...]:
        return tuple(self.spec.policies)

    @property
    def baseline(self) -> str:
        return self.spec.baseline or self.policies[0]

    def as_keys(self) -> dict[str, Any]:
        """Every key in force, as JSON holds it. `load_scenario` takes this back."""
        initial = self.spec.initial.model_dump(mode="json", exclude_defaults=True)
        keys = self.spec.model_dump(mode="json", exclude_none=True, exclude={"initial"})
        return keys | ({"initial": initial} if initial else {})

    def overridden(self, seed: int | None, replications: int | None = None) -> "Scenario":
        given = validated(_Overrides, {"seed": seed, "replications": replications}, "the options")
        return replace(self, spec=self.spec.model_copy(update=given.model_dump(exclude_none=True)))

    def policy_named(self, name: str | None) -> str:
        """`name`, checked, or else the baseline."""
        if name is not None and name not in self.policies:
            raise InputError(
                f"{self.source}: there is no policy {quoted(name)}; {suggestion(name, self.policies)}",
            )
        return name or self.baseline


def with_policies(scenario: Scenario, policies: dict[str, PolicySpec], **keys: object) -> Scenario:
    """With these in place of its own, and no search. The first is the baseline, unless `keys` name another."""
    update = {"policies": policies, "baseline": next(iter(policies)), "search": None} | keys
    return replace(scenario, spec=scenario.spec.model_copy(update=update))


def load_scenario(source: Source) -> Scenario:
    """Read and check a scenario: a TOML file, a bundled one's name, or a dictionary of the same keys."""
    return ready(read_scenario(source))


def ready(scenario: Scenario) -> Scenario:
    """Add the starting state, and check that the scenario can be simulated here."""
    scenario = _with_start(scenario)
    if problems := list(checks.problems(scenario.spec)):
        raise refusal(scenario.source, problems)
    workers_that_fit(
        scenario.spec.model_copy(update={"replications": 1}),
        scenario.source,
        whole=bool(scenario.start.present),
    )
    return replace(scenario, notes=(*scenario.notes, *checks.notes(scenario.spec, scenario.start)))


def scenario_in(text: str, name: str) -> Scenario:
    """Read a scenario that someone has sent, which can name no file."""
    place = f"scenario {quoted(name)}"
    data = {"name": name} | parse_toml(text, place)
    refuse_newer(data, FORMAT_VERSION, place)
    if not isinstance(data.get("sections", []), list) or data.get("initial"):
        key = "initial" if data.get("initial") else "sections"
        mend = "write [[sections]] tables, or leave them out to start from the live track"
        raise InputError(f"{place}: {key} cannot name a file on the server; {mend}")
    spec = validated(
        ScenarioSpec,
        with_substructure_files_read(with_packs_read(data, place), place),
        place,
    )
    sections = filled(spec.sections, spec, place)
    return Scenario(
        spec.model_copy(update={"sections": sections}),
        place,
        Path(),
        notes=tuple(layout_notes(sections)),
    )


def read_scenario(source: Source, folder: Path = Path()) -> Scenario:
    """Read a scenario's keys, register and rule packs. A dictionary's files are looked for in `folder`."""
    files: list[Path] = []
    notes: list[str] = []
    if isinstance(source, Mapping):
        data, place = dict(source), "the scenario"
    else:
        files.append(locate(source, ".toml"))
        data = {"name": files[0].stem[:200]} | read_toml(files[0], notes)
        place, folder = str(files[0]), files[0].parent
    refuse_newer(data, FORMAT_VERSION, place)
    shelf = ScenarioFiles(folder, files, notes)
    data = with_substructure_files_read(with_packs_read(data, place, shelf), place, shelf)
    given, register = data.get("sections"), None
    if isinstance(given, str) or (isinstance(given, dict) and "file" in given):
        register = validated(_Register, {"sections": data.pop("sections")}, place).sections
    spec = validated(ScenarioSpec, data, place)
    sections = spec.sections
    if register is not None:
        with named_table(register, folder, kinds.SECTIONS, files, notes) as table:
            sections = sections_in(table, spec.start)
    sections = filled(sections, spec, place)
    spec = spec.model_copy(update={"sections": sections})
    return Scenario(spec, place, folder, tuple(files), (*notes, *layout_notes(sections)))


def filled(sections: Sequence[SectionSpec], spec: ScenarioSpec, place: str) -> list[SectionSpec]:
    """The sections, with their gaps filled from the scenario's [substructure] and then its [section_defaults]."""
    return completed(with_substructure_results(sections, spec, place), spec.section_defaults)


def _with_start(scenario: Scenario) -> Scenario:
    spec, start, initial = scenario.spec, InitialState(), scenario.spec.initial
    files, notes, digests = list(scenario.files), list(scenario.notes), {}
    parts = (
        ("survey", initial.survey, "sleepers", kinds.SURVEY),
        ("rail_defects", initial.rail_defects, "rails", kinds.RAILS),
    )
    for key, keys, needed, kind in parts:
        if keys is None or not spec.sections:
            continue
        if getattr(spec, needed) is None:
            raise InputError(
                f"{scenario.source}: initial.{key} needs a [{needed}] table; add one, or remove the key",
            )
        with named_table(keys, scenario.folder, kind, files, notes) as table:
            if kind is kinds.SURVEY:
                sleepers, sections = surveyed_sleepers(table, spec)
                spec, start = (
                    spec.model_copy(update={"sections": sections}),
                    replace(start, sleepers=sleepers),
                )
            else:
                start = replace(start, defects=listed_defects(table, spec))
        digests[key] = hashlib.sha256(files[-1].read_bytes()).hexdigest()
    return replace(
        scenario,
        spec=spec,
        start=start,
        files=tuple(files),
        notes=tuple(notes),
        digests=digests,
    )


@contextmanager
def named_table(
    keys: TableSpec,
    folder: Path,
    kind: kinds.TableKind,
    files: list[Path],
    notes: list[str],
) -> Iterator[Table]:
    """Read a table that the scenario names, adding to the `files` used and to the `notes`."""
    saved = folder / keys.mapping.replace("\\", "/") if keys.mapping else None
    file = TableFile.named(keys.file.replace("\\", "/"), reading_from(saved).overlaid(keys), folder)
    files += filter(None, (saved, file.path))
    try:
        table = read_table(file, kind)
        yield table
    except InputError as error:
        hint = 'In a scenario, options are keys beside the file: { file = "a.csv", skip_bad_rows = true }.'
        raise InputError(f"{error}\n{hint}" if " --" in str(error) else str(error)) from None
    notes += table.labelled_notes()
