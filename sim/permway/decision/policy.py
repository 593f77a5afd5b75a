"""Everything that the decision function is told, apart from the state of the track."""

from dataclasses import dataclass, field
from functools import cached_property

from permway.arrays import Floats
from permway.decision.packs import Pack
from permway.decision.rail_repairs import repair_days
from permway.rails.model import RailModel
from permway.rails.monitors import Monitor
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.substructure.condition import SubstructureRule
from permway.tonnage.curves import Curves

UNLISTED_REPORTERS = ("driver", "defect list")


@dataclass(frozen=True, eq=False)
class Policy:
    """The rules, and the models that they reason with.

    A section is put up for renewal once its reliability is under `renew_below`.
    """

    sleeper_model: SleeperModel | None = None
    sleeper_rule: SleeperRule = field(default_factory=SleeperRule)
    monitors: tuple[Monitor, ...] = ()
    curves: Curves = field(default_factory=Curves)
    renew_below: float = 0.0
    rail_model: RailModel | None = None
    packs: tuple[Pack, ...] = ()
    substructure: SubstructureRule = field(default_factory=SubstructureRule)

    @cached_property
    def repair_days(self) -> Floats:
        return repair_days(self.monitors)

    @cached_property
    def reporters(self) -> tuple[str, ...]:
        """Who makes rail findings, in the order that reports number them."""
        return (*(monitor.name for monitor in self.monitors), *UNLISTED_REPORTERS)
