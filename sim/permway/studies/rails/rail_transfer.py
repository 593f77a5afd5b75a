"""Estimating a new line's rail stages from those of a reference line.

A rail's stages are Ok, X1 and X2, and its stay in each has a Weibull distribution with a shape and
a scale. A new line has no records to fit those to. Fracture mechanics gives the mean stays on both
lines, and the reference line's scales are multiplied by the ratio of the two (Bouillaut et al.
2020, equations 4 and 5).

A flaw is a place in the rail from which a crack may grow. A segment, here, is a straight or curved
part of a line, and not a stretch of sleepers.
"""

import os
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted
from permway.files.toml_text import read_toml, refuse_newer, toml_assignments
from permway.rails.crack_growth import (
    Fracture,
    flaw_stays,
    mean_stays,
    months_to_grow,
    stress_ranges_mpa,
)
from permway.scenario.bundled import locate_file_or_example
from permway.scenario.track_spec import RailsSpec
from permway.scenario.transfer_spec import FORMAT_VERSION, LineSpec, TransferSpec
from permway.studies.documents import Document, document_header, format_number
from permway.track.reports import BROKEN, RAIL_STATES
from permway.validation import validated

_STAGES = RAIL_STATES[:BROKEN]
_CURVE_POINTS = 40
_MM_PER_M = 1e3

# The changes in passengers a square metre, in and out of the peak, of the paper's section 4.3.
_PEAK_CHANGES = (-1, 0, 1)
_SLACK_CHANGES = (-0.5, 0, 0.5)


def read_transfer_case(
    source: str | os.PathLike[str] | Mapping[str, Any],
    notes: list[str],
) -> tuple[TransferSpec, Path | None]:
    """Return a transfer case, and its file if it has one. Remarks on the file go in *notes*."""
    if isinstance(source, Mapping):
        path = None
        data = source
        label = "the case"
    else:
        path = locate_file_or_example(source, ".toml", case=True)
        data = read_toml(path, notes)
        label = str(path)
    refuse_newer(data, FORMAT_VERSION, label)
    return validated(TransferSpec, data, label), path


def transfer_rail_stages(case: TransferSpec, notes: list[str]) -> Document:
    """Return the new line's `[rails]` table, with the mechanics that lead to it."""
    fracture = case.fracture.fracture()
    reference_stays = _stays_months(case.reference, fracture, "reference")
    new_stays = _stays_months(case.new, fracture, "new")
    ratios = new_stays / reference_stays
    rails = _scaled_rails(case, ratios)

    comment = (
        f"# From {quoted(case.reference.name)} to {quoted(case.new.name)}, "
        "by `permway rails transfer`."
    )
    sentence = (
        f"Cracks on {case.new.name} should last {format_number(ratios.mean(), 2)} times "
        f"as long as on {case.reference.name}."
    )
    caution = (
        "The ratio carries over; the stays in months do not, being those of a rail that has a flaw."
    )
    return document_header("rail-transfer") | {
        "name": case.name,
        "sentence": sentence,
        "ratios": _by_stage(ratios),
        "rails": rails,
        "toml": "\n".join([comment, "[rails]", *toml_assignments(rails), ""]),
        "lines": {
            "reference": _line_entry(case.reference, reference_stays, fracture),
            "new": _line_entry(case.new, new_stays, fracture),
        },
        "passenger_sensitivity": _passenger_sensitivity(case, fracture, reference_stays, new_stays),
        "case": case.model_dump(mode="json", exclude_none=True),
        "notes": [*notes, caution],
    }


def _by_stage(values: Floats) -> dict[str, float]:
    return dict(zip(_STAGES, values.tolist(), strict=True))


def _stays_months(line: LineSpec, fracture: Fracture, role: str) -> Floats:
    """Return a line's mean stay in each stage, as the case gives it or else by the mechanics."""
    if line.stays_months:
        return np.array(line.stays_months)
    stays = mean_stays(line.stretches(), fracture)
    if not np.isfinite(stays).all():
        raise InputError(
            f"on the {role} line no stress opens some of the flaws; "
            "check fracture.stresses and residual_mpa",
        )
    return stays


def _scaled_rails(case: TransferSpec, ratios: Floats) -> Document:
    """Return the reference line's `[rails]` table, with the new line's scales.

    The shapes are kept, so each scale changes as the mean stay does. A scale in MGT changes with
    the traffic too.
    """
    rails = case.rails.model_dump(exclude_defaults=True)
    traffic_ratio = (case.new.annual_mgt() or 1) / (case.reference.annual_mgt() or 1)
    for stage, ratio in _by_stage(ratios).items():
        law = rails[stage]
        if "scale_mgt" in law:
            law["scale_mgt"] = _to_six_figures(law["scale_mgt"] * ratio * traffic_ratio)
        else:
            law["scale_months"] = _to_six_figures(law["scale_months"] * ratio)
    validated(RailsSpec, rails, "the new line's stages")
    return {"element_m": case.rails.element_m} | rails


def _to_six_figures(value: float) -> float:
    return float(f"{value:.6g}")


def _line_entry(line: LineSpec, stays_months: Floats, fracture: Fracture) -> Document:
    return {
        "name": line.name,
        "stays_months": _by_stage(stays_months),
        "annual_mgt": line.annual_mgt(),
        "segments": list(_segment_entries(line, fracture)),
        "growth": _growth_curves(line, fracture),
    }


def _segment_entries(line: LineSpec, fracture: Fracture) -> Iterator[Document]:
    """Yield the stresses and the stays of each flaw on each of a line's segments."""
    segments = zip(line.segments, line.stretches(), strict=True)
    for number, (segment_spec, stretch) in enumerate(segments, start=1):
        flaws = [
            {
                "flaw": flaw.name,
                "stress_range_mpa": stress_ranges_mpa(flaw, stretch, fracture),
                "stays_months": flaw_stays(flaw, stretch, fracture).tolist(),
            }
            for flaw in stretch.flaws
        ]
        yield {
            "segment": segment_spec.name or f"Segment {number}",
            "length_km": segment_spec.length_km,
            "flaws": flaws,
        }


def _growth_curves(line: LineSpec, fracture: Fracture) -> Document:
    """Return each flaw's size against time, on the longest segment that has that flaw."""
    curves = {}
    longest_last = sorted(line.stretches(), key=lambda stretch: stretch.length_km)
    for stretch in longest_last:
        for flaw in stretch.flaws:
            sizes_m = np.geomspace(fracture.initial_size(flaw), fracture.sizes[-1], _CURVE_POINTS)
            months = np.append(0, months_to_grow(flaw, stretch, fracture, sizes_m).cumsum())
            sizes_mm = sizes_m * _MM_PER_M
            curves[flaw.name] = {"months": months.tolist(), "size_mm": sizes_mm.tolist()}
    return dict(sorted(curves.items()))


def _passenger_sensitivity(
    case: TransferSpec,
    fracture: Fracture,
    reference_stays: Floats,
    new_stays: Floats,
) -> list[Document]:
    """Return how the new line's scales change if either line's trains are more or less crowded."""
    entries = []
    for crowding, stays in _stays_by_crowding(case.reference, fracture):
        change = float(np.mean(reference_stays / stays)) - 1
        entries.append({"line": "reference", **crowding, "scale_change": change})
    for crowding, stays in _stays_by_crowding(case.new, fracture):
        change = float(np.mean(stays / new_stays)) - 1
        entries.append({"line": "new", **crowding, "scale_change": change})
    return entries


def _stays_by_crowding(line: LineSpec, fracture: Fracture) -> Iterator[tuple[Document, Floats]]:
    """Yield each other crowding of a line's trains, with the mean stays that it would give."""
    traffic = line.traffic
    if traffic is None:
        return
    for peak_change, slack_change in product(_PEAK_CHANGES, _SLACK_CHANGES):
        if not (peak_change or slack_change):
            continue
        crowding = {
            "peak_passengers_m2": max(traffic.peak_passengers_m2 + peak_change, 0),
            "slack_passengers_m2": max(traffic.slack_passengers_m2 + slack_change, 0),
        }
        changed_line = line.model_copy(update={"traffic": traffic.model_copy(update=crowding)})
        yield crowding, mean_stays(changed_line.stretches(), fracture)
