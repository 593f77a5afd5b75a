"""How long the flaws in a line's rails stay in Ok, X1 and X2, from Paris' law of fatigue.

Each wheel makes a crack of size a grow by C * (Y * stress range * sqrt(pi * a)) ** m, where Y
depends on the geometry (Bouillaut et al. 2020, equations 9 and 10). Integrating that gives the
months from one size to another. The ratio of two lines' months in each state lets a line with no
records scale the rail model of one that has them.
"""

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
    RunningConditions,
    Stress,
    stress_range,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_BURIED_CRACK_FACTOR = 2 / math.pi  # Y for a round crack inside the metal
_NEAR_SURFACE_FACTOR = 1.12  # how much a free surface raises Y; flaws in welds lie near one


@dataclass(frozen=True)
class Fracture:
    """How cracks grow in rail steel. Sizes are in metres.

    Attributes:
        c: The coefficient of Paris' law, for stress intensities in MPa root metres.
        m: Its exponent.
        internal: The size of an internal flaw in new rail.
        weld: The size of a flaw in a new weld.
        sizes: The sizes at which a crack leaves Ok, X1 and X2.
        weld_concentration: The factor by which a weld concentrates stress.
        ligament: The width of metal that a crack grows through. Growth speeds up as the crack nears
            this size, since Y is multiplied by the root of sec(pi * a / (2 * ligament)).
        stresses: Which kinds of stress count.
    """

    c: float
    m: float
    internal: float
    weld: float
    sizes: tuple[float, float, float]
    weld_concentration: float
    ligament: float
    stresses: frozenset[Stress]

    def initial_size(self, flaw: Flaw) -> float:
        """Return a flaw's size in new rail."""
        return self.weld if flaw.is_weld else self.internal

    def cycles_at_one_mpa(self, flaw: Flaw, from_sizes: Floats, to_sizes: Floats) -> Floats:
        """Return how many cycles with a range of 1 MPa take a flaw between each pair of sizes."""
        geometry_factor = _BURIED_CRACK_FACTOR
        if flaw.is_weld:
            geometry_factor *= _NEAR_SURFACE_FACTOR * self.weld_concentration

        # The quadrature is over the logarithm of the size. Arrays have the shape (pair, node).
        half_log_range = np.log(to_sizes / from_sizes)[:, np.newaxis] / 2
        size = from_sizes[:, np.newaxis] * np.exp(half_log_range * (_NODES + 1))
        ligament_cosine = np.cos(np.pi * size / (2 * self.ligament))
        stress_intensity = geometry_factor * np.sqrt(np.pi * size / ligament_cosine)
        growth_per_cycle = self.c * stress_intensity**self.m
        cycles: Floats = (half_log_range * size / growth_per_cycle) @ _WEIGHTS
        return cycles


class Load(NamedTuple):
    """One kind of traffic: so many axles a month, each of this weight in newtons."""

    axles: float
    weight: float


class Stretch(NamedTuple):
    """A length of track whose rail, alignment and traffic are the same throughout."""

    length_km: float
    rail: Rail
    running: RunningConditions
    loads: tuple[Load, ...]

    @property
    def flaws(self) -> tuple[Flaw, ...]:
        """The four typical flaws of straight (tangent) track, or those of a curve."""
        return TANGENT_FLAWS if self.running.radius == math.inf else CURVE_FLAWS


def stress_ranges_mpa(flaw: Flaw, stretch: Stretch, fracture: Fracture) -> list[float]:
    """Return the range of stress at a flaw under each of a stretch's loads."""
    return [
        stress_range(flaw, stretch.rail, stretch.running, load.weight, fracture.stresses) / 1e6
        for load in stretch.loads
    ]


def months_to_grow(flaw: Flaw, stretch: Stretch, fracture: Fracture, sizes: Floats) -> Floats:
    """Return the months that a flaw takes to grow from each of the ascending *sizes* to the next.

    They are infinite if no stress opens the flaw.
    """
    ranges_mpa = stress_ranges_mpa(flaw, stretch, fracture)
    # A cycle does as much damage as range ** m cycles of 1 MPa.
    unit_cycles_per_month: float = sum(
        load.axles * range_mpa**fracture.m
        for load, range_mpa in zip(stretch.loads, ranges_mpa, strict=True)
    )
    if not unit_cycles_per_month:
        return np.full(len(sizes) - 1, math.inf)
    return fracture.cycles_at_one_mpa(flaw, sizes[:-1], sizes[1:]) / unit_cycles_per_month


def flaw_stays(flaw: Flaw, stretch: Stretch, fracture: Fracture) -> Floats:
    """Return the months for which one flaw stays in Ok, X1 and X2."""
    sizes = np.array([fracture.initial_size(flaw), *fracture.sizes])
    return months_to_grow(flaw, stretch, fracture, sizes)


def mean_stays(stretches: Sequence[Stretch], fracture: Fracture) -> Floats:
    """Return a line's months in Ok, X1 and X2.

    They are averaged over each stretch's four flaws, and then over the stretches by length.
    """
    stays_by_stretch = []
    for stretch in stretches:
        stays_by_flaw = [flaw_stays(flaw, stretch, fracture) for flaw in stretch.flaws]
        stays_by_stretch.append(np.mean(stays_by_flaw, axis=0))
    lengths_km = [stretch.length_km for stretch in stretches]
    stays: Floats = np.average(stays_by_stretch, axis=0, weights=lengths_km)
    return stays
