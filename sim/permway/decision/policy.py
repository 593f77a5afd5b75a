"""Everything that the decision function is told, apart from the state of the track."""

from dataclasses import dataclass, field
from functools import cached_property

from permway.decision.packs import Pack
from permway.decision.rail_repairs import RepairDelays
from permway.decision.renewals import RenewalRule
from permway.decision.schedule import Schedule
from permway.rails.model import RailModel
from permway.rails.monitors import Monitor
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.substructure.condition import SubstructureRule
from permway.tonnage.curves import Curves

UNLISTED_REPORTERS = ("driver", "defect list")


@dataclass(frozen=True, eq=False)
class Policy:
    """The rules, and the models that they reason with."""

    sleeper_model: SleeperModel | None = None
    sleeper_rule: SleeperRule = field(default_factory=SleeperRule)
    monitors: tuple[Monitor, ...] = ()
    curves: Curves = field(default_factory=Curves)
    renewals: RenewalRule = field(default_factory=RenewalRule)
    rail_model: RailModel | None = None
    packs: tuple[Pack, ...] = ()
    substructure: SubstructureRule = field(default_factory=SubstructureRule)
    schedule: Schedule = field(default_factory=Schedule)

    @cached_property
    def repair_delays(self) -> RepairDelays:
        return RepairDelays(self.monitors, self.packs)

    @cached_property
    def reporters(self) -> tuple[str, ...]:
        """Who makes rail findings, in the order that reports number them."""
        return (*(monitor.name for monitor in self.monitors), *UNLISTED_REPORTERS)
