"""What the railway knows about its track: the register, the reports so far, and the open orders.

This is all that the decision function (`permway.decision.decide`) sees of the track. It may differ
from the truth, since inspections miss things and the track wears between them.
"""

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.track.layout import Layout, Substructure
from permway.track.orders import GeometryJob, SubstructureJob, Work
from permway.track.reports import OK, GeometryReport, RailReport, Report, SleeperReport
from permway.track.units import NEVER

# Whether a sleeper's replacement is on order: no, for the next major campaign, or at once.
NO_ORDER, ORDERED_LATER, ORDERED_NOW = range(3)

COMPONENTS = ("rails", "sleepers", "fastenings", "ballast")
_SLEEPERS_COLUMN = COMPONENTS.index("sleepers")


class KnownTrack:
    """The known state of one section or of many. Only reports, orders and finished work change it.

    Arrays and dictionaries are indexed by sleeper, rail element or section, as `layout` has them.

    Attributes:
        laid: When each sleeper was new, in seconds on the clock, or NaN if its age is not known.
        failed: Whether each sleeper was failed when it was last seen.
        sleeper_order: NO_ORDER, ORDERED_LATER or ORDERED_NOW, for each sleeper.
        rail_state: The worst state reported of each rail element that is on order, or else OK.
        rail_due: When each element's repair is due, or NEVER if none is on order.
        rail_head_percent: The largest share of the rail's head (its top part) that was measured as
            cracked, for the elements on order that were measured.
        geometry: The open geometry jobs of each section, by their measure and distance.
        tonnage_mgt: What each section has carried since its renewal.
        failed_shares: A row for each section and a column for each of COMPONENTS. It has the share
            that was failed at the last count, or NaN if there has been no count.
        renewal_ordered: Whether each section's renewal is on order.
        substructure: What is known of the substructure, for the sections that have been studied.
        substructure_chance: Each section's chance of substructure failure, or 0 if not studied.
        substructure_ordered: The open substructure job, for the sections that have one.
    """

    def __init__(
        self,
        layout: Layout,
        laid: Floats,
        tonnage_mgt: Floats,
        failed_shares: Floats | None = None,
    ) -> None:
        section_count = len(layout.sections)
        if failed_shares is None:
            failed_shares = np.full((section_count, len(COMPONENTS)), np.nan)
        self.layout = layout

        self.laid = laid.copy()
        self.failed: Flags = np.zeros(layout.sleepers, np.bool_)
        self.sleeper_order: Codes = np.zeros(layout.sleepers, np.uint8)

        self.rail_state: Codes = np.zeros(layout.elements, np.uint8)
        self.rail_due: Ints = np.full(layout.elements, NEVER, np.int64)
        self.rail_head_percent: dict[int, float] = {}

        self.geometry: dict[int, dict[tuple[str, float], GeometryJob]] = {}

        self.tonnage_mgt = tonnage_mgt.copy()
        self.failed_shares: Floats = failed_shares.copy()
        self.renewal_ordered: Flags = np.zeros(section_count, np.bool_)

        self.substructure: dict[int, Substructure] = {}
        self.substructure_chance: Floats = np.zeros(section_count)
        self.substructure_ordered: dict[int, SubstructureJob] = {}
        for section, substructure in layout.substructures.items():
            self.set_substructure(section, substructure)

    def set_substructure(self, section: int, substructure: Substructure) -> None:
        self.substructure[section] = substructure
        self.substructure_chance[section] = substructure.failure_probability

    def reconsider_substructure(self, section: int) -> None:
        """Make the next decision order a section's substructure job afresh, with new figures.

        A deadline that is already running keeps running.
        """
        if job := self.substructure_ordered.get(section):
            self.substructure_ordered[section] = job._replace(stale=True)

    def record(self, report: Report) -> None:
        """Take in what a report says, before it is decided on.

        A rail or geometry report changes nothing here. Its defects are remembered through the
        orders that answer them.
        """
        if isinstance(report, RailReport | GeometryReport):
            return
        self.tonnage_mgt[report.sections] = report.tonnage_mgt
        if isinstance(report, SleeperReport):
            self._record_sleepers(report)

    def _record_sleepers(self, report: SleeperReport) -> None:
        layout = self.layout
        sections = report.sections
        if len(sections) == len(layout.sections):
            self.failed[:] = False
        else:
            for section in sections.tolist():
                self.failed[layout.sleepers_of(section)] = False
        self.failed[report.failed] = True

        failed_counts = layout.count_sleepers_by_section(report.failed)
        shares = failed_counts[sections] / layout.sleeper_counts[sections]
        self.failed_shares[sections, _SLEEPERS_COLUMN] = shares

    def open(self, work: Work) -> None:
        """Note that some work has been ordered, so that it is not ordered twice."""
        self.sleeper_order[work.sleepers_later] = ORDERED_LATER
        self.sleeper_order[work.sleepers_now] = ORDERED_NOW
        self.rail_state[work.elements] = work.elements_state
        self.rail_due[work.elements] = work.elements_due
        self.renewal_ordered[work.renewals] = True
        if work.elements_head_percent is not None:
            self._keep_largest_sizes(work.elements, work.elements_head_percent)
        for section, geometry_job in work.geometry:
            open_jobs = self.geometry.setdefault(section, {})
            open_jobs[geometry_job.measure, geometry_job.distance_km] = geometry_job
        for section, substructure_job in work.substructure:
            if substructure_job.level:  # a job at level 0 only ends the one that was open
                self.substructure_ordered[section] = substructure_job
            else:
                self.substructure_ordered.pop(section, None)

    def _keep_largest_sizes(self, elements: Ints, head_percent: Floats) -> None:
        for element, percent in zip(elements.tolist(), head_percent.tolist(), strict=True):
            if percent > self.rail_head_percent.get(element, 0.0):
                self.rail_head_percent[element] = percent

    def sleepers_replaced(self, sleepers: Ints | slice, time: int, *, new: bool) -> None:
        """Note that sleepers were replaced at *time*, so are neither failed nor on order.

        If the replacements are not *new*, each is taken to be as old as the sleeper it replaces.
        """
        self.failed[sleepers] = False
        self.sleeper_order[sleepers] = NO_ORDER
        if new:
            self.laid[sleepers] = time

    def rails_attended(self, elements: Ints | slice) -> None:
        """Close the orders on rail elements that were repaired, or were found to need nothing."""
        self.rail_state[elements] = OK
        self.rail_due[elements] = NEVER
        self.rail_head_percent = {
            element: percent
            for element, percent in self.rail_head_percent.items()
            if self.rail_state[element] != OK
        }

    def section_renewed(self, section: int, time: int) -> None:
        """Note that a section has new rails and sleepers. Its substructure stays as it was."""
        self.sleepers_replaced(self.layout.sleepers_of(section), time, new=True)
        self.rails_attended(self.layout.elements_of(section))
        self.geometry.pop(section, None)
        self.tonnage_mgt[section] = 0.0
        self.failed_shares[section] = np.nan
        self.renewal_ordered[section] = False
