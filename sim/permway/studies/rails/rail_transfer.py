"""A new line's rail stages from a reference line's (Bouillaut et al. 2020, equations 4 and 5)."""

import os
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted
from permway.files.toml_text import assignments, read_toml, refuse_newer
from permway.rails.crack_growth import (
    Fracture,
    flaw_stays,
    mean_stays,
    months_to_grow,
    stress_ranges_mpa,
)
from permway.scenario.bundled import locate
from permway.scenario.track_spec import RailsSpec
from permway.scenario.transfer_spec import FORMAT_VERSION, LineSpec, TransferSpec
from permway.studies.documents import Document, figure, heading
from permway.track.reports import RAIL_STATES
from permway.validation import validated

STAGES = RAIL_STATES[:3]
_CURVE_POINTS = 40


def read_case(
    source: str | os.PathLike[str] | Mapping[str, Any],
    notes: list[str],
) -> tuple[TransferSpec, Path | None]:
    path = None if isinstance(source, Mapping) else locate(source, ".toml", case=True)
    data, place = (read_toml(path, notes), str(path)) if path else (source, "the case")
    assert isinstance(data, Mapping)
    refuse_newer(data, FORMAT_VERSION, place)
    return validated(TransferSpec, data, place), path


def transfer(case: TransferSpec, notes: list[str]) -> Document:
    fracture = case.fracture.fracture()
    old, new = _stays(case.reference, fracture, "reference"), _stays(case.new, fracture, "new")
    ratios = new / old
    rails = _scaled(case, ratios)
    about = f"# From {quoted(case.reference.name)} to {quoted(case.new.name)}, by `permway rails transfer`."
    sentence = f"Cracks on {case.new.name} should last {figure(ratios.mean(), 2)} times as long as on {case.reference.name}."
    return heading("rail-transfer") | {
        "name": case.name,
        "sentence": sentence,
        "ratios": dict(zip(STAGES, ratios.tolist(), strict=True)),
        "rails": rails,
        "toml": "\n".join([about, "[rails]", *assignments(rails), ""]),
        "lines": {
            "reference": _line(case.reference, old, fracture),
            "new": _line(case.new, new, fracture),
        },
        "passenger_sensitivity": list(_sensitivity(case, fracture, old, new)),
        "case": case.model_dump(mode="json", exclude_none=True),
        "notes": [
            *notes,
            "The ratio carries over; the stays in months do not, being those of a rail that has a flaw.",
        ],
    }


def _stays(line: LineSpec, fracture: Fracture, key: str) -> Floats:
    stays = (
        np.array(line.stays_months) if line.stays_months else mean_stays(line.stretches(), fracture)
    )
    if not np.isfinite(stays).all():
        raise InputError(
            f"on the {key} line no stress opens some of the flaws; check fracture.stresses and residual_mpa",
        )
    return stays


def _scaled(case: TransferSpec, ratios: Floats) -> Document:
    """With the shape kept, the scale changes as the mean does. One in MGT changes with the traffic too."""
    rails = case.rails.model_dump(exclude_defaults=True)
    traffic = (case.new.annual_mgt() or 1) / (case.reference.annual_mgt() or 1)
    for stage, ratio in zip(STAGES, ratios.tolist(), strict=True):
        key = "scale_mgt" if "scale_mgt" in rails[stage] else "scale_months"
        rails[stage][key] = float(
            f"{rails[stage][key] * ratio * (traffic if key == 'scale_mgt' else 1):.6g}",
        )
    validated(RailsSpec, rails, "the new line's stages")
    return {"element_m": case.rails.element_m} | rails


def _line(line: LineSpec, stays: Floats, fracture: Fracture) -> Document:
    """Growth curves are those of the longest tangent and the longest curve."""
    stretches, segments, curves = line.stretches(), [], {}
    for number, (keys, stretch) in enumerate(zip(line.segments, stretches, strict=True), start=1):
        flaws = [
            {"flaw": flaw.name, "stress_range_mpa": stress_ranges_mpa(flaw, stretch, fracture)}
            | {"stays_months": flaw_stays(flaw, stretch, fracture).tolist()}
            for flaw in stretch.flaws
        ]
        segments.append(
            {
                "segment": keys.name or f"Segment {number}",
                "length_km": keys.length_km,
                "flaws": flaws,
            },
        )
    for stretch in sorted(stretches, key=lambda stretch: stretch.length_km):
        for flaw in stretch.flaws:
            sizes = np.geomspace(fracture.start(flaw), fracture.sizes[-1], _CURVE_POINTS)
            months = np.append(0, months_to_grow(flaw, stretch, fracture, sizes).cumsum())
            curves[flaw.name] = {"months": months.tolist(), "size_mm": (sizes * 1e3).tolist()}
    figures = {
        "stays_months": dict(zip(STAGES, stays.tolist(), strict=True)),
        "annual_mgt": line.annual_mgt(),
    }
    return (
        {"name": line.name}
        | figures
        | {"segments": segments, "growth": dict(sorted(curves.items()))}
    )


def _sensitivity(
    case: TransferSpec,
    fracture: Fracture,
    old: Floats,
    new: Floats,
) -> Iterator[Document]:
    """The paper's section 4.3: one passenger a square metre more or fewer at the peak, and half of one otherwise."""
    for (key, line), peak, slack in product(
        (("reference", case.reference), ("new", case.new)),
        (-1, 0, 1),
        (-0.5, 0, 0.5),
    ):
        if line.traffic and (peak or slack):
            crowds = {
                "peak_passengers_m2": max(line.traffic.peak_passengers_m2 + peak, 0),
                "slack_passengers_m2": max(line.traffic.slack_passengers_m2 + slack, 0),
            }
            stays = mean_stays(
                line.model_copy(
                    update={"traffic": line.traffic.model_copy(update=crowds)},
                ).stretches(),
                fracture,
            )
            change = float(np.mean(old / stays if key == "reference" else stays / new)) - 1
            yield {"line": key} | crowds | {"scale_change": change}
