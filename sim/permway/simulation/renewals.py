"""Renewing whole sections in a simulation, which gives them new rails and sleepers."""

from collections.abc import Sequence

import numpy as np

from permway.arrays import Flags
from permway.decision.schedule import WorkPriority
from permway.simulation.asset import Asset, Backlog
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.railway import Railway


class Renewals:
    """The sections that are chosen for this year's renewals, until crews and money reach them."""

    def __init__(self, railway: Railway, dispatcher: Dispatcher, assets: Sequence[Asset]) -> None:
        self._railway = railway
        self._dispatcher = dispatcher
        self._assets = assets
        self._cost_per_km = railway.setup.spec.costs.renewal_per_km
        self._waiting: Flags = np.zeros(len(railway.layout.sections), np.bool_)
        self._saved_km = 0.0  # capacity carried over for a section that was too long to fit

    def queue(self) -> WorkQueue:
        return WorkQueue(WorkPriority.RENEWAL, self._serve)

    def choose_for_year(self) -> None:
        """Choose which of the sections on order are renewed in the coming year."""
        rule = self._railway.setup.policy.renewals
        if rule.km_per_year is None:
            return
        length_km = self._railway.layout.length_km
        is_affordable = self._dispatcher.is_affordable(self._cost_per_km)
        on_order = self._railway.known.renewal_ordered & is_affordable
        queue = self._dispatcher.worst_first(on_order, for_renewal=True)
        unused_km = self._saved_km + float(length_km[self._waiting].sum())
        chosen, self._saved_km = rule.share_out_year(length_km[queue], unused_km)
        self._waiting[:] = False
        self._waiting[queue[:chosen]] = True

    def backlog(self) -> Backlog:
        """Return what every renewal that is on order would cost."""
        return Backlog(planned_cost_per_km=self._railway.known.renewal_ordered * self._cost_per_km)

    def _serve(self, now: int) -> None:
        if not self._waiting.any():
            return
        railway = self._railway
        for asset in self._assets:
            asset.catch_up(now)
        sections = self._dispatcher.start_sections(
            now,
            self._waiting,
            self._cost_per_km,
            railway.setup.spec.hours.renewal_per_km,
            for_renewal=True,
        )
        railway.charge_by_length("renewed_km", now, sections)
        railway.restart_tonnage(now, sections)
        for asset in self._assets:
            asset.renew(now, sections)
        for section in sections.tolist():
            railway.known.section_renewed(section, now)
            if railway.log:
                railway.log.add_work(now, section, "renew-section")
