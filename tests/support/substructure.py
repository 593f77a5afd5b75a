"""The Chambéry case, to be varied by each test."""

import tomllib
from dataclasses import replace

from permway.scenario.bundled import bundled_cases
from permway.studies.substructure.case_states import load_case
from permway.substructure.bay import Bay
from permway.substructure.track import MESHES

RESULT = {
    "failure_probability": 0.2,
    "works": {
        "raise": {"failure_probability": 0.12, "cost_per_km": 10_000},
        "drain": {"failure_probability": 0.02, "cost_per_km": 200_000},
        "treat": {"failure_probability": 0.001, "cost_per_km": 400_000},
    },
}


def chambery(**keys):
    return tomllib.loads(bundled_cases()["chambery"].read_text(encoding="utf-8")) | keys


def mean_track(state="initial", **changes):
    loaded = load_case("chambery")
    return replace(
        loaded.case.track_with(loaded.states[state].means.tolist()),
        **changes,
    ), loaded.case.train.train()


def bay_of(track, mesh="coarse"):
    return Bay(track, MESHES[mesh])


def yielding_at(track, pascals):
    return replace(
        track,
        layers=tuple(layer._replace(yield_stress=pascals) for layer in track.layers),
    )
