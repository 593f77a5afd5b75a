"""The substructure in a simulation. Each section's chance of failure stands still until a work lowers it."""

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.simulation.ledger import Item
from permway.simulation.railway import Railway
from permway.substructure.condition import RESTRICTION
from permway.track.layout import Substructure
from permway.track.reports import TonnageReport
from permway.track.units import NEVER, YEAR


class GroundWork:
    """Every work is ordered at the start, so `due` and `cost_per_km` are known then."""

    def __init__(self, railway: Railway) -> None:
        self._railway, self._known, self._layout = railway, railway.known, railway.layout
        self.due: Ints = np.full(len(self._layout.sections), NEVER, np.int64)
        self.cost_per_km: Floats = np.zeros(len(self.due))
        for section, job in self._known.substructure_ordered.items():
            if job.due is not None and (work := self._known.substructure[section].work(job.work)):
                self.due[section], self.cost_per_km[section] = max(job.due, 0), work.cost_per_km
        self._accrued = 0

    def times(self) -> list[int]:
        return sorted(set(self.due[self.due != NEVER].tolist())) if self._known.substructure else []

    def waiting(self, now: int) -> Flags:
        return self.due <= now

    def accrue(self, now: int) -> None:
        """Charge for the time since this was last called, as of its middle. Call it at each year's end."""
        if not self._known.substructure or now == self._accrued:
            return
        ledger, layout, kmh = (
            self._railway.ledger,
            self._layout,
            self._railway.setup.policy.substructure.restricted_kmh,
        )
        km_years, middle = (
            layout.length_km * (now - self._accrued) / YEAR,
            (now + self._accrued + 1) // 2,
        )
        ledger.add(
            Item.failing_km_years,
            middle,
            layout.every_section,
            km_years * self._known.substructure_chance,
        )
        restricted = (
            at for at, job in self._known.substructure_ordered.items() if job.level == RESTRICTION
        )
        slowed = np.array(
            [at for at in restricted if (layout.sections[at].speed_kmh or np.inf) > kmh],
            np.int64,
        )
        ledger.add(Item.restricted_km_years, middle, slowed, km_years[slowed])
        self._accrued = now

    def improve(self, now: int, sections: Ints) -> None:
        railway, known = self._railway, self._known
        if not len(sections):
            return
        self.accrue(now)
        railway.charge_by_length(Item.substructure_km, now, sections)
        railway.ledger.add(
            Item.substructure_works,
            now,
            sections,
            (self.cost_per_km * self._layout.length_km)[sections],
        )
        self.due[sections] = NEVER
        for section in sections.tolist():
            work = known.substructure[section].work(known.substructure_ordered.pop(section).work)
            assert work is not None
            known.set_substructure(section, Substructure(work.failure_probability))
            if railway.log:
                railway.log.completed(now, section, "improve-substructure", work=work.name)
        railway.answer(TonnageReport(now, sections, railway.tonnage_mgt(now)[sections]))
