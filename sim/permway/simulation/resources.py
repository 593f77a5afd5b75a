"""Crews and money. Safety work comes first for both."""

import math

from permway.arrays import Floats
from permway.scenario.policy_spec import Limits
from permway.simulation.ledger import PLANNED, UNAVOIDABLE, Ledger, year_of
from permway.track.units import YEAR


class Crews:
    """Crew-hours, given out by the week.

    A job may start while any hours are left, and what it overruns comes out of the next weeks. Safety work
    has the whole week's hours to itself, whatever planned work has used; planned work gets what both leave.
    """

    def __init__(self, limits: Limits) -> None:
        self.limited = limits.crews is not None
        self._weekly_hours = (
            math.inf if limits.crews is None else limits.crews * limits.hours_per_week
        )
        self.safety_hours = self.planned_hours = self._weekly_hours

    def new_week(self) -> None:
        self.safety_hours = min(self.safety_hours, 0.0) + self._weekly_hours
        self.planned_hours = min(self.planned_hours, 0.0) + self._weekly_hours

    def use(self, hours: float, *, safety: bool) -> None:
        self.planned_hours -= hours
        if safety:
            self.safety_hours -= hours

    def take_safety(self, hours: Floats) -> int:
        """Start as many of these jobs, in order, as the week allows. Returns how many."""
        started = can_start(hours, self.safety_hours)
        self.use(float(hours[:started].sum()), safety=True)
        return started


def can_start(hours: Floats, hours_left: float) -> int:
    """How many jobs, taken in order, begin before the hours run out. One that takes no time never waits."""
    held = (hours.cumsum() - hours >= hours_left) & (hours > 0)
    return int(held.argmax()) if held.any() else len(hours)


def can_pay(costs: Floats, money: float) -> int:
    """How many jobs, taken in order, the money covers."""
    return int(costs.cumsum().searchsorted(money + 1e-9 * max(money, 1.0), side="right"))


def money_for_planned_work(limits: Limits, ledger: Ledger, now: int) -> float:
    """What is left of the year's budget. Safety work and inspections are never held for money.

    Until the year's last instant, enough is kept back for them to cost as much as they did last year.
    """
    if limits.yearly_budget is None:
        return math.inf
    year = year_of(now)
    unavoidable = ledger.spent(UNAVOIDABLE, year)
    if year > 0 and now % YEAR:
        unavoidable = max(unavoidable, ledger.spent(UNAVOIDABLE, year - 1))
    return max(limits.yearly_budget - unavoidable - ledger.spent(PLANNED, year), 0.0)
