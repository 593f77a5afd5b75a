"""How a search proposes points to try: at random, or by stepping from one that has done well.

A point stands for a policy, and picks one value on the axis of each setting. Inspections do most
good when they cut the time between campaigns into equal parts, so many of the moves line the two
up. A visit is an inspection or a campaign.
"""

import math
from collections.abc import Iterator

import numpy as np

from permway.studies.search.space import Point, SearchSpace, with_index

# These settings seldom pay, so a random point mostly leaves them as they are.
_SELDOM_VARIED = ("preventive_age_years", "renewal_km_per_year")
_CHANCE_OF_VARYING_THEM = 0.15

_CHANCE_OF_ALIGNING_RANDOM_POINT = 0.6
_CHANCE_OF_ALIGNING_MUTATION = 0.1
_MAX_VISITS_PER_CAMPAIGN = 3
# One of each is drawn at random, so a number that is listed twice is twice as likely.
_VISITS_PER_CAMPAIGN = (0, 2, 2, 3)
_AXES_PER_MUTATION = (1, 2, 2, 3)

# The length of a step is geometric. These are the chances that it stops at each value.
_STOP_CHANCE = 0.7
_STOP_CHANCE_ON_LONG_AXIS = 0.4
_LONG_AXIS_SIZE = 20


def random_point(space: SearchSpace, rng: np.random.Generator) -> Point:
    """Draw a point. Numbers are drawn about the baseline's values, and names evenly."""
    indices = list(space.start)
    for axis_index, axis in enumerate(space.axes):
        if axis.name in _SELDOM_VARIED and rng.random() > _CHANCE_OF_VARYING_THEM:
            continue
        index = round(axis.start + rng.normal() * axis.size / 4)
        is_unordered = isinstance(axis.values[0], str)
        if is_unordered or not 0 <= index < axis.size:
            index = int(rng.integers(axis.size))
        indices[axis_index] = index
    point = tuple(indices)
    if rng.random() < _CHANCE_OF_ALIGNING_RANDOM_POINT:
        return _align_inspections(space, point, int(rng.choice(_VISITS_PER_CAMPAIGN)))
    return point


def mutate(space: SearchSpace, parent: Point, rng: np.random.Generator) -> Point:
    """Take a short step from a point, along each of up to three axes that have an effect there."""
    settings = space.active_settings(parent)
    movable = [
        index for index, axis in enumerate(space.axes) if axis.name in settings and axis.size > 1
    ]
    # An axis with more values has more to explore, so it is chosen more often.
    weights = np.sqrt([space.axes[index].size for index in movable])
    count = min(int(rng.choice(_AXES_PER_MUTATION)), len(movable))
    chosen = rng.choice(movable, size=count, replace=False, p=weights / weights.sum())

    child = parent
    for axis_index in chosen.tolist():
        index = _random_step(parent[axis_index], space.axes[axis_index].size, rng)
        child = with_index(child, axis_index, index)

    inspection_months = settings.get("inspection_months")
    major_months = settings.get("major_months")
    child_major_months = space.active_settings(child).get("major_months")
    if inspection_months and major_months and child_major_months != major_months:
        # The campaigns have moved, so keep the parent's number of visits to each.
        return _align_inspections(space, child, major_months / inspection_months)
    if rng.random() < _CHANCE_OF_ALIGNING_MUTATION:
        return _align_inspections(space, child, int(rng.integers(_MAX_VISITS_PER_CAMPAIGN + 1)))
    return child


def _random_step(index: int, axis_size: int, rng: np.random.Generator) -> int:
    """Step up or down an axis. A step that would leave it goes the other way, wrapping round."""
    stop_chance = _STOP_CHANCE_ON_LONG_AXIS if axis_size > _LONG_AXIS_SIZE else _STOP_CHANCE
    length = int(rng.geometric(stop_chance))
    step = length * int(rng.choice([-1, 1]))
    if 0 <= index + step < axis_size:
        return index + step
    return (index - step) % axis_size


def neighbours(space: SearchSpace, point: Point) -> Iterator[Point]:
    """Yield a point with each usual number of visits, and then one step each way on every axis."""
    for visits in range(1, _MAX_VISITS_PER_CAMPAIGN + 1):
        yield _align_inspections(space, point, visits)
    for axis_index, axis in enumerate(space.axes):
        for step in (-1, 1):
            yield with_index(point, axis_index, (point[axis_index] + step) % axis.size)


def drop_rare_inspections(space: SearchSpace, point: Point) -> Point:
    """Stop inspections that are no more frequent than campaigns, since they do next to nothing.

    They are kept if the search may not choose to have none.
    """
    settings = space.active_settings(point)
    major_months = settings.get("major_months") or math.inf
    if settings.get("inspection_months", 0) < major_months:
        return point
    if 0 not in space.axes[space.axis_index("inspection_months")].values:
        return point
    return _align_inspections(space, point, visits_per_campaign=1)


def _align_inspections(space: SearchSpace, point: Point, visits_per_campaign: float) -> Point:
    """Time the inspections to cut the gap between campaigns into so many parts, as near as can be.

    The campaign is itself a visit, so one visit or fewer means no inspections.
    """
    major_months = space.active_settings(point).get("major_months")
    if not major_months:
        return point
    wanted_months = major_months / visits_per_campaign if visits_per_campaign > 1 else 0
    axis_index = space.axis_index("inspection_months")
    months = np.array(space.axes[axis_index].values)
    nearest = int(np.abs(months - wanted_months).argmin())
    return with_index(point, axis_index, nearest)
