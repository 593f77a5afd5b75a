"""The inputs and outputs of the finite-element model of the track and the ground under it.

Inputs are in newtons, metres, kilograms and seconds. A bay is the length of track that belongs to
one sleeper.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from permway.errors import NoAnswerError

LAYERS = ("ballast", "sub_ballast", "form_layer", "ground")  # from the top down


class NotConvergedError(NoAnswerError):
    """A solver found no answer that can be trusted."""


class Material(NamedTuple):
    """One layer of the track, or its sleepers, or the ballast between them.

    `modulus` is Young's modulus, and `poisson` is Poisson's ratio. With a finite `yield_stress`, in
    the `newmark` solver it yields by von Mises' criterion, and hardens at a quarter of its modulus.
    """

    thickness: float
    modulus: float
    poisson: float
    density: float
    yield_stress: float = math.inf


# The columns of an array whose rows are materials.
THICKNESS, MODULUS, POISSON, DENSITY, YIELD_STRESS = range(len(Material._fields))


@dataclass(frozen=True)
class Track:
    """One rail, and the slice of track under it.

    Attributes:
        bending_stiffness: The rail's modulus times its second moment of area.
        rail_mass: The mass of a metre of rail.
        pad_stiffness: The stiffness of the pad between the rail and each sleeper.
        spacing: The distance from one sleeper to the next.
        sleeper_width: A sleeper's width along the track.
        sleeper: The sleepers' material and height.
        crib: The ballast between the sleepers.
        layers: One for each of LAYERS.
        width: The width of the slice across the track, down to the underside of the sleepers.
        spread: How much wider the slice is for each metre below that.
        damping: The damping ratio.
        damping_hz: The two frequencies at which Rayleigh damping has exactly that ratio.
    """

    bending_stiffness: float
    rail_mass: float
    pad_stiffness: float
    spacing: float
    sleeper_width: float
    sleeper: Material
    crib: Material
    layers: tuple[Material, ...]
    width: float
    spread: float
    damping: float
    damping_hz: tuple[float, float]

    @property
    def rayleigh_coefficients(self) -> tuple[float, float]:
        """The multiples of the mass and of the stiffness that add up to the damping matrix."""
        low_omega, high_omega = (2 * math.pi * hz for hz in self.damping_hz)
        mass_damping = 2 * self.damping * low_omega * high_omega / (low_omega + high_omega)
        stiffness_damping = 2 * self.damping / (low_omega + high_omega)
        return mass_damping, stiffness_damping


class Train(NamedTuple):
    """The wheels that run over one rail.

    Attributes:
        loads: Each wheel's load.
        offsets: How far each wheel is behind the first.
    """

    speed: float
    loads: tuple[float, ...]
    offsets: tuple[float, ...]


class Mesh(NamedTuple):
    """How finely a sleeper bay is cut into elements.

    The counts are the same however thick the layers are, so that results change smoothly with a
    thickness.

    Attributes:
        columns_per_part: The elements along each of a bay's four parts, which are half a crib, two
            halves of a sleeper, and half of the next crib.
        rows: The elements down the sleeper, and then down each layer.
    """

    columns_per_part: int
    rows: tuple[int, ...]


MESHES = {
    "coarse": Mesh(columns_per_part=1, rows=(1, 2, 3, 3, 3)),
    "fine": Mesh(columns_per_part=2, rows=(2, 6, 7, 8, 9)),
}


class Response(NamedTuple):
    """What one passage of the train does to the track.

    Attributes:
        sleeper_acceleration_m_s2: Its peak, which Rhayma et al. 2013 call M1.
        rail_deflection_mm: Its peak, M2.
        sleeper_deflection_mm: Its peak, M3.
        levelling_mm: The standard deviation of the deflection under the leading wheel along a bay.
    """

    sleeper_acceleration_m_s2: float
    rail_deflection_mm: float
    sleeper_deflection_mm: float
    levelling_mm: float
