"""The range of stress at a flaw in the rail's head, its thick top, as one wheel passes.

This follows Bouillaut et al. 2020, equations 6 to 8 and 11. The wheel's contact shears the metal
under it. Its vertical and lateral forces bend the rail, which is a continuous beam on stiff
supports. Residual stress, which is left by manufacture, decides how much of that bending pulls a
crack open.

The paper names the stresses and the flaws, but not how they add up or exactly where the flaws lie.
Those choices are ours. Forces are in newtons, lengths in metres and stresses in pascals.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from permway.arrays import Floats

Stress: TypeAlias = Literal["contact", "vertical", "lateral", "residual"]

GRAVITY = 9.81
_STEEL_MODULUS_PA = 210e9
_STEEL_POISSON = 0.3
_RAIL_CENTRES_M = 1.5  # the distance between the two rails
_CONTACT_HALF_WIDTH_M = 0.006
_PEAK_SHEAR_SHARE = 0.3  # of the contact stress
_PEAK_SHEAR_DEPTH_M = 0.005
# In a curve of this radius or less, steering pushes a rail sideways with this share of the wheel
# load. In wider curves it pushes proportionally less.
_ADHESION = 0.3
_FULL_SLIP_RADIUS_M = 300.0

# Where a flaw lies across the rail's head. The gauge side faces the other rail, and the field side
# faces away from it.
GAUGE_SIDE = -1
MIDDLE = 0
FIELD_SIDE = 1


class Flaw(NamedTuple):
    """A place in the rail's head from which a crack may grow.

    Attributes:
        is_weld: Whether it is in a weld.
        is_over_sleeper: Whether it is over a sleeper, rather than midway between two.
        depth_m: How far it is under the surface.
        side: GAUGE_SIDE, MIDDLE or FIELD_SIDE.
        is_on_high_rail: In a curve, whether it is in the outer rail.
    """

    name: str
    is_weld: bool
    is_over_sleeper: bool
    depth_m: float
    side: int = MIDDLE
    is_on_high_rail: bool = True


# Tangent track is straight. In a curve the outer rail is the high one, and the inner the low.
TANGENT_FLAWS = (
    Flaw("internal, between sleepers", is_weld=False, is_over_sleeper=False, depth_m=0.0125),
    Flaw("internal, over a sleeper", is_weld=False, is_over_sleeper=True, depth_m=0.0125),
    Flaw("weld, under the running surface", is_weld=True, is_over_sleeper=True, depth_m=0.005),
    Flaw(
        "weld, in the gauge corner",
        is_weld=True,
        is_over_sleeper=True,
        depth_m=0.008,
        side=GAUGE_SIDE,
    ),
)
CURVE_FLAWS = (
    Flaw(
        "internal, field side of the high rail",
        is_weld=False,
        is_over_sleeper=False,
        depth_m=0.0125,
        side=FIELD_SIDE,
    ),
    Flaw(
        "internal, gauge side of the low rail",
        is_weld=False,
        is_over_sleeper=True,
        depth_m=0.0125,
        side=GAUGE_SIDE,
        is_on_high_rail=False,
    ),
    Flaw(
        "weld, field corner of the high rail",
        is_weld=True,
        is_over_sleeper=True,
        depth_m=0.008,
        side=FIELD_SIDE,
    ),
    Flaw(
        "weld, gauge corner of the low rail",
        is_weld=True,
        is_over_sleeper=True,
        depth_m=0.008,
        side=GAUGE_SIDE,
        is_on_high_rail=False,
    ),
)


@dataclass(frozen=True)
class Rail:
    """A rail's profile, its supports, and the stress left in it by manufacture.

    Attributes:
        vertical_inertia: The second moment of area for vertical bending.
        lateral_inertia: The same for lateral bending.
        top: The height of the running surface above the neutral axis.
        head_width: The width of the head.
        span: The distance between sleepers.
        residual: The residual stress inside the head, which is tensile.
        weld_residual: The same at a weld.
    """

    vertical_inertia: float
    lateral_inertia: float
    top: float
    head_width: float
    span: float
    residual: float
    weld_residual: float


@dataclass(frozen=True)
class RunningConditions:
    """How a train runs over one stretch of track.

    Attributes:
        radius: The radius of the curve. It is infinite on tangent track.
        cant: How much higher the outer rail is than the inner.
        centre_height: The height of the train's centre of gravity.
    """

    speed_kmh: float
    wheel_radius: float
    radius: float = math.inf
    cant: float = 0.0
    centre_height: float = 1.5

    @property
    def unbalanced_acceleration(self) -> float:
        """The outward acceleration that the cant does not make up for, as a share of gravity."""
        speed_m_s = self.speed_kmh / 3.6
        return speed_m_s**2 / self.radius / GRAVITY - self.cant / _RAIL_CENTRES_M

    @property
    def load_shift(self) -> float:
        """The share of its load that the wheel on the high rail gains, and the other loses."""
        return 2 * self.centre_height * self.unbalanced_acceleration / _RAIL_CENTRES_M


def amplification(speed_kmh: float) -> float:
    """Return the factor by which speed raises a wheel's load (equation 11)."""
    return 1 + 0.14 * speed_kmh / 120


def contact_stress(wheel_load: float, wheel_radius: float) -> float:
    """Return the Hertz contact stress under a wheel (equation 6)."""
    elastic_factor = math.pi * _STEEL_MODULUS_PA / (64 * (1 - _STEEL_POISSON**2))
    return math.sqrt(elastic_factor * wheel_load / (wheel_radius * _CONTACT_HALF_WIDTH_M))


def shear_share(depth_m: float) -> float:
    """Return the shear under a line contact, as a share of the contact stress.

    The usual profile with depth is stretched so that its peak is 5 mm down.
    """

    def profile(relative_depth: float) -> float:
        return relative_depth - relative_depth * relative_depth / math.hypot(1, relative_depth)

    depth_of_peak = math.sqrt((math.sqrt(5) - 1) / 2)  # where `profile` is greatest
    relative_depth = depth_of_peak * depth_m / _PEAK_SHEAR_DEPTH_M
    return _PEAK_SHEAR_SHARE * profile(relative_depth) / profile(depth_of_peak)


@cache
def moment_range(over_sleeper: bool) -> tuple[float, float]:
    """Return the least and the most sagging moment at one place, as a force rolls along the rail.

    The place is over support 0, or else midway between supports 0 and 1. Moments are given as
    multiples of the force times the span.
    """
    along_span = np.linspace(0, 1, 201)
    moments = []
    for loaded_span in range(-2, 3):  # a force that is further away gives a smaller moment
        moment = _support_moment(0, loaded_span, along_span)
        if not over_sleeper:
            moment = (moment + _support_moment(1, loaded_span, along_span)) / 2
            if loaded_span == 0:  # add the moment that a simply supported span would have
                moment += np.minimum(along_span, 1 - along_span) / 2
        moments.append(moment)
    return float(np.min(moments)), float(np.max(moments))


def _support_moment(support: int, loaded_span: int, along_span: Floats) -> Floats:
    """Return the moment over a support, for a unit force at each share of the way along a span.

    Span n lies between supports n and n + 1. By the three-moment equation, a support's moment dies
    away by 2 - sqrt(3), and changes sign, from each support to the next.
    """
    decay = math.sqrt(3) - 2
    from_span_start = (2 - along_span) * decay ** abs(loaded_span - support)
    from_span_end = (1 + along_span) * decay ** abs(loaded_span + 1 - support)
    return -along_span * (1 - along_span) * (from_span_start + from_span_end) / math.sqrt(12)


def stress_range(
    flaw: Flaw,
    rail: Rail,
    running: RunningConditions,
    axle_load: float,
    stresses: frozenset[Stress],
) -> float:
    """Return the range of stress at a flaw as one wheel passes, counting only some *stresses*.

    It is the shear from contact, plus the part of the bending cycle in which residual and bending
    stress together pull the flaw open.
    """
    vertical_force, lateral_force = _wheel_forces(flaw, running, axle_load)

    # The tension at the flaw, for each unit of what `moment_range` returns.
    tension_per_moment = 0.0
    if "vertical" in stresses:
        above_axis = rail.top - flaw.depth_m
        tension_per_moment -= vertical_force * rail.span * above_axis / rail.vertical_inertia
    if "lateral" in stresses:
        beside_axis = flaw.side * (rail.head_width / 2 - flaw.depth_m)
        tension_per_moment += lateral_force * rail.span * beside_axis / rail.lateral_inertia

    residual = 0.0
    if "residual" in stresses:
        residual = rail.weld_residual if flaw.is_weld else rail.residual
    moments = moment_range(flaw.is_over_sleeper)
    tensions = [max(residual + tension_per_moment * moment, 0.0) for moment in moments]

    shear = 0.0
    if "contact" in stresses:
        shear = shear_share(flaw.depth_m) * contact_stress(vertical_force, running.wheel_radius)
    return max(tensions) - min(tensions) + shear


def _wheel_forces(flaw: Flaw, running: RunningConditions, axle_load: float) -> tuple[float, float]:
    """Return a wheel's downward force on the flaw's rail, and its force towards the field side."""
    wheel_load = axle_load / 2 * amplification(running.speed_kmh)
    towards_this_rail = 1 if flaw.is_on_high_rail else -1
    vertical_force = wheel_load * (1 + running.load_shift * towards_this_rail)

    steering_force = _ADHESION * min(_FULL_SLIP_RADIUS_M / running.radius, 1.0) * wheel_load
    # The whole axle's unbalanced force falls on the rail that it pushes towards.
    acceleration = max(running.unbalanced_acceleration * towards_this_rail, 0.0)
    return vertical_force, steering_force + 2 * wheel_load * acceleration
