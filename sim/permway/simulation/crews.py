"""The crew-hours that a railway has each week."""

import math

from permway.arrays import Floats
from permway.scenario.policy_spec import Limits


class Crews:
    """Crew-hours, given out by the week.

    A job may start while any hours are left, and what it overruns comes out of the next weeks.
    Safety work (urgent repairs) may use the whole week's hours, whatever planned work has used.
    Planned work may use only the hours that neither kind has used yet.

    Attributes:
        limited: Whether the scenario limits crews at all. If not, the hours are infinite.
        safety_hours: The hours left this week for safety work. An overrun makes them negative.
        planned_hours: The same, for planned work.
    """

    def __init__(self, limits: Limits) -> None:
        self.limited = limits.crews is not None
        self._weekly_hours = math.inf
        if limits.crews is not None:
            self._weekly_hours = limits.crews * limits.hours_per_week
        self.safety_hours = self._weekly_hours
        self.planned_hours = self._weekly_hours

    def new_week(self) -> None:
        """Give out another week's hours. Those unused are lost, and an overrun is paid back."""
        self.safety_hours = min(self.safety_hours, 0.0) + self._weekly_hours
        self.planned_hours = min(self.planned_hours, 0.0) + self._weekly_hours

    def use(self, hours: float, *, safety: bool) -> None:
        self.planned_hours -= hours
        if safety:
            self.safety_hours -= hours


def how_many_start(hours: Floats, hours_left: float) -> int:
    """Return how many jobs, taken in order, begin before the hours run out.

    A job that takes no time never waits.
    """
    hours_before = hours.cumsum() - hours
    must_wait = (hours_before >= hours_left) & (hours > 0)
    return int(must_wait.argmax()) if must_wait.any() else len(hours)
