"""The `[search]` and `[plan]` tables of a scenario file, for `optimise` and `plan`."""

from typing import Annotated, Literal, Self, TypeAlias, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from permway.scenario.fields import Amount, Chance, Name, Positive
from permway.scenario.policy_spec import Period
from permway.sleepers.settings import Horizon, RuleName
from permway.validation import Spec

MOST_PLAN_YEARS = 10
_SHORTEST_PERIOD_MONTHS = 0.03

Value = TypeVar("Value")
# A list of values, in which one value alone is short for a list of one.
Choices: TypeAlias = Annotated[
    list[Value],
    Field(min_length=1, max_length=200),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]
Seconds = Annotated[float, Field(gt=0, le=10**7)]
WorkName: TypeAlias = Literal["campaign", "rail-renewal", "track-renewal", "substructure"]
_MonthsOrNever = Annotated[float, Field(ge=0, le=12_000)]


class SearchLimits(Spec):
    """The `[search.limits]` table: what the best policy may not exceed.

    Counts are totals, as the metrics are. `yearly_spend` is for the dearest year, on average.
    """

    clusters_2: Amount | None = None
    clusters_3: Amount | None = None
    broken_rails: Amount | None = None
    yearly_spend: Amount | None = None


class SearchSpec(Spec):
    """The `[search]` table: the values that `permway optimise` may choose among.

    A period, an age or a rate of 0 means never. A key that is left out has a default range.
    """

    seconds: Seconds = 300
    limits: SearchLimits = SearchLimits()
    sleeper_rule: Choices[RuleName] | None = None
    horizon: Choices[Horizon] | None = None
    performance: Choices[Chance] | None = None
    safety: Choices[Chance] | None = None
    cluster_2_price: Choices[Amount] | None = None
    cluster_3_price: Choices[Amount] | None = None
    inspection_months: Choices[_MonthsOrNever] | None = None
    major_months: Choices[_MonthsOrNever] | None = None
    preventive_age_years: Choices[Annotated[float, Field(ge=0, le=1_000)]] | None = None
    renewal_km_per_year: Choices[Amount] | None = None
    monitor_periods: dict[Name, Choices[Period]] = {}

    @model_validator(mode="after")
    def _periods_are_long_enough(self) -> Self:
        periods_months = (self.inspection_months or []) + (self.major_months or [])
        if any(0 < months < _SHORTEST_PERIOD_MONTHS for months in periods_months):
            raise ValueError("inspection_months and major_months take 0.03 or more, or 0 for never")
        return self


class ClosedHours(Spec):
    """The `[plan.closed_hours_per_km]` table: how long each km of each work closes the line."""

    campaign: Amount = 0
    rail_renewal: Amount = 0
    track_renewal: Amount = 0
    substructure: Amount = 0


class Required(Spec):
    """A `[[plan.required]]` table: work that the plan must include by a certain year."""

    section: Name
    work: WorkName
    by_year: Annotated[int, Field(ge=1, le=MOST_PLAN_YEARS)] = 1


class PlanSpec(Spec):
    """The `[plan]` table: the years, limits and prices for `permway plan`.

    Each limit is one figure for every year, or a list with one for each.
    """

    years: Annotated[int, Field(ge=1, le=MOST_PLAN_YEARS)] = 5
    seconds: Seconds = 30
    budget: Choices[Amount] | None = None
    crew_days: Choices[Amount] | None = None
    closure_hours: Choices[Amount] | None = None
    hours_per_crew_day: Annotated[float, Field(gt=0, le=24)] = 8
    closure_cost: Amount = 0
    closure_setup_hours: Amount = 0
    closed_hours_per_km: ClosedHours = ClosedHours()
    rail_renewal_per_km: Positive | None = None
    rail_renewal_hours_per_km: Amount = 0
    unreliability_per_km_year: Amount = 0
    least_return: Annotated[float, Field(ge=0, le=1_000)] = 0
    renew_urgent: bool = True
    required: Annotated[list[Required], Field(max_length=100_000)] = []

    @model_validator(mode="after")
    def _covers_its_years(self) -> Self:
        for key in ("budget", "crew_days", "closure_hours"):
            figures = getattr(self, key) or ()
            if 1 < len(figures) < self.years:
                raise ValueError(
                    f"{key} has too few figures; "
                    f"give one, or one for each of the {self.years} years",
                )
        return self
