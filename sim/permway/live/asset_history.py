"""What a section's history says of each sleeper and rail element, beyond its age.

Forecasts start from this. No decision uses it.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from permway.arrays import Flags, Floats
from permway.track.layout import RAILS
from permway.track.units import DAY

PASSES_REMEMBERED = 60  # how many earlier rail tests, and grindings, a section's timeline keeps
_MOST_DAYS = 60_000  # so that a count of days fits in 16 bits
_LEAST_DETECTION_CHANCE = 0.1  # so that the number of expected misses cannot grow without limit


@dataclass
class AssetHistory:
    """The past of one section's assets, by the index of each sleeper or rail element.

    Times are seconds on the clock.

    Attributes:
        beside_failed: The days that each sleeper has lain next to failed sleepers that have since
            been replaced. A sleeper wears faster while it carries a failed neighbour's load.
        rail_laid: When each rail element was last mended or renewed, or NaN if it never was.
        rail_repaired: Whether that work was a repair, which may not have removed the crack.
        failed_since: The likeliest time at which each sleeper that is known to be failed did fail.
    """

    beside_failed: NDArray[np.uint16]
    rail_laid: Floats
    rail_repaired: Flags
    failed_since: dict[int, int] = field(default_factory=dict)

    @staticmethod
    def blank(sleepers: int, elements_per_rail: int) -> "AssetHistory":
        """Return the history of a section to which nothing has happened yet."""
        elements = len(RAILS) * elements_per_rail
        return AssetHistory(
            beside_failed=np.zeros(sleepers, np.uint16),
            rail_laid=np.full(elements, np.nan),
            rail_repaired=np.zeros(elements, np.bool_),
        )

    def estimate_failure_times(
        self,
        failed: Flags,
        seen: list[list[int]],
        laid: Floats,
        now: int,
        miss_chance: float,
    ) -> None:
        """Estimate when each sleeper that an inspection newly found failed did fail.

        The estimate is midway between the last inspection and this one. It goes back by one more
        such interval for each inspection that is expected to have missed the failure.

        Args:
            failed: Whether each sleeper is now known to be failed.
            seen: Runs of sleepers, as they were before this inspection. Each is its first number,
                its last, and when it was last inspected. A sleeper's number is its index plus 1.
            laid: When each sleeper was new.
            now: The time of this inspection.
            miss_chance: The chance that an inspection misses a failed sleeper.
        """
        expected_misses = miss_chance / max(1 - miss_chance, _LEAST_DETECTION_CHANCE)
        intervals_ago = 0.5 + expected_misses
        first_numbers = [first for first, _, _ in seen]
        failed_since = {}
        for sleeper in np.flatnonzero(failed).tolist():
            if sleeper in self.failed_since:
                failed_since[sleeper] = self.failed_since[sleeper]
                continue
            run = bisect_right(first_numbers, sleeper + 1) - 1
            _, _, last_inspected = seen[run]
            estimate = max(now - intervals_ago * (now - last_inspected), laid[sleeper])
            failed_since[sleeper] = min(round(estimate), now)
        self.failed_since = failed_since

    def sleepers_replaced(self, sleepers: list[int], laid: Floats, now: int) -> None:
        """Add the wear that these sleepers put on their neighbours while failed. Clear theirs."""
        for sleeper in sleepers:
            if sleeper in self.failed_since:
                since = self.failed_since.pop(sleeper)
                self.add_neighbour_wear(
                    sleeper,
                    since,
                    until=now,
                    laid=laid,
                    days=self.beside_failed,
                )
        self.beside_failed[sleepers] = 0

    @staticmethod
    def add_neighbour_wear(
        sleeper: int,
        since: int,
        until: float,
        laid: Floats,
        days: NDArray[np.uint16],
    ) -> None:
        """Add to each neighbour's entry in *days* the time that it lay beside a failed sleeper.

        The sleeper was failed from *since* to *until*. *laid* is when each sleeper was new.
        """
        for neighbour in (sleeper - 1, sleeper + 1):
            if 0 <= neighbour < len(days):
                beside_since = max(since, float(laid[neighbour]))
                days_beside = max(until - beside_since, 0) / DAY
                days[neighbour] = min(int(days[neighbour]) + round(days_beside), _MOST_DAYS)
