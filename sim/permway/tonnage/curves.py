"""The fitted curves of Shtompel et al., for welded R65 rail on concrete sleepers under 155 kN axles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.track.known import COMPONENTS


class PowerLaw(NamedTuple):
    """The share failed after T MGT is coefficient * T ** exponent."""

    coefficient: float
    exponent: float

    def unclamped(self, tonnage_mgt: Floats) -> Floats:
        return self.coefficient * tonnage_mgt**self.exponent


@dataclass(frozen=True)
class Curves:
    """Every coefficient and threshold of the ranking. The equation numbers are the paper's."""

    rails: PowerLaw = PowerLaw(0.35e-10, 3)  # equation 13
    sleepers: PowerLaw = PowerLaw(7.93e-10, 2)  # equation 14
    fastenings: PowerLaw = PowerLaw(28.3e-10, 3)  # equation 15
    ballast: PowerLaw = PowerLaw(8.7e-10, 3)  # equation 7
    three_fastenings: PowerLaw = PowerLaw(5.5e-20, 7)  # equation 19
    parabola: tuple[float, float, float] = (
        0.99,
        0.5e-3,
        -2.7e-6,
    )  # equation 20, from the constant up
    unmaintained_range_mgt: tuple[float, float] = (200, 700)
    maintained_intercept: float = 0.9975  # equation 21
    maintained_loss_per_mgt: float = 2.3e-4
    maintained_range_mgt: tuple[float, float] = (100, 800)
    reliable_from: float = 0.95
    plan_from: float = 0.85

    def unclamped_shares(self, tonnage_mgt: Floats) -> Floats:
        """The share of each of COMPONENTS failed with no maintenance, a row for each tonnage."""
        return np.column_stack([getattr(self, name).unclamped(tonnage_mgt) for name in COMPONENTS])

    def maintained(self, tonnage_mgt: Floats) -> Floats:
        """Reliability under regular maintenance (equation 21)."""
        return np.maximum(
            self.maintained_intercept - self.maintained_loss_per_mgt * tonnage_mgt,
            0.0,
        )

    def tonnage_at(self, reliability: float) -> float:
        """Where the maintained line falls to `reliability`."""
        return (self.maintained_intercept - reliability) / self.maintained_loss_per_mgt

    def unmaintained(self, tonnage_mgt: Floats) -> Floats:
        """Reliability with nothing mended (equation 10)."""
        return intact(np.minimum(self.unclamped_shares(tonnage_mgt), 1.0))

    def unmaintained_parabola(self, tonnage_mgt: Floats) -> Floats:
        """The paper's own fit to `unmaintained` (equation 20)."""
        constant, linear, square = self.parabola
        return np.clip(constant + linear * tonnage_mgt + square * tonnage_mgt**2, 0.0, 1.0)


def intact(failed_shares: Floats) -> Floats:
    """The product of (1 - share) along each row (equations 3 and 10). An uncounted share, NaN, is left out."""
    product: Floats = np.fmin(1.0 - failed_shares, 1.0).prod(axis=1)
    return product
