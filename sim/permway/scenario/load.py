"""Reading and validating a scenario file."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from permway.errors import InputError, quoted, refusal, suggestion
from permway.files.decoding import decode, read_bytes
from permway.files.table import Reading
from permway.scenario import checks
from permway.scenario.bundled import locate
from permway.scenario.fields import Spec, describe
from permway.scenario.register import completed, read_register
from permway.scenario.size import workers_that_fit
from permway.scenario.spec import FORMAT_VERSION, Replications, ScenarioSpec, Seed

MOST_BYTES = 16 * 2**20
LONGEST_LINE = 10_000

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
AnySpec = TypeVar("AnySpec", bound=Spec)


class _Overrides(Spec):
    seed: Seed | None = None
    replications: Replications | None = None


@dataclass(frozen=True)
class Scenario:
    """A validated scenario. `files` are those that it was read from."""

    spec: ScenarioSpec
    source: str
    files: tuple[Path, ...]
    notes: tuple[str, ...]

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
        return self.spec.model_dump(mode="json", exclude_none=True)

    def overridden(self, seed: int | None, replications: int | None = None) -> "Scenario":
        given = validated(_Overrides, {"seed": seed, "replications": replications}, "the options")
        return replace(self, spec=self.spec.model_copy(update=given.model_dump(exclude_none=True)))

    def policy_named(self, name: str | None) -> str:
        """`name`, checked, or else the baseline."""
        if name is not None and name not in self.policies:
            raise InputError(f"{self.source}: there is no policy {quoted(name)}; {suggestion(name, self.policies)}")
        return name or self.baseline


def load_scenario(source: Source) -> Scenario:
    """Read and check a scenario: a TOML file, a bundled one's name, or a dictionary of the same keys."""
    scenario = read_scenario(source)
    if problems := list(checks.problems(scenario.spec)):
        raise refusal(scenario.source, problems)
    workers_that_fit(scenario.spec.model_copy(update={"replications": 1}), scenario.source)
    return replace(scenario, notes=(*scenario.notes, *checks.notes(scenario.spec)))


def read_scenario(source: Source) -> Scenario:
    """Read a scenario's keys and its register, without asking whether it is complete enough to simulate."""
    files: list[Path] = []
    notes: list[str] = []
    if isinstance(source, Mapping):
        data, place, folder = dict(source), "the scenario", Path()
    else:
        files.append(locate(source, ".toml"))
        data = {"name": files[0].stem[:200]} | _parse(files[0], notes)
        place, folder = str(files[0]), files[0].parent
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{place}: format_version is {version}, and this Permway reads up to {FORMAT_VERSION}; upgrade it"
        )
    register = data.pop("sections") if isinstance(data.get("sections"), str) else None
    spec = validated(ScenarioSpec, data, place)
    sections = spec.sections
    if register is not None:
        files.append(folder / register.replace("\\", "/"))
        sections, table_notes = read_register(files[-1], Reading())
        notes += table_notes
    spec = spec.model_copy(update={"sections": completed(sections, spec.section_defaults)})
    return Scenario(spec, place, tuple(files), tuple(notes))


def validated(spec: type[AnySpec], data: dict[str, Any], source: str) -> AnySpec:
    try:
        return spec.model_validate(data)
    except ValidationError as error:
        raise refusal(source, describe(error, spec)) from None


def _parse(path: Path, notes: list[str]) -> dict[str, Any]:
    text, encoding = decode(read_bytes(path, MOST_BYTES), str(path))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"{path}: line {number} is over {LONGEST_LINE:,} characters long; break it up")
    if encoding.startswith("cp"):
        notes.append(f"{path.name} is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        mend = "text needs straight quotes, numbers a decimal point, and paths forward slashes"
        raise InputError(f"{path}: this is not valid TOML: {error}. Correct that line; {mend}") from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested hundreds deep, and a scenario needs five; remove them") from None
