"""The finite elements against closed forms, and the two solvers against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from permway.substructure import elements, newmark
from permway.substructure.elements import XX, ZZ, Z
from permway.substructure.newmark import FiniteTrack, solve_first_passage
from permway.substructure.periodic import critical_speed, solve_steady_state
from permway.substructure.plasticity import update_plastic_state
from permway.substructure.track import Material, NotConvergedError, Train
from tests.support.substructure import bay_of, mean_track, yielding_at


def deflections_mm(response):
    return response.rail_deflection_mm, response.sleeper_deflection_mm


def test_an_uneven_patch_carries_any_constant_strain_exactly():
    """This is the patch test: 3 by 3 rectangles, whose 16 nodes are numbered column by column."""
    node_x = np.array([0, 0.3, 1.0, 1.2])
    node_z = np.array([0, 0.1, 0.55, 0.8])
    column, row = np.indices((3, 3)).reshape(2, -1)
    length = np.diff(node_x)[column]
    height = np.diff(node_z)[row]
    strain_matrices = elements.strain_matrices(length, height)
    elasticity = elements.elasticity_matrices(modulus=np.full(9, 4e7), poisson=np.full(9, 0.3))
    volumes = np.outer(length * height / 4, np.ones(4))
    element_stiffness = elements.rectangle_stiffness(strain_matrices, elasticity, volumes)

    corner_nodes = 4 * (column[:, None] + [0, 1, 1, 0]) + row[:, None] + [0, 0, 1, 1]
    freedoms = 2 * corner_nodes.repeat(2, axis=1) + np.arange(8) % 2
    stiffness = np.zeros((32, 32))
    np.add.at(stiffness, (freedoms[:, :, None], freedoms[:, None]), element_stiffness)

    # Give the outer nodes a displacement that is linear in x and z, and solve for the inner four.
    positions = np.stack(np.meshgrid(node_x, node_z, indexing="ij"), axis=-1).reshape(-1, 2)
    exact = (positions @ np.array([[1e-3, 5e-4], [-2e-4, 3e-3]]) + [0.01, 0.02]).ravel()
    is_inner = np.isin(np.arange(32) // 2, [5, 6, 9, 10])
    inner_loads = -stiffness[np.ix_(is_inner, ~is_inner)] @ exact[~is_inner]
    displacements = exact.copy()
    displacements[is_inner] = np.linalg.solve(stiffness[np.ix_(is_inner, is_inner)], inner_loads)

    assert displacements == pytest.approx(exact, abs=1e-14)
    strains = np.einsum("egij,ej->egi", strain_matrices, displacements[freedoms])
    assert strains == pytest.approx(np.broadcast_to([1e-3, 3e-3, 3e-4], strains.shape))


def test_a_layered_column_settles_by_the_sum_of_its_layers():
    """With no spread, and cribs as stiff as the sleepers, an even pressure compresses it evenly."""
    track, _ = mean_track(spread=0.0)
    bay = bay_of(replace(track, crib=track.sleeper))
    three_bays = FiniteTrack(bay, bay_count=3)
    pressure = 1e5
    force_per_corner = pressure * track.width * np.diff(bay.node_x) / 2
    loads = np.zeros(three_bays.size)
    for side in (0, 1):
        top_corners = np.array([(1, column + side, Z) for column in range(bay.columns)])
        top = three_bays.numbers(top_corners)
        np.add.at(loads, top, np.broadcast_to(force_per_corner, top.shape))

    settlements = spsolve(three_bays.stiffness.tocsc(), loads)[top]

    expected = sum(
        pressure * layer.thickness * (1 - layer.poisson**2) / layer.modulus
        for layer in (track.sleeper, *track.layers)
    )
    assert settlements == pytest.approx(np.full(settlements.shape, expected), rel=1e-8)


@pytest.mark.parametrize("share_of_critical", [0.01, 0.6])
def test_on_rigid_ground_the_rail_is_a_beam_on_an_elastic_foundation(share_of_critical):
    """Its deflection is P beta / 2k, and grows with speed as 1 / sqrt(1 - (v / v_critical)^2)."""
    rigid = Material(thickness=0.3, modulus=1e12, poisson=0.3, density=1800.0)
    track, _ = mean_track(
        layers=(rigid,) * 4,
        sleeper=rigid,
        crib=rigid,
        pad_stiffness=3e6,
        spacing=0.4,
        sleeper_width=0.2,
        rail_mass=2000.0,
        damping=0.005,
    )
    wheel_load = 1e5
    k = track.pad_stiffness / track.spacing
    beta = (k / 4 / track.bending_stiffness) ** 0.25
    critical = (4 * k * track.bending_stiffness / track.rail_mass**2) ** 0.25
    train = Train(speed=share_of_critical * critical, loads=(wheel_load,), offsets=(0.0,))

    response = solve_steady_state(bay_of(track), train)

    static_mm = 1e3 * wheel_load * beta / 2 / k
    moving_mm = static_mm / (1 - share_of_critical**2) ** 0.5
    assert response.rail_deflection_mm == pytest.approx(moving_mm, rel=0.005)
    assert critical_speed(bay_of(track)) == pytest.approx(critical, rel=0.01)


@pytest.mark.parametrize("state", ["initial", "treatment-2", "drainage"])
def test_the_coarse_and_fine_meshes_agree(state):
    track, train = mean_track(state)
    coarse = solve_steady_state(bay_of(track, "coarse"), train)
    fine = solve_steady_state(bay_of(track, "fine"), train)
    assert deflections_mm(coarse) == pytest.approx(deflections_mm(fine), rel=0.03)


def test_the_periodic_solver_meets_a_long_ramped_newmark_run():
    track, train = mean_track()

    steady = solve_steady_state(bay_of(track), train)
    stepped = solve_first_passage(bay_of(track), train, 90)

    assert deflections_mm(steady) == pytest.approx(deflections_mm(stepped), rel=0.02)
    stepped_acceleration = stepped.sleeper_acceleration_m_s2
    assert steady.sleeper_acceleration_m_s2 == pytest.approx(stepped_acceleration, rel=0.05)
    assert steady.levelling_mm == pytest.approx(stepped.levelling_mm, rel=0.1)


def test_layers_that_never_yield_are_elastic_and_those_that_do_sink_further():
    track, train = mean_track()

    elastic = solve_first_passage(bay_of(track), train, 20)
    strong = solve_first_passage(bay_of(yielding_at(track, 1e9)), train, 20)
    weak = solve_first_passage(bay_of(yielding_at(track, 1.5e4)), train, 20)

    assert strong == pytest.approx(elastic, rel=1e-10)
    assert weak.rail_deflection_mm > 1.1 * elastic.rail_deflection_mm


def test_a_bar_follows_the_uniaxial_hardening_curve_and_unloads_elastically():
    """The hardening modulus H = E / 4 gives the slope E H / (E + H) = E / 5 after yield."""
    modulus = 4e7
    yield_stress = 5e4
    material = np.array(Material(1, modulus, poisson=0.3, density=1800, yield_stress=yield_stress))
    (elasticity,) = elements.elasticity_matrices(np.array([modulus]), poisson=np.array([0.3]))
    plastic_state = np.zeros(4)

    def stretch_to(axial_strain):
        """Return the axial stress, bisecting for the sideways strain that leaves no other."""
        low = -0.1
        high = 0.1
        trial_state = np.zeros(4)
        for _ in range(60):
            sideways_strain = (low + high) / 2
            strain = np.array([axial_strain, sideways_strain, 0])
            update_plastic_state(strain, material, plastic_state, trial_state)
            stress = elasticity @ (strain - trial_state[:3])
            if stress[ZZ] > 0:
                high = sideways_strain
            else:
                low = sideways_strain
        plastic_state[:] = trial_state
        return stress[XX]

    for strain in np.linspace(5e-4, 8e-3, 12):
        hardened_stress = yield_stress + modulus / 5 * (strain - yield_stress / modulus)
        peak_stress = min(modulus * strain, hardened_stress)
        assert stretch_to(strain) == pytest.approx(peak_stress, rel=1e-8)
    assert stretch_to(7e-3) == pytest.approx(peak_stress - modulus * 1e-3, rel=1e-8)


def test_plastic_strains_that_do_not_settle_give_no_number(monkeypatch):
    monkeypatch.setattr(newmark, "MOST_ITERATIONS", 2)
    track, train = mean_track()
    with pytest.raises(NotConvergedError, match="did not settle"):
        solve_first_passage(bay_of(yielding_at(track, 1e4)), train, 20)


def test_a_track_that_never_stops_ringing_gives_no_number():
    track, train = mean_track(damping=1e-5)
    with pytest.raises(NotConvergedError, match="still ringing"):
        solve_steady_state(bay_of(track), train._replace(speed=80.0))
