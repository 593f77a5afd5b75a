"""Everything that the decision function is told, apart from the state of the track."""

from dataclasses import dataclass, field
from functools import cached_property

from permway.arrays import Ints
from permway.rails.monitors import Monitor
from permway.rails.response import repair_delays
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.tonnage.curves import Curves


@dataclass(frozen=True)
class Policy:
    """The rules, and the models that they reason with.

    A section is put up for renewal once its reliability is under `renew_below`.
    """

    sleeper_model: SleeperModel | None = None
    sleeper_rule: SleeperRule = field(default_factory=SleeperRule)
    monitors: tuple[Monitor, ...] = ()
    curves: Curves = field(default_factory=Curves)
    renew_below: float = 0.0

    @cached_property
    def repair_delays(self) -> Ints:
        return repair_delays(self.monitors)

    @cached_property
    def reporters(self) -> tuple[str, ...]:
        """Who makes rail findings, in the order that reports number them."""
        return (*(monitor.name for monitor in self.monitors), "driver", "defect list")
