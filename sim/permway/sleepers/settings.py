"""How sleepers fail, and the rule that says which of them to replace."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

RuleName: TypeAlias = Literal["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"]
Replacement: TypeAlias = Literal["new", "serviceable"]
Horizon: TypeAlias = Literal["major", "inspection"]

SEGMENT = 56
SHORTEST_SEGMENT = 4  # so that no sleeper bears on more than two segments
LONGEST_SEGMENT = 100_000


@dataclass(frozen=True)
class SleeperModel:
    """Weibull lives (Zhao et al. 2007, equation 1), and what goes in when a sleeper comes out."""

    shape: float
    scale_years: float
    replacement: Replacement = "new"


@dataclass(frozen=True)
class Prices:
    """What the `risk-priced` rule weighs."""

    cluster_2: float = 0.0
    cluster_3: float = 0.0
    extra_per_sleeper: float = 0.0
    visit: float = 0.0


@dataclass(frozen=True)
class CountLimit:
    """At most `failed` sleepers in any `within` consecutive ones."""

    failed: int
    within: int


@dataclass(frozen=True)
class SleeperRule:
    name: RuleName = "greedy"
    performance: float = 0.90
    safety: float = 0.99
    horizon: Horizon = "major"
    prices: Prices = Prices()
    count_limit: CountLimit | None = None
    preventive_age_years: float | None = None
    work_limit: int = 50_000_000

    @property
    def pursues_targets(self) -> bool:
        return self.name in ("greedy", "optimal")
