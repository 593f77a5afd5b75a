"""A plain SimPy model of one section's sleepers, with one process for each sleeper.

It shares no code with Permway. The tests use it as a second opinion on the simulator, and
`benchmarks/sleepers.py` uses it as the baseline for speed, so do not make it faster or slower.

It covers new or serviceable replacements, neighbour wear, and the `greedy` and `replace-all`
rules. Times and ages are in years, and sleepers are indexed from 0. As in Zhao et al. 2007, R2 and
R3 are the chances of having no two, and no three, failed sleepers in a row.
"""

import math
import random
from collections import Counter

import simpy

INSPECTION_YEARS = 0.5
SEGMENT_SLEEPERS = 56
# Each cluster size, with the least chance that a segment must have of avoiding it. R3 comes first.
TARGETS = ((3, 0.99), (2, 0.9))
# The directions along the track.
BACK = -1
AHEAD = 1


def chance_of_no_run(failure_chances, run_length):
    """Return the chance that no *run_length* sleepers in a row fail, if they fail independently."""
    # trailing[n] is the chance of no such run so far, with exactly the last n sleepers failed.
    trailing = [1.0] + [0.0] * (run_length - 1)
    for chance in failure_chances:
        trailing = [sum(trailing) * (1 - chance)] + [shorter * chance for shorter in trailing[:-1]]
    return sum(trailing)


class PlainLine:
    """A row of sleepers with Weibull lives, and the inspector who has them replaced.

    Attributes:
        uniform: Takes a sleeper and the number of its life, and returns a draw in (0, 1] for it.
        rule: What an inspection replaces at once: "greedy" or "replace-all".
        pace: How fast a sleeper uses up its life with none, one and two failed neighbours.
        replace_with_new: Whether a replacement is new, or as old as the sleeper that came out.
        laid: When each sleeper was new.
        life_numbers: How many times each sleeper has been replaced.
        counts: The replacements and clusters so far, under the names of Permway's metrics.
    """

    def __init__(
        self,
        ages_years,
        uniform,
        rule="greedy",
        neighbour_wear=(2, 4),
        replace_with_new=True,
        shape=3.0,
        scale_years=20.0,
    ):
        self.env = simpy.Environment()
        self.uniform = uniform
        self.rule = rule
        self.pace = (1, *neighbour_wear)
        self.replace_with_new = replace_with_new
        self.shape = shape
        self.scale_years = scale_years
        self.size = len(ages_years)
        self.laid = [-age for age in ages_years]
        self.failed = [False] * self.size
        self.life_numbers = [0] * self.size
        self.counts = Counter()
        self.processes = [self.env.process(self.live(sleeper)) for sleeper in range(self.size)]

    def run(self, years):
        """Simulate a whole number of years, and return the counts."""
        self.env.run(self.env.process(self.inspect(years)))
        return self.counts

    # How sleepers fail.

    def live(self, sleeper):
        """Be the process of one life of a sleeper, from now until it fails."""
        # It is sound at its present age, so its life is drawn from the Weibull law beyond that age.
        age = self.env.now - self.laid[sleeper]
        draw = self.uniform(sleeper, self.life_numbers[sleeper])
        hazard_at_failure = (age / self.scale_years) ** self.shape - math.log(draw)
        life_left = self.scale_years * hazard_at_failure ** (1 / self.shape) - age
        while True:
            pace = self.pace[sum(self.failed[other] for other in self.neighbours(sleeper))]
            pace_since = self.env.now
            try:
                yield self.env.timeout(max(life_left, 0) / pace)
                break
            except simpy.Interrupt:  # A neighbour has failed, or has been replaced.
                life_left -= (self.env.now - pace_since) * pace

        self.failed[sleeper] = True
        behind = self.count_failed_beside(sleeper, BACK)
        ahead = self.count_failed_beside(sleeper, AHEAD)
        for cluster_size in (2, 3):
            # A cluster counts once, as it forms, and not again as it grows.
            is_new = behind < cluster_size and ahead < cluster_size
            self.counts[f"clusters_{cluster_size}"] += is_new and behind + 1 + ahead >= cluster_size
        self.tell_neighbours(sleeper)

    def neighbours(self, sleeper):
        return [other for other in (sleeper - 1, sleeper + 1) if 0 <= other < self.size]

    def tell_neighbours(self, sleeper):
        """Make a sleeper's sound neighbours work out their pace again."""
        for other in self.neighbours(sleeper):
            if self.processes[other].is_alive:
                self.processes[other].interrupt()

    def count_failed_beside(self, sleeper, direction):
        """Return how many failed sleepers lie in a row on one side of a sleeper."""
        count = 0
        other = sleeper + direction
        while 0 <= other < self.size and self.failed[other]:
            count += 1
            other += direction
        return count

    # How they are maintained.

    def inspect(self, years):
        """Be the process that inspects twice a year. Every second inspection meets a campaign."""
        for inspection in range(1, 2 * years + 1):
            yield self.env.timeout(INSPECTION_YEARS)
            failed = [sleeper for sleeper in range(self.size) if self.failed[sleeper]]
            is_campaign = inspection % 2 == 0
            takes_all = is_campaign or self.rule == "replace-all"
            chosen = failed if takes_all else self.choose_greedily(failed)
            for sleeper in chosen:
                self.replace(sleeper, "sleepers_major" if is_campaign else "sleepers_immediate")

    def replace(self, sleeper, count_as):
        self.counts[count_as] += 1
        self.failed[sleeper] = False
        self.life_numbers[sleeper] += 1
        if self.replace_with_new:
            self.laid[sleeper] = self.env.now
        self.processes[sleeper] = self.env.process(self.live(sleeper))
        self.tell_neighbours(sleeper)

    def chance_if_sound(self, sleeper, horizon_years=INSPECTION_YEARS):
        """Return the chance that a sleeper fails by the campaign, or its replacement if it has."""
        would_be_new = self.failed[sleeper] and self.replace_with_new
        age = 0.0 if would_be_new else self.env.now - self.laid[sleeper]
        hazard_now = (age / self.scale_years) ** self.shape
        hazard_at_horizon = ((age + horizon_years) / self.scale_years) ** self.shape
        return 1 - math.exp(hazard_now - hazard_at_horizon)

    def choose_greedily(self, failed):
        """Return the *failed* sleepers that cannot wait for the campaign, under the greedy rule.

        A segment is known by its first sleeper.
        """
        # The chances of being failed at the campaign: with every failed sleeper replaced, and with
        # only those that have been chosen so far.
        best_chances = [self.chance_if_sound(sleeper) for sleeper in range(self.size)]
        chances = [
            1.0 if self.failed[sleeper] else best_chances[sleeper] for sleeper in range(self.size)
        ]
        waiting = set(failed)

        def choose(sleeper):
            waiting.discard(sleeper)
            chances[sleeper] = best_chances[sleeper]

        def window(segment, cluster_size):
            """Return every sleeper that could be in a cluster which touches the segment."""
            start = max(segment - cluster_size + 1, 0)
            return range(start, min(segment + SEGMENT_SLEEPERS + cluster_size - 1, self.size))

        def reliability(assumed_chances, segment, cluster_size, also_replaced=None):
            window_chances = [
                best_chances[sleeper] if sleeper == also_replaced else assumed_chances[sleeper]
                for sleeper in window(segment, cluster_size)
            ]
            return chance_of_no_run(window_chances, cluster_size)

        def missed_target(assumed_chances, segment):
            """Return the cluster size of the first target that the segment misses, or None."""
            missed = (
                cluster_size
                for cluster_size, target in TARGETS
                if reliability(assumed_chances, segment, cluster_size) < target
            )
            return next(missed, None)

        segments = range(0, self.size, SEGMENT_SLEEPERS)
        short_segments = [segment for segment in segments if missed_target(chances, segment)]

        # 1. Where a target is out of reach, replace every failed sleeper that bears on it.
        for segment in short_segments:
            if missed_target(best_chances, segment):
                for sleeper in window(segment, 3):
                    choose(sleeper)

        # 2. Leave no two failed sleepers side by side.
        for first in failed:
            if first in waiting and first + 1 in waiting:
                for sleeper in self.every_second(first, waiting, chances, best_chances):
                    choose(sleeper)

        # 3. While a segment misses a target, replace the sleeper that helps most.
        for segment in short_segments:
            while cluster_size := missed_target(chances, segment):
                # Rounding keeps a tie a tie, which the first sleeper then wins.
                reliability_after = {
                    sleeper: round(reliability(chances, segment, cluster_size, sleeper), 12)
                    for sleeper in window(segment, cluster_size)
                    if sleeper in waiting
                }
                if not reliability_after:
                    break
                choose(max(reliability_after, key=reliability_after.get))

        return [sleeper for sleeper in failed if sleeper not in waiting]

    def every_second(self, first, waiting, chances, best_chances):
        """Return the fewest sleepers that break up the run of failed ones which starts at *first*.

        A run of even length keeps one of its two ends: the one less likely to be in a run of three.
        """
        last = first
        while last + 1 in waiting:
            last += 1

        def chance_of_three(end, outwards):
            near, far = (
                chances[sleeper] if 0 <= sleeper < self.size else 0.0
                for sleeper in (end + outwards, end + 2 * outwards)
            )
            return near * (1 - (1 - far) * (1 - best_chances[end - outwards]))

        has_even_length = (last - first) % 2 == 1
        keep_last = has_even_length and chance_of_three(last, AHEAD) < chance_of_three(first, BACK)
        return range(first if keep_last else first + 1, last + 1, 2)


def run_plain(sleepers, years, seed, **options):
    """Return the counts of one replication, on ages spread over 0 to 20 years.

    It uses Python's own random numbers. *options* are those of `PlainLine`.
    """
    rng = random.Random(seed)
    ages_years = [rng.uniform(0, 20) for _ in range(sleepers)]
    return PlainLine(ages_years, lambda *_: 1 - rng.random(), **options).run(years)
