"""What is wrong on the ground: flaws at so many metres along one line, and what people have said of each.

It shares no code with the service. Where the record allows either reading, it asks for neither.
"""

import math
from dataclasses import dataclass, field

BREAK = 100  # per cent of the head
CROSSLEVEL_INCHES = (3, 2, 1.75, 1.25, 1)
CLASS_MPH = (0, 10, 25, 40, 60, 80)


@dataclass
class Report:
    """Someone's word that a flaw is there, which nobody has answered."""

    size: int
    days: float
    sent: dict | None
    upload: int | None
    most_mph: float = math.inf


@dataclass
class Flaw:
    """One place on the ground. It is `in_doubt` if the record may fairly be read as open or as closed."""

    asset: str
    at_m: int
    reports: list = field(default_factory=list)
    in_doubt: bool = False
    last_work: float = -math.inf
    largest_ever: int = 0
    lifted_mph: float = math.inf
    eased_mph: float | None = None

    @property
    def size(self):
        return max((report.size for report in self.reports), default=0)

    def answered(self, days):
        self.reports = []
        self.last_work = max(self.last_work, days)
        self.lifted_mph = math.inf
        self.eased_mph = None


@dataclass
class Stretch:
    name: str
    start_m: int
    end_m: int
    track_class: int = 4


def lawful_mph(flaw, report, track_class, has_pack, now):
    """The most that 49 CFR 213 allows over a report, typed from the rule."""
    if flaw.asset == "rail" and report.size == BREAK:
        return 0
    if not has_pack or flaw.asset == "dip":
        return math.inf
    if flaw.asset == "sleepers":
        return 0
    if flaw.asset == "crosslevel":
        met = sum(report.size <= inches * 25.4 for inches in CROSSLEVEL_INCHES)
        return CLASS_MPH[met] if met < track_class else math.inf
    if report.size >= 60 or now > report.days + (7 if report.size >= 25 else 10):
        return 10
    return 30 if track_class >= 3 else math.inf
