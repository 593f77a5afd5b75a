"""The substructure study's uncertainty tools, for use on any function of lognormal inputs."""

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
    """The ranges allowed for the options of these tools."""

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
    """Run a model on a Gauss-Hermite grid, and return a surface that can stand in for it.

    Args:
        model: A function that takes one set of inputs, and returns a number.
        inputs: The distribution of those inputs.
        points: The number of grid points for each input.
        workers: The number of processes. With more than one, the model must be importable, and this
            must be called under `if __name__ == "__main__":`.
        progress: Called with the number of runs done, and the number in all.
    """
    validated(_Options, {"points": points, "workers": workers}, "the options")
    if points ** len(inputs) > collocation.MOST_GRID_POINTS:
        raise InputError(
            f"points makes a grid of over {collocation.MOST_GRID_POINTS:,} runs; "
            "lower it, or use fewer inputs",
        )

    rows = inputs(collocation.grid(len(inputs), points))
    values = []
    with open_worker_pool(workers, len(rows)) as pool:
        for value in pool.results(model, ((row,) for row in rows)):
            values.append(float(value))
            if progress:
                progress(len(values), len(rows))

    is_finite = np.isfinite(values)
    if not is_finite.all():
        first_bad_row = rows[is_finite.argmin()].tolist()
        raise InputError(
            f"the model gave no finite number at {first_bad_row}; it must on all the grid",
        )
    return collocation.Surface(values, len(inputs), points)


def screen(model: Model, inputs: Lognormals) -> dict[str, Any]:
    """Return a model's values as its inputs are moved one at a time, to show which ones matter.

    `at_medians` is its value with every input at its median. `below` and `above` have its values
    with the logarithm of each input in turn one standard deviation lower, and one higher.
    """

    def run(rows: Floats) -> Floats:
        return np.array([float(model(row)) for row in rows])

    at_medians, below, above = collocation.screen_one_at_a_time(run, inputs.means, inputs.sds)
    return {"at_medians": at_medians.tolist(), "below": below.tolist(), "above": above.tolist()}


def failure_probability(
    margin: Model,
    inputs: Lognormals,
    *,
    samples: int = 100_000,
    seed: int = 1,
    vectorised: bool = False,
) -> dict[str, Any]:
    """Return the chance that a *margin* is zero or less, found by sampling.

    The margin is a function of the inputs that says how far they are from failing, such as strength
    less load. If *vectorised*, it is given an array with a row for each input and a column for each
    point. The estimate of the first-order reliability method (FORM) is returned too.
    """
    validated(_Options, {"samples": samples, "seed": seed}, "the options")

    def margins_at(normals: Floats) -> Floats:
        rows = inputs(normals)
        margins = margin(rows.T) if vectorised else [margin(row) for row in rows]
        return np.array(margins, np.float64)

    return rare_events.failure_chance(margins_at, len(inputs), samples, seed)
