"""Many finite-element solves of one case: in parallel, and each only once."""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from permway.arrays import Floats
from permway.compiled import cache_root, source_digest
from permway.parallel.worker_pool import Progress, open_worker_pool
from permway.scenario.substructure_spec import SubstructureCase
from permway.substructure.bay import Bay
from permway.substructure.newmark import time_stepped
from permway.substructure.periodic import steady_state
from permway.substructure.track import MESHES, NotConvergedError, Response


def solve(case: SubstructureCase, values: list[float]) -> Response:
    """One passage of the train, given all eight inputs."""
    bay, train = Bay(case.track_with(values), MESHES[case.solver.mesh]), case.train.train()
    try:
        return (
            steady_state(bay, train)
            if case.solver.method == "periodic"
            else time_stepped(bay, train, case.solver.length_m)
        )
    except (NotConvergedError, np.linalg.LinAlgError) as error:
        thicknesses, moduli = (
            ", ".join(f"{value:.3g}" for value in part) for part in (values[:4], values[4:])
        )
        raise NotConvergedError(
            f"a solve did not converge: with layers {thicknesses} m thick and moduli of {moduli} MPa, {error}",
        ) from None


def _solve_each(case: SubstructureCase, rows: Floats) -> Floats:
    return np.array([solve(case, values) for values in rows.tolist()])


def solve_all(
    case: SubstructureCase,
    sets: Sequence[Floats],
    workers: int,
    progress: Progress | None,
) -> tuple[list[Floats], int]:
    """The responses for each set of rows of inputs, and how many of the solves were new."""
    size = 16 if case.solver.method == "periodic" else 1
    batches = [rows[at : at + size] for rows in sets for at in range(0, len(rows), size)]
    files = [_file_for(case, rows) for rows in batches]
    found = {
        file: kept
        for file, rows in zip(files, batches, strict=True)
        if (kept := _kept(file, len(rows))) is not None
    }
    new = {file: rows for file, rows in zip(files, batches, strict=True) if file not in found}
    with open_worker_pool(workers, len(new)) as pool:
        results = pool.results(_solve_each, ((case, rows) for rows in new.values()))
        for done, (file, responses) in enumerate(zip(new, results, strict=True), start=1):
            found[file] = responses
            _keep(file, responses)
            if progress:
                progress(done, len(new))
    whole = np.concatenate([found[file] for file in files])
    return np.split(whole, np.cumsum([len(rows) for rows in sets])[:-1]), sum(
        map(len, new.values()),
    )


def _file_for(case: SubstructureCase, rows: Floats) -> Path:
    """Named after all that the answers depend on, the solver's own source included; and after nothing else."""
    solver = case.solver
    settings = (
        case.track_with([1.0] * 8),
        case.train.train(),
        solver.method,
        solver.mesh,
        solver.method == "newmark" and solver.length_m,
    )
    digest = hashlib.blake2b(
        repr((source_digest(of="substructure"), settings)).encode() + rows.tobytes(),
        digest_size=16,
    )
    return cache_root() / "solves" / f"{digest.hexdigest()}.npy"


def _kept(file: Path, rows: int) -> Floats | None:
    with suppress(OSError, ValueError, EOFError):
        responses: Floats = np.load(file)
        if responses.shape == (rows, len(Response._fields)):
            return responses
    return None


def _keep(file: Path, responses: Floats) -> None:
    """If the cache cannot be written, the work is only done again."""
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=file.parent)
        with os.fdopen(handle, "wb") as opened:
            np.save(opened, responses)
        Path(draft).replace(file)
