"""What the finite-element model is given and what it gives, in newtons, metres and seconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from permway.errors import NoAnswerError

LAYERS = ("ballast", "sub_ballast", "form_layer", "ground")


class NotConvergedError(NoAnswerError):
    """A solve that gave no answer to be trusted."""


class Material(NamedTuple):
    """A layer. With a finite `yield_stress` it is von Mises, and hardens at a quarter of its modulus."""

    thickness: float
    modulus: float
    poisson: float
    density: float
    yield_stress: float = math.inf


@dataclass(frozen=True)
class Track:
    """One rail, and the slice of track under it. That is `width` wide, and widens by `spread` a metre of depth."""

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
    def rayleigh(self) -> tuple[float, float]:
        """The multiples of mass and of stiffness that give `damping` at both frequencies."""
        low, high = (2 * math.pi * hz for hz in self.damping_hz)
        return 2 * self.damping * low * high / (low + high), 2 * self.damping / (low + high)


class Train(NamedTuple):
    """Each wheel's load, and how far it is behind the first."""

    speed: float
    loads: tuple[float, ...]
    offsets: tuple[float, ...]


class Mesh(NamedTuple):
    """Elements along a quarter of a sleeper bay, and down the sleeper and each layer.

    The counts do not follow the layers' thicknesses, so that results change smoothly with those.
    """

    along: int
    rows: tuple[int, ...]


MESHES = {"coarse": Mesh(1, (1, 2, 3, 3, 3)), "fine": Mesh(2, (2, 6, 7, 8, 9))}


class Response(NamedTuple):
    """The paper's M1 to M3, and the standard deviation of the deflection under the leading wheel along a bay."""

    sleeper_acceleration_m_s2: float
    rail_deflection_mm: float
    sleeper_deflection_mm: float
    levelling_mm: float
