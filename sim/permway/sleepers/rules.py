"""Choosing which of the sleepers that are known to have failed are replaced now.

Every rule breaks up runs of failed neighbours and keeps to any count limits. `clusters-only` does
no more, and `replace-all` leaves no failed sleeper at all. `greedy` and `optimal` replace enough
to meet each segment's reliability targets, and `risk-priced` whatever costs more to leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permway.arrays import Codes, Flags, Ints
from permway.sleepers.basic_rules import break_runs, enforce_count_limit, replace_every_failed
from permway.sleepers.greedy import meet_targets_greedily
from permway.sleepers.optimal import meet_targets_optimally
from permway.sleepers.risk_priced import replace_what_pays
from permway.sleepers.selection import (
    FOR_OUT_OF_REACH,
    FOR_POLICY,
    selected_sleepers,
    start_selection,
)
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.sleepers.targets import OUT_OF_REACH, REACHABLE, judge_segments
from permway.track.known import KnownTrack
from permway.track.layout import Segments


@dataclass(frozen=True)
class SleeperChoice:
    """The sleepers that a rule replaces now, and what it found in each segment.

    Attributes:
        sleepers: The sleepers to replace, in the order in which they were selected.
        reasons: Why each was selected, as one of the FOR_ constants of the module `selection`.
        horizon_years: How far ahead the targets had to hold.
        segments: The segments that were decided.
        out_of_reach: For each segment, whether no replacements could meet the targets.
        unproven: For each segment, whether `optimal` failed to prove that its answer is the fewest.
    """

    sleepers: Ints
    reasons: Codes
    horizon_years: float
    segments: Segments
    out_of_reach: Flags
    unproven: Flags


def choose_sleepers(
    known: KnownTrack,
    model: SleeperModel,
    rule: SleeperRule,
    segments: Segments,
    now: int,
    horizon_years: float,
    count_limits: Sequence[Ints],
) -> SleeperChoice:
    """Return the failed sleepers that *rule* replaces now. No rule leaves failed neighbours.

    *segments* must make up whole sections. *now* is in seconds, and risks are judged
    *horizon_years* after it. Each of *count_limits* has a row for each section: the most sleepers
    that may be left failed in a stretch, and how many sleepers that stretch has.
    """
    bounds = segments.bounds
    selection = start_selection(known, model, bounds, now, horizon_years)
    targets = (float(rule.performance), float(rule.safety))
    verdicts = judge_segments(selection, bounds, targets)
    out_of_reach = verdicts == OUT_OF_REACH
    unproven = np.zeros(len(bounds), np.bool_)

    if rule.name == "replace-all":
        replace_every_failed(selection, bounds, FOR_POLICY)
    if rule.pursues_targets:
        replace_every_failed(selection, bounds[out_of_reach], FOR_OUT_OF_REACH)
    if rule.name == "optimal":
        unproven = ~meet_targets_optimally(selection, bounds, verdicts, targets, rule.work_limit)
    break_runs(selection, bounds)
    if rule.pursues_targets:
        # For `optimal`, this finishes the segments on which its search gave up.
        reachable = bounds[verdicts == REACHABLE]
        meet_targets_greedily(selection, reachable, targets, known.layout.segment)

    for count_limit in count_limits:
        selected_before = selection.selected_count[0]
        enforce_count_limit(selection, bounds, count_limit[segments.section])
        if rule.name == "optimal":
            # The search did not know of the count limit, so its answer is no longer proven wherever
            # the limit adds a sleeper.
            added = selected_sleepers(selection)[selected_before:]
            unproven[segments.segment_of_sleepers(added)] = True

    if rule.name == "risk-priced":
        replace_what_pays(
            selection,
            bounds,
            float(rule.prices.cluster_2),
            float(rule.prices.cluster_3),
            float(rule.prices.extra_per_sleeper),
            float(rule.prices.visit),
        )

    sleepers = selected_sleepers(selection)
    reasons = selection.status[sleepers]
    return SleeperChoice(sleepers, reasons, horizon_years, segments, out_of_reach, unproven)
