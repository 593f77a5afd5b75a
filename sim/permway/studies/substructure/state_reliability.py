"""How one state of the substructure responds to a train, and its chance of failure.

A state is the layers as they are now, or as one work would leave them. The finite-element model is
slow, so it is solved only on a grid of the random inputs. A polynomial through those solves, the
surface, then stands in for it and is sampled.

The design point is the likeliest set of inputs that fails. The first-order reliability method
(FORM) looks for it, and may find none.
"""

import numpy as np

from permway.arrays import Floats
from permway.scenario.substructure_spec import SubstructureCase
from permway.stats import rare_events
from permway.stats.collocation import Surface, density, grid
from permway.studies.documents import Document
from permway.studies.substructure.case_states import SubstructureState
from permway.substructure.bay import Bay
from permway.substructure.periodic import critical_speed
from permway.substructure.track import MESHES, Response
from permway.track.orders import SUBSTRUCTURE_LEVELS

OUTPUTS = Response._fields
_CHECK_POINTS = 32  # direct solves, off the grid, against which each surface is checked
_LEAST_EXTRAPOLATED_CHANCE = 1e-4  # under this, an extrapolated chance only means "small"
_LEAST_CHANCE_WITHOUT_FORM = 0.01  # under this, one with no design point counts as extrapolated
# The curve is a plot of the chance of failure against the threshold.
_CURVE_POINTS = 50
_CURVE_HIGHEST_CHANCE = 0.99
_CURVE_FEWEST_DRAWS = 20  # that lie beyond the curve's last threshold
_KMH_PER_M_S = 3.6


def inputs_to_solve(case: SubstructureCase, state: SubstructureState) -> Floats:
    """Return the rows of inputs that a state needs solved: its grid, and then its check points."""
    dimensions = len(state.law)
    normals = np.vstack([grid(dimensions, case.solver.points), _check_points(dimensions)])
    return state.inputs_at(normals)


def analyse_state(
    case: SubstructureCase,
    state: SubstructureState,
    responses: Floats,
    criteria: tuple[str, ...],
) -> Document:
    """Return a state's part of the result document.

    Args:
        responses: A row of OUTPUTS for each row of `inputs_to_solve`.
        criteria: The two outputs that fail if they reach their thresholds.
    """
    solver = case.solver
    on_grid = responses[:-_CHECK_POINTS]
    at_check_points = responses[-_CHECK_POINTS:]
    result: Document = {}
    failures = {}
    failed_draws = []
    for column, output in enumerate(OUTPUTS):
        surface = Surface(on_grid[:, column], len(state.law), solver.points)
        sample = surface.sample(solver.samples, solver.seed)
        result[output] = _describe_output(state, surface, sample, at_check_points[:, column])
        if output in criteria:
            threshold = getattr(case.thresholds, output)
            failures[output] = _describe_failure(case, state, surface, sample, threshold)
            failed_draws.append(sample >= threshold)

    chances = [failure["probability"] for failure in failures.values()]
    chance_of_both = float(np.logical_and(*failed_draws).mean())
    result["failure"] = failures
    result["failure_probability"] = _chance_of_either(chances, chance_of_both)
    result["extrapolated"] = all(failure["extrapolated"] for failure in failures.values())
    levels = case.levels.rule().levels(np.array([chance_for_decisions(result)]))
    result["level"] = SUBSTRUCTURE_LEVELS[levels[0]]

    mean_bay = Bay(case.track_with(state.means.tolist()), MESHES["coarse"])
    spreads = {
        name: {"mean": spread.mean, "sd": spread.sd} for name, spread in state.spreads.items()
    }
    return result | {
        "critical_speed_kmh": critical_speed(mean_bay) * _KMH_PER_M_S,
        "inputs": spreads,
        "random": state.random,
        "correlation": state.law.correlation.tolist(),
    }


def chance_for_decisions(state_result: Document) -> float:
    """Return the chance of failure that a section should carry, to four figures.

    Where it is too small to resolve, the upper bound from plain sampling stands in.
    """
    chance = state_result["failure_probability"]
    if not is_resolved(chance, extrapolated=state_result["extrapolated"]):
        failures = state_result["failure"].values()
        chance = sum(failure["monte_carlo"]["high"] for failure in failures)
    return float(f"{chance:.4g}")


def is_resolved(chance: float | None, *, extrapolated: bool) -> bool:
    """Return whether a chance is known well enough to be given as a figure."""
    if chance is None:
        return False
    return not (extrapolated and chance < _LEAST_EXTRAPOLATED_CHANCE)


def _check_points(dimensions: int) -> Floats:
    """Return standard normal points. They are the same each time, so their solves are cached."""
    return np.random.default_rng(0).standard_normal((_CHECK_POINTS, dimensions))


def _describe_output(
    state: SubstructureState,
    surface: Surface,
    sample: Floats,
    direct_solves: Floats,
) -> Document:
    """Return one output's distribution, what it is sensitive to, and the error of its surface."""
    errors = surface(_check_points(len(state.law))) / direct_solves - 1
    first_order, total = surface.sobol()
    values, densities = density(sample)
    return {
        "mean": surface.mean,
        "sd": surface.sd,
        "surface_error": float(np.sqrt(np.mean(errors**2))),
        "sobol": {"first": _by_input(state, first_order), "total": _by_input(state, total)},
        "density": {"x": values.tolist(), "y": densities.tolist()},
    }


def _describe_failure(
    case: SubstructureCase,
    state: SubstructureState,
    surface: Surface,
    sample: Floats,
    threshold: float,
) -> Document:
    """Return the chance that one output reaches its threshold, and how that varies with it.

    The chance is `extrapolated` if its design point is outside the grid, or if it is small and has
    no design point. It then says little more than "small".
    """

    def margin(normals: Floats) -> Floats:
        return threshold - surface(normals)

    solver = case.solver
    estimate = rare_events.failure_chance(margin, surface.inputs, solver.samples, solver.seed)
    design_point = estimate["form"]["design_point"]
    if design_point:
        estimate["form"]["inputs"] = _by_input(state, state.law(design_point))
        is_extrapolated = max(map(abs, design_point)) > surface.reach
    else:
        estimate["form"]["inputs"] = None
        is_extrapolated = estimate["monte_carlo"]["probability"] < _LEAST_CHANCE_WITHOUT_FORM

    level_chances = {"chosen": case.thresholds.probability} | case.levels.model_dump()
    level_thresholds = np.quantile(sample, [1 - chance for chance in level_chances.values()])
    lowest_chance = _CURVE_FEWEST_DRAWS / len(sample)
    curve_chances = np.geomspace(_CURVE_HIGHEST_CHANCE, lowest_chance, _CURVE_POINTS)
    return {
        "threshold": threshold,
        **estimate,
        "extrapolated": is_extrapolated,
        "thresholds_at": dict(zip(level_chances, level_thresholds.tolist(), strict=True)),
        "curve": {
            "threshold": np.quantile(sample, 1 - curve_chances).tolist(),
            "probability": curve_chances.tolist(),
        },
    }


def _chance_of_either(chances: list[float | None], chance_of_both: float) -> float | None:
    """Return the chance that either criterion fails, or None if neither was seen to.

    The three chances are estimated separately, so they may not quite agree. The answer is therefore
    kept between the larger of the two *chances* and 1.
    """
    known = [chance for chance in chances if chance]
    if not known:
        return None
    return min(max(sum(known) - chance_of_both, *known), 1.0)


def _by_input(state: SubstructureState, values: Floats) -> dict[str, float]:
    return dict(zip(state.random, values.tolist(), strict=True))
