"""The tables of a scenario file that describe a policy, and what its work costs."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from permway.files.units import MILE_KM
from permway.rails.monitors import Monitor
from permway.scenario.added_assets import AssetPolicyTables
from permway.scenario.fields import Amount, Chance, Days, Months, Name, Positive, Prose
from permway.scenario.pack_spec import CountLimitSpec, PackSpec
from permway.sleepers.settings import Horizon, Replacement, RuleName, SleeperRule
from permway.substructure.condition import SubstructureRule
from permway.validation import Spec

MOST_MONITORS = 20
MOST_PACKS = 10
US_BREAK_RATE = 0.1 / MILE_KM  # the US limit, in broken rails a km a year (49 CFR 213.237)
Level = Annotated[float, Field(gt=0, le=1)]  # a chance that the substructure fails
Period = Annotated[float, Field(ge=0.001, le=365_250)]  # in days


class PerJobFigures(Spec):
    """The keys that `[hours]` and `[costs]` share: a figure for each kind of work."""

    sleeper_immediate: Amount = 0
    sleeper_major: Amount = 0
    immediate_visit: Amount = 0
    major_per_km: Amount = 0
    rail_repair: Amount = 0
    broken_rail: Amount = 0
    grinding_per_km: Amount = 0
    renewal_per_km: Amount = 0


class Hours(PerJobFigures):
    """The `[hours]` table: the crew-hours for each job, which matter only if crews are limited."""

    substructure_per_km: Amount = 0


class Costs(PerJobFigures):
    """The `[costs]` table: the price of each job, and of each consequence of failure."""

    inspection_per_km: Amount = 0
    false_alarm: Amount = 0
    cluster_2: Amount = 0
    cluster_3: Amount = 0
    closure_per_hour: Amount = 0
    derailment: Amount = 0
    substructure_per_km_year: Amount = 0
    restriction_per_km_year: Amount = 0


class MonitorSpec(Spec):
    """A `[[policies.NAME.monitors]]` table: a test car, patrol or sensor that watches the rails.

    Chances are for each element at each pass. With two periods, it passes at whichever comes first.
    """

    name: Name
    period_days: Period | None = None
    period_mgt: Positive | None = None
    detect_x1: Chance = 0
    detect_x2: Chance = 0
    detect_broken: Chance = 0
    confuse_x1: Chance = 0
    confuse_x2: Chance = 0
    false_alarm: Chance = 0
    repair_x1_days: Days = 0
    repair_x2_days: Days = 0
    cost_per_km: Amount = 0
    section_period_days: dict[Name, Period] = {}

    @model_validator(mode="after")
    def _has_a_period(self) -> Self:
        if self.period_days is None and self.period_mgt is None:
            raise ValueError("give period_days, period_mgt or both")
        return self

    def monitor(self) -> Monitor:
        """Return the monitor as the models and decisions take it."""
        return Monitor(**self.model_dump())


class Grinding(Spec):
    """The `[policies.NAME.grinding]` table.

    `removes_x1` is the chance that a grinding removes a small crack that has no order.
    """

    period_months: Months
    removes_x1: Chance


class Renewals(Spec):
    """The `[policies.NAME.renewals]` table.

    Sections whose reliability is under `below` are renewed, at up to `km_per_year`.
    """

    km_per_year: Positive
    below: Chance | None = None


class LevelsSpec(Spec):
    """A substructure case's `[levels]` table: the chance of failure at which each one begins."""

    alarm: Level = SubstructureRule.alarm
    intervention: Level = SubstructureRule.intervention
    restriction: Level = SubstructureRule.restriction

    @model_validator(mode="after")
    def _ascend(self) -> Self:
        if not self.alarm <= self.intervention <= self.restriction:
            levels = f"{self.alarm:g}, {self.intervention:g} and {self.restriction:g}"
            raise ValueError(
                f"alarm, intervention and restriction are {levels}; give them in rising order",
            )
        return self

    def rule(self) -> SubstructureRule:
        """Return the rule that turns a chance of failure into an order."""
        return SubstructureRule(**self.model_dump())


class SubstructurePolicySpec(LevelsSpec):
    """The `[policies.NAME.substructure]` table: the levels, and what to do about them.

    `work` is the name of a work, `greatest-gain` or `best-value`. It is due within `days`.
    """

    work: Name | None = None
    days: Days = SubstructureRule.days
    restricted_kmh: Annotated[float, Field(gt=0, le=700)] = SubstructureRule.restricted_kmh


class Limits(Spec):
    """The `[limits]` table, or a policy's own `limits`: the money and crews that there are."""

    yearly_budget: Amount | None = None
    crews: Positive | None = None
    hours_per_week: Annotated[float, Field(gt=0, le=168)] = 40


class RuleSpec(Spec):
    """The keys of `[policies.NAME]` that shape a decision on sleepers."""

    sleeper_rule: RuleName = SleeperRule.name
    performance: Chance = SleeperRule.performance
    safety: Chance = SleeperRule.safety
    count_limit: CountLimitSpec | None = None
    cluster_2_price: Amount | None = None
    cluster_3_price: Amount | None = None
    work_limit: Annotated[int, Field(ge=1, le=10**12)] = SleeperRule.work_limit


class PolicySpec(RuleSpec):
    """A `[policies.NAME]` table: how often to inspect, and what to do about what is found.

    Work that is given no period is never done.
    """

    description: Prose = ""
    inspection_months: Months | None = None
    major_months: Months | None = None
    horizon: Horizon = SleeperRule.horizon
    miss_chance: Chance = 0
    replacement: Replacement | None = None
    preventive_age_years: Annotated[float, Field(gt=0, le=1_000)] | None = None
    monitors: Annotated[list[MonitorSpec], Field(max_length=MOST_MONITORS)] = []
    target_breaks_per_km_year: Positive | None = None
    grinding: Grinding | None = None
    renewals: Renewals | None = None
    substructure: SubstructurePolicySpec | None = None
    assets: AssetPolicyTables | None = None
    limits: Limits | None = None
    rule_packs: Annotated[list[PackSpec], Field(max_length=MOST_PACKS)] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({monitor.name for monitor in self.monitors}) < len(self.monitors):
            raise ValueError("two monitors have the same name; give each its own")
        if self.preventive_age_years is not None and self.major_months is None:
            raise ValueError("preventive_age_years is applied by major campaigns; add major_months")
        return self
