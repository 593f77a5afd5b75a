"""The steady state of an endless elastic track under a moving train, from one sleeper bay.

A bay is the length of track that belongs to one sleeper. The train is taken to repeat at a long
interval, the window. Its load is then a Fourier series of waves that travel along the rail at its
speed. `floquet` solves one bay for each wave, and an inverse FFT adds the waves up into the passage
in time. A wave's lag is the complex factor by which its phase shifts from one bay to the next.
"""

import math

import numpy as np
from scipy import linalg

from permway.arrays import Floats
from permway.substructure.bay import Bay
from permway.substructure.floquet import Complexes, PeriodicBay
from permway.substructure.track import NotConvergedError, Response, Train

_SHORTEST_WAVE_M = 0.277  # 160 Hz at 160 km/h
_SAMPLES_PER_WAVE = 16  # at least, so that a peak does not fall between two
_MM_PER_M = 1e3

# The first window leaves at least so many metres, and seconds, from one train to the next.
_LEAST_GAP_M = 57.0
_LEAST_GAP_SECONDS = 1.25
_MOST_WINDOWS = 4
_MOST_RINGING = 0.03  # of the peak deflection, half a window away from the train

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)  # for the load on each beam
_LEVELLING_PLACES = (np.arange(24) + 0.5) / 24  # as shares of a bay


def solve_steady_state(bay: Bay, train: Train) -> Response:
    """Return the track's response to a train that has been running over it for ever.

    The window is doubled until one passage has died away before the next begins.
    """
    periodic_bay = PeriodicBay(bay)
    window_m = max(_LEAST_GAP_M, _LEAST_GAP_SECONDS * train.speed) + max(train.offsets)
    for _ in range(_MOST_WINDOWS):
        if response := _response_in_window(periodic_bay, train, window_m):
            return response
        window_m *= 2
    raise NotConvergedError(
        "the track was still ringing hundreds of metres behind the train; "
        "check its speed and the damping",
    )


def _response_in_window(
    periodic_bay: PeriodicBay,
    train: Train,
    window_m: float,
) -> Response | None:
    """Return the response to a train that repeats every *window_m*, or None if that is too soon."""
    bay = periodic_bay.bay
    harmonics = np.arange(int(window_m / _SHORTEST_WAVE_M) + 1, dtype=np.float64)
    wavenumbers = 2 * np.pi / window_m * harmonics
    omega = wavenumbers * train.speed  # each wave's angular frequency
    lags = np.exp(-1j * wavenumbers * bay.track.spacing)

    # This array holds the loads, until the solver puts the displacements in their place. The rail's
    # degrees of freedom come first, two for each column of nodes.
    displacements = np.zeros((len(wavenumbers), periodic_bay.size), np.complex128)
    displacements[:, : 2 * bay.columns] = _rail_loads(bay, train, window_m, wavenumbers, lags)
    mass_damping, stiffness_damping = bay.track.rayleigh_coefficients
    periodic_bay.solve_in_place(
        stiffness_factors=1 + 1j * omega * stiffness_damping,
        mass_factors=np.asarray(1j * omega * mass_damping - omega**2, np.complex128),
        lags=lags,
        loads=displacements,
    )
    if not np.isfinite(displacements).all():
        raise NotConvergedError("the track's equations are singular; check its stiffnesses")

    rail, sleeper = displacements[:, periodic_bay.numbers(bay.measured_freedoms)].T
    spectra = [-(omega**2) * sleeper, rail * _MM_PER_M, sleeper * _MM_PER_M]
    samples = 2 ** math.ceil(math.log2(_SAMPLES_PER_WAVE * len(wavenumbers)))
    acceleration, rail_mm, sleeper_mm = np.abs(np.fft.irfft(spectra, samples) * samples)
    if _is_still_ringing(rail_mm, train, window_m):
        return None
    return Response(
        sleeper_acceleration_m_s2=float(acceleration.max()),
        rail_deflection_mm=float(rail_mm.max()),
        sleeper_deflection_mm=float(sleeper_mm.max()),
        levelling_mm=_levelling_mm(bay, displacements, wavenumbers, lags),
    )


def _rail_loads(
    bay: Bay,
    train: Train,
    window_m: float,
    wavenumbers: Floats,
    lags: Complexes,
) -> Complexes:
    """Return each wave's load on the rail, with shape (wave, rail freedom)."""
    beam_lengths = np.diff(bay.node_x)[:, np.newaxis]
    x = (bay.node_x[:-1, np.newaxis] + beam_lengths * (_GAUSS_NODES + 1) / 2).ravel()
    weights = (beam_lengths * _GAUSS_WEIGHTS / 2).ravel()
    unit_waves = np.exp(-1j * np.outer(wavenumbers, x))  # (wave, place)
    unit_loads = (unit_waves * weights) @ _rail_interpolation(bay, x)

    wheel_phases = np.exp(-1j * np.outer(wavenumbers, train.offsets))  # (wave, wheel)
    amplitudes = wheel_phases @ np.array(train.loads) / window_m
    loads: Complexes = unit_loads * amplitudes[:, np.newaxis]

    # The last node belongs to the next bay. The first node gets the like from the previous bay.
    loads[:, :2] += loads[:, -2:] * lags.conj()[:, np.newaxis]
    return loads[:, :-2]


def _is_still_ringing(deflection: Floats, train: Train, window_m: float) -> bool:
    """Return whether the rail still moves in the tenth of the window furthest from the train."""
    samples = len(deflection)
    # The train's middle passes half its length after the start. Go half a window on from there.
    furthest = round(samples * (0.5 + max(train.offsets) / 2 / window_m))
    between_trains = deflection[furthest - samples // 20 : furthest + samples // 20]
    return bool(between_trains.max() > _MOST_RINGING * deflection.max())


def _levelling_mm(
    bay: Bay,
    displacements: Complexes,
    wavenumbers: Floats,
    lags: Complexes,
) -> float:
    """Return the standard deviation of the deflection under the leading wheel, along a bay."""
    x = _LEVELLING_PLACES * bay.track.spacing
    next_bays_first_node = displacements[:, :2] * lags[:, np.newaxis]
    rail = np.column_stack([displacements[:, : 2 * bay.columns], next_bays_first_node])
    deflections = rail @ _rail_interpolation(bay, x).T  # (wave, place)

    # Each place is read at the moment when the wheel is over it. Every wave but the constant one
    # stands for itself and for its conjugate.
    as_wheel_passes = (deflections * np.exp(1j * np.outer(wavenumbers, x))).real
    under_wheel = np.where(wavenumbers > 0, 2, 1) @ as_wheel_passes
    return float(under_wheel.std()) * _MM_PER_M


def _rail_interpolation(bay: Bay, x: Floats) -> Floats:
    """Return the matrix that gives the rail's deflection at some places, from its freedoms.

    The shape is (place, rail freedom). The last two freedoms are the next bay's first two.
    """
    beams, shape_functions = bay.rail_shape_functions(x)
    beam_freedoms = 2 * beams[:, np.newaxis] + np.arange(4)
    matrix = np.zeros((len(x), 2 * bay.columns + 2))
    np.put_along_axis(matrix, beam_freedoms, shape_functions, axis=1)
    return matrix


def critical_speed(bay: Bay) -> float:
    """Return the speed in m/s of the slowest free wave along the track, of those 1.5 to 30 m long.

    A train that comes near that speed drives the track at resonance.
    """
    periodic_bay = PeriodicBay(bay)
    spacing = bay.track.spacing
    # A wave that is shorter than two bays has the same lag as a longer one, so stay clear of those.
    wavelengths_m = np.geomspace(max(1.5, 2.5 * spacing), 30, 24)
    speeds = []
    for wavenumber in (2 * np.pi / wavelengths_m).tolist():
        lag = complex(np.exp(-1j * wavenumber * spacing))
        stiffness, mass = periodic_bay.dense_matrices(lag)
        (omega_squared,) = linalg.eigh(stiffness, mass, eigvals_only=True, subset_by_index=[0, 0])
        speeds.append(math.sqrt(omega_squared) / wavenumber)
    return float(min(speeds))
