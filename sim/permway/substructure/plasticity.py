"""Von Mises plasticity in plane stress, with linear isotropic hardening, by backward Euler."""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel

HARDENING = 0.25  # of the elastic modulus


class Yielding(NamedTuple):
    """The elements that can yield. Each is like one of the bay's, which `kind` names, and has its own history.

    A history has, at each Gauss point, the three plastic strains and their accumulated equivalent.
    """

    freedoms: Ints
    kind: Ints
    strains: Floats
    elastic: Floats
    volumes: Floats
    materials: Floats
    history: Floats
    trial_history: Floats


@helper
def returned(strain: Floats, material: Floats, before: Floats, after: Floats) -> None:
    """Fill `after` with the history that this total strain leaves.

    The sum and the difference of the normal stresses, and the shear, each shrink by a factor in the plastic multiplier.
    """
    modulus, poisson = material[1], material[2]
    bulk, shear = modulus / (1 - poisson), modulus / (1 + poisson)
    total = bulk * (strain[0] - before[0] + strain[1] - before[1])
    apart = shear * (strain[0] - before[0] - strain[1] + before[1])
    sliding = shear / 2 * (strain[2] - before[2])
    hardening, strength = HARDENING * modulus, material[4] + HARDENING * modulus * before[3]
    even, uneven, multiplier = total**2 / 4, 0.75 * apart**2 + 3 * sliding**2, 0.0
    first = second = 1.0
    stress = math.sqrt(even + uneven)
    for _ in range(
        60 if stress > strength else 0,
    ):  # convex and falling, so Newton's steps from 0 never overshoot
        excess = stress * (1 - 2 / 3 * hardening * multiplier) - strength
        if excess <= 1e-12 * strength:
            break
        falling = (even * first**3 * bulk / 3 + uneven * second**3 * shear) / stress
        multiplier += excess / (
            falling * (1 - 2 / 3 * hardening * multiplier) + 2 / 3 * hardening * stress
        )
        first, second = 1 / (1 + bulk * multiplier / 3), 1 / (1 + shear * multiplier)
        stress = math.sqrt(even * first**2 + uneven * second**2)
    after[0] = before[0] + multiplier * (total * first / 6 + apart * second / 2)
    after[1] = before[1] + multiplier * (total * first / 6 - apart * second / 2)
    after[2] = before[2] + multiplier * 2 * sliding * second
    after[3] = before[3] + multiplier * 2 / 3 * stress


@kernel
def plastic_forces(y: Yielding, moves: Floats) -> Floats:
    """What the elastic stiffness overstates the internal forces by, at these displacements. Fixed freedoms are -1."""
    forces, strain = np.zeros(len(moves)), np.zeros(3)
    for element in range(len(y.kind)):
        kind, freedoms = y.kind[element], y.freedoms[element]
        for point in range(4):
            matrix, plastic = y.strains[kind, point], y.trial_history[element, point]
            for row in range(3):
                strain[row] = 0.0
                for at in range(8):
                    strain[row] += (
                        matrix[row, at] * moves[freedoms[at]] if freedoms[at] >= 0 else 0.0
                    )
            returned(strain, y.materials[kind], y.history[element, point], plastic)
            for row in range(3 if plastic[3] > 0.0 else 0):
                elastic = y.elastic[kind, row]
                relief = (
                    elastic[0] * plastic[0] + elastic[1] * plastic[1] + elastic[2] * plastic[2]
                ) * y.volumes[kind, point]
                for at in range(8):
                    if freedoms[at] >= 0:
                        forces[freedoms[at]] += matrix[row, at] * relief
    return forces
