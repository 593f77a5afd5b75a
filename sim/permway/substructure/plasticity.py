"""How ballast and soil deform for good once they are stressed past their yield stress.

The law is von Mises plasticity in plane stress, with linear isotropic hardening. Each step of time
is integrated by backward Euler, which is known as return mapping. The stress is first worked out as
if the step were elastic. If that is past the yield stress, just enough plastic strain is added to
bring it back.
"""

import math
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.substructure.elements import SHEAR, XX, ZZ
from permway.substructure.track import MODULUS, POISSON, YIELD_STRESS

HARDENING = 0.25  # the hardening modulus, as a share of the elastic one

# A Gauss point's plastic state is its three plastic strains, and then their accumulated equivalent.
_EQUIVALENT = 3
PLASTIC_STATE_SIZE = 4

_MOST_NEWTON_STEPS = 60
_TOLERANCE = 1e-12


class PlasticElements(NamedTuple):
    """The finite elements that can yield.

    The track repeats the mesh of one sleeper's bay. So each element is a copy of one in `bay.Bay`,
    but with a history of its own.

    Attributes:
        freedoms: The numbers of each element's eight freedoms. One that is fixed is negative.
        solid_in_bay: Which of the bay's solids each element is a copy of.
        strain_matrices: As in `bay.Solids`, and so are `elasticity`, `volumes` and `materials`.
        state: The plastic state after the last finished step, with shape (element, Gauss point, 4).
        trial_state: The same for the displacements that were last tried.
    """

    freedoms: Ints
    solid_in_bay: Ints
    strain_matrices: Floats
    elasticity: Floats
    volumes: Floats
    materials: Floats
    state: Floats
    trial_state: Floats


@kernel_helper
def update_plastic_state(strain: Floats, material: Floats, before: Floats, after: Floats) -> None:
    """Fill *after* with the plastic state that a total strain leaves, given the state *before*.

    In plane stress, plastic flow shrinks the sum of the normal stresses by one factor, and both
    their difference and the shear by another. The two factors depend only on the plastic
    multiplier, which Newton's method finds.
    """
    modulus = material[MODULUS]
    sum_modulus = modulus / (1 - material[POISSON])
    difference_modulus = modulus / (1 + material[POISSON])
    hardening = HARDENING * modulus
    strength = material[YIELD_STRESS] + hardening * before[_EQUIVALENT]

    # The stresses if the step were elastic, and the two parts of von Mises' stress squared.
    stress_sum = sum_modulus * (strain[XX] - before[XX] + strain[ZZ] - before[ZZ])
    stress_difference = difference_modulus * (strain[XX] - before[XX] - strain[ZZ] + before[ZZ])
    shear_stress = difference_modulus / 2 * (strain[SHEAR] - before[SHEAR])
    sum_part = stress_sum**2 / 4
    difference_part = 0.75 * stress_difference**2 + 3 * shear_stress**2
    von_mises = math.sqrt(sum_part + difference_part)

    multiplier = 0.0
    sum_factor = difference_factor = 1.0
    if von_mises > strength:
        # The excess is convex and falling, so Newton's steps from 0 never overshoot.
        for _ in range(_MOST_NEWTON_STEPS):
            hardening_factor = 1 - 2 / 3 * hardening * multiplier
            excess = von_mises * hardening_factor - strength
            if excess <= _TOLERANCE * strength:
                break
            sum_fall = sum_part * sum_factor**3 * sum_modulus / 3
            difference_fall = difference_part * difference_factor**3 * difference_modulus
            von_mises_fall = (sum_fall + difference_fall) / von_mises
            excess_fall = von_mises_fall * hardening_factor + 2 / 3 * hardening * von_mises
            multiplier += excess / excess_fall

            sum_factor = 1 / (1 + sum_modulus * multiplier / 3)
            difference_factor = 1 / (1 + difference_modulus * multiplier)
            von_mises = math.sqrt(sum_part * sum_factor**2 + difference_part * difference_factor**2)

    sum_flow = stress_sum * sum_factor / 6
    difference_flow = stress_difference * difference_factor / 2
    after[XX] = before[XX] + multiplier * (sum_flow + difference_flow)
    after[ZZ] = before[ZZ] + multiplier * (sum_flow - difference_flow)
    after[SHEAR] = before[SHEAR] + multiplier * 2 * shear_stress * difference_factor
    after[_EQUIVALENT] = before[_EQUIVALENT] + multiplier * 2 / 3 * von_mises


@kernel
def plastic_forces(elements: PlasticElements, displacements: Floats) -> Floats:
    """Return by how much the elastic stiffness overstates the internal force at each freedom.

    The plastic state that these displacements would leave is put in `elements.trial_state`.
    """
    forces = np.zeros(len(displacements))
    strain = np.zeros(3)
    for element in range(len(elements.solid_in_bay)):
        solid = elements.solid_in_bay[element]
        freedoms = elements.freedoms[element]
        # An element has 4 Gauss points and 8 freedoms, and a strain has 3 components.
        for point in range(4):
            strain_matrix = elements.strain_matrices[solid, point]
            for component in range(3):
                strain[component] = 0.0
                for local in range(8):
                    if freedoms[local] >= 0:
                        displacement = displacements[freedoms[local]]
                        strain[component] += strain_matrix[component, local] * displacement

            before = elements.state[element, point]
            plastic = elements.trial_state[element, point]
            update_plastic_state(strain, elements.materials[solid], before, plastic)
            has_yielded = plastic[_EQUIVALENT] > 0.0
            if not has_yielded:
                continue

            for component in range(3):
                moduli = elements.elasticity[solid, component]
                normal_part = moduli[XX] * plastic[XX] + moduli[ZZ] * plastic[ZZ]
                stress_relieved = normal_part + moduli[SHEAR] * plastic[SHEAR]
                weighted_stress = stress_relieved * elements.volumes[solid, point]
                for local in range(8):
                    if freedoms[local] >= 0:
                        forces[freedoms[local]] += strain_matrix[component, local] * weighted_stress
    return forces
