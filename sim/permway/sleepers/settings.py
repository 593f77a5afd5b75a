"""The settings of the sleeper model: how sleepers fail, and the rule for replacing them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

RuleName: TypeAlias = Literal["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"]
Replacement: TypeAlias = Literal["new", "serviceable"]
Horizon: TypeAlias = Literal["major", "inspection"]

# How many sleepers make a segment, the stretch to which the targets apply.
DEFAULT_SEGMENT_SLEEPERS = 56
SHORTEST_SEGMENT = 4  # so that no sleeper affects the reliability of more than two segments
LONGEST_SEGMENT = 100_000


@dataclass(frozen=True)
class SleeperModel:
    """How long sleepers last, and what goes in when one comes out.

    Attributes:
        shape: The shape of their Weibull life (Zhao et al. 2007, equation 1).
        scale_years: Its scale.
        replacement: A "new" sleeper, or a "serviceable" one that is as old as the one it replaces.
    """

    shape: float
    scale_years: float
    replacement: Replacement = "new"


@dataclass(frozen=True)
class Prices:
    """The costs that the `risk-priced` rule weighs.

    Attributes:
        cluster_2: The cost of a run of two or more failed sleepers.
        cluster_3: The further cost if the run has three or more.
        extra_per_sleeper: How much more it costs to replace a sleeper now than in a campaign.
        visit: The cost of sending a crew to a segment.
    """

    cluster_2: float = 0.0
    cluster_3: float = 0.0
    extra_per_sleeper: float = 0.0
    visit: float = 0.0


@dataclass(frozen=True)
class CountLimit:
    """A limit of at most `failed` failed sleepers in any `within` consecutive ones."""

    failed: int
    within: int


@dataclass(frozen=True)
class SleeperRule:
    """How a policy decides which failed sleepers are replaced now, and which wait for a campaign.

    Attributes:
        name: Which of the five rules it is.
        performance: The least acceptable R2, a segment's chance of no two failed neighbours.
        safety: The least acceptable R3, its chance of no three.
        horizon: Whether the targets must hold until the next major campaign or the next inspection.
        prices: The costs for `risk-priced`.
        count_limit: A limit that holds as well as the rule.
        preventive_age_years: The age from which a campaign also replaces sound sleepers, if any.
        work_limit: How many comparisons of partial answers `optimal`'s search may make for each
            segment. Past that it gives `greedy`'s answer, marked as unproven.
    """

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
        """Whether the rule goes on replacing sleepers until both targets are met."""
        return self.name in ("greedy", "optimal")
