"""Brute-force answers about a short row of sleepers, to set beside the decision function's.

Only `Row.decide` uses Permway. As in Zhao et al. 2007, R2 and R3 are the chances of having no two,
and no three, failed sleepers in a row. The performance target is for R2, and the safety target R3.
"""

import math
from itertools import combinations, groupby, product

import numpy as np

from permway.decision.decide import decide
from permway.decision.policy import Policy
from permway.sleepers.settings import SleeperModel, SleeperRule
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import SleeperReport
from permway.track.units import YEAR
from tests.support.plain_model import chance_of_no_run

# The Weibull life of every sleeper in a `Row`.
SHAPE = 3.0
SCALE_YEARS = 20.0


def failure_patterns(failure_chances):
    """Yield every pattern of failures, as the lengths of its failed runs and its probability."""
    possible_states = [(True,) if chance == 1 else (False, True) for chance in failure_chances]
    for pattern in product(*possible_states):
        probability = math.prod(
            chance if is_failed else 1 - chance
            for chance, is_failed in zip(failure_chances, pattern, strict=True)
        )
        run_lengths = [len(list(run)) for is_failed, run in groupby(pattern) if is_failed]
        yield run_lengths, probability


def enumerated_reliability(failure_chances, run_length):
    """Return the chance that no *run_length* sleepers in a row fail, by adding up every pattern."""
    return sum(
        probability
        for run_lengths, probability in failure_patterns(failure_chances)
        if max(run_lengths, default=0) < run_length
    )


class SleeperRow:
    """One section's sleepers as an inspection finds them, numbered from 1.

    Wherever a method takes *replaced*, that is the numbers of the sleepers that are replaced now.

    Attributes:
        ages: Each sleeper's age in years.
        failed: The numbers of the failed sleepers, in ascending order.
        replacement: What goes in: a "new" sleeper, or a "serviceable" one of the same age.
        segment: How many sleepers make a segment. Each segment must meet the targets.
        horizon: The years until the next major campaign, which is when the targets must hold.
    """

    def __init__(self, ages, failed, replacement="new", segment=56, horizon=1.0):
        self.ages = list(ages)
        self.failed = sorted(failed)
        self.replacement = replacement
        self.segment = segment
        self.horizon = horizon

    def chances(self, replaced=()):
        """Return each sleeper's chance of being failed at the horizon."""
        chances = []
        for number, age in enumerate(self.ages, start=1):
            if number in replaced and self.replacement == "new":
                chances.append(self._chance_if_sound(age_years=0))
            elif number in self.failed and number not in replaced:
                chances.append(1.0)
            else:
                chances.append(self._chance_if_sound(age))
        return chances

    def _chance_if_sound(self, age_years):
        """Return the chance of failing by the horizon (Zhao et al. 2007, equation 3)."""
        hazard_now = (age_years / SCALE_YEARS) ** SHAPE
        hazard_at_horizon = ((age_years + self.horizon) / SCALE_YEARS) ** SHAPE
        return 1 - math.exp(hazard_now - hazard_at_horizon)

    def figures(self, replaced=(), measure=chance_of_no_run):
        """Return (R2, R3) for each segment. Pass `enumerated` as *measure* for brute force."""
        chances = self.chances(replaced)

        def reliability(segment_start, run_length):
            overlap = run_length - 1  # A run counts if any of it is in the segment.
            start = max(segment_start - overlap, 0)
            stop = segment_start + self.segment + overlap
            return measure(chances[start:stop], run_length)

        segment_starts = range(0, len(chances), self.segment)
        return [(reliability(start, 2), reliability(start, 3)) for start in segment_starts]

    def meets(self, replaced, performance=0.9, safety=0.99):
        """Return whether every segment meets both targets."""
        return all(r2 >= performance and r3 >= safety for r2, r3 in self.figures(replaced))

    def has_neighbours(self, replaced):
        """Return whether two failed sleepers are left side by side."""
        still_failed = set(self.failed) - set(replaced)
        return any(number + 1 in still_failed for number in still_failed)

    def fewest(self, acceptable):
        """Return all the smallest sets of replacements that pass, by trying every set.

        A set passes if it leaves no failed neighbours and `acceptable(replaced)` is true.
        """
        for size in range(len(self.failed) + 1):
            passing = [
                replaced
                for replaced in combinations(self.failed, size)
                if not self.has_neighbours(replaced) and acceptable(replaced)
            ]
            if passing:
                return passing
        return []

    def decide(self, rule_name="greedy", **rule_settings):
        """Put the row to Permway's decision function.

        Return its explanation of each segment, and the sleepers to replace in the order chosen.
        """
        layout = Layout([Section("A", length_km=1.0, sleepers=len(self.ages))], self.segment)
        laid = -np.array(self.ages, float) * YEAR
        known = KnownTrack(layout, laid, tonnage_mgt=np.zeros(1))
        report = SleeperReport(
            time=0,
            sections=layout.every_section,
            failed=np.array(self.failed, np.int64) - 1,
            tonnage_mgt=np.zeros(1),
            next_major=round(self.horizon * YEAR),
        )
        known.record(report)
        policy = Policy(
            sleeper_model=SleeperModel(SHAPE, SCALE_YEARS, self.replacement),
            sleeper_rule=SleeperRule(rule_name, **rule_settings),
        )
        segments = decide(known, policy, report).explanations
        return segments, [step.sleeper for segment in segments for step in segment.steps]


def random_row(rng, size, failures, oldest=12, **options):
    """Return a row of *size* sleepers, up to *oldest* years old, with either replacement."""
    failed = (rng.choice(size, failures, replace=False) + 1).tolist()
    ages_years = rng.uniform(0, oldest, size)
    replacement = rng.choice(["new", "serviceable"])
    return SleeperRow(ages_years, failed, replacement, **options)
