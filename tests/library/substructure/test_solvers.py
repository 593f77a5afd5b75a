"""The finite elements against closed forms, and the two solvers against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from permway.substructure import elements, newmark
from permway.substructure.newmark import Length, time_stepped
from permway.substructure.periodic import critical_speed, steady_state
from permway.substructure.plasticity import returned
from permway.substructure.track import Material, NotConvergedError, Train
from tests.support.substructure import bay_of, mean_track, yielding_at


def test_an_uneven_patch_carries_any_constant_strain_exactly():
    x, z = np.array([0, 0.3, 1.0, 1.2]), np.array([0, 0.1, 0.55, 0.8])
    column, row = (grid.ravel() for grid in np.indices((3, 3)))
    length, height = np.diff(x)[column], np.diff(z)[row]
    strains, elastic = (
        elements.strain_matrices(length, height),
        elements.elasticity(np.full(9, 4e7), np.full(9, 0.3)),
    )
    each = elements.rectangle_stiffness(strains, elastic, np.outer(length * height / 4, np.ones(4)))
    nodes = 4 * (column[:, None] + [0, 1, 1, 0]) + row[:, None] + [0, 0, 1, 1]
    freedoms, whole = 2 * nodes.repeat(2, axis=1) + np.arange(8) % 2, np.zeros((32, 32))
    np.add.at(whole, (freedoms[:, :, None], freedoms[:, None]), each)
    places = np.stack(np.meshgrid(x, z, indexing="ij"), axis=-1).reshape(-1, 2)
    exact = (places @ np.array([[1e-3, 5e-4], [-2e-4, 3e-3]]) + [0.01, 0.02]).ravel()
    inside = np.isin(np.arange(32) // 2, [5, 6, 9, 10])
    moves = exact.copy()
    moves[inside] = np.linalg.solve(
        whole[np.ix_(inside, inside)],
        -whole[np.ix_(inside, ~inside)] @ exact[~inside],
    )
    assert moves == pytest.approx(exact, abs=1e-14)
    found = np.einsum("egij,ej->egi", strains, moves[freedoms])
    assert found == pytest.approx(np.broadcast_to([1e-3, 3e-3, 3e-4], found.shape))


def test_a_layered_column_settles_by_the_sum_of_its_layers():
    track, _ = mean_track(spread=0.0)
    bay = bay_of(replace(track, crib=track.sleeper))
    line, pressure = Length(bay, 3), 1e5
    loads, widths = np.zeros(line.size), np.diff(bay.x)
    for side in (0, 1):
        top = line.numbers(np.array([(1, column + side, 1) for column in range(bay.columns)]))
        np.add.at(loads, top, np.broadcast_to(pressure * track.width * widths / 2, top.shape))
    settled = spsolve(line.stiffness.tocsc(), loads)[top]
    expected = sum(
        pressure * m.thickness * (1 - m.poisson**2) / m.modulus
        for m in (track.sleeper, *track.layers)
    )
    assert settled == pytest.approx(np.full(settled.shape, expected), rel=1e-8)


@pytest.mark.parametrize("share_of_critical", [0.01, 0.6])
def test_on_rigid_ground_the_rail_is_a_beam_on_an_elastic_foundation(share_of_critical):
    """Its deflection is P beta / 2k, and grows with speed as 1 / sqrt(1 - (v / v_critical)^2)."""
    rigid = Material(0.3, 1e12, 0.3, 1800.0)
    soft = {
        "pad_stiffness": 3e6,
        "spacing": 0.4,
        "sleeper_width": 0.2,
        "rail_mass": 2000.0,
        "damping": 0.005,
    }
    track, _ = mean_track(layers=(rigid,) * 4, sleeper=rigid, crib=rigid, **soft)
    k = track.pad_stiffness / track.spacing
    beta, critical = (
        (k / 4 / track.bending_stiffness) ** 0.25,
        (4 * k * track.bending_stiffness / 2000**2) ** 0.25,
    )
    found = steady_state(bay_of(track), Train(share_of_critical * critical, (1e5,), (0.0,)))
    assert found.rail_deflection_mm == pytest.approx(
        1e8 * beta / 2 / k / (1 - share_of_critical**2) ** 0.5,
        rel=0.005,
    )
    assert critical_speed(bay_of(track)) == pytest.approx(critical, rel=0.01)


@pytest.mark.parametrize("state", ["initial", "treatment-2", "drainage"])
def test_the_coarse_and_fine_meshes_agree(state):
    track, train = mean_track(state)
    coarse, fine = (steady_state(bay_of(track, mesh), train) for mesh in ("coarse", "fine"))
    assert coarse[1:3] == pytest.approx(fine[1:3], rel=0.03)


def test_the_periodic_solver_meets_a_long_ramped_newmark_run():
    track, train = mean_track()
    steady, stepped = steady_state(bay_of(track), train), time_stepped(bay_of(track), train, 90)
    assert steady[1:3] == pytest.approx(stepped[1:3], rel=0.02)
    assert steady.sleeper_acceleration_m_s2 == pytest.approx(
        stepped.sleeper_acceleration_m_s2,
        rel=0.05,
    )
    assert steady.levelling_mm == pytest.approx(stepped.levelling_mm, rel=0.1)


def test_layers_that_never_yield_are_elastic_and_those_that_do_sink_further():
    track, train = mean_track()
    elastic = time_stepped(bay_of(track), train, 20)
    assert time_stepped(bay_of(yielding_at(track, 1e9)), train, 20) == pytest.approx(
        elastic,
        rel=1e-10,
    )
    assert time_stepped(bay_of(yielding_at(track, 1.5e4)), train, 20)[1] > 1.1 * elastic[1]


def test_a_bar_follows_the_uniaxial_hardening_curve_and_unloads_elastically():
    """The hardening modulus H = E / 4 gives the slope E H / (E + H) = E / 5 after yield."""
    modulus, strength, history = 4e7, 5e4, np.zeros(4)
    material, elastic = (
        np.array([1, modulus, 0.3, 1800, strength]),
        elements.elasticity(np.array([modulus]), np.array([0.3]))[0],
    )

    def stress_at(along):
        low, high, after = -0.1, 0.1, np.zeros(4)
        for _ in range(60):  # the sideways strain that leaves no sideways stress
            strain = np.array([along, (low + high) / 2, 0])
            returned(strain, material, history, after)
            stress = elastic @ (strain - after[:3])
            low, high = (low, strain[1]) if stress[1] > 0 else (strain[1], high)
        history[:] = after
        return stress[0]

    for strain in np.linspace(5e-4, 8e-3, 12):
        top = min(modulus * strain, strength + modulus / 5 * (strain - strength / modulus))
        assert stress_at(strain) == pytest.approx(top, rel=1e-8)
    assert stress_at(7e-3) == pytest.approx(top - modulus * 1e-3, rel=1e-8)


def test_plastic_strains_that_do_not_settle_give_no_number(monkeypatch):
    monkeypatch.setattr(newmark, "MOST_ITERATIONS", 2)
    track, train = mean_track()
    with pytest.raises(NotConvergedError, match="did not settle"):
        time_stepped(bay_of(yielding_at(track, 1e4)), train, 20)


def test_a_track_that_never_stops_ringing_gives_no_number():
    track, train = mean_track(damping=1e-5)
    with pytest.raises(NotConvergedError, match="still ringing"):
        steady_state(bay_of(track), train._replace(speed=80.0))
