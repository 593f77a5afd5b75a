"""How a section's reliability, a figure from 0 to 1, falls with the tonnage since its renewal.

There are two estimates, called views. The maintained view is a straight line, for track under
regular maintenance. The unmaintained view comes from the share of each component that would fail
if nothing were mended.

Equation numbers are those of Shtompel et al. The defaults are the paper's, for welded rail of the
R65 type on concrete sleepers under 155 kN axles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.track.known import COMPONENTS


class PowerLaw(NamedTuple):
    """The share of a component that has failed after T MGT: coefficient * T ** exponent."""

    coefficient: float
    exponent: float

    def unclamped(self, tonnage_mgt: Floats) -> Floats:
        """Return the share failed, which passes 1 at a high enough tonnage."""
        return self.coefficient * tonnage_mgt**self.exponent


@dataclass(frozen=True)
class Curves:
    """Every coefficient and threshold of the ranking.

    Attributes:
        rails: The share that fails with no maintenance (equation 13).
        sleepers: The same (equation 14).
        fastenings: The same for the clips that hold rails to sleepers (equation 15).
        ballast: The share of sleepers that pump, or move up and down in wet ballast (equation 7).
        three_fastenings: The share with three neighbouring fastenings failed (equation 19).
        parabola: The constant, linear and square coefficients of `unmaintained_parabola`.
        unmaintained_range_mgt: The tonnages over which the unmaintained view was fitted.
        maintained_intercept: The maintained reliability of new track (equation 21).
        maintained_loss_per_mgt: How fast that falls.
        maintained_range_mgt: The tonnages over which the maintained view was fitted.
        reliable_from: The least reliability of the class `reliable`.
        plan_from: The least reliability of the class `plan`. Anything lower is `urgent`.
    """

    rails: PowerLaw = PowerLaw(0.35e-10, 3)
    sleepers: PowerLaw = PowerLaw(7.93e-10, 2)
    fastenings: PowerLaw = PowerLaw(28.3e-10, 3)
    ballast: PowerLaw = PowerLaw(8.7e-10, 3)
    three_fastenings: PowerLaw = PowerLaw(5.5e-20, 7)
    parabola: tuple[float, float, float] = (0.99, 0.5e-3, -2.7e-6)
    unmaintained_range_mgt: tuple[float, float] = (200, 700)
    maintained_intercept: float = 0.9975
    maintained_loss_per_mgt: float = 2.3e-4
    maintained_range_mgt: tuple[float, float] = (100, 800)
    reliable_from: float = 0.95
    plan_from: float = 0.85

    def unclamped_shares(self, tonnage_mgt: Floats) -> Floats:
        """Return the shares that fail with no maintenance, with shape (tonnage, component)."""
        laws: list[PowerLaw] = [getattr(self, component) for component in COMPONENTS]
        return np.column_stack([law.unclamped(tonnage_mgt) for law in laws])

    def maintained(self, tonnage_mgt: Floats) -> Floats:
        """Return the reliability under regular maintenance (equation 21)."""
        loss = self.maintained_loss_per_mgt * tonnage_mgt
        return np.maximum(self.maintained_intercept - loss, 0.0)

    def tonnage_at(self, reliability: float) -> float:
        """Return the tonnage at which the maintained view falls to some reliability."""
        return (self.maintained_intercept - reliability) / self.maintained_loss_per_mgt

    def unmaintained(self, tonnage_mgt: Floats) -> Floats:
        """Return the reliability with nothing mended (equation 10)."""
        return reliability_from_shares(np.minimum(self.unclamped_shares(tonnage_mgt), 1.0))

    def unmaintained_parabola(self, tonnage_mgt: Floats) -> Floats:
        """Return the paper's own approximation to `unmaintained` (equation 20)."""
        constant, linear, square = self.parabola
        return np.clip(constant + linear * tonnage_mgt + square * tonnage_mgt**2, 0.0, 1.0)


def reliability_from_shares(failed_shares: Floats) -> Floats:
    """Return the reliability for each row of shares failed (equations 3 and 10).

    It is the product of (1 - share) over the components. A share of NaN was not counted, and is
    left out.
    """
    sound_shares = np.fmin(1.0 - failed_shares, 1.0)  # `fmin` turns NaN into 1
    reliability: Floats = sound_shares.prod(axis=1)
    return reliability
