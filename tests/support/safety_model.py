"""What is truly wrong along one line, and what people have said about it.

`safety_machine` keeps this model up to date as it acts on the service, and `safety_checks` holds
the service to it. It shares no code with the service. Where the record can fairly be read in two
ways, the model demands neither.

A place is so many metres along the line, which no change to sections or chainage can move. A time
is a number of days, as in `tests.support.live`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

BREAK = 100  # the size of a broken rail, in per cent of the head
NO_LIMIT = math.inf
NEVER = -math.inf

# These are typed from 49 CFR 213, and not read from Permway's rule pack.
CLASS_MPH = (0, 10, 25, 40, 60, 80)  # 213.9, by class. Track that meets no class is closed.
CROSSLEVEL_INCHES = (3, 2, 1.75, 1.25, 1)  # 213.63: the most that classes 1 to 5 allow
JOINT_BARS_MPH = 50  # 213.113: over a rail defect to which joint bars have been applied
MM_PER_INCH = 25.4


@dataclass
class Report:
    """Someone's word that a flaw is there, which nobody has answered yet.

    Attributes:
        size: Per cent of the head for a rail, a count for sleepers, and otherwise millimetres.
        days: When the flaw was seen, or when the report arrived if that was earlier.
        sent: The event that carried the report, unless it came in a table.
        upload: The id of that table's upload, unless it came as an event.
        most_mph: The lowest limit that the law has ever set for it. A limit never eases by itself.
        ended_easing: The flaw's `lifted_mph` and `eased_mph`, if this report put an end to them.
    """

    size: int
    days: float
    sent: dict | None
    upload: int | None
    most_mph: float = NO_LIMIT
    ended_easing: tuple[float, float | None] | None = None


@dataclass
class Flaw:
    """One place where something can be wrong. It must be open while it has any reports.

    Attributes:
        asset: "rail", "sleepers", "crosslevel", or "dip", for which the US pack has no limit.
        at_m: Its place. For a run of failed sleepers, this is where the run starts.
        in_doubt: Whether, with no reports left, the record may still fairly be read as open.
        last_work: The day of the latest work there.
        largest_ever: The largest size that has been reported, answered or not.
        lifted_mph: The speed of the tightest restriction that a planner has lifted from it. Only a
            tighter one is still required.
        eased_mph: The speed that joint bars allow, if they have been applied.
    """

    asset: str
    at_m: int
    reports: list[Report] = field(default_factory=list)
    in_doubt: bool = False
    last_work: float = NEVER
    largest_ever: int = 0
    lifted_mph: float = NO_LIMIT
    eased_mph: float | None = None

    @property
    def size(self):
        """The largest size among its unanswered reports."""
        return max((report.size for report in self.reports), default=0)

    @property
    def has_had_work(self):
        return self.last_work > NEVER

    @property
    def middle_m(self):
        """A place that is well inside the flaw, at which to look for its defect or restriction."""
        return self.at_m + 6 if self.asset == "sleepers" else self.at_m

    def is_break(self, size):
        """Return whether a report of this size would be of a broken rail."""
        return self.asset == "rail" and size == BREAK

    def note_work(self, days):
        self.last_work = max(self.last_work, days)

    def answer_reports(self, days):
        """Note that someone has mended the flaw, or has said that it was never there."""
        self.reports = []
        self.note_work(days)
        self.forget_easing()

    def withdraw(self, report):
        """Remove a report. If it was the worst, any easing that it ended holds again."""
        self.reports.remove(report)
        self.in_doubt |= self.has_had_work
        if report.ended_easing and self.size < report.size:
            lifted_mph, eased_mph = report.ended_easing
            self.lifted_mph = min(self.lifted_mph, lifted_mph)
            self.eased_mph = self.eased_mph or eased_mph

    def forget_easing(self):
        """Require the full restriction again, whatever has been lifted or eased."""
        self.lifted_mph = NO_LIMIT
        self.eased_mph = None


@dataclass
class Stretch:
    """The part of the line that one registered section covers."""

    name: str
    start_m: int
    end_m: int
    track_class: int = 4


class ImposedLimit(NamedTuple):
    """A place that lies inside a restriction which a planner has imposed."""

    at_m: int
    speed_kmh: float


@dataclass
class Line:
    """The whole model: the flaws, and the register and rules that the service was last given.

    Attributes:
        stretches: The sections. There may be gaps between them.
        first_km: The chainage at 0 m, which changes when the line is re-chained.
        has_pack: Whether the policy has the US rule pack.
        imposed_limits: Sample places under the planners' restrictions that have not been lifted.
    """

    flaws: list[Flaw]
    stretches: list[Stretch]
    first_km: float = 10.0
    has_pack: bool = True
    imposed_limits: list[ImposedLimit] = field(default_factory=list)

    def chainage_km(self, at_m):
        return round(self.first_km + at_m / 1000, 6)

    def place_m(self, chainage_km):
        return (chainage_km - self.first_km) * 1000

    def stretch_at(self, at_m):
        """Return the stretch that covers a place, or None if no section does."""
        for stretch in self.stretches:
            if stretch.start_m <= at_m < stretch.end_m:
                return stretch
        return None

    def flaws_on(self, stretch):
        return [flaw for flaw in self.flaws if self.stretch_at(flaw.at_m) is stretch]

    def flaws_in(self, asset):
        return [flaw for flaw in self.flaws if flaw.asset == asset]


def lawful_mph(flaw, report, track_class, has_pack, now):
    """Return the highest speed that 49 CFR 213 allows over a reported flaw on the day *now*."""
    if flaw.is_break(report.size):
        return 0  # with or without a rule pack
    if not has_pack or flaw.asset == "dip":
        return NO_LIMIT
    if flaw.asset == "sleepers":
        return 0  # Every run that is reported is longer than any class allows.
    if flaw.asset == "crosslevel":
        return _mph_over_crosslevel(report.size, track_class)
    return _mph_over_crack(report, track_class, now)


def _mph_over_crosslevel(size_mm, track_class):
    """Track that misses its class drops to the highest class that it meets (213.9 and 213.63)."""
    highest_class_met = sum(size_mm <= inches * MM_PER_INCH for inches in CROSSLEVEL_INCHES)
    return CLASS_MPH[highest_class_met] if highest_class_met < track_class else NO_LIMIT


def _mph_over_crack(report, track_class, now):
    """A crack is slowed further if it is large, or if its joint bars are overdue (213.113)."""
    head_percent = report.size
    days_allowed = 7 if head_percent >= 25 else 10
    if head_percent >= 60 or now > report.days + days_allowed:
        return 10
    return 30 if track_class >= 3 else NO_LIMIT
