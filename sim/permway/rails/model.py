"""The settings of the rail model: how long a short length of rail, an element, takes to break.

It passes through three stages: Ok, X1 (a small crack) and X2 (a large one). Its stay in each is a
random time or tonnage, with a Weibull law.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """The Weibull law of a stay in one state. Its scale is in MGT if `by_tonnage`, or in years."""

    shape: float
    scale: float
    by_tonnage: bool = False

    def usage_per_year(self, annual_mgt: float) -> float:
        """Return how much a year adds to a stay, in the unit of the scale."""
        return annual_mgt if self.by_tonnage else 1.0


@dataclass(frozen=True)
class RailModel:
    """How the elements of a rail crack, break and are repaired.

    Attributes:
        stages: The stays in Ok, X1 and X2.
        repair_success: The chance that a repair leaves sound rail, and not a fresh X1 crack.
        driver_report_days: How long a break lies on average before a driver reports it, if no
            monitor finds it first. With 0, every break is reported at once.
    """

    stages: tuple[Stage, Stage, Stage]
    repair_success: float = 1.0
    driver_report_days: float = 0.0
