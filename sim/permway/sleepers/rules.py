"""Applying one of the five rules to the known sleepers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permway.arrays import Codes, Flags, Ints
from permway.sleepers.clearing import break_runs, enforce_count_limit, replace_every_failed
from permway.sleepers.greedy import meet_targets_greedily
from permway.sleepers.optimal import meet_targets_optimally
from permway.sleepers.priced import replace_what_pays
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.sleepers.strip import FOR_OUT_OF_REACH, FOR_POLICY, Strip, lay_out
from permway.sleepers.targets import OUT_OF_REACH, SHORT, assess
from permway.track.known import KnownTrack
from permway.track.layout import Segments


@dataclass(frozen=True)
class Choice:
    """What a rule replaces now, in the order chosen, and what it found in each segment."""

    sleepers: Ints
    why: Codes
    horizon_years: float
    segments: Segments
    out_of_reach: Flags
    unproven: Flags


def choose(
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    segments: Segments,
    now: int,
    horizon_years: float,
    count_limits: Sequence[Ints],
) -> Choice:
    """Apply `rule` to `segments`, which must make up whole sections. Each count limit has a row for each section."""
    bounds = segments.bounds
    strip = lay_out(known, model, bounds, now, horizon_years)
    targets = (float(rule.performance), float(rule.safety))
    standing = assess(strip, bounds, targets)
    out_of_reach = standing == OUT_OF_REACH
    unproven = np.zeros(len(bounds), np.bool_)

    if rule.name == "replace-all":
        replace_every_failed(strip, bounds, FOR_POLICY)
    if rule.pursues_targets:
        replace_every_failed(strip, bounds[out_of_reach], FOR_OUT_OF_REACH)
    if rule.name == "optimal":
        unproven = ~meet_targets_optimally(strip, bounds, standing, targets, rule.work_limit)
    break_runs(strip, bounds)
    if rule.pursues_targets:  # for `optimal`, this finishes whatever passed the work limit
        meet_targets_greedily(strip, bounds[standing == SHORT], targets, known.layout.segment)
    for limit in count_limits:
        before = strip.picked[0]
        enforce_count_limit(strip, bounds, limit[segments.section])
        if rule.name == "optimal":  # the search did not know of the limit
            unproven[segments.holding(_picks(strip)[before:])] = True
    if rule.name == "risk-priced":
        p = rule.prices
        prices = (
            float(p.cluster_2),
            float(p.cluster_3),
            float(p.extra_per_sleeper),
            float(p.visit),
        )
        replace_what_pays(strip, bounds, prices)

    sleepers = _picks(strip)
    return Choice(sleepers, strip.mark[sleepers], horizon_years, segments, out_of_reach, unproven)


def _picks(strip: Strip) -> Ints:
    return strip.picks[: strip.picked[0]]
