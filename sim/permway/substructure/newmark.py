"""A train's first passage over a finite length of track, by Newmark's average acceleration. Layers may yield."""

import numpy as np
from scipy import linalg, sparse

from permway.arrays import Floats, Ints
from permway.substructure.bay import Bay
from permway.substructure.plasticity import Yielding, plastic_forces
from permway.substructure.track import NotConvergedError, Response, Train

STEPS_A_BAY = 24
_RAMP, _MEASURED_AT, _RUN_ON = 0.25, 0.65, 0.1  # shares of the length
MOST_ITERATIONS, _TOLERANCE = 200, 1e-4


class Length:
    """Bays end to end, numbered column by column. The two ends cannot move along the track."""

    def __init__(self, bay: Bay, bays: int) -> None:
        self.bay, self.bays, entries = bay, bays, bay.entries
        free = np.ones((bays * bay.columns + 1, bay.rows + 1, 2), np.bool_)
        free[:, -1], free[[0, -1], 1:, 0] = False, False
        self._numbers, self.size = (
            np.where(free, free.cumsum().reshape(free.shape) - 1, -1),
            int(free.sum()),
        )
        one, other = self.numbers(entries.one).ravel(), self.numbers(entries.other).ravel()
        kept = (one >= 0) & (other >= 0)
        self.stiffness, self.mass = (
            sparse.csr_array(
                (np.tile(values, bays)[kept], (one[kept], other[kept])),
                (self.size, self.size),
            )
            for values in (entries.stiffness, entries.mass)
        )
        self.mass.eliminate_zeros()

    def numbers(self, freedoms: Ints) -> Ints:
        """The number that each of a bay's freedoms has in each bay, or -1 if it is fixed."""
        row, column, which = np.moveaxis(freedoms, -1, 0)
        numbers: Ints = self._numbers[
            np.add.outer(np.arange(self.bays) * self.bay.columns, column),
            row,
            which,
        ]
        return numbers

    def on_rail(self, x: Floats) -> tuple[Ints, Floats]:
        """For places along the rail: the four freedoms of each one's element, and its shape functions."""
        bays, within = np.divmod(x, self.bay.track.spacing)
        column, shapes = self.bay.rail_shapes(within)
        first = bays.astype(np.int64) * self.bay.columns + column
        return self._numbers[first[:, np.newaxis] + np.arange(4) // 2, 0, np.arange(4) % 2], shapes

    def yielding(self) -> Yielding | None:
        solids = self.bay.solids
        kinds = np.flatnonzero(np.isfinite(solids.materials[:, -1]))
        freedoms, history = (
            self.numbers(solids.freedoms[kinds]).reshape(-1, 8),
            np.zeros((self.bays * len(kinds), 4, 4)),
        )
        matrices = (solids.strains, solids.elastic, solids.volumes, solids.materials)
        return (
            Yielding(freedoms, np.tile(kinds, self.bays), *matrices, history, history.copy())
            if len(kinds)
            else None
        )


def time_stepped(bay: Bay, train: Train, length: float) -> Response:
    """The loads grow smoothly from nothing over the first quarter, and a sleeper two thirds along is watched."""
    spacing, span = bay.track.spacing, max(train.offsets)
    line, (by_mass, by_stiffness) = (
        Length(bay, round((length + 2 * span) / spacing)),
        bay.track.rayleigh,
    )
    step, watched = (
        spacing / STEPS_A_BAY / train.speed,
        int((span + _MEASURED_AT * length) / spacing),
    )
    rail, sleeper = line.numbers(
        np.array([(0, bay.middle, 0), (bay.under_sleeper, bay.middle, 1)]),
    )[watched]
    first = int(np.ceil(span / spacing)) * STEPS_A_BAY
    places = (
        (np.arange(first, (watched + 1 + (span + _RUN_ON * length) / spacing) * STEPS_A_BAY) + 0.5)
        * spacing
        / STEPS_A_BAY
    )
    ramps = np.sin(np.pi / 2 * np.minimum((places - places[0]) / (_RAMP * length), 1)) ** 2
    freedoms, shapes = line.on_rail(np.subtract.outer(places, train.offsets).ravel())
    freedoms, shapes = freedoms.reshape(len(places), -1), shapes.reshape(len(places), -1)
    solver = _Solver(
        line,
        (1 + 2 * by_stiffness / step) * line.stiffness
        + (4 / step**2 + 2 * by_mass / step) * line.mass,
    )
    moves, speeds, accelerations = np.zeros((3, line.size))
    seen = np.zeros((len(places), 4))
    for n, ramp in enumerate(ramps.tolist()):
        damped = 2 / step * moves + speeds
        loads = line.mass @ (
            4 / step**2 * moves + 4 / step * speeds + accelerations + by_mass * damped
        )
        loads += line.stiffness @ (by_stiffness * damped)
        np.add.at(loads, freedoms[n], ramp * np.repeat(train.loads, 4) * shapes[n])
        change = solver.solve(loads) - moves
        accelerations = 4 / step**2 * change - 4 / step * speeds - accelerations
        moves, speeds = moves + change, 2 / step * change - speeds
        seen[n] = (
            accelerations[sleeper],
            moves[rail] * 1e3,
            moves[sleeper] * 1e3,
            moves[freedoms[n, :4]] @ shapes[n, :4] * 1e3,
        )
    if not np.isfinite(seen).all():
        raise NotConvergedError("the displacements grew without bound")
    acceleration, rail_mm, sleeper_mm = np.abs(seen[:, :3]).max(axis=0).tolist()
    return Response(
        acceleration,
        rail_mm,
        sleeper_mm,
        float(seen[places // spacing == watched, 3].std()),
    )


class _Solver:
    """One factorisation serves every step. Plastic strain enters as a load, which is found by iteration."""

    def __init__(self, line: Length, matrix: sparse.csr_array) -> None:
        upper = sparse.triu(matrix).tocoo()
        reach = int((upper.col - upper.row).max())
        band = np.zeros((reach + 1, line.size), order="F")
        band[reach + upper.row - upper.col, upper.col] = upper.data
        self._factor, self._yielding = (
            linalg.cholesky_banded(band, overwrite_ab=True),
            line.yielding(),
        )
        self._relief: Floats = np.zeros(line.size)

    def solve(self, loads: Floats) -> Floats:
        for _ in range(MOST_ITERATIONS):
            moves: Floats = linalg.lapack.dpbtrs(self._factor, loads + self._relief)[0]
            if self._yielding is None:
                return moves
            before, self._relief = self._relief, plastic_forces(self._yielding, moves)
            if np.abs(self._relief - before).max() <= _TOLERANCE * np.abs(self._relief).max():
                self._yielding.history[:] = self._yielding.trial_history
                return moves
        raise NotConvergedError(
            f"the plastic strains did not settle in {MOST_ITERATIONS} iterations; check the yield stresses",
        )
