"""The rails as a live asset. Their defects are cracks and breaks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from permway.decision.rail_limits import rail_test_period
from permway.decision.schedule import RailTestClock
from permway.live import protection
from permway.live.asset import EventHandler, RegisterChange, WorkKind
from permway.live.assets import rail_defects, rail_reports, rail_work
from permway.live.assets.spot_defects import SpotDefectAsset
from permway.live.defects import Defect, RailDefect
from permway.live.payloads import JOINT_BARS
from permway.live.policy import LivePolicy
from permway.live.relocating import Relocation
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.track.layout import RAILS
from permway.track.orders import Restriction
from permway.track.units import YEAR


class LiveRails(SpotDefectAsset):
    """The two rails of each section."""

    name = RailDefect.asset
    event_handlers: ClassVar[Mapping[str, EventHandler]] = {
        "rail.inspected": rail_reports.inspect_rails,
        "rail.broken": rail_reports.report_break,
    }
    work_kinds: ClassVar[Mapping[str, WorkKind]] = {
        "repair-rail": WorkKind(rail_work.repair_rail, required_field="rail"),
        "mend-broken-rail": WorkKind(rail_work.repair_rail, required_field="rail"),
        "grind-rails": WorkKind(rail_work.grind_rails, counts_closed_orders=False),
    }

    def status(self, state: SectionState, live: LivePolicy) -> dict[str, Any]:
        return {
            "rail_defects": state.defects.count(*RAILS),
            "rail_test_due": None if state.timeline.retired else _test_due(state, live),
        }

    def take_figures(self, update: SectionUpdate, change: RegisterChange) -> None:
        timeline = update.state.timeline
        if change.figures.rail_age_years is not None:
            timeline.rails_laid = update.event.time - change.figures.rail_age_years * YEAR
        if change.is_first:  # the rails count as tested when they are first registered
            timeline.tested_mgt = change.figures.tonnage_mgt or 0.0

    def review(self, update: SectionUpdate, *, class_changed: bool) -> None:
        for defect in update.state.defects.of_kind(RailDefect):
            is_judged = rail_defects.is_judged(update, defect)
            if is_judged != defect.judged:
                protection.store_defect(update, replace(defect, judged=is_judged))
            speed, tightening = rail_defects.speed_limits(update, defect, defect.size, defect.grown)
            protection.restrict(update, defect, speed, tightening)

    def renew(self, update: SectionUpdate) -> None:
        state = update.state
        time = update.event.time
        for defect in state.defects.of_kind(RailDefect):
            rail_defects.refresh_element(state, defect.rail, defect.at_km)
        state.asset_history.rail_laid[:] = time
        state.timeline.rails_laid = float(time)
        state.timeline.breaks = []
        state.timeline.tested = time
        state.timeline.tested_mgt = 0.0

    def carry_history(self, relocation: Relocation) -> None:
        source = relocation.source
        target = relocation.target
        on_target, on_source = relocation.pair_indices(
            source.section.elements_per_rail,
            target.section.elements_per_rail,
        )
        by_rail = (len(RAILS), -1)  # the shape with a row for each rail
        old = source.asset_history
        new = target.asset_history
        laid = old.rail_laid.reshape(by_rail)[:, on_source]
        new.rail_laid.reshape(by_rail)[:, on_target] = laid
        repaired = old.rail_repaired.reshape(by_rail)[:, on_source]
        new.rail_repaired.reshape(by_rail)[:, on_target] = repaired
        target.timeline.breaks += [
            (time, relocation.shift.to_target(distance_km))
            for time, distance_km in source.timeline.breaks
            if relocation.covers(distance_km)
        ]

    def carry_defect(self, relocation: Relocation, defect: Defect) -> None:
        assert isinstance(defect, RailDefect)
        moved = relocation.move_defect(defect)
        rail_defects.refresh_element(relocation.source, defect.rail, defect.at_km)
        rail_defects.refresh_element(relocation.target, moved.rail, moved.at_km)
        if moved.order:
            element = relocation.target.section.element_at(moved.at_km)
            relocation.move_order(moved.order, moved.start_km, moved.end_km, element=element)

    def _close(self, update: SectionUpdate, defect: Defect, status: str, note: str) -> None:
        assert isinstance(defect, RailDefect)
        rail_work.close_rail_defect(update, defect, status, note)

    def _speed_by_rule(
        self,
        update: SectionUpdate,
        defect: Defect,
        repair: str,
    ) -> Restriction | None:
        assert isinstance(defect, RailDefect)
        if repair.casefold() != JOINT_BARS:
            return None
        return rail_defects.speed_over_joint_bars(update, defect)


def _test_due(state: SectionState, live: LivePolicy) -> int | None:
    """Return when the rails must next be tested for cracks, or None if nothing requires it.

    A rule pack may want tests sooner after two years with many breaks. Those years are counted back
    from the last test or break, so that the answer does not depend on today's date.
    """
    timeline = state.timeline
    break_times = [time for time, _ in timeline.breaks]
    latest = max([timeline.tested, *break_times])
    years_ago = [(latest - time) // YEAR for time in break_times]
    breaks_in_last_year = years_ago.count(0)
    breaks_in_year_before = years_ago.count(1)
    period_days, period_mgt = rail_test_period(
        live.policy.monitors,
        live.policy.packs,
        state.section,
        breaks=(breaks_in_last_year, breaks_in_year_before),
    )
    # `known` holds this one section, at index 0.
    carried_mgt = float(state.known.tonnage_mgt[0]) - timeline.tested_mgt
    clock = RailTestClock(timeline.tested, carried_mgt, timeline.tonnage_at)
    return clock.due(period_days, period_mgt, state.section.annual_mgt)
