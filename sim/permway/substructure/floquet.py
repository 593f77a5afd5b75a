"""The equations of one sleeper bay in an endless track, under a load that is a travelling wave.

A bay is the length of track that belongs to one sleeper, and a freedom is one way in which a node
of its finite-element mesh can move.

By Floquet's theorem, each bay does just what the previous one did, with a lag in phase. So a
freedom of the next bay is the same freedom of this one times a complex `lag` of size 1, and one of
the previous bay is the same times its conjugate. That leaves only one bay's freedoms to solve for.
"""

import numpy as np
from numpy.typing import NDArray

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.substructure.bay import COLUMN, Bay

Complexes = NDArray[np.complex128]

# The columns of `positions`: an entry's row and column in the matrix, and the bay that it reaches
# into, which is 0 for the previous one, 1 for its own and 2 for the next.
_ROW, _COLUMN, _BAY_REACHED = range(3)
# The columns of `values`.
_STIFFNESS, _MASS = range(2)


class PeriodicBay:
    """One bay's matrices, with its last column of nodes folded on to its first.

    Freedoms are numbered row by row. So the rail's come first, and the matrices are banded.

    Attributes:
        size: How many freedoms there are.
    """

    def __init__(self, bay: Bay) -> None:
        self.bay = bay
        self.size = 2 * bay.rows * bay.columns

        entries = bay.entries
        # These are 1 for the last column of nodes, which belongs to the next bay, and otherwise 0.
        force_bay = entries.force_freedoms[:, COLUMN] // bay.columns
        motion_bay = entries.motion_freedoms[:, COLUMN] // bay.columns
        positions = (
            self.numbers(entries.force_freedoms),
            self.numbers(entries.motion_freedoms),
            1 + motion_bay - force_bay,
        )

        # Add up the entries that have the same position.
        shape = (self.size, self.size, 3)
        flat_positions = np.ravel_multi_index(positions, shape)
        distinct, index_in_distinct = np.unique(flat_positions, return_inverse=True)
        self._positions = np.column_stack(np.unravel_index(distinct, shape)).astype(np.int64)
        self._values: Floats = np.zeros((len(distinct), 2))
        entry_values = np.column_stack([entries.stiffness, entries.mass])
        np.add.at(self._values, index_in_distinct, entry_values)

    def numbers(self, freedoms: Ints) -> Ints:
        """Return the number of each freedom, given as (row, column, direction)."""
        row, column, direction = np.moveaxis(freedoms, -1, 0)
        node = row * self.bay.columns + column % self.bay.columns
        numbers: Ints = 2 * node + direction
        return numbers

    def dense_matrices(self, lag: complex) -> tuple[Complexes, Complexes]:
        """Return the stiffness and the mass for one lag, as full matrices."""
        rows, columns, bays_reached = self._positions.T
        phases = np.array([lag.conjugate(), 1, lag])
        matrices = np.zeros((self.size, self.size, 2), np.complex128)
        np.add.at(matrices, (rows, columns), self._values * phases[bays_reached, np.newaxis])
        return matrices[..., _STIFFNESS], matrices[..., _MASS]

    def solve_in_place(
        self,
        stiffness_factors: Complexes,
        mass_factors: Complexes,
        lags: Complexes,
        loads: Complexes,
    ) -> None:
        """Replace *loads*, of shape (frequency, freedom), by the displacements that they cause.

        The other arguments have an entry for each frequency. The matrix to be solved is the
        stiffness times its factor, plus the mass times its factor.
        """
        phases = np.column_stack([lags.conj(), np.ones(len(lags)), lags])
        half_bandwidth = int(np.abs(self._positions[:, _ROW] - self._positions[:, _COLUMN]).max())
        _solve_each_frequency(
            self._positions,
            self._values,
            half_bandwidth,
            phases * stiffness_factors[:, np.newaxis],
            phases * mass_factors[:, np.newaxis],
            loads,
        )


@kernel
def _solve_each_frequency(
    positions: Ints,
    values: Floats,
    half_bandwidth: int,
    stiffness_factors: Complexes,
    mass_factors: Complexes,
    loads: Complexes,
) -> None:
    """Solve for each row of *loads* in place, by Gaussian elimination within the band.

    The factors have the shape (frequency, bay reached). Damping makes the matrix's imaginary part
    definite, so it needs no pivoting.

    The band's real and imaginary parts are flat arrays. An entry is at
    `row * row_stride + column + half_bandwidth`, so the one below it is `row_stride` further on.
    """
    size = loads.shape[1]
    row_stride = 2 * half_bandwidth
    real = np.empty(size * (row_stride + 1))
    imag = np.empty(size * (row_stride + 1))
    pivot_row_real = np.empty(half_bandwidth)
    pivot_row_imag = np.empty(half_bandwidth)

    for frequency in range(len(loads)):
        real[:] = 0.0
        imag[:] = 0.0
        for entry in range(len(positions)):
            index = positions[entry, _ROW] * row_stride + positions[entry, _COLUMN] + half_bandwidth
            bay_reached = positions[entry, _BAY_REACHED]
            stiffness = values[entry, _STIFFNESS] * stiffness_factors[frequency, bay_reached]
            inertia = values[entry, _MASS] * mass_factors[frequency, bay_reached]
            value = stiffness + inertia
            real[index] += value.real
            imag[index] += value.imag

        solution = loads[frequency]
        _eliminate(real, imag, half_bandwidth, solution, pivot_row_real, pivot_row_imag)
        _substitute_back(real, imag, half_bandwidth, solution)


@kernel_helper
def _eliminate(
    real: Floats,
    imag: Floats,
    half_bandwidth: int,
    solution: Complexes,
    pivot_row_real: Floats,
    pivot_row_imag: Floats,
) -> None:
    """Make the band upper triangular, with ones on its diagonal, and keep *solution* in step.

    The last two arguments are scratch space.
    """
    size = len(solution)
    row_stride = 2 * half_bandwidth
    for row in range(size):
        pivot = row * row_stride + row + half_bandwidth
        neighbours = min(half_bandwidth, size - 1 - row)  # to the right of it, and below it

        # Divide the row by its pivot.
        pivot_squared = real[pivot] ** 2 + imag[pivot] ** 2
        inverse = complex(real[pivot], -imag[pivot]) * (1 / pivot_squared)
        solution[row] *= inverse
        for offset in range(neighbours):
            index = pivot + 1 + offset
            scaled = complex(real[index], imag[index]) * inverse
            pivot_row_real[offset] = real[index] = scaled.real
            pivot_row_imag[offset] = imag[index] = scaled.imag

        # Subtract a multiple of it from each row below. Unsigned indices spare Numba a test
        # for negative ones, and let it vectorise the inner loop.
        for rows_down in range(1, neighbours + 1):
            below_pivot = pivot + rows_down * row_stride
            factor_real = real[below_pivot]
            factor_imag = imag[below_pivot]
            first = np.uint64(below_pivot + 1)
            if factor_real != 0.0 or factor_imag != 0.0:
                solution[row + rows_down] -= complex(factor_real, factor_imag) * solution[row]
                for column in range(np.uint64(neighbours)):
                    above_real = pivot_row_real[column]
                    above_imag = pivot_row_imag[column]
                    real[first + column] -= factor_real * above_real - factor_imag * above_imag
                    imag[first + column] -= factor_real * above_imag + factor_imag * above_real


@kernel_helper
def _substitute_back(real: Floats, imag: Floats, half_bandwidth: int, solution: Complexes) -> None:
    """Finish a solution after elimination, from its last row up."""
    size = len(solution)
    row_stride = 2 * half_bandwidth
    for row in range(size - 2, -1, -1):
        pivot = row * row_stride + row + half_bandwidth
        total = solution[row]
        for offset in range(1, min(half_bandwidth, size - 1 - row) + 1):
            total -= complex(real[pivot + offset], imag[pivot + offset]) * solution[row + offset]
        solution[row] = total
