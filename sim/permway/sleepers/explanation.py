"""Explaining a choice of sleepers, with the figures that an engineer or an auditor would ask for.

Each segment gets a table like Table 2 of Zhao et al. 2007. It shows R2 and R3, the chances of no
two and of no three failed sleepers in a row, first as found and then after each replacement.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.sleepers.rules import SleeperChoice
from permway.sleepers.segments import SECTION_FIRST, window
from permway.sleepers.selection import (
    FOR_COUNT,
    FOR_OUT_OF_REACH,
    FOR_PERFORMANCE,
    FOR_POLICY,
    FOR_PRICE,
    FOR_RUN,
    FOR_SAFETY,
    FOR_TARGETS,
    Selection,
    start_selection,
)
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.sleepers.targets import R2, longest_horizon, segment_reliabilities
from permway.stats.weibull import failure_chance
from permway.track.known import KnownTrack
from permway.track.units import YEAR

REASONS = {
    FOR_POLICY: "every failed sleeper is replaced",
    FOR_RUN: "failed neighbours",
    FOR_SAFETY: "safety target",
    FOR_PERFORMANCE: "performance target",
    FOR_TARGETS: "fewest that meet both targets",
    FOR_OUT_OF_REACH: "targets out of reach",
    FOR_COUNT: "count limit",
    FOR_PRICE: "risk outweighs the cost",
}


class Reliabilities(NamedTuple):
    """A segment's chances of no two, and of no three, failed neighbours at the horizon."""

    r2: float
    r3: float


class ReplacementStep(NamedTuple):
    """One replacement, and its segment's R2 and R3 once it and all earlier ones are made."""

    sleeper: int
    r2: float
    r3: float
    reason: str


class SegmentExplanation(NamedTuple):
    """What a rule did in one segment, and why. Sleepers are numbered from 1 in their section.

    Attributes:
        first: The segment's first sleeper.
        last: Its last sleeper.
        before: R2 and R3 with nothing replaced.
        steps: The replacements, in the order in which they were selected.
        after: R2 and R3 with every replacement made, those in neighbouring segments included.
        feasible: Whether any replacements could meet the targets.
        proven: False if the `optimal` rule could not prove that these replacements are the fewest.
        holds_years: How long the targets would hold with every failed sleeper replaced. It is None
            if they are feasible.
    """

    first: int
    last: int
    before: Reliabilities
    steps: tuple[ReplacementStep, ...]
    after: Reliabilities
    feasible: bool
    proven: bool
    holds_years: float | None


def explain_choice(
    choice: SleeperChoice,
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    now: int,
) -> list[SegmentExplanation]:
    """Return the explanation of each segment of a choice.

    The other arguments must be those with which the choice was made.
    """
    bounds = choice.segments.bounds
    selection = start_selection(known, model, bounds, now, choice.horizon_years)
    before = segment_reliabilities(selection.chance, bounds).tolist()
    steps = _replay_replacements(choice, selection)
    after = segment_reliabilities(selection.chance, bounds).tolist()
    out_of_reach = choice.out_of_reach.tolist()
    unproven = choice.unproven.tolist()

    explanations = []
    for segment, (first, end, section_first, _) in enumerate(bounds.tolist()):
        holds_years = None
        if out_of_reach[segment]:
            holds_years = _years_targets_can_hold(choice, segment, known, model, rule, now)
        explanation = SegmentExplanation(
            first=first - section_first + 1,
            last=end - section_first,
            before=Reliabilities(*before[segment]),
            steps=tuple(steps[segment]),
            after=Reliabilities(*after[segment]),
            feasible=not out_of_reach[segment],
            proven=not unproven[segment],
            holds_years=holds_years,
        )
        explanations.append(explanation)
    return explanations


def _replay_replacements(
    choice: SleeperChoice,
    selection: Selection,
) -> list[list[ReplacementStep]]:
    """Make each replacement in turn in `selection.chance`, and return each segment's steps."""
    bounds = choice.segments.bounds
    steps: list[list[ReplacementStep]] = [[] for _ in range(len(bounds))]
    segment_of_sleeper = choice.segments.segment_of_sleepers(choice.sleepers)
    for position in np.argsort(segment_of_sleeper, kind="stable").tolist():
        sleeper = int(choice.sleepers[position])
        segment = int(segment_of_sleeper[position])
        selection.chance[sleeper] = selection.chance_if_replaced[sleeper]
        r2, r3 = segment_reliabilities(selection.chance, bounds[segment : segment + 1])[0].tolist()
        number = sleeper - int(bounds[segment, SECTION_FIRST]) + 1
        steps[segment].append(ReplacementStep(number, r2, r3, REASONS[choice.reasons[position]]))
    return steps


def _years_targets_can_hold(
    choice: SleeperChoice,
    segment: int,
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    now: int,
) -> float:
    """Return how long a segment would meet the targets with every failed sleeper replaced."""
    bounds = choice.segments.bounds
    first, end = window(bounds, segment, 3)
    age_years = (now - known.laid[first:end]) / YEAR
    if model.replacement == "new":
        age_years[known.failed[first:end]] = 0.0
    bounds_in_window = np.clip(bounds[segment : segment + 1], first, end) - first
    targets = (float(rule.performance), float(rule.safety))
    return longest_horizon(
        age_years,
        bounds_in_window,
        float(model.shape),
        float(model.scale_years),
        float(choice.horizon_years),
        targets,
    )


def pair_risks(
    known: KnownTrack,
    model: SleeperModel,
    now: int,
    horizon_years: float,
    replaced: Ints,
    candidates: Ints,
) -> Floats:
    """Return every segment's chance of two failed neighbours, without and with some further work.

    The chances are for *horizon_years* after *now*, which is in seconds. The result has a row for
    each segment of the network. In both columns the failed sleepers in *replaced* have been
    replaced. In the second, so have the *candidates*, which need not have failed.
    """
    bounds = known.layout.segments.bounds
    selection = start_selection(known, model, bounds, now, horizon_years)
    chance = selection.chance
    chance[replaced] = selection.chance_if_replaced[replaced]
    r2_without = segment_reliabilities(chance, bounds)[:, R2]

    if model.replacement == "new":
        chance[candidates] = failure_chance(model.shape, model.scale_years, 0.0, horizon_years)
    else:
        chance[candidates] = selection.chance_if_replaced[candidates]
    r2_with = segment_reliabilities(chance, bounds)[:, R2]
    return 1 - np.column_stack([r2_without, r2_with])
