"""Rectangular plane-stress elements with four nodes, and Euler beam elements. Depth and deflection are downward."""

import numpy as np

from permway.arrays import Floats

# A rectangle's corners go top left, top right, bottom right, bottom left, each with its x and then its z.
CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
GAUSS = CORNERS / np.sqrt(3)
_SHAPES = (
    (1 + GAUSS[:, np.newaxis, 0] * CORNERS[:, 0])
    * (1 + GAUSS[:, np.newaxis, 1] * CORNERS[:, 1])
    / 4
)


def elasticity(modulus: Floats, poisson: Floats) -> Floats:
    """For each element, from its strains (xx, zz, and engineering shear) to its stresses."""
    one, none = np.ones_like(poisson), np.zeros_like(poisson)
    shape = np.array([[one, poisson, none], [poisson, one, none], [none, none, (1 - poisson) / 2]])
    return np.ascontiguousarray((shape * modulus / (1 - poisson**2)).transpose(2, 0, 1))


def strain_matrices(length: Floats, height: Floats) -> Floats:
    """For each element and Gauss point, from its eight displacements to its strains."""
    along = (
        CORNERS[:, 0]
        * (1 + GAUSS[:, np.newaxis, 1] * CORNERS[:, 1])
        / 2
        / length[:, np.newaxis, np.newaxis]
    )
    down = (
        CORNERS[:, 1]
        * (1 + GAUSS[:, np.newaxis, 0] * CORNERS[:, 0])
        / 2
        / height[:, np.newaxis, np.newaxis]
    )
    matrices = np.zeros((len(length), 4, 3, 8))
    matrices[:, :, 0, ::2] = matrices[:, :, 2, 1::2] = along
    matrices[:, :, 1, 1::2] = matrices[:, :, 2, ::2] = down
    return matrices


def rectangle_stiffness(strains: Floats, elastic: Floats, volumes: Floats) -> Floats:
    """`volumes` are those that each element's Gauss points stand for."""
    weighted = strains.transpose(0, 1, 3, 2) * volumes[:, :, np.newaxis, np.newaxis]
    stiffness: Floats = (weighted @ elastic[:, np.newaxis] @ strains).sum(axis=1)
    return stiffness


def rectangle_mass(masses: Floats) -> Floats:
    """The consistent matrix, from the mass at each element's Gauss points."""
    return np.kron(np.einsum("eg,gi,gj->eij", masses, _SHAPES, _SHAPES), np.eye(2)).astype(
        np.float64,
    )


def beam_matrices(length: float, bending_stiffness: float, mass: float) -> tuple[Floats, Floats]:
    """Stiffness and mass, for the deflection and the slope at each end."""
    scale = np.outer([1, length, 1, length], [1, length, 1, length])
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    return stiffness * scale * bending_stiffness / length**3, inertia * scale * mass * length / 420


def beam_shapes(share: Floats, length: Floats) -> Floats:
    """Hermite's four functions, a row for each place that is `share` of the way along its element."""
    s = share
    return np.column_stack(
        [
            (1 + 2 * s) * (1 - s) ** 2,
            length * s * (1 - s) ** 2,
            s**2 * (3 - 2 * s),
            length * s**2 * (s - 1),
        ],
    )
