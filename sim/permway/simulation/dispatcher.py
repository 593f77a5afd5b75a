"""Giving out crews and money to the work that waits for them.

Safety work is the repair of cracked rails and the sleeper replacements that cannot wait. It comes
first, and waits only for crews. All other work is planned, and waits for money as well.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.decision.schedule import WorkPriority, how_many_fit
from permway.simulation.crews import Crews, how_many_start
from permway.simulation.ledger import year_of
from permway.simulation.railway import Railway
from permway.track.units import YEAR


class WorkQueue(NamedTuple):
    """One kind of work that may have to wait. `serve(now)` does as much as the limits allow."""

    priority: WorkPriority
    serve: Callable[[int], None]


class Dispatcher:
    """Serves the queues of work in order of priority, and tells each how much it may do.

    Attributes:
        is_limited: Whether crews or money can hold up any work.
        safety_may_wait: Whether any safety work may be waiting for a crew.
    """

    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        self._budget = railway.setup.limits.yearly_budget
        self._safety_queues: list[WorkQueue] = []
        self._planned_queues: list[WorkQueue] = []
        self.crews = Crews(railway.setup.limits)
        self.is_limited = self.crews.limited or self._budget is not None
        self.safety_may_wait = False

    def set_queues(self, queues: Iterable[WorkQueue]) -> None:
        in_order = sorted(queues, key=lambda queue: queue.priority)
        self._safety_queues = [queue for queue in in_order if queue.priority.is_safety]
        self._planned_queues = [queue for queue in in_order if not queue.priority.is_safety]

    def new_week(self, now: int) -> None:
        self.crews.new_week()
        if self.safety_may_wait:
            self.serve_safety_work(now)
        self.serve_planned_work(now)

    def serve_safety_work(self, now: int) -> None:
        """Start the safety jobs that this week's hours allow."""
        self.safety_may_wait = False
        for queue in self._safety_queues:
            queue.serve(now)

    def serve_planned_work(self, now: int) -> None:
        """Do the planned work that the crews and the money allow."""
        for queue in self._planned_queues:
            queue.serve(now)

    def start_safety_jobs(self, hours: Floats) -> int:
        """Take crews for as many of these jobs, in order, as the week allows. Return how many."""
        started = how_many_start(hours, self.crews.safety_hours)
        self.crews.use(float(hours[:started].sum()), safety=True)
        if started < len(hours):
            self.safety_may_wait = True
        return started

    def start_sections(
        self,
        now: int,
        waiting: Flags,
        cost_per_km: Floats | float,
        hours_per_km: float,
        *,
        for_renewal: bool = False,
    ) -> Ints:
        """Take crews for planned work on as many whole sections as can go ahead, worst first.

        Those sections are taken out of *waiting*, and returned in ascending order. The caller does
        the work, and posts its cost. *for_renewal* is as in `worst_first`.
        """
        length_km = self._railway.layout.length_km
        queue = self.worst_first(waiting, for_renewal=for_renewal)
        costs = (length_km * cost_per_km)[queue]
        started = queue[: self.how_many_allowed(now, costs, length_km[queue] * hours_per_km)]
        self.crews.use(float(length_km[started].sum()) * hours_per_km, safety=False)
        waiting[started] = False
        return np.sort(started)

    def how_many_allowed(self, now: int, costs: Floats, hours: Floats) -> int:
        """Return how many planned jobs, taken in order, can be paid for and started."""
        paid_for = how_many_fit(costs, self.money_left(now))
        return min(paid_for, how_many_start(hours, self.crews.planned_hours))

    def worst_first(self, sections: Flags, *, for_renewal: bool = False) -> Ints:
        """Return the flagged sections, with the least reliable first.

        With *for_renewal*, the substructure is left out of account, as a renewal does not mend it.
        """
        order = self._railway.ranking.worst_first(for_renewal=for_renewal)
        return order[sections[order]]

    def is_affordable(self, cost_per_km: Floats | float) -> Flags:
        """Return the sections on which a whole year's budget could pay for some work.

        Other sections must be kept out of its queue, or they would hold up the rest for ever.
        """
        budget = math.inf if self._budget is None else self._budget
        return self._railway.layout.length_km * cost_per_km <= budget

    def money_left(self, now: int) -> float:
        """Return what is left of the year's budget for planned work.

        Safety work and inspections are never held for money. Until the year's last instant, enough
        is kept back for them to cost as much as they did last year.
        """
        if self._budget is None:
            return math.inf
        ledger = self._railway.ledger
        year = year_of(now)
        unavoidable = ledger.spent(ledger.items.unavoidable, year)
        is_last_instant = now % YEAR == 0
        if year > 0 and not is_last_instant:
            unavoidable = max(unavoidable, ledger.spent(ledger.items.unavoidable, year - 1))
        return max(self._budget - unavoidable - ledger.spent(ledger.items.planned, year), 0.0)
