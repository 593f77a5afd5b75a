"""Answers by brute force, and a way to put a row of sleepers to the decision function."""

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
from tests.support.plain_model import no_run


def outcomes(chances):
    """Every pattern of failures as the lengths of its runs, with its probability."""
    for pattern in product(*((True,) if q == 1 else (False, True) for q in chances)):
        weight = math.prod(
            q if failed else 1 - q for q, failed in zip(chances, pattern, strict=True)
        )
        yield [len(list(run)) for failed, run in groupby(pattern) if failed], weight


def enumerated(chances, k):
    return sum(weight for runs, weight in outcomes(chances) if max(runs, default=0) < k)


class Row:
    """One section's sleepers, numbered from 1."""

    def __init__(self, ages, failed, replacement="new", segment=56, horizon=1.0):
        self.ages, self.failed = list(ages), sorted(failed)
        self.replacement, self.segment, self.horizon = replacement, segment, horizon

    def chances(self, replaced=()):
        result = []
        for number, age in enumerate(self.ages, start=1):
            if number in replaced and self.replacement == "new":
                age = 0
            sound = 1 - math.exp((age / 20) ** 3 - ((age + self.horizon) / 20) ** 3)
            result.append(1.0 if number in self.failed and number not in replaced else sound)
        return result

    def figures(self, replaced=(), measure=no_run):
        q = self.chances(replaced)
        return [
            tuple(
                measure(q[max(start - k + 1, 0) : start + self.segment + k - 1], k) for k in (2, 3)
            )
            for start in range(0, len(q), self.segment)
        ]

    def has_neighbours(self, replaced):
        left = set(self.failed) - set(replaced)
        return any(number + 1 in left for number in left)

    def fewest(self, acceptable):
        """By exhaustive search, the smallest acceptable sets of replacements that leave no failed neighbours."""
        for size in range(len(self.failed) + 1):
            sets = [
                s
                for s in combinations(self.failed, size)
                if not self.has_neighbours(s) and acceptable(s)
            ]
            if sets:
                return sets
        return []

    def meets(self, replaced, performance=0.9, safety=0.99):
        return all(r2 >= performance and r3 >= safety for r2, r3 in self.figures(replaced))

    def decide(self, name="greedy", **rule):
        """The accounts of the segments, and the sleepers replaced in the order chosen."""
        layout = Layout([Section("A", 1.0, len(self.ages))], self.segment)
        known = KnownTrack(layout, -np.array(self.ages, float) * YEAR, np.zeros(1))
        failed = np.array(self.failed, np.int64) - 1
        report = SleeperReport(
            0,
            layout.every_section,
            failed,
            np.zeros(1),
            next_major=round(self.horizon * YEAR),
        )
        known.record(report)
        policy = Policy(SleeperModel(3.0, 20.0, self.replacement), SleeperRule(name, **rule))
        accounts = decide(known, policy, report).accounts
        return accounts, [step.sleeper for account in accounts for step in account.steps]


def random_row(rng, size, failures, oldest=12, **options):
    failed = (rng.choice(size, failures, replace=False) + 1).tolist()
    return Row(rng.uniform(0, oldest, size), failed, rng.choice(["new", "serviceable"]), **options)
