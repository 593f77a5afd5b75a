"""The steady state of an endless elastic track, from one sleeper bay.

At each frequency, a moving load is a wave along the rail, and each bay does what the last did with a lag in phase
(Floquet). So one bay is solved at each frequency, and an inverse FFT gives the passage in time.
"""

import math

import numpy as np
from scipy import linalg

from permway.arrays import Floats
from permway.substructure.bay import Bay
from permway.substructure.floquet import Cell
from permway.substructure.track import NotConvergedError, Response, Train

_SHORTEST_WAVE = 0.277  # metres; 160 Hz at 160 km/h
_WINDOW, _WINDOW_SECONDS = 57.0, 1.25
_LEFT_OVER = 0.03  # of the peak deflection, half a window away from the train
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
ALONG_A_BAY = (np.arange(24) + 0.5) / 24


def steady_state(bay: Bay, train: Train) -> Response:
    """The train repeats at the length of a window, which is doubled until one passage has died away before the next."""
    cell, window = Cell(bay), max(_WINDOW, _WINDOW_SECONDS * train.speed) + max(train.offsets)
    for _ in range(4):
        if response := _in_window(cell, train, window):
            return response
        window *= 2
    raise NotConvergedError(
        "the track was still ringing hundreds of metres behind the train; check its speed and the damping",
    )


def _in_window(cell: Cell, train: Train, window: float) -> Response | None:
    bay, (by_mass, by_stiffness) = cell.bay, cell.bay.track.rayleigh
    waves = 2 * np.pi / window * np.arange(int(window / _SHORTEST_WAVE) + 1)
    omega, lags = waves * train.speed, np.exp(-1j * waves * bay.track.spacing)
    lengths = np.diff(bay.x)[:, np.newaxis]
    x, weights = (
        (bay.x[:-1, np.newaxis] + lengths * (_POINTS + 1) / 2).ravel(),
        (lengths * _WEIGHTS / 2).ravel(),
    )
    wheels = np.exp(-1j * np.outer(waves, train.offsets)) @ np.array(train.loads) / window
    on_rail = (
        (np.exp(-1j * np.outer(waves, x)) * weights) @ _rail_matrix(bay, x) * wheels[:, np.newaxis]
    )
    on_rail[:, :2] += on_rail[:, -2:] * lags.conj()[:, np.newaxis]
    moves = np.zeros((len(waves), cell.size), np.complex128)
    moves[:, : 2 * bay.columns] = on_rail[:, :-2]
    cell.solve(1 + 1j * omega * by_stiffness, 1j * omega * by_mass - omega**2, lags, moves)
    if not np.isfinite(moves).all():
        raise NotConvergedError("the track's equations are singular; check its stiffnesses")

    rail, sleeper = moves[
        :,
        cell.number(np.array([(0, bay.middle, 0), (bay.under_sleeper, bay.middle, 1)])),
    ].T
    samples = 2 ** math.ceil(math.log2(16 * len(waves)))
    passages = np.abs(
        np.fft.irfft([-(omega**2) * sleeper, rail * 1e3, sleeper * 1e3], samples) * samples,
    )
    far = round(samples * (0.5 + max(train.offsets) / 2 / window))
    if (
        passages[1, far - samples // 20 : far + samples // 20].max()
        > _LEFT_OVER * passages[1].max()
    ):
        return None
    x = ALONG_A_BAY * bay.track.spacing
    shapes = (
        np.column_stack([moves[:, : 2 * bay.columns], moves[:, :2] * lags[:, np.newaxis]])
        @ _rail_matrix(bay, x).T
    )
    under_wheel = np.where(waves > 0, 2, 1) @ (shapes * np.exp(1j * np.outer(waves, x))).real
    acceleration, rail_mm, sleeper_mm = passages.max(axis=1).tolist()
    return Response(acceleration, rail_mm, sleeper_mm, float(under_wheel.std()) * 1e3)


def _rail_matrix(bay: Bay, x: Floats) -> Floats:
    """From the rail's freedoms, the next bay's first two included, to its deflection at each `x`."""
    (column, shapes), matrix = bay.rail_shapes(x), np.zeros((len(x), 2 * bay.columns + 2))
    np.put_along_axis(matrix, 2 * column[:, np.newaxis] + np.arange(4), shapes, axis=1)
    return matrix


def critical_speed(bay: Bay) -> float:
    """The speed of the slowest wave that runs freely along the track, among those 1.5 to 30 m long."""
    cell, speeds = Cell(bay), []
    for wave in (2 * np.pi / np.geomspace(max(1.5, 2.5 * bay.track.spacing), 30, 24)).tolist():
        stiffness, mass = cell.matrices(complex(np.exp(-1j * wave * bay.track.spacing)))
        (lowest,) = linalg.eigh(stiffness, mass, eigvals_only=True, subset_by_index=[0, 0])
        speeds.append(math.sqrt(lowest) / wave)
    return float(min(speeds))
