"""A maintenance policy: all that the decision function is told, apart from the track's state."""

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

# Cracks and breaks can also be reported by a train's driver, or come from a list of known defects.
# Neither is among a policy's monitors.
DRIVER = "driver"
DEFECT_LIST = "defect list"
UNLISTED_REPORTERS = (DRIVER, DEFECT_LIST)


@dataclass(frozen=True, eq=False)
class Policy:
    """The rules for each kind of asset, and the models that those rules reason with.

    Attributes:
        sleeper_model: How sleepers fail. Without one, no sleepers are ordered.
        sleeper_rule: Which failed sleepers are replaced at once.
        monitors: The ways in which rails are inspected, each with its own repair delays.
        curves: How a section's reliability falls with the tonnage that it has carried.
        renewals: When a section gets new rails and sleepers.
        rail_model: How cracks grow. Without one, a rail order states no risk.
        packs: The regulators' limits, which can only make the other rules stricter.
        substructure: What a chance of substructure failure calls for.
        schedule: How often inspections, major campaigns and grinding recur.
    """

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
        """The name of each maker of rail findings. `RailReport.monitors` are indices into this."""
        monitor_names = (monitor.name for monitor in self.monitors)
        return (*monitor_names, *UNLISTED_REPORTERS)
