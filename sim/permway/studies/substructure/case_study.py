"""Answering whether a section should be raised, treated or drained, with a ranked list of works.

The substructure counts as failing if a passing train shakes the sleepers, or bends the rail down,
beyond a threshold. The chance of that is found for each state of the layers: as they are now, and
as each work would leave them. A solve is one run of the finite-element model.
"""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Floats
from permway.files.toml_text import toml_assignments
from permway.parallel.process_pool import check_workers
from permway.parallel.worker_pool import Progress
from permway.scenario.substructure_spec import INITIAL, SubstructureCase
from permway.stats.collocation import screen_one_at_a_time
from permway.studies.documents import Document, document_header, format_number
from permway.studies.substructure.case_states import INPUTS, LoadedCase, SubstructureState
from permway.studies.substructure.state_reliability import (
    OUTPUTS,
    analyse_state,
    chance_for_decisions,
    inputs_to_solve,
    is_resolved,
)
from permway.studies.substructure.track_solves import solve_all
from permway.track.orders import SUBSTRUCTURE_LEVELS

CRITERIA = OUTPUTS[:2]  # the outputs that have thresholds: sleeper acceleration, rail deflection

_NEAR_CRITICAL = 0.7  # of the critical speed, at which a train makes the track resonate
_POOR_SURFACE_ERROR = 0.05  # relative error of the polynomial that stands in for the solver
_CHANCE_PLACES = 3  # chances that agree to this many decimal places count as the same
_MONEY_UNIT = 1e5  # `gain_per_100000` is the fall in the chance for this much money a km


def study_substructure(
    loaded: LoadedCase,
    workers: int = 1,
    progress: Progress | None = None,
) -> Document:
    """Return the chance of failure now and after each work, with the works in order of merit."""
    check_workers(workers)
    case = loaded.case
    initial = loaded.states[INITIAL]

    input_sets = [inputs_to_solve(case, state) for state in loaded.states.values()]
    solves = solve_all(case, input_sets, workers, progress)
    results = {
        name: analyse_state(case, state, responses, CRITERIA)
        for (name, state), responses in zip(loaded.states.items(), solves.responses, strict=True)
    }
    screening, screening_solves = _screen_inputs(case, initial, workers)
    works = _rank_works(case, results)
    section = _section_settings(results[INITIAL], works)

    notes = [
        *loaded.notes,
        *_speed_cautions(case, results),
        *_method_cautions(results),
        *_fixed_input_cautions(initial, screening),
    ]
    return document_header("substructure") | {
        "name": case.name,
        "sentence": _sentence(results[INITIAL], works),
        "notes": notes,
        "states": results,
        "works": works,
        "screening": screening,
        "section": section,
        "toml": _section_toml(section),
        "soundings": loaded.soundings,
        "new_solves": solves.new_count + screening_solves,
        "case": case.model_dump(mode="json", exclude_none=True),
    }


def chance_in_words(probability: float | None, extrapolated: bool) -> str:
    """Return a chance as a percentage, or "too small to resolve".

    It is *extrapolated* if failure takes inputs beyond those that were solved, and is then rough.
    """
    if probability is None or not is_resolved(probability, extrapolated=extrapolated):
        return "too small to resolve"
    percentage = f"{format_number(100 * probability, 2)}%"
    return f"about {percentage}" if extrapolated else percentage


def _screen_inputs(
    case: SubstructureCase,
    state: SubstructureState,
    workers: int,
) -> tuple[Document, int]:
    """Return each output's relative change with each input one deviation lower, and one higher.

    The number of new solves that this took is returned too.
    """
    if case.solver.method != "newmark":
        workers = 1  # these few periodic solves take less time than starting the workers
    new_solves = 0

    def solve_rows(rows: Floats) -> Floats:
        nonlocal new_solves
        solves = solve_all(case, [rows], workers, progress=None)
        new_solves += solves.new_count
        return solves.responses[0]

    sds = np.array([state.spreads[name].sd for name in INPUTS])
    at_medians, lower, higher = screen_one_at_a_time(solve_rows, state.means, sds)
    when_lower = lower / at_medians - 1
    when_higher = higher / at_medians - 1
    screening = {}
    for column, output in enumerate(OUTPUTS):
        screening[output] = {
            name: [when_lower[row, column], when_higher[row, column]]
            for row, name in enumerate(INPUTS)
        }
    return screening, new_solves


def _rank_works(case: SubstructureCase, results: Document) -> list[Document]:
    """Return the works, best first by the chance of failure that they leave.

    Those with much the same chance go by their rail deflection. A work's `gain` is the fall in the
    chance, and its `value_rank` is its place by gain for the money.
    """
    initial_chance = chance_for_decisions(results[INITIAL])
    initial_deflection = results[INITIAL]["rail_deflection_mm"]["mean"]
    works: list[Document] = []
    for name, work_spec in case.works.items():
        chance = chance_for_decisions(results[name])
        deflection = results[name]["rail_deflection_mm"]["mean"]
        gain = initial_chance - chance
        cost_per_km = work_spec.cost_per_km
        works.append(
            {
                "work": name,
                "failure_probability": chance,
                "gain": gain,
                "rail_deflection_change": deflection / initial_deflection - 1,
                "cost_per_km": cost_per_km,
                "gain_per_100000": gain / cost_per_km * _MONEY_UNIT if cost_per_km else None,
                "value_rank": None,
            },
        )

    priced = [work for work in works if work["gain_per_100000"] is not None]
    priced.sort(key=lambda work: -work["gain_per_100000"])
    for rank, work in enumerate(priced, start=1):
        work["value_rank"] = rank

    def merit(work: Document) -> tuple[float, float]:
        return round(work["failure_probability"], _CHANCE_PLACES), work["rail_deflection_change"]

    return sorted(works, key=merit)


def _section_settings(initial: Document, works: list[Document]) -> Document:
    """Return what a scenario's section carries as its `substructure`. Only priced works go in."""
    priced = {
        work["work"]: {
            "failure_probability": work["failure_probability"],
            "cost_per_km": work["cost_per_km"],
        }
        for work in works
        if work["cost_per_km"] is not None
    }
    return {"failure_probability": chance_for_decisions(initial), "works": priced}


def _section_toml(section: Document) -> str:
    """Return a section's settings as lines to paste into a scenario."""
    chance_lines = toml_assignments({"failure_probability": section["failure_probability"]})
    lines = [
        "# For a section of a scenario.",
        *(f"substructure.{line}" for line in chance_lines),
        *(f"substructure.works.{line}" for line in toml_assignments(section["works"])),
    ]
    return "\n".join(lines) + "\n"


def _sentence(initial: Document, works: list[Document]) -> str:
    """Return the conclusion with which the report opens."""
    chance = chance_in_words(initial["failure_probability"], initial["extrapolated"])
    level = initial["level"]
    verdict = (
        "calls for no action" if level == SUBSTRUCTURE_LEVELS[0] else f"is at the {level} level"
    )
    opening = f"The chance of failure is {chance}, which {verdict}."
    if not works:
        return opening

    useful = [work for work in works if round(work["gain"], _CHANCE_PLACES) > 0]
    if not useful:
        return f"{opening} No work lowers it measurably."
    best = useful[0]["work"]
    best_value = next((work["work"] for work in useful if work["value_rank"] == 1), None)
    if best_value == best:
        return f"{opening} The best work is {best}, both for its gain and for the money."
    if best_value:
        return f"{opening} The best work is {best}, and the best for the money is {best_value}."
    return f"{opening} The best work is {best}."


def _speed_cautions(case: SubstructureCase, results: Document) -> Iterator[str]:
    speed_kmh = case.train.speed_kmh
    near_critical = [
        name
        for name, result in results.items()
        if speed_kmh > _NEAR_CRITICAL * result["critical_speed_kmh"]
    ]
    if near_critical:
        lowest_kmh = min(results[name]["critical_speed_kmh"] for name in near_critical)
        yield (
            f"The train's {speed_kmh:g} km/h is near or past the track's critical speed, "
            f"as low as {lowest_kmh:.0f} km/h with mean inputs, "
            f"in {_states_in_words(near_critical, results)}. "
            "Deflections there depend strongly on the assumed damping."
        )


def _method_cautions(results: Document) -> Iterator[str]:
    """Yield a note for each way in which the chances of failure are less sure than they look."""
    for output in CRITERIA:
        failures = {name: result["failure"][output] for name, result in results.items()}
        unconverged = [name for name in failures if not failures[name]["form"]["converged"]]
        if unconverged:
            yield (
                f"FORM did not converge for {output} in {_states_in_words(unconverged, results)}. "
                "Only plain sampling is given there."
            )

        extrapolated = [name for name in failures if failures[name]["extrapolated"]]
        if extrapolated:
            yield (
                f"The design point for {output} is outside the grid "
                f"in {_states_in_words(extrapolated, results)}. Those chances are extrapolated."
            )

        errors = {name: result[output]["surface_error"] for name, result in results.items()}
        poor = [name for name, error in errors.items() if error > _POOR_SURFACE_ERROR]
        if poor:
            worst = max(errors[name] for name in poor)
            yield (
                f"The surface for {output} is up to {worst:.0%} off direct solves "
                f"in {_states_in_words(poor, results)}. Raise solver.points."
            )


def _fixed_input_cautions(initial: SubstructureState, screening: Document) -> Iterator[str]:
    """Yield a note if an input that is not random has over a third of the greatest effect."""
    changes = screening["rail_deflection_mm"]
    swings = {name: abs(higher - lower) for name, (lower, higher) in changes.items()}
    notable_swing = max(swings.values()) / 3
    fixed = [name for name in INPUTS if name not in initial.random and swings[name] > notable_swing]
    if fixed:
        yield (
            f"Rail deflection is sensitive to {', '.join(fixed)}, held at the mean, "
            "so its spread is understated; see random."
        )


def _states_in_words(names: list[str], results: Document) -> str:
    if len(names) > 1 and names == list(results):
        return "every state"
    return ", ".join(names)
