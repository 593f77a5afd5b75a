"""Reading and validating a scenario file, and the files that it names.

`load_scenario` has two steps. `read_scenario` validates each table, which is enough to rank
sections or to use a policy. `prepare_to_simulate` adds the starting state, and checks that the
whole can be simulated.

The register is the scenario's list of sections. A `place` is what error messages call the scenario.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile, load_reading_options
from permway.files.table import Table
from permway.files.toml_text import parse_toml, read_toml, refuse_newer
from permway.scenario import checks
from permway.scenario.bundled import locate_file_or_example
from permway.scenario.initial import InitialState, read_listed_defects, read_surveyed_sleepers
from permway.scenario.named_files import ScenarioFiles, path_in
from permway.scenario.policy_spec import PolicySpec
from permway.scenario.register import complete_sections, layout_notes, read_register_sections
from permway.scenario.rule_packs import with_packs_read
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

# A file's path, the name of a bundled example, or a dictionary of a file's keys.
Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_LONGEST_NAME = 200
_OPTIONS_HINT = (
    'In a scenario, options are keys beside the file: { file = "a.csv", skip_bad_rows = true }.'
)


class _Overrides(Spec):
    """The top-level keys that a command's options may take the place of."""

    seed: Seed | None = None
    replications: Replications | None = None


class _RegisterFile(Spec):
    """The top-level `sections` key, when it names a file in place of `[[sections]]` tables."""

    sections: NamedTable


@dataclass(frozen=True)
class Scenario:
    """A validated scenario, and where it came from.

    Attributes:
        spec: Its tables, with the register and the rule packs read in.
        source: What messages call it, which is usually its file's path.
        folder: Where the files that it names are looked for.
        files: All the files that it was read from.
        notes: What was assumed or ignored, for its author to see.
        start: The state of the track at time 0.
        digests: The SHA-256 of each file of the starting state, by its key in `[initial]`.
    """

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
        """The policy that the others are compared with. By default it is the first."""
        return self.spec.baseline or self.policies[0]

    def as_dict(self) -> dict[str, Any]:
        """Return every key that is in force, as JSON holds it. `load_scenario` takes this back."""
        data = self.spec.model_dump(mode="json", exclude_none=True, exclude={"initial"})
        if initial := self.spec.initial.model_dump(mode="json", exclude_defaults=True):
            data["initial"] = initial
        return data

    def overridden(self, seed: int | None, replications: int | None = None) -> "Scenario":
        """Return a copy with another seed or number of replications. None keeps its own."""
        options = {"seed": seed, "replications": replications}
        overrides = validated(_Overrides, options, "the options").model_dump(exclude_none=True)
        return replace(self, spec=self.spec.model_copy(update=overrides))

    def policy_named(self, name: str | None) -> str:
        """Return a policy's name once it is known to exist. None means the baseline."""
        if name is not None and name not in self.policies:
            advice = suggestion(name, self.policies)
            raise InputError(f"{self.source}: there is no policy {quoted(name)}; {advice}")
        return name or self.baseline


def with_policies(
    scenario: Scenario,
    policies: dict[str, PolicySpec],
    **other_changes: object,
) -> Scenario:
    """Return a scenario with these policies in place of its own, and with no `[search]`.

    The first is the baseline, unless *other_changes* to its top-level keys name another.
    """
    changes = {"policies": policies, "baseline": next(iter(policies)), "search": None}
    return replace(scenario, spec=scenario.spec.model_copy(update=changes | other_changes))


def load_scenario(source: Source) -> Scenario:
    """Read a scenario, and check that it can be simulated.

    *source* is a TOML file, the name of a bundled example, or a dictionary of the same keys.
    """
    return prepare_to_simulate(read_scenario(source))


def read_scenario(source: Source, folder: Path = Path()) -> Scenario:
    """Read a scenario with its register, rule packs and substructure results.

    The files that it names are looked for beside it, or in *folder* if it is a dictionary.
    """
    if isinstance(source, Mapping):
        place = "the scenario"
        files = ScenarioFiles(folder, paths=[], notes=[])
        data = dict(source)
    else:
        path = locate_file_or_example(source, ".toml")
        place = str(path)
        files = ScenarioFiles(path.parent, paths=[path], notes=[])
        data = {"name": path.stem[:_LONGEST_NAME]} | read_toml(path, files.notes)
    refuse_newer(data, FORMAT_VERSION, place)
    data = with_packs_read(data, place, files)
    data = with_substructure_files_read(data, place, files)
    register_file = _pop_register_file(data, place)
    spec = validated(ScenarioSpec, data, place)

    sections = spec.sections
    if register_file is not None:
        with _open_table(register_file, kinds.SECTIONS, files) as table:
            sections = read_register_sections(table, spec.start)
    sections = fill_section_gaps(sections, spec, place)
    return Scenario(
        spec=spec.model_copy(update={"sections": sections}),
        source=place,
        folder=files.folder,
        files=tuple(files.paths),
        notes=(*files.notes, *layout_notes(sections)),
    )


def _pop_register_file(data: dict[str, Any], place: str) -> TableSpec | None:
    """If `sections` names a file, take the key out of *data* and return it."""
    sections = data.get("sections")
    names_a_file = isinstance(sections, str) or (isinstance(sections, dict) and "file" in sections)
    if not names_a_file:
        return None
    return validated(_RegisterFile, {"sections": data.pop("sections")}, place).sections


def parse_sent_scenario(text: str, name: str) -> Scenario:
    """Read a scenario that someone has sent to the service. It may not name any file."""
    place = f"scenario {quoted(name)}"
    data = {"name": name} | parse_toml(text, place)
    refuse_newer(data, FORMAT_VERSION, place)
    if not isinstance(data.get("sections", []), list) or data.get("initial"):
        key = "initial" if data.get("initial") else "sections"
        advice = "write [[sections]] tables, or leave them out to start from the live track"
        raise InputError(f"{place}: {key} cannot name a file on the server; {advice}")
    data = with_packs_read(data, place)
    data = with_substructure_files_read(data, place)
    spec = validated(ScenarioSpec, data, place)
    sections = fill_section_gaps(spec.sections, spec, place)
    return Scenario(
        spec=spec.model_copy(update={"sections": sections}),
        source=place,
        folder=Path(),
        notes=tuple(layout_notes(sections)),
    )


def fill_section_gaps(
    sections: Sequence[SectionSpec],
    spec: ScenarioSpec,
    place: str,
) -> list[SectionSpec]:
    """Return sections with their gaps filled from `[substructure]`, then `[section_defaults]`."""
    return complete_sections(
        with_substructure_results(sections, spec, place),
        spec.section_defaults,
    )


def prepare_to_simulate(scenario: Scenario) -> Scenario:
    """Return a scenario with its starting state, or refuse it if it cannot be simulated here."""
    scenario = _with_start(scenario)
    if problems := list(checks.problems(scenario.spec)):
        raise refusal(scenario.source, problems)
    # This is called for its refusal, if there is no room in memory for even one replication.
    workers_that_fit(
        scenario.spec.model_copy(update={"replications": 1}),
        scenario.source,
        whole=bool(scenario.start.present),
    )
    return replace(scenario, notes=(*scenario.notes, *checks.notes(scenario.spec, scenario.start)))


def _with_start(scenario: Scenario) -> Scenario:
    """Return a scenario with the files that `[initial]` names read into its starting state."""
    spec = scenario.spec
    files = ScenarioFiles(scenario.folder, list(scenario.files), list(scenario.notes))
    start = InitialState()
    digests = {}
    if spec.sections and spec.initial.survey:
        _require_table(scenario, "sleepers", for_key="survey")
        with _open_table(spec.initial.survey, kinds.SURVEY, files) as table:
            sleepers, sections = read_surveyed_sleepers(table, spec)
        spec = spec.model_copy(update={"sections": sections})
        start = replace(start, sleepers=sleepers)
        digests["survey"] = _digest_of_last(files)
    if spec.sections and spec.initial.rail_defects:
        _require_table(scenario, "rails", for_key="rail_defects")
        with _open_table(spec.initial.rail_defects, kinds.RAILS, files) as table:
            start = replace(start, defects=read_listed_defects(table, spec))
        digests["rail_defects"] = _digest_of_last(files)
    return replace(
        scenario,
        spec=spec,
        start=start,
        files=tuple(files.paths),
        notes=tuple(files.notes),
        digests=digests,
    )


def _require_table(scenario: Scenario, table_name: str, *, for_key: str) -> None:
    """Refuse a key of `[initial]` that is about a kind of asset that is not simulated."""
    if getattr(scenario.spec, table_name) is None:
        raise InputError(
            f"{scenario.source}: initial.{for_key} needs a [{table_name}] table; "
            "add one, or remove the key",
        )


def _digest_of_last(files: ScenarioFiles) -> str:
    """Return the SHA-256 of the file that was read last."""
    return hashlib.sha256(files.paths[-1].read_bytes()).hexdigest()


def _open_table(
    table_spec: TableSpec,
    kind: kinds.TableKind,
    files: ScenarioFiles,
) -> AbstractContextManager[Table]:
    return open_named_table(table_spec, files.folder, kind, files.paths, files.notes)


@contextmanager
def open_named_table(
    table_spec: TableSpec,
    folder: Path,
    kind: kinds.TableKind,
    files: list[Path],
    notes: list[str],
) -> Iterator[Table]:
    """Read a table that a scenario or a case names, and add its path to *files*.

    When the block ends, the table's notes are added to *notes*. If the table is refused, here or
    within the block, the message may advise an option such as --skip-bad-rows. A line is then added
    on how to write options in a scenario.
    """
    mapping_path = path_in(folder, table_spec.mapping) if table_spec.mapping else None
    reading = load_reading_options(mapping_path).overridden_by(table_spec)
    file = TableFile.named(table_spec.file.replace("\\", "/"), reading, folder)
    files += [path for path in (mapping_path, file.path) if path]
    try:
        table = read_table(file, kind)
        yield table
    except InputError as error:
        message = str(error)
        names_an_option = " --" in message
        if names_an_option:
            message += f"\n{_OPTIONS_HINT}"
        raise InputError(message) from None
    notes += table.labelled_notes()
