"""Paris' law, and from it how long a line's flaws stay in each state (Bouillaut et al. 2020, equations 9 and 10)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.rails.mechanics import (
    CURVE_FLAWS,
    TANGENT_FLAWS,
    Flaw,
    Rail,
    Running,
    Stress,
    stress_range,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_BURIED = 2 / math.pi  # a round crack inside the metal
_NEAR_THE_SURFACE = 1.12


@dataclass(frozen=True)
class Fracture:
    """Sizes are in metres, and `c` is for MPa root metres. A flaw leaves Ok, X1 and X2 at the three `sizes`.

    The section's finite size raises Y by the root of sec(pi a / 2 `ligament`).
    """

    c: float
    m: float
    internal: float
    weld: float
    sizes: tuple[float, float, float]
    weld_concentration: float
    ligament: float
    stresses: frozenset[Stress]

    def start(self, flaw: Flaw) -> float:
        return self.weld if flaw.weld else self.internal

    def cycles(self, flaw: Flaw, low: Floats, high: Floats) -> Floats:
        """How many cycles of 1 MPa take a flaw from each `low` to its `high`."""
        factor = _BURIED * (_NEAR_THE_SURFACE * self.weld_concentration if flaw.weld else 1.0)
        spread = np.log(high / low)[:, np.newaxis] / 2
        size = low[:, np.newaxis] * np.exp(spread * (_NODES + 1))
        intensity = factor * np.sqrt(np.pi * size / np.cos(np.pi * size / (2 * self.ligament)))
        cycles: Floats = (spread * size / (self.c * intensity**self.m)) @ _WEIGHTS
        return cycles


class Load(NamedTuple):
    """So many axles a month, each of this weight in newtons."""

    axles: float
    weight: float


class Stretch(NamedTuple):
    """Track that is alike throughout."""

    length_km: float
    rail: Rail
    running: Running
    loads: tuple[Load, ...]

    @property
    def flaws(self) -> tuple[Flaw, ...]:
        return TANGENT_FLAWS if self.running.radius == math.inf else CURVE_FLAWS


def stress_ranges_mpa(flaw: Flaw, stretch: Stretch, fracture: Fracture) -> list[float]:
    """Under each of the stretch's loads."""
    return [
        stress_range(flaw, stretch.rail, stretch.running, load.weight, fracture.stresses) / 1e6
        for load in stretch.loads
    ]


def months_to_grow(flaw: Flaw, stretch: Stretch, fracture: Fracture, sizes: Floats) -> Floats:
    """From each of the ascending `sizes` to the next. Infinite if nothing opens the flaw."""
    ranges = zip(stretch.loads, stress_ranges_mpa(flaw, stretch, fracture), strict=True)
    damage = sum(load.axles * mpa**fracture.m for load, mpa in ranges)
    return (
        fracture.cycles(flaw, sizes[:-1], sizes[1:]) / damage
        if damage
        else np.full(len(sizes) - 1, math.inf)
    )


def flaw_stays(flaw: Flaw, stretch: Stretch, fracture: Fracture) -> Floats:
    return months_to_grow(
        flaw,
        stretch,
        fracture,
        np.array([fracture.start(flaw), *fracture.sizes]),
    )


def mean_stays(stretches: Sequence[Stretch], fracture: Fracture) -> Floats:
    """Months in Ok, X1 and X2: the mean over each stretch's four flaws, and then by length over the line."""
    each = [
        np.mean([flaw_stays(flaw, stretch, fracture) for flaw in stretch.flaws], axis=0)
        for stretch in stretches
    ]
    stays: Floats = np.average(each, axis=0, weights=[stretch.length_km for stretch in stretches])
    return stays
