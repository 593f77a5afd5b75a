"""What rule packs require of sleepers: how many must be sound, and how soon to break up a cluster.

A *window* is a run of consecutive sleepers, starting anywhere, within which a limit counts them. A
track's *class* is a band of speed. Track with too few sound sleepers for its own class is slowed to
the highest class for which it has enough.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.packs import ClusterRule, Pack, slowest
from permway.decision.policy import Policy
from permway.track.layout import Layout, Section
from permway.track.orders import Restriction

_ROUNDING_SLACK = 1e-9  # so that a length of exactly so many sleepers is not rounded down


class _SoundSleeperLimit(NamedTuple):
    """A pack's rule on sound sleepers, as it applies to one section.

    Attributes:
        window: The fewest whole sleepers that the rule's length can hold.
        sound_by_class: How many of those must be sound, for each class of track.
        class_index: The section's own class.
    """

    pack: Pack
    window: int
    sound_by_class: tuple[int, ...]
    class_index: int

    @staticmethod
    def for_section(pack: Pack, section: Section) -> "_SoundSleeperLimit":
        rule = pack.sound_sleepers
        assert rule is not None
        sleepers_in_length = rule.within_km * section.sleepers / section.length_km
        return _SoundSleeperLimit(
            pack=pack,
            window=max(int(sleepers_in_length + _ROUNDING_SLACK), 1),
            sound_by_class=rule.at_least_on_curves if section.sharp_curves else rule.at_least,
            class_index=pack.class_index(section),
        )

    @property
    def most_failed(self) -> int:
        """How many in a window may be failed. It is negative if a window is too short to comply."""
        return self.window - self.sound_by_class[self.class_index]

    def restriction(self, failed_in_window: int) -> Restriction | None:
        """Return the speeds for a window with so many failed, or None if it meets its own class."""
        if failed_in_window <= self.most_failed:
            return None
        sound = self.window - failed_in_window
        lower_classes = self.sound_by_class[: self.class_index]
        return self.pack.highest_speeds_met([sound >= needed for needed in lower_classes])


@lru_cache(maxsize=4)  # a simulation asks again at every inspection
def count_limits(policy: Policy, layout: Layout) -> tuple[Ints, ...]:
    """Return every limit on failed sleepers that the policy and its packs set.

    Each limit is an array with a row for each section: the most sleepers that may be failed, and
    the length of the window in which they are counted.
    """
    stated_limits = [policy.sleeper_rule.count_limit]
    stated_limits += [pack.count_limit for pack in policy.packs]
    tables = [
        [(limit.failed, limit.within)] * len(layout.sections) for limit in stated_limits if limit
    ]
    for pack in policy.packs:
        if pack.sound_sleepers:
            limits = [_SoundSleeperLimit.for_section(pack, section) for section in layout.sections]
            tables.append([(max(limit.most_failed, 0), limit.window) for limit in limits])
    return tuple(np.array(table, np.int64) for table in tables)


def restriction_around(
    policy: Policy,
    section: Section,
    is_failed: Flags,
    numbers: Sequence[int],
) -> Restriction | None:
    """Return the speeds for the track around some sleepers, if too few are sound for its class.

    Args:
        is_failed: A flag for every sleeper of the section.
        numbers: The sleepers to look around, numbered from 1.
    """
    restrictions = []
    for pack in policy.packs:
        if pack.sound_sleepers:
            limit = _SoundSleeperLimit.for_section(pack, section)
            worst = max(_most_failed_around(is_failed, number, limit.window) for number in numbers)
            restrictions.append(limit.restriction(worst))
    return slowest(*restrictions)


def _most_failed_around(is_failed: Flags, number: int, window: int) -> int:
    """Return the most failed sleepers in any window that holds the sleeper with this number."""
    within_reach = is_failed[max(number - window, 0) : number + window - 1]
    failed_by_window = np.convolve(within_reach, np.ones(window, np.int64))  # a moving sum
    return int(failed_by_window.max())


class ShortStretch(NamedTuple):
    """A stretch of track, of any length, that is short of sound sleepers for its class.

    Attributes:
        first: The number of the failed sleeper at which it begins.
        last: The number of the failed sleeper at which it ends.
        speed: The speeds of the highest class that it does meet.
        cite: The regulation that it falls short of.
    """

    first: int
    last: int
    speed: Restriction
    cite: str


def short_stretches(policy: Policy, section: Section, failed: Ints) -> list[ShortStretch]:
    """Return every stretch of a section that has too few sound sleepers for its class.

    *failed* are the numbers of its failed sleepers, in ascending order.
    """
    stretches = []
    for pack in policy.packs:
        if pack.sound_sleepers is None or not len(failed):
            continue
        limit = _SoundSleeperLimit.for_section(pack, section)
        # The worst window always begins at a failed sleeper, so only those windows are counted.
        # Window i holds the failed sleepers failed[i : window_ends[i]].
        window_ends = failed.searchsorted(failed + limit.window)
        failed_counts = window_ends - np.arange(len(failed))
        bad_windows = np.flatnonzero(failed_counts > limit.most_failed)
        if not len(bad_windows):
            continue
        # Bad windows that share a failed sleeper make up one stretch.
        is_apart = bad_windows[1:] >= window_ends[bad_windows[:-1]]
        for windows in np.split(bad_windows, np.flatnonzero(is_apart) + 1):
            speed = limit.restriction(int(failed_counts[windows].max()))
            assert speed is not None
            first = int(failed[windows[0]])
            last = int(failed[window_ends[windows[-1]] - 1])
            stretches.append(ShortStretch(first, last, speed, pack.sound_sleepers.cite))
    return stretches


def cluster_rule(policy: Policy, is_failed: Flags, numbers: Sequence[int]) -> ClusterRule | None:
    """Return the rule with the fewest days, of those on clusters that hold any of these sleepers.

    Return None if no such cluster is long enough for any rule.

    Args:
        is_failed: A flag for every sleeper of the section.
        numbers: The sleepers to ask about, numbered from 1.
    """
    rules = [rule for pack in policy.packs for rule in pack.clusters]
    if not rules:
        return None
    reach = max(rule.run for rule in rules)
    longest_run = max(_run_through(is_failed, number, reach) for number in numbers)
    rules_reached = [rule for rule in rules if longest_run >= rule.run]
    return min(rules_reached, key=lambda rule: rule.days, default=None)


def _run_through(is_failed: Flags, number: int, reach: int) -> int:
    """Return how many failed sleepers lie in a row through one, looking *reach* each way."""
    this_and_before = is_failed[number - 1 :: -1][:reach]
    after = is_failed[number : number + reach]
    return _leading_run(this_and_before) + _leading_run(after)


def _leading_run(is_failed: Flags) -> int:
    """Return how many sleepers come before the first sound one."""
    return len(is_failed) if is_failed.all() else int(is_failed.argmin())
