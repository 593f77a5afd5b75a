"""The stress range at a flaw in the rail's head, as one wheel passes (Bouillaut et al. 2020, equations 6 to 8 and 11).

Forces are in newtons, lengths in metres and stresses in pascals. The paper names the stresses and the flaws, but not
how they add up or exactly where the flaws lie; those choices are ours.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

Stress: TypeAlias = Literal["contact", "vertical", "lateral", "residual"]
GRAVITY = 9.81
_STEEL_MODULUS, _POISSON = 210e9, 0.3
_CONTACT_HALF_WIDTH = 0.006
_SHEAR_SHARE, _SHEAR_DEPTH = 0.3, 0.005
_RAIL_CENTRES = 1.5
_ADHESION, _FULL_SLIP_RADIUS = 0.3, 300.0


class Flaw(NamedTuple):
    """`side` is 1 on the field side of the head, -1 on the gauge side, and 0 in the middle."""

    name: str
    weld: bool
    over_sleeper: bool
    depth: float
    side: int = 0
    high_rail: bool = True


TANGENT_FLAWS = (
    Flaw("internal, between sleepers", False, False, 0.0125),
    Flaw("internal, over a sleeper", False, True, 0.0125),
    Flaw("weld, under the running surface", True, True, 0.005),
    Flaw("weld, in the gauge corner", True, True, 0.008, -1),
)
CURVE_FLAWS = (
    Flaw("internal, field side of the high rail", False, False, 0.0125, 1),
    Flaw("internal, gauge side of the low rail", False, True, 0.0125, -1, high_rail=False),
    Flaw("weld, field corner of the high rail", True, True, 0.008, 1),
    Flaw("weld, gauge corner of the low rail", True, True, 0.008, -1, high_rail=False),
)


@dataclass(frozen=True)
class Rail:
    """`top` is from the neutral axis to the running surface. Residual stresses are tensile, inside the head."""

    vertical_inertia: float
    lateral_inertia: float
    top: float
    head_width: float
    span: float
    residual: float
    weld_residual: float


@dataclass(frozen=True)
class Running:
    """How a train runs over one segment. `radius` is infinite on tangent track."""

    speed_kmh: float
    wheel_radius: float
    radius: float = math.inf
    cant: float = 0.0
    centre_height: float = 1.5

    @property
    def unbalanced(self) -> float:
        """The lateral acceleration that the cant leaves, as a share of gravity."""
        return (self.speed_kmh / 3.6) ** 2 / self.radius / GRAVITY - self.cant / _RAIL_CENTRES

    @property
    def load_shift(self) -> float:
        """The share of its load that the high wheel gains, and the low one loses."""
        return 2 * self.centre_height * self.unbalanced / _RAIL_CENTRES


def amplification(speed_kmh: float) -> float:
    """Equation 11."""
    return 1 + 0.14 * speed_kmh / 120


def contact_stress(wheel_load: float, wheel_radius: float) -> float:
    """Equation 6."""
    return math.sqrt(
        math.pi
        * _STEEL_MODULUS
        / (64 * (1 - _POISSON**2))
        * wheel_load
        / (wheel_radius * _CONTACT_HALF_WIDTH),
    )


def shear_share(depth: float) -> float:
    """The shear under a line contact, as a share of equation 6. It is greatest 5 mm down."""

    def shape(z: float) -> float:
        return z - z * z / math.hypot(1, z)

    peak = math.sqrt((math.sqrt(5) - 1) / 2)
    return _SHEAR_SHARE * shape(peak * depth / _SHEAR_DEPTH) / shape(peak)


@cache
def moment_range(over_sleeper: bool) -> tuple[float, float]:
    """The least and the most sagging moment, over force times span, as a force rolls along a beam on stiff supports.

    From the three-moment equation: a support's moment dies away by 2 - sqrt(3) from each support to the next.
    """
    x, fading = np.linspace(0, 1, 201), math.sqrt(3) - 2
    moments = []
    for span in range(-2, 3):
        near, far = (
            -x
            * (1 - x)
            * ((2 - x) * fading ** abs(span - n) + (1 + x) * fading ** abs(span + 1 - n))
            / math.sqrt(12)
            for n in (0, 1)
        )
        moments.append(
            near if over_sleeper else (near + far) / 2 + (span == 0) * np.minimum(x, 1 - x) / 2,
        )
    return float(np.min(moments)), float(np.max(moments))


def stress_range(
    flaw: Flaw,
    rail: Rail,
    running: Running,
    axle_load: float,
    stresses: frozenset[Stress],
) -> float:
    """The shear from contact, plus the part of the bending cycle in which residual and bending stress pull it open."""
    wheel = axle_load / 2 * amplification(running.speed_kmh)
    vertical = wheel * (1 + running.load_shift * (1 if flaw.high_rail else -1))
    steering = _ADHESION * min(_FULL_SLIP_RADIUS / running.radius, 1.0) * wheel
    outward = steering + 2 * wheel * max(running.unbalanced * (1 if flaw.high_rail else -1), 0.0)
    per_moment = 0.0
    if "vertical" in stresses:
        per_moment -= vertical * rail.span * (rail.top - flaw.depth) / rail.vertical_inertia
    if "lateral" in stresses:
        per_moment += (
            outward
            * rail.span
            * flaw.side
            * (rail.head_width / 2 - flaw.depth)
            / rail.lateral_inertia
        )
    residual = (rail.weld_residual if flaw.weld else rail.residual) * ("residual" in stresses)
    least, most = sorted(
        max(residual + per_moment * moment, 0.0) for moment in moment_range(flaw.over_sleeper)
    )
    shear = (
        shear_share(flaw.depth)
        * contact_stress(vertical, running.wheel_radius)
        * ("contact" in stresses)
    )
    return most - least + shear
