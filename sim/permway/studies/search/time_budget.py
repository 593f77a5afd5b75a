"""Sharing the time that a search is allowed between searching and confirming.

Confirming is simulating the search's best policies again, with new random draws.
"""

import time

from permway.parallel.worker_pool import Progress

_SEARCH_SHARE = 0.65  # of the time; the rest is for confirming
_PROGRESS_STEPS = 1000


class OutOfTimeError(Exception):
    """The search has used its share of the time, and must go on with what it has found."""


class TimeBudget:
    """The clock for one optimisation, which also reports its progress whenever it is checked."""

    def __init__(self, seconds: float, progress: Progress | None) -> None:
        self._seconds = seconds
        self._progress = progress
        self._started = time.monotonic()

    @property
    def elapsed_seconds(self) -> float:
        return time.monotonic() - self._started

    def check_search(self, generation: int, max_generations: int) -> None:
        """Raise OutOfTimeError if the search must stop."""
        share_done = _SEARCH_SHARE * generation / max_generations
        if self._report_progress(share_done) >= _SEARCH_SHARE:
            raise OutOfTimeError

    def has_time_to_confirm(self, share_confirmed: float) -> bool:
        share_done = _SEARCH_SHARE + (1 - _SEARCH_SHARE) * share_confirmed
        return self._report_progress(share_done) < 1

    def _report_progress(self, share_done: float) -> float:
        """Report the work done or the time used, whichever is further on. Return the time used.

        Both are shares of the whole.
        """
        share_used = self.elapsed_seconds / self._seconds
        if self._progress:
            share = min(max(share_done, share_used), 1)
            self._progress(round(_PROGRESS_STEPS * share), _PROGRESS_STEPS)
        return share_used
