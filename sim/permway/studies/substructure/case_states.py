"""Loading a substructure case, and the statistics of its layers before and after each work.

A case is a file that describes one piece of track, its train, and the works that might improve it,
such as draining. The track lies on four layers, each with an uncertain thickness and modulus
(stiffness). Their statistics are stated in the case, or fitted to soundings, which are measurements
made by driving a probe into the ground.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, refusal
from permway.files import kinds
from permway.files.soundings import read_soundings
from permway.files.toml_text import read_toml, refuse_newer
from permway.scenario.bundled import locate_file_or_example
from permway.scenario.load import open_named_table
from permway.scenario.substructure_spec import (
    FORMAT_VERSION,
    INITIAL,
    Input,
    Spread,
    SubstructureCase,
)
from permway.stats.lognormal import Lognormals, fitted_moments
from permway.validation import validated

# The thickness of each of the four layers and then its modulus, named as in "ballast.thickness_m".
INPUTS: tuple[str, ...] = get_args(Input)

_PLAUSIBLE_MEANS = {"thickness_m": (0.01, 30), "modulus_mpa": (0.1, 50_000)}
_MOST_VARIATION = 2.0  # a standard deviation, over its mean
_NEGLIGIBLE_VARIATION = 1e-9  # likewise; a fitted one under this is only rounding error
_INITIAL_TABLE = "layers"  # the TOML table of a case that describes its initial state


@dataclass(frozen=True)
class SubstructureState:
    """The layers as they are now, or as one work would leave them.

    Attributes:
        spreads: The mean and standard deviation of each of INPUTS.
        random: The inputs that vary. The others stay at their means.
        law: The joint distribution of those that vary.
    """

    spreads: dict[str, Spread]
    random: list[str]
    law: Lognormals

    @property
    def means(self) -> Floats:
        return np.array([self.spreads[name].mean for name in INPUTS], np.float64)

    def inputs_at(self, normals: Floats) -> Floats:
        """Return a row of all INPUTS for each row of standard normal values of the random ones."""
        rows = np.tile(self.means, (len(normals), 1))
        random_columns = [INPUTS.index(name) for name in self.random]
        rows[:, random_columns] = self.law(normals)
        return rows


@dataclass
class LoadedCase:
    """A substructure case that has been read and checked.

    Attributes:
        source: What messages call the case.
        files: The files that it was read from.
        notes: What the user should know about how it was understood.
        soundings: The number of soundings that its statistics are fitted to, if they are.
        states: The initial state, and then the state after each work, by name.
    """

    case: SubstructureCase
    source: str
    files: list[Path]
    notes: list[str]
    soundings: int | None = None
    states: dict[str, SubstructureState] = field(default_factory=dict)


class _Statistics(NamedTuple):
    """The spread of each input by name, and the correlation of the case's random inputs."""

    spreads: dict[str, Spread]
    correlation: Floats


def load_case(source: str | os.PathLike[str] | Mapping[str, Any]) -> LoadedCase:
    """Return a case from its file, from the name of a bundled one, or from its settings."""
    files: list[Path] = []
    notes: list[str] = []
    if isinstance(source, Mapping):
        data = source
        label = "the case"
    else:
        path = locate_file_or_example(source, ".toml", case=True)
        files.append(path)
        data = read_toml(path, notes)
        label = str(path)
    refuse_newer(data, FORMAT_VERSION, label)
    loaded = LoadedCase(validated(SubstructureCase, data, label), label, files, notes)

    initial = _initial_statistics(loaded)
    loaded.states[INITIAL] = _build_state(loaded, initial, _INITIAL_TABLE)
    for name, work in loaded.case.works.items():
        after_work = initial._replace(spreads=work.applied_to(initial.spreads))
        loaded.states[name] = _build_state(loaded, after_work, f"works.{name}")
    return loaded


def _initial_statistics(loaded: LoadedCase) -> _Statistics:
    """Return the statistics before any work. The case's own take the place of fitted ones."""
    case = loaded.case
    spreads, correlation = _fit_soundings(loaded)
    for name in INPUTS:
        layer, _, quantity = name.partition(".")
        stated = getattr(case.layers.by_name()[layer], quantity)
        if stated:
            spreads[name] = stated
    problems = [
        f"layers.{name} is missing; give it, or name a file of soundings"
        for name in INPUTS
        if name not in spreads
    ]
    if problems:
        raise refusal(loaded.source, problems)

    size = len(case.random)
    if case.correlation is not None:
        if len(case.correlation) != size or any(len(row) != size for row in case.correlation):
            raise InputError(
                f"{loaded.source}: correlation must have {size} rows of as many, "
                "one for each of random",
            )
        correlation = np.array(case.correlation, np.float64)
    elif not case.soundings and size > 1:
        loaded.notes.append(
            "No correlation is given, so the inputs are independent; "
            "that may understate the failures.",
        )
    return _Statistics({name: spreads[name] for name in INPUTS}, correlation)


def _fit_soundings(loaded: LoadedCase) -> _Statistics:
    """Return the statistics of the case's soundings, and note in *loaded* that they were read.

    With no soundings there are no spreads, and the inputs are independent.
    """
    case = loaded.case
    if not case.soundings:
        return _Statistics({}, np.eye(len(case.random)))

    folder = loaded.files[0].parent if loaded.files else Path()
    with open_named_table(
        case.soundings,
        folder,
        kinds.SOUNDINGS,
        loaded.files,
        loaded.notes,
    ) as table:
        samples = read_soundings(table, case.layers.modulus_factors())
    means, sds, correlation = fitted_moments(samples)
    sds[sds < _NEGLIGIBLE_VARIATION * means] = 0.0
    loaded.soundings = len(samples)
    loaded.notes.append(
        f"The statistics are fitted to {len(samples):,} soundings, "
        "and their own error is not in the intervals.",
    )

    spreads = {
        name: Spread.model_construct(mean=mean, sd=sd)
        for name, mean, sd in zip(INPUTS, means.tolist(), sds.tolist(), strict=True)
    }
    random_columns = [INPUTS.index(name) for name in case.random]
    return _Statistics(spreads, correlation[np.ix_(random_columns, random_columns)])


def _build_state(loaded: LoadedCase, statistics: _Statistics, table: str) -> SubstructureState:
    """Return the state that a TOML *table* of the case describes. Inputs with no sd are fixed."""
    spreads, correlation = statistics
    _check_plausible(spreads, f"{loaded.source}: {table}")
    varying = [index for index, name in enumerate(loaded.case.random) if spreads[name].sd]
    random: list[str] = [loaded.case.random[index] for index in varying]
    if not random:
        raise InputError(
            f"{loaded.source}: in {table}, no input in random has an sd, "
            "so there is no probability to find; give one",
        )

    means = [spreads[name].mean for name in random]
    sds = [spreads[name].sd for name in random]
    try:
        law = Lognormals(means, sds, correlation[np.ix_(varying, varying)])
    except InputError as error:
        where = "" if table == _INITIAL_TABLE else f"in {table}, "
        raise InputError(f"{loaded.source}: {where}{error}") from None
    return SubstructureState(spreads, random, law)


def _check_plausible(spreads: dict[str, Spread], where: str) -> None:
    """Refuse a spread that no real layer has, which is most often in the wrong unit."""
    for name, spread in spreads.items():
        _, _, quantity = name.partition(".")
        low, high = _PLAUSIBLE_MEANS[quantity]
        if not low <= spread.mean <= high or spread.sd > _MOST_VARIATION * spread.mean:
            raise InputError(
                f"{where}.{name} is {spread.mean:g} with an sd of {spread.sd:g}; "
                f"give a mean from {low:g} to {high:,g} and an sd of at most twice that, "
                "and check the unit",
            )
