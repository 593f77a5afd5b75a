"""The two kinds of finite element: four-node plane-stress rectangles, and Euler beams.

x runs along the track. z, like deflection, is downward. Strains and stresses have three components:
xx, zz and engineering shear.

Rectangles model the sleepers, ballast and soil. Each has eight degrees of freedom, the x and then
the z of each corner in turn, and is integrated at four Gauss points. Beams model the rail. Each has
four degrees of freedom, the deflection and then the slope of each end.
"""

import numpy as np

from permway.arrays import Floats

X, Z = range(2)
XX, ZZ, SHEAR = range(3)

# A rectangle's own coordinates (x, z) run from -1 to 1. Its corners go top left, top right, bottom
# right, bottom left, and so do its Gauss points.
CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
GAUSS_POINTS = CORNERS / np.sqrt(3)

# Each corner's shape function is the product of a factor in x and one in z, over 4. These arrays
# have the shape (Gauss point, corner).
_X_FACTORS = 1 + GAUSS_POINTS[:, np.newaxis, X] * CORNERS[:, X]
_Z_FACTORS = 1 + GAUSS_POINTS[:, np.newaxis, Z] * CORNERS[:, Z]
_SHAPE_FUNCTIONS = _X_FACTORS * _Z_FACTORS / 4

_X_FREEDOMS = slice(X, None, 2)
_Z_FREEDOMS = slice(Z, None, 2)

# The standard matrices of a beam of unit length. The mass is in 420ths.
_BEAM_STIFFNESS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_BEAM_MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])


def elasticity_matrices(modulus: Floats, poisson: Floats) -> Floats:
    """Return the matrices that turn strains into stresses, with shape (element, stress, strain)."""
    one = np.ones_like(poisson)
    zero = np.zeros_like(poisson)
    pattern = np.array(
        [
            [one, poisson, zero],
            [poisson, one, zero],
            [zero, zero, (1 - poisson) / 2],
        ],
    )
    matrices = pattern * modulus / (1 - poisson**2)  # (stress, strain, element)
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))


def strain_matrices(length: Floats, height: Floats) -> Floats:
    """Return the matrices that turn rectangles' displacements into strains.

    The shape is (element, Gauss point, strain, freedom).
    """
    # The slopes of the shape functions, with shape (element, Gauss point, corner).
    x_slopes = CORNERS[:, X] * _Z_FACTORS / 2 / length[:, np.newaxis, np.newaxis]
    z_slopes = CORNERS[:, Z] * _X_FACTORS / 2 / height[:, np.newaxis, np.newaxis]

    matrices = np.zeros((len(length), len(GAUSS_POINTS), 3, 8))
    matrices[:, :, XX, _X_FREEDOMS] = x_slopes
    matrices[:, :, ZZ, _Z_FREEDOMS] = z_slopes
    matrices[:, :, SHEAR, _X_FREEDOMS] = z_slopes
    matrices[:, :, SHEAR, _Z_FREEDOMS] = x_slopes
    return matrices


def rectangle_stiffness(strain_matrix: Floats, elasticity: Floats, volumes: Floats) -> Floats:
    """Return rectangles' stiffness matrices, with shape (element, freedom, freedom).

    *volumes* has the volume that each Gauss point stands for, with shape (element, Gauss point).
    """
    weighted_transpose = strain_matrix.transpose(0, 1, 3, 2) * volumes[:, :, np.newaxis, np.newaxis]
    by_gauss_point = weighted_transpose @ elasticity[:, np.newaxis] @ strain_matrix
    stiffness: Floats = by_gauss_point.sum(axis=1)
    return stiffness


def rectangle_mass(masses: Floats) -> Floats:
    """Return rectangles' consistent mass matrices, with shape (element, freedom, freedom).

    *masses* has the mass that each Gauss point stands for, with shape (element, Gauss point).
    """
    by_corner = np.einsum("eg,gi,gj->eij", masses, _SHAPE_FUNCTIONS, _SHAPE_FUNCTIONS)
    in_both_directions = np.kron(by_corner, np.eye(2))
    return in_both_directions.astype(np.float64)


def beam_matrices(
    length: float,
    bending_stiffness: float,
    mass_per_m: float,
) -> tuple[Floats, Floats]:
    """Return one beam's stiffness matrix and its consistent mass matrix."""
    length_factors = np.outer([1, length, 1, length], [1, length, 1, length])
    stiffness = _BEAM_STIFFNESS * length_factors * bending_stiffness / length**3
    mass = _BEAM_MASS * length_factors * mass_per_m * length / 420
    return stiffness, mass


def beam_shape_functions(share: Floats, length: Floats) -> Floats:
    """Return Hermite's four shape functions, with shape (place, freedom).

    Each place is *share* of the way along a beam of that *length*.
    """
    first_deflection = (1 + 2 * share) * (1 - share) ** 2
    first_slope = length * share * (1 - share) ** 2
    second_deflection = share**2 * (3 - 2 * share)
    second_slope = length * share**2 * (share - 1)
    return np.column_stack([first_deflection, first_slope, second_deflection, second_slope])
