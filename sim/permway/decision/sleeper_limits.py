"""What rule packs require of sleepers."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.packs import Cluster, Pack, slowest
from permway.decision.policy import Policy
from permway.track.layout import Layout, Section
from permway.track.orders import Restriction


@lru_cache(maxsize=4)  # a simulation asks again at every inspection
def count_limits(policy: Policy, layout: Layout) -> tuple[Ints, ...]:
    """Each limit has a row for each section: the most that may be failed, and in how many consecutive sleepers."""
    fixed = filter(None, [policy.sleeper_rule.count_limit, *(pack.count_limit for pack in policy.packs)])
    limits = [[(limit.failed, limit.within)] * len(layout.sections) for limit in fixed]
    for pack in (pack for pack in policy.packs if pack.sound_sleepers):
        needs = ((*_sound_needed(pack, section), pack.class_of(section)) for section in layout.sections)
        limits.append([(max(within - sound[own], 0), within) for within, sound, own in needs])
    return tuple(np.array(limit, np.int64) for limit in limits)


def _sound_needed(pack: Pack, section: Section) -> tuple[int, tuple[int, ...]]:
    """The fewest sleepers that the rule's length can hold, and how many of them each class needs sound."""
    rule = pack.sound_sleepers
    assert rule is not None
    within = max(int(rule.within_km * section.sleepers / section.length_km + 1e-9), 1)
    return within, rule.at_least_on_curves if section.sharp_curves else rule.at_least


def restriction_at(policy: Policy, section: Section, failed: Flags, sleepers: Sequence[int]) -> Restriction | None:
    """The speeds to which track round these numbered sleepers drops, if it has too few sound ones for its class."""
    found = []
    for pack in (pack for pack in policy.packs if pack.sound_sleepers):
        within, needed = _sound_needed(pack, section)
        ones = np.ones(within, np.int64)
        worst = max(np.convolve(failed[max(n - within, 0) : n + within - 1], ones).max() for n in sleepers)
        met = [within - worst >= sound for sound in needed[: pack.class_of(section) + 1]]
        found.append(None if met[-1] else pack.dropped_to(met))
    return slowest(*found)


def cluster_at(policy: Policy, failed: Flags, sleepers: Sequence[int]) -> Cluster | None:
    """The most pressing rule on runs of failed sleepers that any of these is in."""
    rules = [rule for pack in policy.packs for rule in pack.clusters]
    if not rules:
        return None
    reach = max(rule.run for rule in rules)
    longest = max(_run(failed[n - 1 :: -1][:reach]) + _run(failed[n : n + reach]) for n in sleepers)
    return min((rule for rule in rules if longest >= rule.run), key=lambda rule: rule.days, default=None)


def _run(failed: Flags) -> int:
    return len(failed) if failed.all() else int(failed.argmin())
