"""The bundled Chambéry case and its track, for each test to vary."""

import tomllib
from dataclasses import replace

from permway.scenario.bundled import bundled_cases
from permway.studies.substructure.case_states import load_case
from permway.substructure.bay import Bay
from permway.substructure.track import MESHES

# A made-up result of a substructure study, as a section of a scenario would state it.
SUBSTRUCTURE_RESULT = {
    "failure_probability": 0.2,
    "works": {
        "raise": {"failure_probability": 0.12, "cost_per_km": 10_000},
        "drain": {"failure_probability": 0.02, "cost_per_km": 200_000},
        "treat": {"failure_probability": 0.001, "cost_per_km": 400_000},
    },
}


def chambery(**changes):
    """Return the case as a dictionary, with some of its top-level entries changed."""
    text = bundled_cases()["chambery"].read_text(encoding="utf-8")
    return tomllib.loads(text) | changes


def mean_track(state="initial", **changes):
    """Return the track with every uncertain input at its mean in one state, and the train."""
    loaded = load_case("chambery")
    track = loaded.case.track_with(loaded.states[state].means.tolist())
    return replace(track, **changes), loaded.case.train.train()


def bay_of(track, mesh="coarse"):
    """Return the finite-element model of one sleeper bay of a track."""
    return Bay(track, MESHES[mesh])


def yielding_at(track, pascals):
    """Return a track whose layers all have the same yield stress."""
    layers = tuple(layer._replace(yield_stress=pascals) for layer in track.layers)
    return replace(track, layers=layers)
