"""The top level of a scenario file."""

from contextlib import suppress
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from permway.files.reading import ReadingOptions
from permway.scenario.added_assets import AssetTables
from permway.scenario.fields import Name, Prose
from permway.scenario.policy_spec import Costs, Hours, Limits, PolicySpec
from permway.scenario.study_spec import PlanSpec, SearchSpec
from permway.scenario.track_spec import (
    RailsSpec,
    SectionDefaults,
    SectionSpec,
    SleepersSpec,
    SubstructureResultSpec,
    TonnageSpec,
)
from permway.validation import Spec

FORMAT_VERSION = 1
MOST_POLICIES = 1_000
_DEFAULT_START = date(2026, 1, 1)

Seed = Annotated[int, Field(ge=0, le=2**63 - 1)]
Replications = Annotated[int, Field(ge=1, le=1_000_000)]


def _date_from_text(value: object) -> object:
    """Read an ISO date that came as text, as it does in JSON. Leave all else to be refused."""
    if isinstance(value, str):
        with suppress(ValueError):
            return date.fromisoformat(value)
    return value


def _check_year(start: date) -> date:
    if not 1800 <= start.year <= 3000:
        raise ValueError("give a date in the years 1800 to 3000")
    return start


_StartDate = Annotated[date, BeforeValidator(_date_from_text), AfterValidator(_check_year)]


class TableSpec(ReadingOptions):
    """A `{ file = "a.csv", ... }` table, which may stand wherever a scenario names a file of rows.

    Its other keys say how to read the file. `mapping` names a file of saved options.
    """

    file: Annotated[str, Field(min_length=1)]
    mapping: str | None = None


# A file's name alone is short for `{ file = "NAME" }`.
NamedTable = Annotated[
    TableSpec,
    BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value),
]


class InitialSpec(Spec):
    """The `[initial]` table: files that give the state of the sleepers and rails at the start."""

    survey: NamedTable | None = None
    rail_defects: NamedTable | None = None


class ScenarioSpec(Spec):
    """The top level of a scenario file.

    `[sleepers]` and `[rails]` are simulated only if they are present. A cost that is left out is 0.
    """

    format_version: Annotated[int, Field(ge=1)] = 1
    name: Name = "Scenario"
    description: Prose = ""
    currency: Annotated[Name, Field(max_length=20)] | None = None
    start: _StartDate = _DEFAULT_START
    years: Annotated[float, Field(ge=0.01, le=200)] = 30
    replications: Replications = 200
    seed: Seed = 1
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0
    tonnage_growth: Annotated[float, Field(ge=-0.5, le=0.5)] = 0
    baseline: Name | None = None
    sections: list[SectionSpec] = []
    section_defaults: SectionDefaults = SectionDefaults()
    initial: InitialSpec = InitialSpec()
    sleepers: SleepersSpec | None = None
    rails: RailsSpec | None = None
    tonnage: TonnageSpec = TonnageSpec()
    substructure: dict[Name, SubstructureResultSpec] | None = None
    assets: AssetTables | None = None
    costs: Costs = Costs()
    hours: Hours = Hours()
    limits: Limits = Limits()
    search: SearchSpec | None = None
    plan: PlanSpec | None = None
    policies: Annotated[dict[Name, PolicySpec], Field(max_length=MOST_POLICIES)] = {}

    def limits_of(self, policy: str) -> Limits:
        """Return a policy's own limits if it has any, and otherwise the scenario's."""
        return self.policies[policy].limits or self.limits

    def is_tied(self, policy: str) -> bool:
        """Return whether a policy's sections share crews, money or renewal capacity."""
        limits = self.limits_of(policy)
        return (
            limits.crews is not None
            or limits.yearly_budget is not None
            or self.policies[policy].renewals is not None
        )

    @property
    def uncertain(self) -> bool:
        """Whether any law of lifetimes differs from one replication to the next."""
        if self.sleepers and self.sleepers.life.uncertainty:
            return True
        stages = [self.rails.ok, self.rails.x1, self.rails.x2] if self.rails else []
        return any(stage.uncertainty for stage in stages)
