"""The uncertainty tools, for any function of lognormal inputs."""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from permway.arrays import Floats
from permway.errors import InputError
from permway.parallel.worker_pool import Progress, open_worker_pool
from permway.scenario.spec import Seed
from permway.stats import collocation, rare_events
from permway.stats.lognormal import Lognormals
from permway.validation import Spec, validated

Model: TypeAlias = Callable[[Floats], Any]


class _Options(Spec):
    points: Annotated[int, Field(ge=1, le=30)] = 4
    workers: Annotated[int, Field(ge=1, le=1024)] = 1
    samples: Annotated[int, Field(ge=100, le=10**9)] = 100
    seed: Seed = 1


def collocate(
    model: Model,
    inputs: Lognormals,
    *,
    points: int = 4,
    workers: int = 1,
    progress: Progress | None = None,
) -> collocation.Surface:
    """Run `model`, which takes one set of inputs and gives a number, on a Gauss-Hermite grid, and fit a surface.

    With `workers` above 1, `model` must be importable, and this must be called under `if __name__ == "__main__":`.
    """
    validated(_Options, {"points": points, "workers": workers}, "the options")
    if points ** len(inputs) > collocation.MOST_GRID_POINTS:
        raise InputError(
            f"points makes a grid of over {collocation.MOST_GRID_POINTS:,} runs; lower it, or use fewer inputs",
        )
    rows, values = inputs(collocation.grid(len(inputs), points)), []
    with open_worker_pool(workers, len(rows)) as pool:
        for value in pool.results(model, ((row,) for row in rows)):
            values.append(float(value))
            if progress:
                progress(len(values), len(rows))
    if not np.isfinite(values).all():
        raise InputError(
            f"the model gave no finite number at {rows[np.isfinite(values).argmin()].tolist()}; it must on all the grid",
        )
    return collocation.Surface(values, len(inputs), points)


def screen(model: Model, inputs: Lognormals) -> dict[str, Any]:
    """`model` with every input at its median, and with each in turn one lognormal deviation `below` and `above`."""
    found = collocation.one_at_a_time(
        lambda rows: np.array([float(model(row)) for row in rows]),
        inputs.means,
        inputs.sds,
    )
    return {
        key: values.tolist()
        for key, values in zip(("at_medians", "below", "above"), found, strict=True)
    }


def failure_probability(
    margin: Model,
    inputs: Lognormals,
    *,
    samples: int = 100_000,
    seed: int = 1,
    vectorised: bool = False,
) -> dict[str, Any]:
    """The chance that `margin` is zero or less, by sampling, with FORM beside it.

    If `vectorised`, `margin` is given an array with a row for each input and a column for each point.
    """
    validated(_Options, {"samples": samples, "seed": seed}, "the options")

    def of_normals(normals: Floats) -> Floats:
        rows = inputs(normals)
        return np.array(margin(rows.T) if vectorised else [margin(row) for row in rows], np.float64)

    return rare_events.failure_chance(of_normals, len(inputs), samples, seed)
