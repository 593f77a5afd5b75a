"""What the railway knows about its track: the register, the reports so far, and the open orders."""

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.track.layout import Layout, Substructure
from permway.track.orders import GeometryJob, SubstructureJob, Work
from permway.track.reports import OK, GeometryReport, RailReport, Report, SleeperReport
from permway.track.units import NEVER

NO_ORDER, ORDERED_LATER, ORDERED_NOW = range(3)
COMPONENTS = ("rails", "sleepers", "fastenings", "ballast")
_SLEEPERS = COMPONENTS.index("sleepers")


class KnownTrack:
    """The known state of one section or of many. Only reports, orders and finished work change it.

    `laid` is when each sleeper was new, on the clock. `failed_shares` has a row for each section and a column
    for each of COMPONENTS: the share found failed at the last count, or NaN if it was never counted. `geometry` has
    each section's open jobs, by measure and distance. `ground_chance` is 0 for a section that is not in `ground`.
    """

    def __init__(
        self,
        layout: Layout,
        laid: Floats,
        tonnage_mgt: Floats,
        failed_shares: Floats | None = None,
    ) -> None:
        sections = len(layout.sections)
        self.layout = layout
        self.laid = laid.copy()
        self.failed: Flags = np.zeros(layout.sleepers, np.bool_)
        self.sleeper_order: Codes = np.zeros(layout.sleepers, np.uint8)
        self.rail_state: Codes = np.zeros(layout.elements, np.uint8)
        self.rail_due: Ints = np.full(layout.elements, NEVER, np.int64)
        self.rail_head_percent: dict[int, float] = {}
        self.geometry: dict[int, dict[tuple[str, float], GeometryJob]] = {}
        self.tonnage_mgt = tonnage_mgt.copy()
        uncounted = np.full((sections, len(COMPONENTS)), np.nan)
        self.failed_shares: Floats = uncounted if failed_shares is None else failed_shares.copy()
        self.renewal_ordered: Flags = np.zeros(sections, np.bool_)
        self.substructure: dict[int, Substructure] = {}
        self.substructure_chance: Floats = np.zeros(sections)
        self.substructure_ordered: dict[int, SubstructureJob] = {}
        for section, substructure in layout.substructures.items():
            self.set_substructure(section, substructure)

    def set_substructure(self, section: int, substructure: Substructure) -> None:
        self.substructure[section], self.substructure_chance[section] = (
            substructure,
            substructure.failure_probability,
        )

    def reconsider_substructure(self, section: int) -> None:
        """Have the next decision order afresh, with new figures. A deadline that is running keeps running."""
        if job := self.substructure_ordered.get(section):
            self.substructure_ordered[section] = job._replace(stale=True)

    def record(self, report: Report) -> None:
        """Take in a report. A rail or geometry defect is remembered through the order that answers it."""
        if isinstance(report, RailReport | GeometryReport):
            return
        self.tonnage_mgt[report.sections] = report.tonnage_mgt
        if isinstance(report, SleeperReport):
            self._record_sleepers(report)

    def _record_sleepers(self, report: SleeperReport) -> None:
        layout, sections = self.layout, report.sections
        everywhere = len(sections) == len(layout.sections)
        for span in [slice(None)] if everywhere else map(layout.sleepers_of, sections.tolist()):
            self.failed[span] = False
        self.failed[report.failed] = True
        counts = layout.sleepers_by_section(report.failed)
        self.failed_shares[sections, _SLEEPERS] = counts[sections] / layout.sleeper_counts[sections]

    def open(self, work: Work) -> None:
        """Note that `work` has been ordered, so that it is not ordered twice."""
        self.sleeper_order[work.sleepers_later] = ORDERED_LATER
        self.sleeper_order[work.sleepers_now] = ORDERED_NOW
        self.rail_state[work.elements] = work.elements_state
        self.rail_due[work.elements] = work.elements_due
        self.renewal_ordered[work.renewals] = True
        if work.elements_head_percent is not None:
            for element, percent in zip(
                work.elements.tolist(),
                work.elements_head_percent.tolist(),
                strict=True,
            ):
                if percent > self.rail_head_percent.get(element, 0.0):
                    self.rail_head_percent[element] = percent
        for section, job in work.geometry:
            self.geometry.setdefault(section, {})[job.measure, job.distance_km] = job
        for section, called_for in work.substructure:
            self.substructure_ordered[section] = called_for
            if not called_for.level:
                del self.substructure_ordered[section]

    def sleepers_replaced(self, sleepers: Ints | slice, time: int, *, new: bool) -> None:
        self.failed[sleepers] = False
        self.sleeper_order[sleepers] = NO_ORDER
        if new:
            self.laid[sleepers] = time

    def rails_attended(self, elements: Ints | slice) -> None:
        self.rail_state[elements] = OK
        self.rail_due[elements] = NEVER
        self.rail_head_percent = {
            at: size for at, size in self.rail_head_percent.items() if self.rail_state[at]
        }

    def section_renewed(self, section: int, time: int) -> None:
        self.sleepers_replaced(self.layout.sleepers_of(section), time, new=True)
        self.rails_attended(self.layout.elements_of(section))
        self.geometry.pop(section, None)
        self.tonnage_mgt[section] = 0.0
        self.failed_shares[section] = np.nan
        self.renewal_ordered[section] = False
