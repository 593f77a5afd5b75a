"""The figures behind a choice, segment by segment: the step table of Zhao et al. 2007, Table 2."""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.sleepers import strip as marks
from permway.sleepers.rules import Choice
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.sleepers.targets import longest_horizon, measure, window
from permway.stats.weibull import failure_chance
from permway.track.known import KnownTrack
from permway.track.units import YEAR

REASONS = {
    marks.FOR_POLICY: "every failed sleeper is replaced",
    marks.FOR_RUN: "failed neighbours",
    marks.FOR_SAFETY: "safety target",
    marks.FOR_PERFORMANCE: "performance target",
    marks.FOR_TARGETS: "fewest that meet both targets",
    marks.FOR_OUT_OF_REACH: "targets out of reach",
    marks.FOR_COUNT: "count limit",
    marks.FOR_PRICE: "risk outweighs the cost",
}


class Figures(NamedTuple):
    """The chances of no two, and of no three, failed neighbours at the horizon."""

    r2: float
    r3: float


class Step(NamedTuple):
    """One replacement, and its segment's figures once it and all earlier ones are made."""

    sleeper: int
    r2: float
    r3: float
    reason: str


class SegmentAccount(NamedTuple):
    """Sleepers are numbered from 1 in their section. `holds_years` is set when the targets are out of reach."""

    first: int
    last: int
    before: Figures
    steps: tuple[Step, ...]
    after: Figures
    feasible: bool
    proven: bool
    holds_years: float | None


def account_for(
    choice: Choice,
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    now: int,
) -> list[SegmentAccount]:
    """One account for each segment of `choice`, which must have been made from this same known state."""
    bounds = choice.segments.bounds
    strip = marks.lay_out(known, model, bounds, now, choice.horizon_years)
    before = measure(strip.q, bounds).tolist()
    steps: list[list[Step]] = [[] for _ in before]
    home = choice.segments.holding(choice.sleepers)
    for pick in np.argsort(home, kind="stable").tolist():
        sleeper, segment = int(choice.sleepers[pick]), int(home[pick])
        strip.q[sleeper] = strip.best[sleeper]
        r2, r3 = measure(strip.q, bounds[segment : segment + 1])[0].tolist()
        steps[segment].append(
            Step(sleeper - int(bounds[segment, 2]) + 1, r2, r3, REASONS[choice.why[pick]]),
        )
    after = measure(strip.q, bounds).tolist()
    out_of_reach, unproven = choice.out_of_reach.tolist(), choice.unproven.tolist()
    return [
        SegmentAccount(
            first=first - low + 1,
            last=end - low,
            before=Figures(*before[segment]),
            steps=tuple(steps[segment]),
            after=Figures(*after[segment]),
            feasible=not out_of_reach[segment],
            proven=not unproven[segment],
            holds_years=_holds_years(known, model, rule, bounds, segment, now, choice.horizon_years)
            if out_of_reach[segment]
            else None,
        )
        for segment, (first, end, low, _) in enumerate(bounds.tolist())
    ]


def pair_risks(
    known: KnownTrack,
    model: SleeperModel,
    now: int,
    horizon_years: float,
    replaced: Ints,
    candidates: Ints,
) -> Floats:
    """Each segment's 1 - R2 once `replaced` are: with the `candidates` left, and with them replaced as well."""
    bounds = known.layout.segments.bounds
    strip = marks.lay_out(known, model, bounds, now, horizon_years)
    strip.q[replaced] = strip.best[replaced]
    left = measure(strip.q, bounds)[:, 0]
    new = failure_chance(model.shape, model.scale_years, 0.0, horizon_years)
    strip.q[candidates] = new if model.replacement == "new" else strip.best[candidates]
    return 1 - np.column_stack([left, measure(strip.q, bounds)[:, 0]])


def _holds_years(
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    bounds: Ints,
    segment: int,
    now: int,
    most: float,
) -> float:
    """How long the targets would hold with every failed sleeper replaced."""
    low, high = window(bounds, segment, 3)
    age_years = (now - known.laid[low:high]) / YEAR
    if model.replacement == "new":
        age_years[known.failed[low:high]] = 0.0
    local = np.clip(bounds[segment : segment + 1], low, high) - low
    life = (float(model.shape), float(model.scale_years), float(most))
    return longest_horizon(age_years, local, life, (float(rule.performance), float(rule.safety)))
