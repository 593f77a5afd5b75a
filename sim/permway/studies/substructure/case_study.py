"""Should this section be raised, treated or drained? From the inputs of each state to a ranked list of works."""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Floats
from permway.files.toml_text import assignments
from permway.parallel.process_pool import check_workers
from permway.parallel.worker_pool import Progress
from permway.scenario.substructure_spec import INITIAL, SubstructureCase
from permway.stats import rare_events
from permway.stats.collocation import Surface, density, grid, one_at_a_time
from permway.studies.documents import Document, figure, heading
from permway.studies.substructure.case_states import INPUTS, LoadedCase, SubstructureState
from permway.studies.substructure.track_solves import solve_all
from permway.substructure.bay import Bay
from permway.substructure.periodic import critical_speed
from permway.substructure.track import MESHES, Response
from permway.track.orders import SUBSTRUCTURE_LEVELS

OUTPUTS = Response._fields
CRITERIA = OUTPUTS[:2]
NEAR_CRITICAL = 0.7
_CHECKS, _POOR_SURFACE = 32, 0.05
_SAME_GAIN = 3  # decimal places of a probability


def study_substructure(
    loaded: LoadedCase,
    workers: int = 1,
    progress: Progress | None = None,
) -> Document:
    check_workers(workers)
    case, states, initial = loaded.case, loaded.states, loaded.states[INITIAL]
    normals = {
        name: np.vstack([grid(len(s.law), case.solver.points), _checking_points(len(s.law))])
        for name, s in states.items()
    }
    responses, solves = solve_all(
        case,
        [states[name].inputs_at(rows) for name, rows in normals.items()],
        workers,
        progress,
    )
    results = {
        name: _state(case, states[name], found)
        for name, found in zip(states, responses, strict=True)
    }

    def run(rows: Floats) -> Floats:
        nonlocal solves
        (found,), more = solve_all(
            case,
            [rows],
            workers if case.solver.method == "newmark" else 1,
            None,
        )
        solves += more
        return found

    middle, lower, upper = one_at_a_time(
        run,
        initial.means,
        np.array([initial.spreads[name].sd for name in INPUTS]),
    )
    screening = {
        output: {
            name: [lower[at, n] / middle[n] - 1, upper[at, n] / middle[n] - 1]
            for at, name in enumerate(INPUTS)
        }
        for n, output in enumerate(OUTPUTS)
    }
    works = _works(case, results)
    carried = {"failure_probability": _for_decisions(results[INITIAL])}
    carried_works = {
        w["work"]: {
            "failure_probability": w["failure_probability"],
            "cost_per_km": w["cost_per_km"],
        }
        for w in works
        if w["cost_per_km"] is not None
    }
    lines = [*assignments(carried), *(f"works.{line}" for line in assignments(carried_works))]
    return heading("substructure") | {
        "name": case.name,
        "sentence": _sentence(results[INITIAL], works),
        "notes": [*loaded.notes, *_cautions(case, initial, results, screening)],
        "states": results,
        "works": works,
        "screening": screening,
        "section": carried | {"works": carried_works},
        "toml": "\n".join(
            ["# For a section of a scenario.", *(f"substructure.{line}" for line in lines), ""],
        ),
        "soundings": loaded.soundings,
        "new_solves": solves,
        "case": case.model_dump(mode="json", exclude_none=True),
    }


def _checking_points(inputs: int) -> Floats:
    return np.random.default_rng(0).standard_normal((_CHECKS, inputs))


def _state(case: SubstructureCase, state: SubstructureState, responses: Floats) -> Document:
    solver, inputs, rule = case.solver, len(state.law), case.levels.rule()
    surfaces = {
        name: Surface(responses[:-_CHECKS, n], inputs, solver.points)
        for n, name in enumerate(OUTPUTS)
    }
    samples = {
        name: surface.sample(solver.samples, solver.seed) for name, surface in surfaces.items()
    }
    result: Document = {}
    for n, (name, surface) in enumerate(surfaces.items()):
        errors = surface(_checking_points(inputs)) / responses[-_CHECKS:, n] - 1
        sobol = {
            kind: dict(zip(state.random, s.tolist(), strict=True))
            for kind, s in zip(("first", "total"), surface.sobol(), strict=True)
        }
        x, y = density(samples[name])
        result[name] = {
            "mean": surface.mean,
            "sd": surface.sd,
            "surface_error": float(np.sqrt(np.mean(errors**2))),
        }
        result[name] |= {"sobol": sobol, "density": {"x": x.tolist(), "y": y.tolist()}}
    failure = {
        name: _failure(case, state, surfaces[name], samples[name], getattr(case.thresholds, name))
        for name in CRITERIA
    }
    both = float(
        np.logical_and(*(samples[name] >= failure[name]["threshold"] for name in CRITERIA)).mean(),
    )
    chances = [failure[name]["probability"] for name in CRITERIA]
    either = (
        min(max(sum(filter(None, chances)) - both, *(chance or 0 for chance in chances)), 1.0)
        if any(chances)
        else None
    )
    bay = Bay(case.track_with(state.means.tolist()), MESHES["coarse"])
    result |= {"failure": failure, "failure_probability": either}
    result["extrapolated"] = all(failure[name]["extrapolated"] for name in CRITERIA)
    result["level"] = SUBSTRUCTURE_LEVELS[rule.levels(np.array([_for_decisions(result)]))[0]]
    spreads = {
        name: {"mean": spread.mean, "sd": spread.sd} for name, spread in state.spreads.items()
    }
    return result | {
        "critical_speed_kmh": critical_speed(bay) * 3.6,
        "inputs": spreads,
        "random": state.random,
        "correlation": state.law.correlation.tolist(),
    }


def _failure(
    case: SubstructureCase,
    state: SubstructureState,
    surface: Surface,
    sample: Floats,
    threshold: float,
) -> Document:
    """A chance is `extrapolated` if its design point is outside the grid, or it has none. It then only says "small"."""
    found = rare_events.failure_chance(
        lambda x: threshold - surface(x),
        surface.inputs,
        case.solver.samples,
        case.solver.seed,
    )
    point = found["form"]["design_point"]
    found["form"]["inputs"] = point and dict(
        zip(state.random, state.law(point).tolist(), strict=True),
    )
    outside = (
        max(map(abs, point)) > surface.reach
        if point
        else found["monte_carlo"]["probability"] < 0.01
    )
    wanted = {"chosen": case.thresholds.probability} | case.levels.model_dump()
    chances = np.geomspace(0.99, 20 / len(sample), 50)
    curve = {
        "threshold": np.quantile(sample, 1 - chances).tolist(),
        "probability": chances.tolist(),
    }
    thresholds = dict(
        zip(
            wanted,
            np.quantile(sample, [1 - chance for chance in wanted.values()]).tolist(),
            strict=True,
        ),
    )
    return (
        {"threshold": threshold}
        | found
        | {"extrapolated": outside, "thresholds_at": thresholds, "curve": curve}
    )


def _for_decisions(state: Document) -> float:
    """Where it is too small to resolve, plain sampling's upper bound stands in."""
    chance = state["failure_probability"]
    if not _is_resolved(chance, state["extrapolated"]):
        chance = sum(state["failure"][name]["monte_carlo"]["high"] for name in CRITERIA)
    return float(f"{chance:.4g}")


def _is_resolved(probability: float | None, extrapolated: bool) -> bool:
    return probability is not None and not (extrapolated and probability < 1e-4)


def _works(case: SubstructureCase, states: Document) -> list[Document]:
    """Best first by the fall in the chance of failure. Those that it cannot tell apart go by rail deflection."""
    before, works = states[INITIAL], []
    for name, work in case.works.items():
        gain = _for_decisions(before) - _for_decisions(states[name])
        change = (
            states[name]["rail_deflection_mm"]["mean"] / before["rail_deflection_mm"]["mean"] - 1
        )
        figures = {
            "failure_probability": _for_decisions(states[name]),
            "gain": gain,
            "rail_deflection_change": change,
        }
        value = gain / work.cost_per_km * 1e5 if work.cost_per_km else None
        works.append(
            {"work": name}
            | figures
            | {"cost_per_km": work.cost_per_km, "gain_per_100000": value, "value_rank": None},
        )
    priced: list[Document] = [work for work in works if work["gain_per_100000"] is not None]
    for place, entry in enumerate(
        sorted(priced, key=lambda entry: -entry["gain_per_100000"]),
        start=1,
    ):
        entry["value_rank"] = place
    return sorted(
        works,
        key=lambda w: (round(w["failure_probability"], _SAME_GAIN), w["rail_deflection_change"]),
    )


def chance_in_words(probability: float | None, extrapolated: bool) -> str:
    """A chance from far outside the grid is not put as a figure."""
    if probability is None or not _is_resolved(probability, extrapolated):
        return "too small to resolve"
    return f"{'about ' * extrapolated}{figure(100 * probability, 2)}%"


def _sentence(initial: Document, works: list[Document]) -> str:
    level = (
        "calls for no action"
        if initial["level"] == SUBSTRUCTURE_LEVELS[0]
        else f"is at the {initial['level']} level"
    )
    text = (
        f"The chance of failure is {chance_in_words(initial['failure_probability'], initial['extrapolated'])}, "
        f"which {level}."
    )
    useful = [work for work in works if round(work["gain"], _SAME_GAIN) > 0]
    if not useful:
        return text + " No work lowers it measurably." * bool(works)
    best_value = next((work["work"] for work in useful if work["value_rank"] == 1), None)
    if best_value == useful[0]["work"]:
        return f"{text} The best work is {best_value}, both for its gain and for the money."
    return f"{text} The best work is {useful[0]['work']}" + (
        f", and the best for the money is {best_value}." if best_value else "."
    )


def _cautions(
    case: SubstructureCase,
    initial: SubstructureState,
    states: Document,
    screening: Document,
) -> Iterator[str]:
    def named(which: list[str]) -> str:
        return "every state" if len(which) > 1 and which == list(states) else ", ".join(which)

    speed = case.train.speed_kmh
    if near := [
        name
        for name, state in states.items()
        if speed > NEAR_CRITICAL * state["critical_speed_kmh"]
    ]:
        lowest = min(states[name]["critical_speed_kmh"] for name in near)
        yield (
            f"The train's {speed:g} km/h is near or past the track's critical "
            f"speed, as low as {lowest:.0f} km/h with mean "
            f"inputs, in {named(near)}. Deflections there depend strongly on the assumed damping."
        )
    for name in CRITERIA:
        failures = {state: figures["failure"][name] for state, figures in states.items()}
        if which := [
            state for state, failure in failures.items() if not failure["form"]["converged"]
        ]:
            yield f"FORM did not converge for {name} in {named(which)}. Only plain sampling is given there."
        if which := [state for state, failure in failures.items() if failure["extrapolated"]]:
            yield f"The design point for {name} is outside the grid in {named(which)}. Those chances are extrapolated."
        if which := [
            state
            for state, figures in states.items()
            if figures[name]["surface_error"] > _POOR_SURFACE
        ]:
            worst = max(states[state][name]["surface_error"] for state in which)
            yield (
                f"The surface for {name} is up to {worst:.0%} off direct solves in {named(which)}. Raise solver.points."
            )
    swings = {
        name: abs(high - low) for name, (low, high) in screening["rail_deflection_mm"].items()
    }
    if held := [
        name
        for name in INPUTS
        if name not in initial.random and swings[name] > max(swings.values()) / 3
    ]:
        yield (
            f"Rail deflection is sensitive to {named(held)}, held at the mean, "
            "so its spread is understated; see random."
        )
