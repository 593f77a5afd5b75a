"""A plain SimPy model with one process for each sleeper. It shares no code with Permway.

Times are in years. It covers one section with new or serviceable replacements, neighbour wear, and the
`greedy` and `replace-all` rules.
"""

import math
import random
from collections import Counter

import simpy


def no_run(chances, k):
    """The chance of no k failed in a row, by the chance of each length of the trailing run."""
    runs = [1.0] + [0.0] * (k - 1)
    for q in chances:
        runs = [sum(runs) * (1 - q)] + [run * q for run in runs[:-1]]
    return sum(runs)


class PlainLine:
    """`uniform(position, life)` gives the draw for each sleeper's life."""

    def __init__(self, ages, uniform, rule="greedy", wear=(2, 4), new=True, shape=3.0, scale=20.0):
        self.env = simpy.Environment()
        self.uniform, self.rule, self.pace, self.new = uniform, rule, (1, *wear), new
        self.shape, self.scale = shape, scale
        self.size = len(ages)
        self.laid = [-age for age in ages]
        self.failed = [False] * self.size
        self.lives = [0] * self.size
        self.counts = Counter()
        self.processes = [self.env.process(self.sleeper(i)) for i in range(self.size)]

    def run(self, years):
        """Inspect every half year. Every second inspection meets a campaign."""
        self.env.run(self.env.process(self.inspector(years)))
        return self.counts

    def sleeper(self, i):
        age = self.env.now - self.laid[i]
        hazard = (age / self.scale) ** self.shape - math.log(self.uniform(i, self.lives[i]))
        left = self.scale * hazard ** (1 / self.shape) - age
        while True:
            pace, since = self.pace[sum(self.failed[j] for j in self.neighbours(i))], self.env.now
            try:
                yield self.env.timeout(max(left, 0) / pace)
                break
            except simpy.Interrupt:
                left -= (self.env.now - since) * pace
        self.failed[i] = True
        before, after = self.run_beside(i, -1), self.run_beside(i, 1)
        for k in (2, 3):
            self.counts[f"clusters_{k}"] += before < k and after < k and before + 1 + after >= k
        self.tell_neighbours(i)

    def neighbours(self, i):
        return [j for j in (i - 1, i + 1) if 0 <= j < self.size]

    def tell_neighbours(self, i):
        for j in self.neighbours(i):
            if self.processes[j].is_alive:
                self.processes[j].interrupt()

    def run_beside(self, i, side):
        length = 0
        while 0 <= i + side * (length + 1) < self.size and self.failed[i + side * (length + 1)]:
            length += 1
        return length

    def replace(self, i, count_as):
        self.counts[count_as] += 1
        self.failed[i] = False
        self.lives[i] += 1
        if self.new:
            self.laid[i] = self.env.now
        self.processes[i] = self.env.process(self.sleeper(i))
        self.tell_neighbours(i)

    def inspector(self, years):
        for half in range(1, 2 * years + 1):
            yield self.env.timeout(0.5)
            failed = [i for i in range(self.size) if self.failed[i]]
            campaign = half % 2 == 0
            for i in failed if campaign or self.rule == "replace-all" else self.greedy(failed):
                self.replace(i, "sleepers_major" if campaign else "sleepers_immediate")

    def chance(self, i, horizon=0.5):
        """Of failing by the campaign, for the sleeper here or for the one that would replace it."""
        age = 0.0 if self.failed[i] and self.new else self.env.now - self.laid[i]
        return 1 - math.exp(
            (age / self.scale) ** self.shape - ((age + horizon) / self.scale) ** self.shape,
        )

    def greedy(self, failed, segment=56):
        best = [self.chance(i) for i in range(self.size)]
        q = [1.0 if self.failed[i] else best[i] for i in range(self.size)]
        waiting, starts = set(failed), range(0, self.size, segment)

        def take(i):
            waiting.discard(i)
            q[i] = best[i]

        def window(start, k):
            return range(max(start - k + 1, 0), min(start + segment + k - 1, self.size))

        def r(chances, start, k, instead=None):
            return no_run([best[i] if i == instead else chances[i] for i in window(start, k)], k)

        def unmet(chances, start):
            return next(
                (k for k, target in ((3, 0.99), (2, 0.9)) if r(chances, start, k) < target),
                None,
            )

        short = [start for start in starts if unmet(q, start)]
        for start in short:
            if unmet(best, start):
                for i in window(start, 3):
                    take(i)
        for first in failed:
            if first in waiting and first + 1 in waiting:
                for i in self.every_second(first, waiting, q, best):
                    take(i)
        for start in short:
            while (k := unmet(q, start)) and (
                choices := [i for i in window(start, k) if i in waiting]
            ):
                take(max(choices, key=lambda i: round(r(q, start, k, instead=i), 12)))
        return [i for i in failed if i not in waiting]

    def every_second(self, first, waiting, q, best):
        last = first
        while last + 1 in waiting:
            last += 1

        def danger(end, side):
            near, far = (q[j] if 0 <= j < self.size else 0.0 for j in (end + side, end + 2 * side))
            return near * (1 - (1 - far) * (1 - best[end - side]))

        keep_last = (last - first) % 2 == 1 and danger(last, 1) < danger(first, -1)
        return range(first if keep_last else first + 1, last + 1, 2)


def run_plain(sleepers, years, seed, **options):
    """One replication on ages spread over 0 to 20 years, with Python's own random numbers."""
    rng = random.Random(seed)
    ages = [rng.uniform(0, 20) for _ in range(sleepers)]
    return PlainLine(ages, lambda *_: 1 - rng.random(), **options).run(years)
