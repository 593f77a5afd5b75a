"""One bay's equations, when each bay does what the last did with a lag in phase."""

import numpy as np
from numpy.typing import NDArray

from permway.arrays import Floats, Ints
from permway.compiled import kernel
from permway.substructure.bay import Bay

Complexes = NDArray[np.complex128]


class Cell:
    """A row of `places` is an entry's two freedoms, and 0, 1 or 2 as it reaches the last bay, its own or the next."""

    def __init__(self, bay: Bay) -> None:
        self.bay, entries, self.size = bay, bay.entries, 2 * bay.rows * bay.columns
        part = 1 + entries.other[:, 1] // bay.columns - entries.one[:, 1] // bay.columns
        shape = (self.size, self.size, 3)
        flat = np.ravel_multi_index(
            (self.number(entries.one), self.number(entries.other), part),
            shape,
        )
        distinct, each = np.unique(flat, return_inverse=True)
        self.places = np.column_stack(np.unravel_index(distinct, shape)).astype(np.int64)
        self.values: Floats = np.zeros((len(distinct), 2))
        np.add.at(self.values, each, np.column_stack([entries.stiffness, entries.mass]))

    def number(self, freedoms: Ints) -> Ints:
        row, column, which = np.moveaxis(freedoms, -1, 0)
        numbers: Ints = 2 * (row * self.bay.columns + column % self.bay.columns) + which
        return numbers

    def matrices(self, lag: complex) -> Complexes:
        """The stiffness and the mass, in full."""
        (one, other, part), both = self.places.T, np.zeros((self.size, self.size, 2), np.complex128)
        np.add.at(
            both,
            (one, other),
            self.values * np.array([lag.conjugate(), 1, lag])[part, np.newaxis],
        )
        return both.transpose(2, 0, 1)

    def solve(
        self,
        of_stiffness: Complexes,
        of_mass: Complexes,
        lags: Complexes,
        loads: Complexes,
    ) -> None:
        """For each frequency, put the displacements in place of its row of `loads`."""
        phases = np.column_stack([lags.conj(), np.ones(len(lags)), lags])
        reach = int(np.abs(self.places[:, 0] - self.places[:, 1]).max())
        _solve(
            self.places,
            self.values,
            reach,
            phases * of_stiffness[:, np.newaxis],
            phases * of_mass[:, np.newaxis],
            loads,
        )


@kernel
def _solve(
    places: Ints,
    values: Floats,
    reach: int,
    of_stiffness: Complexes,
    of_mass: Complexes,
    loads: Complexes,
) -> None:
    """Banded elimination. Damping makes the matrix's imaginary part definite, so it needs no pivoting.

    Unsigned indices spare Numba a test for negative ones, and let it vectorise the inner loop.
    """
    size, width = loads.shape[1], 2 * reach
    real, imag = (
        np.empty(size * (width + 1)),
        np.empty(size * (width + 1)),
    )  # row i, column j: i * width + j + reach
    above_real, above_imag = np.empty(reach), np.empty(reach)
    for n in range(len(loads)):
        real[:], imag[:], moves = 0.0, 0.0, loads[n]
        for entry in range(len(places)):
            at, part = places[entry, 0] * width + places[entry, 1] + reach, places[entry, 2]
            value = values[entry, 0] * of_stiffness[n, part] + values[entry, 1] * of_mass[n, part]
            real[at] += value.real
            imag[at] += value.imag
        for k in range(size):
            pivot, count = k * width + k + reach, min(reach, size - 1 - k)
            inverse = complex(real[pivot], -imag[pivot]) * (
                1 / (real[pivot] ** 2 + imag[pivot] ** 2)
            )
            moves[k] *= inverse
            for j in range(count):
                scaled = complex(real[pivot + 1 + j], imag[pivot + 1 + j]) * inverse
                above_real[j] = real[pivot + 1 + j] = scaled.real
                above_imag[j] = imag[pivot + 1 + j] = scaled.imag
            for i in range(1, count + 1):
                a, b, first = (
                    real[pivot + i * width],
                    imag[pivot + i * width],
                    np.uint64(pivot + i * width + 1),
                )
                if a != 0.0 or b != 0.0:
                    moves[k + i] -= complex(a, b) * moves[k]
                    for u in range(np.uint64(count)):
                        real[first + u] -= a * above_real[u] - b * above_imag[u]
                        imag[first + u] -= a * above_imag[u] + b * above_real[u]
        for k in range(size - 2, -1, -1):
            pivot, total = k * width + k + reach, moves[k]
            for j in range(1, min(reach, size - 1 - k) + 1):
                total -= complex(real[pivot + j], imag[pivot + j]) * moves[k + j]
            moves[k] = total
