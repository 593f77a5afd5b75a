"""A plain model of rail elements, stepped day by day, with every pass of every monitor drawn.

It shares no code with Permway, and the tests use it as a second opinion on the simulator. An
element is sound, then has a small crack (X1), then a large one (X2), and then breaks. Each of the
three stages lasts a Weibull time.
"""

from collections import Counter

import numpy as np

# An element's state is the number of stages that it has finished.
SOUND, X1, X2, BROKEN = range(4)
STAGES = ("ok", "x1", "x2")
NO_VISIT = np.inf


def step_daily(rails, monitors, elements, days, seed):
    """Return the mean counts for one element, under the names of Permway's metrics.

    *rails* and *monitors* are tables of a scenario. Periods and delays must be whole days, the
    stages' scales must be in months, and a monitor must state all its chances and delays.
    """
    rail = PlainRail(rails, elements, np.random.default_rng(seed))
    for day in range(1, days + 1):
        rail.make_visits(day)
        for monitor in monitors:
            if day % monitor["period_days"] == 0:
                rail.inspect(monitor, day)
        rail.make_visits(day)  # for the reports that allow no delay
    rail.count_breaks(rail.states_on(days) == BROKEN, days)  # those that nobody has found
    return {name: count / elements for name, count in rail.counts.items()}


class PlainRail:
    """The true state of some rail elements, and the visits that monitors have called for.

    Attributes:
        stage_ends: The day on which each stage ends, by stage and element.
        visit_due: The day on which a crew is to visit each element.
        counts: The totals so far, over all the elements.
    """

    def __init__(self, rails, elements, rng):
        self.rails = rails
        self.elements = elements
        self.rng = rng
        self.stage_ends = np.zeros((len(STAGES), elements))
        self.visit_due = np.full(elements, NO_VISIT)
        self.counts = Counter()
        self.start_lives(np.ones(elements, bool), day=0)

    def states_on(self, day):
        return (self.stage_ends <= day).sum(axis=0)

    def start_lives(self, starting, day, begins_cracked=False):
        """Draw new lives for the flagged elements. One that *begins_cracked* starts in X1."""
        count = int(starting.sum())
        sound_days, x1_days, x2_days = (self.draw_stage_days(stage, count) for stage in STAGES)
        sound_days = np.where(begins_cracked, 0.0, sound_days)
        self.stage_ends[:, starting] = day + np.cumsum([sound_days, x1_days, x2_days], axis=0)

    def draw_stage_days(self, stage, count):
        law = self.rails[stage]
        months = self.rng.weibull(law["shape"], count) * law["scale_months"]
        return months * 365.25 / 12

    def inspect(self, monitor, day):
        """Pass a monitor over every element, and call for a visit to each one that it reports."""
        states = self.states_on(day)
        chance_keys = ("false_alarm", "detect_x1", "detect_x2", "detect_broken")
        report_chances = np.array([monitor[key] for key in chance_keys])
        is_reported = self.rng.random(self.elements) < report_chances[states]
        confusion_chances = np.array([0, monitor["confuse_x1"], monitor["confuse_x2"], 0])
        is_confused = self.rng.random(self.elements) < confusion_chances[states]

        # A false alarm, or any crack, is called at least the mildest state that the monitor sees.
        mildest_state = X1 if monitor["detect_x1"] else X2
        other_crack_states = X1 + X2 - states
        reported = np.where(is_confused, other_crack_states, np.maximum(states, mildest_state))

        delays_days = np.array([0, monitor["repair_x1_days"], monitor["repair_x2_days"], 0])
        earliest_due = np.minimum(self.visit_due, day + delays_days[reported])
        self.visit_due[is_reported] = earliest_due[is_reported]

    def make_visits(self, day):
        """Visit the elements that are due, and deal with whatever is truly there."""
        states = self.states_on(day)
        visited = self.visit_due <= day
        cracked = visited & ((states == X1) | (states == X2))
        broken = visited & (states == BROKEN)
        self.counts["false_alarms"] += (visited & (states == SOUND)).sum()
        self.counts["rail_repairs"] += cracked.sum()
        self.count_breaks(broken, day)

        self.visit_due[visited] = NO_VISIT
        self.start_lives(broken, day)
        repair_failed = self.rng.random(cracked.sum()) > self.rails["repair_success"]
        self.start_lives(cracked, day, begins_cracked=repair_failed)

    def count_breaks(self, broken, day):
        """Count the flagged breaks, and the hours that they have been in the track by *day*."""
        broke_on = self.stage_ends[STAGES.index("x2"), broken]
        self.counts["broken_rails"] += broken.sum()
        self.counts["break_exposure_hours"] += 24 * (day - broke_on).sum()
