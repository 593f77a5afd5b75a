"""A substructure case's inputs, before and after each work."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, refusal
from permway.files import kinds
from permway.files.soundings import read_soundings
from permway.files.toml_text import read_toml, refuse_newer
from permway.scenario.bundled import locate
from permway.scenario.load import named_table
from permway.scenario.substructure_spec import (
    FORMAT_VERSION,
    INITIAL,
    Input,
    Spread,
    SubstructureCase,
)
from permway.stats.lognormal import Lognormals, fitted_moments
from permway.validation import validated

INPUTS: tuple[str, ...] = get_args(Input)
_PLAUSIBLE = {"thickness_m": (0.01, 30), "modulus_mpa": (0.1, 50_000)}
_WIDEST = 2.0  # a standard deviation, over its mean


@dataclass(frozen=True)
class SubstructureState:
    """`spreads` has all eight inputs. Those in `random` follow `law`, and the others stay at their means."""

    spreads: dict[str, Spread]
    random: list[str]
    law: Lognormals

    @property
    def means(self) -> Floats:
        return np.array([self.spreads[name].mean for name in INPUTS], np.float64)

    def inputs_at(self, normals: Floats) -> Floats:
        rows = np.tile(self.means, (len(normals), 1))
        rows[:, [INPUTS.index(name) for name in self.random]] = self.law(normals)
        return rows


@dataclass
class LoadedCase:
    case: SubstructureCase
    source: str
    files: list[Path]
    notes: list[str]
    soundings: int | None = None
    states: dict[str, SubstructureState] = field(default_factory=dict)


def load_case(source: str | os.PathLike[str] | Mapping[str, Any]) -> LoadedCase:
    notes: list[str] = []
    files = [] if isinstance(source, Mapping) else [locate(source, ".toml", case=True)]
    data, place = (read_toml(files[0], notes), str(files[0])) if files else (source, "the case")
    assert isinstance(data, Mapping)
    refuse_newer(data, FORMAT_VERSION, place)
    loaded = LoadedCase(validated(SubstructureCase, data, place), place, files, notes)
    spreads, correlation = _initial(loaded)
    loaded.states[INITIAL] = _state(loaded, spreads, correlation, "layers")
    for name, work in loaded.case.works.items():
        loaded.states[name] = _state(loaded, work.applied_to(spreads), correlation, f"works.{name}")
    return loaded


def _initial(loaded: LoadedCase) -> tuple[dict[str, Spread], Floats]:
    """Statistics that the case gives take the place of those fitted to its soundings."""
    case, spreads = loaded.case, dict[str, Spread]()
    correlation = np.eye(len(case.random))
    if case.soundings:
        folder = loaded.files[0].parent if loaded.files else Path()
        with named_table(
            case.soundings,
            folder,
            kinds.SOUNDINGS,
            loaded.files,
            loaded.notes,
        ) as table:
            samples = read_soundings(table, case.layers.modulus_factors())
        means, sds, fitted = fitted_moments(samples)
        sds[sds < 1e-9 * means], chosen = 0.0, [INPUTS.index(name) for name in case.random]
        spreads = {
            name: Spread.model_construct(mean=m, sd=s)
            for name, m, s in zip(INPUTS, means.tolist(), sds.tolist(), strict=True)
        }
        loaded.soundings, correlation = len(samples), fitted[np.ix_(chosen, chosen)]
        loaded.notes.append(
            f"The statistics are fitted to {len(samples):,} soundings, and their own error is not in the intervals.",
        )
    for name in INPUTS:
        layer, _, key = name.partition(".")
        if given := getattr(case.layers.each()[layer], key):
            spreads[name] = given
    if missing := [
        f"layers.{name} is missing; give it, or name a file of soundings"
        for name in INPUTS
        if name not in spreads
    ]:
        raise refusal(loaded.source, missing)
    if case.correlation is not None:
        if {len(case.correlation), *map(len, case.correlation)} != {len(case.random)}:
            raise InputError(
                f"{loaded.source}: correlation must have {len(case.random)} rows of as many, one for each of random",
            )
        correlation = np.array(case.correlation, np.float64)
    elif not case.soundings and len(case.random) > 1:
        loaded.notes.append(
            "No correlation is given, so the inputs are independent; that may understate the failures.",
        )
    return {name: spreads[name] for name in INPUTS}, correlation


def _state(
    loaded: LoadedCase,
    spreads: dict[str, Spread],
    correlation: Floats,
    key: str,
) -> SubstructureState:
    """An input with no spread drops out of the random ones."""
    for name, spread in spreads.items():
        low, high = _PLAUSIBLE[name.partition(".")[2]]
        if not low <= spread.mean <= high or spread.sd > _WIDEST * spread.mean:
            mend = f"give a mean from {low:g} to {high:,g} and an sd of at most twice that, and check the unit"
            raise InputError(
                f"{loaded.source}: {key}.{name} is {spread.mean:g} with an sd of {spread.sd:g}; {mend}",
            )
    varying = [at for at, name in enumerate(loaded.case.random) if spreads[name].sd]
    random: list[str] = [loaded.case.random[at] for at in varying]
    if not random:
        raise InputError(
            f"{loaded.source}: in {key}, no input in random has an sd, so there is no probability to find; give one",
        )
    try:
        law = Lognormals(
            [spreads[n].mean for n in random],
            [spreads[n].sd for n in random],
            correlation[np.ix_(varying, varying)],
        )
    except InputError as error:
        raise InputError(f"{loaded.source}: {f'in {key}, ' * (key != 'layers')}{error}") from None
    return SubstructureState(spreads, random, law)
