"""Running a case's many finite-element solves in parallel, and keeping each answer on disk.

A solve finds how the track responds to one passing train, given the thickness and the modulus
(stiffness) of each layer under it. The `periodic` method finds the steady state directly. The
`newmark` method steps through time, and is far slower.
"""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats
from permway.compiled import cache_root, source_digest
from permway.parallel.worker_pool import Progress, open_worker_pool
from permway.scenario.substructure_spec import SubstructureCase
from permway.substructure.bay import Bay
from permway.substructure.newmark import solve_first_passage
from permway.substructure.periodic import solve_steady_state
from permway.substructure.track import MESHES, NotConvergedError, Response

_LAYERS = 4  # a row of inputs has the thickness of each, and then the modulus of each
_PERIODIC_BATCH_SIZE = 16  # a `newmark` solve is so slow that it is a batch of its own


class Solves(NamedTuple):
    """The answers to some sets of inputs.

    Attributes:
        responses: For each set, a row of outputs for each of its rows of inputs.
        new_count: How many of the rows were solved now, rather than read from the cache.
    """

    responses: list[Floats]
    new_count: int


def solve(case: SubstructureCase, inputs: list[float]) -> Response:
    """Return the track's response to one passage of the train, given one row of inputs."""
    bay = Bay(case.track_with(inputs), MESHES[case.solver.mesh])
    train = case.train.train()
    try:
        if case.solver.method == "periodic":
            return solve_steady_state(bay, train)
        return solve_first_passage(bay, train, case.solver.length_m)
    except (NotConvergedError, np.linalg.LinAlgError) as error:
        thicknesses = ", ".join(f"{value:.3g}" for value in inputs[:_LAYERS])
        moduli = ", ".join(f"{value:.3g}" for value in inputs[_LAYERS:])
        raise NotConvergedError(
            f"a solve did not converge: with layers {thicknesses} m thick "
            f"and moduli of {moduli} MPa, {error}",
        ) from None


def solve_all(
    case: SubstructureCase,
    input_sets: Sequence[Floats],
    workers: int,
    progress: Progress | None,
) -> Solves:
    """Return the responses to each set of rows of inputs, solving only what is not in the cache."""
    batch_size = _PERIODIC_BATCH_SIZE if case.solver.method == "periodic" else 1
    batches = [
        rows[start : start + batch_size]
        for rows in input_sets
        for start in range(0, len(rows), batch_size)
    ]
    files = [_cache_file(case, batch) for batch in batches]

    solved: dict[Path, Floats] = {}
    unsolved: dict[Path, Floats] = {}
    for file, batch in zip(files, batches, strict=True):
        cached = _read_cache(file, len(batch))
        if cached is None:
            unsolved[file] = batch
        else:
            solved[file] = cached

    with open_worker_pool(workers, len(unsolved)) as pool:
        results = pool.results(_solve_batch, ((case, batch) for batch in unsolved.values()))
        for done, (file, responses) in enumerate(zip(unsolved, results, strict=True), start=1):
            solved[file] = responses
            _write_cache(file, responses)
            if progress:
                progress(done, len(unsolved))

    all_responses = np.concatenate([solved[file] for file in files])
    set_ends = np.cumsum([len(rows) for rows in input_sets])
    return Solves(
        responses=np.split(all_responses, set_ends[:-1]),
        new_count=sum(len(batch) for batch in unsolved.values()),
    )


def _solve_batch(case: SubstructureCase, batch: Floats) -> Floats:
    return np.array([solve(case, inputs) for inputs in batch.tolist()])


def _cache_file(case: SubstructureCase, batch: Floats) -> Path:
    """Return the file for a batch's responses.

    Its name is a hash of all that they depend on, including the solver's own source code. Nothing
    else goes into the hash, so the answers are reused after a threshold or a price is changed.
    """
    solver = case.solver
    track_apart_from_inputs = case.track_with([1.0] * (2 * _LAYERS))
    length_m = solver.length_m if solver.method == "newmark" else False
    settings = (track_apart_from_inputs, case.train.train(), solver.method, solver.mesh, length_m)
    description = repr((source_digest(of="substructure"), settings))
    digest = hashlib.blake2b(description.encode() + batch.tobytes(), digest_size=16)
    return cache_root() / "solves" / f"{digest.hexdigest()}.npy"


def _read_cache(file: Path, row_count: int) -> Floats | None:
    """Return the responses in a file, or None if it is missing or damaged."""
    with suppress(OSError, ValueError, EOFError):
        responses: Floats = np.load(file)
        if responses.shape == (row_count, len(Response._fields)):
            return responses
    return None


def _write_cache(file: Path, responses: Floats) -> None:
    """Save responses atomically. If that fails, the only harm is that they are solved again."""
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=file.parent)
        with os.fdopen(descriptor, "wb") as stream:
            np.save(stream, responses)
        Path(draft).replace(file)
