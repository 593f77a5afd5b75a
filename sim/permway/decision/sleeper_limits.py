"""What rule packs require of sleepers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.packs import ClusterRule, Pack, slowest
from permway.decision.policy import Policy
from permway.track.layout import Layout, Section
from permway.track.orders import Restriction


@lru_cache(maxsize=4)  # a simulation asks again at every inspection
def count_limits(policy: Policy, layout: Layout) -> tuple[Ints, ...]:
    """Each limit has a row for each section: the most that may be failed, and in how many consecutive sleepers."""
    fixed = filter(
        None,
        [policy.sleeper_rule.count_limit, *(pack.count_limit for pack in policy.packs)],
    )
    limits = [[(limit.failed, limit.within)] * len(layout.sections) for limit in fixed]
    for pack in (pack for pack in policy.packs if pack.sound_sleepers):
        needs = (
            (*_sound_needed(pack, section), pack.class_of(section)) for section in layout.sections
        )
        limits.append([(max(within - sound[own], 0), within) for within, sound, own in needs])
    return tuple(np.array(limit, np.int64) for limit in limits)


def _sound_needed(pack: Pack, section: Section) -> tuple[int, tuple[int, ...]]:
    """The fewest sleepers that the rule's length can hold, and how many of them each class needs sound."""
    rule = pack.sound_sleepers
    assert rule is not None
    within = max(int(rule.within_km * section.sleepers / section.length_km + 1e-9), 1)
    return within, rule.at_least_on_curves if section.sharp_curves else rule.at_least


def restriction_at(
    policy: Policy,
    section: Section,
    failed: Flags,
    sleepers: Sequence[int],
) -> Restriction | None:
    """The speeds to which track round these numbered sleepers drops, if it has too few sound ones for its class."""
    found = []
    for pack in (pack for pack in policy.packs if pack.sound_sleepers):
        within, _ = _sound_needed(pack, section)
        ones = np.ones(within, np.int64)
        worst = max(
            np.convolve(failed[max(n - within, 0) : n + within - 1], ones).max() for n in sleepers
        )
        found.append(_dropped_to(pack, section, int(worst)))
    return slowest(*found)


def _dropped_to(pack: Pack, section: Section, most_failed: int) -> Restriction | None:
    """Return the speeds for track with so many failed in the rule's length, if it misses its class."""
    within, needed = _sound_needed(pack, section)
    met = [within - most_failed >= sound for sound in needed[: pack.class_of(section) + 1]]
    return None if met[-1] else pack.dropped_to(met)


class ShortStretch(NamedTuple):
    """Track with too few sound sleepers for its class, from one failed sleeper to another."""

    first: int
    last: int
    speed: Restriction
    cite: str


def short_stretches(policy: Policy, section: Section, failed: Ints) -> list[ShortStretch]:
    """Return every stretch that misses its class. *failed* are sleeper numbers, in ascending order."""
    stretches = []
    for pack in policy.packs:
        if pack.sound_sleepers is None or not len(failed):
            continue
        within, needed = _sound_needed(pack, section)
        # The worst window of the rule's length always begins at a failed sleeper.
        ends = failed.searchsorted(failed + within)
        counts = ends - np.arange(len(failed))
        starts = np.flatnonzero(within - counts < needed[pack.class_of(section)])
        if not len(starts):
            continue
        apart = np.flatnonzero(starts[1:] >= ends[starts[:-1]]) + 1
        for windows in np.split(starts, apart):
            speed = _dropped_to(pack, section, int(counts[windows].max()))
            assert speed is not None
            first = int(failed[windows[0]])
            last = int(failed[ends[windows[-1]] - 1])
            stretches.append(ShortStretch(first, last, speed, pack.sound_sleepers.cite))
    return stretches


def cluster_at(policy: Policy, failed: Flags, sleepers: Sequence[int]) -> ClusterRule | None:
    """The most pressing rule on runs of failed sleepers that any of these is in."""
    rules = [rule for pack in policy.packs for rule in pack.clusters]
    if not rules:
        return None
    reach = max(rule.run for rule in rules)
    longest = max(_run(failed[n - 1 :: -1][:reach]) + _run(failed[n : n + reach]) for n in sleepers)
    return min(
        (rule for rule in rules if longest >= rule.run),
        key=lambda rule: rule.days,
        default=None,
    )


def _run(failed: Flags) -> int:
    return len(failed) if failed.all() else int(failed.argmin())
