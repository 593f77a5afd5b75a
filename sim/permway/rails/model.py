"""An element of rail passes through Ok, X1 and X2 to broken, with a Weibull stay in each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """The stay in one state. Its scale is in MGT if `by_tonnage`, and otherwise in years."""

    shape: float
    scale: float
    by_tonnage: bool = False


@dataclass(frozen=True)
class RailModel:
    """`repair_success` is the chance that a repair leaves sound rail, and not a fresh X1 crack.

    With no monitor's help, a driver reports a break after `driver_report_days` on average.
    """

    stages: tuple[Stage, Stage, Stage]
    repair_success: float = 1.0
    driver_report_days: float = 0.0
