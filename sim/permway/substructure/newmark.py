"""A train's first passage over a finite length of track, stepped through time.

The steps follow Newmark's average-acceleration method. The loads grow smoothly from nothing over
the first quarter of the length, so that the track is not set ringing, and the response is read at a
sleeper about two thirds of the way along. This is far slower than `periodic`, but the layers of
ballast and soil may yield, or deform for good.

A bay is the length of track that belongs to one sleeper. A freedom is one way in which a node of
the finite-element mesh can move.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from permway.arrays import Floats, Ints
from permway.substructure import elements
from permway.substructure.bay import BEAM_COLUMN_OFFSETS, BEAM_DIRECTIONS, RAIL_ROW, Bay
from permway.substructure.plasticity import PLASTIC_STATE_SIZE, PlasticElements, plastic_forces
from permway.substructure.track import YIELD_STRESS, NotConvergedError, Response, Train

_STEPS_PER_BAY = 24  # steps of time while a wheel crosses one bay
_MM_PER_M = 1e3
_FIXED = -1  # in place of the number of a freedom that cannot move

# These are shares of the length of track that is asked for.
_RAMP = 0.25  # over which the loads grow
_MEASURED_AT = 0.65
_RUN_ON = 0.1  # for which the last wheel goes on past the measured bay

# The iteration for the plastic strains in one step.
MOST_ITERATIONS = 200
_TOLERANCE = 1e-4


class FiniteTrack:
    """Copies of a bay laid end to end. The solids at the two ends cannot move along the track.

    Freedoms are numbered column by column, which keeps the matrices banded.

    Attributes:
        size: How many freedoms can move.
        stiffness: The sparse stiffness matrix.
        mass: The sparse mass matrix.
    """

    def __init__(self, bay: Bay, bay_count: int) -> None:
        self.bay = bay
        self.bay_count = bay_count

        # The axes are (column, row, direction), with a last row for the base.
        is_free = np.ones((bay_count * bay.columns + 1, bay.rows + 1, 2), np.bool_)
        is_free[:, -1] = False
        is_free[[0, -1], RAIL_ROW + 1 :, elements.X] = False
        self._numbers = np.where(is_free, is_free.cumsum().reshape(is_free.shape) - 1, _FIXED)
        self.size = int(is_free.sum())

        rows = self.numbers(bay.entries.force_freedoms).ravel()
        columns = self.numbers(bay.entries.motion_freedoms).ravel()
        is_kept = (rows != _FIXED) & (columns != _FIXED)

        def assemble(bay_values: Floats) -> sparse.csr_array:
            values = np.tile(bay_values, bay_count)[is_kept]
            positions = (rows[is_kept], columns[is_kept])
            return sparse.csr_array((values, positions), shape=(self.size, self.size))

        self.stiffness = assemble(bay.entries.stiffness)
        self.mass = assemble(bay.entries.mass)
        self.mass.eliminate_zeros()

    def numbers(self, freedoms: Ints) -> Ints:
        """Return the number that each of a bay's freedoms has in every bay, or -1 if it is fixed.

        The result has a new first axis, for the bays.
        """
        row, column_in_bay, direction = np.moveaxis(freedoms, -1, 0)
        first_columns = np.arange(self.bay_count) * self.bay.columns
        column = np.add.outer(first_columns, column_in_bay)
        numbers: Ints = self._numbers[column, row, direction]
        return numbers

    def rail_shape_functions(self, x: Floats) -> tuple[Ints, Floats]:
        """Return the freedoms of the beam at each place along the rail, and its shape functions.

        Both have the shape (place, 4).
        """
        bay_index, x_in_bay = np.divmod(x, self.bay.track.spacing)
        column_in_bay, shape_functions = self.bay.rail_shape_functions(x_in_bay)
        first_column = bay_index.astype(np.int64) * self.bay.columns + column_in_bay
        columns = first_column[:, np.newaxis] + BEAM_COLUMN_OFFSETS
        return self._numbers[columns, RAIL_ROW, BEAM_DIRECTIONS], shape_functions

    def plastic_elements(self) -> PlasticElements | None:
        """Return the elements that can yield, with no plastic strain yet, or None if none can."""
        solids = self.bay.solids
        can_yield = np.flatnonzero(np.isfinite(solids.materials[:, YIELD_STRESS]))
        if not len(can_yield):
            return None
        element_count = self.bay_count * len(can_yield)
        state_shape = (element_count, len(elements.GAUSS_POINTS), PLASTIC_STATE_SIZE)
        return PlasticElements(
            freedoms=self.numbers(solids.freedoms[can_yield]).reshape(element_count, -1),
            solid_in_bay=np.tile(can_yield, self.bay_count),
            strain_matrices=solids.strain_matrices,
            elasticity=solids.elasticity,
            volumes=solids.volumes,
            materials=solids.materials,
            state=np.zeros(state_shape),
            trial_state=np.zeros(state_shape),
        )


class _Passage(NamedTuple):
    """Where the wheels are at each step of time.

    Attributes:
        leading_x: How far along the track the leading wheel is.
        load_shares: How much of its full load each wheel has reached.
        freedoms: The four freedoms of the beam under each wheel in turn, with a row for each step.
        shape_functions: The shape functions of those freedoms at the wheels.
    """

    leading_x: Floats
    load_shares: Floats
    freedoms: Ints
    shape_functions: Floats


def solve_first_passage(bay: Bay, train: Train, length: float) -> Response:
    """Return the response to a train's first passage over *length* metres of track.

    The train's own length is added at each end.
    """
    spacing = bay.track.spacing
    train_length = max(train.offsets)
    track = FiniteTrack(bay, bay_count=round((length + 2 * train_length) / spacing))
    measured_bay = int((train_length + _MEASURED_AT * length) / spacing)
    rail, sleeper = track.numbers(bay.measured_freedoms)[measured_bay]
    passage = _plan_passage(track, train, length, measured_bay)

    readings = np.zeros((len(passage.leading_x), len(Response._fields)))
    for step, (displacements, accelerations) in enumerate(_step_through(track, train, passage)):
        leading_beam = passage.freedoms[step, :4]  # the freedoms under the leading wheel
        under_leading_wheel = displacements[leading_beam] @ passage.shape_functions[step, :4]
        readings[step] = (
            accelerations[sleeper],
            displacements[rail] * _MM_PER_M,
            displacements[sleeper] * _MM_PER_M,
            under_leading_wheel * _MM_PER_M,
        )
    if not np.isfinite(readings).all():
        raise NotConvergedError("the displacements grew without bound")

    acceleration, rail_mm, sleeper_mm, under_wheel_mm = readings.T
    is_over_measured_bay = passage.leading_x // spacing == measured_bay
    return Response(
        sleeper_acceleration_m_s2=float(np.abs(acceleration).max()),
        rail_deflection_mm=float(np.abs(rail_mm).max()),
        sleeper_deflection_mm=float(np.abs(sleeper_mm).max()),
        levelling_mm=float(under_wheel_mm[is_over_measured_bay].std()),
    )


def _plan_passage(track: FiniteTrack, train: Train, length_m: float, measured_bay: int) -> _Passage:
    """Return the wheels' places, from when all are on the track until all pass *measured_bay*."""
    spacing = track.bay.track.spacing
    train_length = max(train.offsets)
    first_bay = int(np.ceil(train_length / spacing))
    end_bay = measured_bay + 1 + (train_length + _RUN_ON * length_m) / spacing
    steps = np.arange(first_bay * _STEPS_PER_BAY, end_bay * _STEPS_PER_BAY)
    leading_x = (steps + 0.5) * spacing / _STEPS_PER_BAY

    share_of_ramp = np.minimum((leading_x - leading_x[0]) / (_RAMP * length_m), 1)
    wheel_x = np.subtract.outer(leading_x, train.offsets)  # (step, wheel)
    freedoms, shape_functions = track.rail_shape_functions(wheel_x.ravel())
    return _Passage(
        leading_x=leading_x,
        load_shares=np.sin(np.pi / 2 * share_of_ramp) ** 2,
        freedoms=freedoms.reshape(len(steps), -1),
        shape_functions=shape_functions.reshape(len(steps), -1),
    )


def _step_through(
    track: FiniteTrack,
    train: Train,
    passage: _Passage,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield every freedom's displacement and acceleration after each step, starting from rest."""
    dt = track.bay.track.spacing / _STEPS_PER_BAY / train.speed
    mass_damping, stiffness_damping = track.bay.track.rayleigh_coefficients
    stiffness_factor = 1 + 2 * stiffness_damping / dt
    mass_factor = 4 / dt**2 + 2 * mass_damping / dt
    effective_stiffness = stiffness_factor * track.stiffness + mass_factor * track.mass
    solver = _StepSolver(effective_stiffness, track.plastic_elements())
    wheel_loads = np.repeat(train.loads, 4)  # for each freedom of the beam under each wheel

    displacements, velocities, accelerations = np.zeros((3, track.size))
    for step, load_share in enumerate(passage.load_shares.tolist()):
        # The motion so far enters as a load, through the inertia and the damping.
        inertia_term = 4 / dt**2 * displacements + 4 / dt * velocities + accelerations
        damping_term = 2 / dt * displacements + velocities
        loads = track.mass @ (inertia_term + mass_damping * damping_term)
        loads += track.stiffness @ (stiffness_damping * damping_term)
        rail_loads = load_share * wheel_loads * passage.shape_functions[step]
        np.add.at(loads, passage.freedoms[step], rail_loads)

        change = solver.solve(loads) - displacements
        accelerations = 4 / dt**2 * change - 4 / dt * velocities - accelerations
        velocities = 2 / dt * change - velocities
        displacements = displacements + change
        yield displacements, accelerations


class _StepSolver:
    """Solves each step's equations with a single factorisation of the elastic matrix.

    Plastic strain enters as a further load, which is found by iteration.
    """

    def __init__(self, matrix: sparse.csr_array, plastic_elements: PlasticElements | None) -> None:
        size = matrix.shape[0]
        upper = sparse.triu(matrix).tocoo()
        half_bandwidth = int((upper.col - upper.row).max())
        band = np.zeros((half_bandwidth + 1, size), order="F")  # as LAPACK stores it
        band[half_bandwidth + upper.row - upper.col, upper.col] = upper.data
        self._cholesky_factor = linalg.cholesky_banded(band, overwrite_ab=True)
        self._plastic_elements = plastic_elements
        self._plastic_loads: Floats = np.zeros(size)

    def solve(self, loads: Floats) -> Floats:
        """Return the displacements at the end of a step, and keep the plastic strains it leaves."""
        plastic_elements = self._plastic_elements
        for _ in range(MOST_ITERATIONS):
            total_loads = loads + self._plastic_loads
            displacements: Floats = linalg.lapack.dpbtrs(self._cholesky_factor, total_loads)[0]
            if plastic_elements is None:
                return displacements

            previous_loads = self._plastic_loads
            self._plastic_loads = plastic_forces(plastic_elements, displacements)
            largest_change = np.abs(self._plastic_loads - previous_loads).max()
            if largest_change <= _TOLERANCE * np.abs(self._plastic_loads).max():
                plastic_elements.state[:] = plastic_elements.trial_state
                return displacements
        raise NotConvergedError(
            f"the plastic strains did not settle in {MOST_ITERATIONS} iterations; "
            "check the yield stresses",
        )
