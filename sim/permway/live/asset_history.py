"""What a section's history says of each asset, beyond its age. No decision uses this; forecasts do."""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from permway.arrays import Flags, Floats
from permway.track.units import DAY

REMEMBERED = 60  # tests and grindings
_MOST_DAYS = 60_000


@dataclass
class AssetHistory:
    """`beside_failed` is the days that each sleeper has lain next to a failed one that has since been replaced.

    `failed_since` has the likeliest time of each known failure. `rail_laid` is when each element was last mended or
    renewed, NaN if never, and `rail_repaired` marks those where that was a repair, which may not have worked.
    """

    beside_failed: NDArray[np.uint16]
    rail_laid: Floats
    rail_repaired: Flags
    failed_since: dict[int, int] = field(default_factory=dict)

    @staticmethod
    def blank(sleepers: int, elements_per_rail: int) -> "AssetHistory":
        elements = 2 * elements_per_rail
        return AssetHistory(
            np.zeros(sleepers, np.uint16),
            np.full(elements, np.nan),
            np.zeros(elements, np.bool_),
        )

    def sleepers_seen(
        self,
        failed: Flags,
        seen: list[list[int]],
        laid: Floats,
        now: int,
        miss_chance: float,
    ) -> None:
        """A new failure is put midway since the last look, and further back for the looks that may have missed it."""
        looks, since = 0.5 + miss_chance / max(1 - miss_chance, 0.1), {}
        firsts = [first for first, _, _ in seen]
        for sleeper in np.flatnonzero(failed).tolist():
            if sleeper in self.failed_since:
                since[sleeper] = self.failed_since[sleeper]
                continue
            last = seen[bisect_right(firsts, sleeper + 1) - 1][2]
            since[sleeper] = min(round(max(now - looks * (now - last), laid[sleeper])), now)
        self.failed_since = since

    def sleepers_replaced(self, sleepers: list[int], laid: Floats, now: int) -> None:
        for sleeper in sleepers:
            if sleeper in self.failed_since:
                self.wear_round(
                    sleeper,
                    self.failed_since.pop(sleeper),
                    now,
                    laid,
                    self.beside_failed,
                )
        self.beside_failed[sleepers] = 0

    @staticmethod
    def wear_round(
        sleeper: int,
        since: int,
        until: float,
        laid: Floats,
        days: NDArray[np.uint16],
    ) -> None:
        """Add to `days` the time that a failed sleeper's two neighbours lay beside it."""
        for neighbour in (n for n in (sleeper - 1, sleeper + 1) if 0 <= n < len(days)):
            spell = max(until - max(since, float(laid[neighbour])), 0) / DAY
            days[neighbour] = min(int(days[neighbour]) + round(spell), _MOST_DAYS)
