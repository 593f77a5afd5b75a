"""Major campaigns in a simulation: the planned rounds of sleeper replacement.

A failed sleeper that need not be replaced at once is *deferred* to the next campaign. When that
falls due, the sections are worked through, least reliable first, as crews and money allow.
"""

from collections.abc import Callable

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.schedule import how_many_fit
from permway.simulation.asset import Backlog
from permway.simulation.dispatcher import Dispatcher
from permway.simulation.railway import Railway
from permway.track.known import ORDERED_LATER


class Campaigns:
    """The campaign on each section. It costs so much a km to set up, and then so much a sleeper."""

    def __init__(
        self,
        railway: Railway,
        dispatcher: Dispatcher,
        replace_sleepers: Callable[[int, Ints], None],
    ) -> None:
        self._railway = railway
        self._dispatcher = dispatcher
        self._replace_sleepers = replace_sleepers
        self._layout = railway.layout
        self._costs = railway.setup.spec.costs
        self._hours = railway.setup.spec.hours
        self._unfinished: Flags = np.zeros(len(self._layout.sections), np.bool_)
        self._unstarted: Flags = np.zeros(len(self._layout.sections), np.bool_)

    def call(self) -> None:
        """Call for a campaign everywhere. One still waiting from last time becomes part of it."""
        self._unfinished[:] = True
        self._unstarted[:] = True

    def cancel(self, sections: Ints) -> None:
        self._unfinished[sections] = False
        self._unstarted[sections] = False

    def held_up(self, now: int) -> Ints:
        """Return the sections whose campaign cannot be finished at once, in ascending order."""
        queue = self._dispatcher.worst_first(self._unfinished)
        return np.sort(queue[self._how_many_finish(now, queue, self._deferred()) :])

    def serve(self, now: int) -> None:
        """Finish the campaigns that can be finished, worst section first, and begin on the next."""
        if not self._unfinished.any():
            return
        queue = self._dispatcher.worst_first(self._unfinished)
        deferred = self._deferred()
        finished = self._how_many_finish(now, queue, deferred)
        if finished:
            is_finished = np.zeros(len(self._layout.sections), np.bool_)
            is_finished[queue[:finished]] = True
            on_those = np.repeat(is_finished, self._layout.count_sleepers_by_section(deferred))
            self._work(now, queue[:finished], deferred[on_those])
            self._unfinished[is_finished] = False
        if finished < len(queue):
            section = int(queue[finished])
            on_it = self._layout.section_of_sleepers(deferred) == section
            self._do_part(now, section, deferred[on_it])

    def backlog(self) -> Backlog:
        """Return what the campaigns that are waiting would cost."""
        setting_up = Backlog(planned_cost_per_km=self._unstarted * self._costs.major_per_km)
        if not self._unfinished.any():
            return setting_up
        sleepers = self._unfinished * self._layout.count_sleepers_by_section(self._deferred())
        return setting_up._replace(planned_cost=sleepers * self._costs.sleeper_major)

    def _do_part(self, now: int, section: int, sleepers: Ints) -> None:
        """Take one section's campaign as far as it can go, a sleeper at a time.

        Each sleeper is one step, and the first step also bears the cost of setting up. With no
        sleepers to replace, there is a single step, which only sets up.
        """
        setting_up_km = np.zeros(max(len(sleepers), 1))
        if self._unstarted[section]:
            setting_up_km[0] = self._layout.length_km[section]
        sleepers_a_step = min(len(sleepers), 1)
        steps = self._dispatcher.how_many_allowed(
            now,
            setting_up_km * self._costs.major_per_km + sleepers_a_step * self._costs.sleeper_major,
            setting_up_km * self._hours.major_per_km + sleepers_a_step * self._hours.sleeper_major,
        )
        if steps:
            self._work(now, np.array([section], np.int64), sleepers[:steps])
            self._unfinished[section] = steps < len(sleepers)

    def _work(self, now: int, sections: Ints, sleepers: Ints) -> None:
        """Set up on those of *sections* that need it, and replace these sleepers."""
        starting = np.sort(sections[self._unstarted[sections]])
        self._unstarted[starting] = False
        self._railway.charge_by_length("major_km", now, starting)
        self._replace_sleepers(now, sleepers)
        setting_up_hours = float(self._layout.length_km[starting].sum()) * self._hours.major_per_km
        sleeper_hours = len(sleepers) * self._hours.sleeper_major
        self._dispatcher.crews.use(setting_up_hours + sleeper_hours, safety=False)

    def _how_many_finish(self, now: int, queue: Ints, deferred: Ints) -> int:
        """Return how many of the campaigns in *queue* there are hours and money to finish."""
        sleepers = self._layout.count_sleepers_by_section(deferred)[queue]
        setting_up_km = self._layout.length_km[queue] * self._unstarted[queue]
        costs = setting_up_km * self._costs.major_per_km + sleepers * self._costs.sleeper_major
        hours = setting_up_km * self._hours.major_per_km + sleepers * self._hours.sleeper_major
        return min(
            how_many_fit(costs, self._dispatcher.money_left(now)),
            how_many_fit(hours, max(self._dispatcher.crews.planned_hours, 0.0)),
        )

    def _deferred(self) -> Ints:
        return np.flatnonzero(self._railway.known.sleeper_order == ORDERED_LATER)
