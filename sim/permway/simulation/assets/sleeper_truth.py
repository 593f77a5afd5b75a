"""The true state of every sleeper: when it will fail, and what its failure does to its neighbours."""

import heapq
from typing import NamedTuple

import numpy as np

from permway.arrays import Codes, Floats, Ints, Keys, no_indices
from permway.compiled import helper, kernel
from permway.scenario.present import LiveState
from permway.simulation.items import BUILT_IN
from permway.simulation.ledger import Ledger, post
from permway.simulation.parameters import true_law
from permway.simulation.setup import Setup
from permway.stats.streams import generator, uniform
from permway.stats.weibull import cumulative_hazard, remaining_life
from permway.track.units import YEAR

SOUND, FAILED, MARKED = range(3)  # a marked sleeper has been seen failed, and is not missed again
AGE_STEPS = 256  # a range of starting ages is spread over this many equal steps
_MOST_MISSES = 8
_AGE, _LIFE, _LOOK = range(3)  # a life's draws; the look at time t is draw _LOOK + t
_FAILURES, _TWOS, _THREES = (
    BUILT_IN.row("sleeper_failures"),
    BUILT_IN.row("clusters_2"),
    BUILT_IN.row("clusters_3"),
)


class Sleepers(NamedTuple):
    state: Codes
    fails_at: Floats  # if its neighbours stay as they are; infinity once it has failed
    laid: Floats
    life: Ints  # how many sleepers have lain here before
    starts: Ints
    keys: Keys
    pace: Floats  # of ageing beside 0, 1 and 2 failed sleepers
    shape: float
    scale_years: float


class SleeperTruth:
    """Sections are brought up to date only when someone looks at them or works on them."""

    def __init__(self, setup: Setup, replication: int, ledger: Ledger) -> None:
        layout, spec = setup.layout, setup.spec.sleepers
        assert spec is not None
        self._layout, self._ledger = layout, ledger
        self._clock = np.zeros(len(layout.sections), np.int64)
        life = spec.life
        self._all = Sleepers(
            np.zeros(layout.sleepers, np.uint8),
            np.empty(layout.sleepers),
            np.full(layout.sleepers, np.nan),
            np.zeros(layout.sleepers, np.int64),
            layout.sleeper_starts,
            setup.stream_keys(replication, "sleepers"),
            np.array([1, *spec.neighbour_wear], np.float64),
            *true_law(
                life.shape,
                life.scale_years,
                life.uncertainty,
                setup.spec.seed,
                replication,
                "sleepers",
            ),
        )
        ages = np.array(
            [section.sleeper_age_years or [0, 0] for section in setup.spec.sections],
            np.float64,
        )
        failed = [no_indices()]
        for section, surveyed in sorted(setup.start.sleepers.items()):
            first = layout.sleepers_of(section).start
            self._all.laid[first : first + len(surveyed.failed)] = -np.rint(
                surveyed.age_years * YEAR,
            )
            failed.append(first + np.flatnonzero(surveyed.failed))
        self.failed_at_start = np.concatenate(failed)
        if setup.start.present:
            self._resume(setup, setup.start.present, replication)
            return
        _lay(self._all, ages)
        if len(self.failed_at_start):
            _start_failed(
                self._all,
                self.failed_at_start,
                layout.section_of_sleepers(self.failed_at_start),
            )

    def _resume(self, setup: Setup, present: LiveState, replication: int) -> None:
        """Draw what inspections have not shown: unknown ages, missed failures, and failures since the last look."""
        s, layout = self._all, self._layout
        s.laid[:], s.state[present.failed] = present.laid, MARKED
        for section, (oldest, youngest, given) in present.age_ranges.items():
            here = layout.sleepers_of(section)
            unknown = np.flatnonzero(present.laid[here] == oldest) + here.start
            laid = np.rint(oldest + (youngest - oldest) * (np.arange(AGE_STEPS) + 0.5) / AGE_STEPS)
            ends = (given, max(given, float(present.sound_at[here].min())))
            then, lately = (
                cumulative_hazard(s.shape, s.scale_years, (time - laid) / YEAR) for time in ends
            )
            lasting = np.exp(
                then - lately - (then - lately).max(),
            )  # those that are still there are the younger
            rng = generator(setup.spec.seed, replication, "sleeper ages", layout.names[section])
            s.laid[unknown] = rng.choice(laid, len(unknown), p=lasting / lasting.sum())
        _resume(
            s,
            present.sound_at,
            present.beside_failed,
            present.miss_chance,
            present.inspected_every,
        )
        self._clock[:] = -1
        _advance(
            s,
            self._clock,
            layout.every_section,
            0,
            np.zeros_like(self._ledger.entries[:, :, :1]),
            0.0,
        )

    @property
    def laid(self) -> Floats:
        """When each sleeper was new, which the register also knows."""
        return self._all.laid

    def advance(self, now: int, sections: Ints) -> None:
        """Let every failure up to `now` happen, cascades included."""
        _advance(self._all, self._clock, sections, now, self._ledger.entries, self._ledger.decay)

    def inspect(self, now: int, miss_chance: float) -> Ints:
        """The failed sleepers that a walk over the whole network reports."""
        self.advance(now, self._layout.every_section)
        failed = np.flatnonzero(self._all.state != SOUND)
        return failed[: _look(self._all, failed, now, float(miss_chance))]

    def replace(self, sleepers: Ints, now: int, *, new: bool) -> None:
        """Replace the ascending `sleepers`."""
        self.advance(now, np.flatnonzero(self._layout.sleepers_by_section(sleepers)))
        _replace(self._all, sleepers, now, new)


@helper
def _failed(state: Codes, i: int, low: int, high: int) -> int:
    return 1 if low <= i < high and state[i] != SOUND else 0


@helper
def _run(state: Codes, i: int, side: int, low: int, high: int) -> int:
    """The failed sleepers in a row on one side of i, counted up to three."""
    length = 0
    while length < 3 and _failed(state, i + side * (length + 1), low, high):
        length += 1
    return length


@helper
def _life_seconds(s: Sleepers, section: int, i: int, now: float) -> float:
    u = uniform(s.keys[section], i - s.starts[section], s.life[i], _LIFE)
    return remaining_life(s.shape, s.scale_years, (now - s.laid[i]) / YEAR, u) * YEAR


@helper
def _neighbour_changed(s: Sleepers, i: int, low: int, high: int, now: float, by: int) -> bool:
    """Rescale what is left of sleeper i's life, now that it has `by` more failed neighbours."""
    if not low <= i < high or s.state[i] != SOUND:
        return False
    beside = _failed(s.state, i - 1, low, high) + _failed(s.state, i + 1, low, high)
    if s.pace[beside] == s.pace[beside - by]:
        return False
    s.fails_at[i] = now + (s.fails_at[i] - now) * s.pace[beside - by] / s.pace[beside]
    return True


@kernel
def _lay(s: Sleepers, ages: Floats) -> None:
    for section in range(len(ages)):
        youngest, oldest = ages[section, 0], ages[section, 1]
        for i in range(s.starts[section], s.starts[section + 1]):
            if np.isnan(s.laid[i]):
                step = np.floor(
                    uniform(s.keys[section], i - s.starts[section], 0, _AGE) * AGE_STEPS,
                )
                s.laid[i] = -np.rint(
                    (youngest + (oldest - youngest) * (step + 0.5) / AGE_STEPS) * YEAR,
                )
            s.fails_at[i] = _life_seconds(s, section, i, 0.0)


@kernel
def _resume(
    s: Sleepers,
    sound_at: Floats,
    beside_failed: Floats,
    miss_chance: float,
    every: float,
) -> None:
    """Each sleeper was last reported sound at `sound_at`, and had by then spent `beside_failed` next to a failed one.

    It may have failed k looks earlier and been missed k times, which is weighed against its having lasted.
    """
    for section in range(len(s.starts) - 1):
        low, high = s.starts[section], s.starts[section + 1]
        for i in range(low, high):
            s.fails_at[i] = np.inf
            if s.state[i] != SOUND:
                continue
            age = (max(sound_at[i] - s.laid[i], 0.0) + beside_failed[i] * (s.pace[1] - 1.0)) / YEAR
            hazard, odds, later = cumulative_hazard(s.shape, s.scale_years, age), 0.0, 1.0
            for k in range(1, _MOST_MISSES if miss_chance else 0):
                earlier = np.exp(
                    hazard
                    - cumulative_hazard(s.shape, s.scale_years, max(age - k * every / YEAR, 0.0)),
                )
                odds, later = odds + miss_chance**k * (earlier - later), earlier
            key, asset = s.keys[section], i - low
            life = remaining_life(s.shape, s.scale_years, age, uniform(key, asset, 0, _LIFE)) * YEAR
            if not uniform(key, asset, 0, _AGE) * (1.0 + odds) <= 1.0:
                life = 0.0
            s.fails_at[i] = (
                sound_at[i]
                + life
                / s.pace[_failed(s.state, i - 1, low, high) + _failed(s.state, i + 1, low, high)]
            )


@kernel
def _start_failed(s: Sleepers, sleepers: Ints, sections: Ints) -> None:
    """These failed before the start, so neither they nor their clusters are counted."""
    for at in range(len(sleepers)):
        i, low, high = sleepers[at], s.starts[sections[at]], s.starts[sections[at] + 1]
        s.state[i], s.fails_at[i] = MARKED, np.inf
        for j in (i - 1, i + 1):
            _neighbour_changed(s, j, low, high, 0.0, 1)


@helper
def _next_due(fails_at: Floats, first: int, end: int, now: float) -> int:
    for i in range(
        np.uint64(first),
        np.uint64(end),
    ):  # unsigned, to spare the test for a negative index
        if fails_at[i] <= now:
            return int(np.int64(i))
    return end


@kernel
def _advance(
    s: Sleepers,
    clock: Ints,
    sections: Ints,
    now: int,
    entries: Floats,
    decay: float,
) -> None:
    """Failures are taken in time order, since each can hasten the next.

    None reaches across two neighbours that would last even at the fastest pace, so order matters only between such
    pairs.
    """
    state, fails_at, fastest = s.state, s.fails_at, max(s.pace[1], s.pace[2])
    due = [(0.0, 0)][:0]
    for section in sections:
        since, clock[section] = clock[section], now
        lasts = np.inf if since < 0 else since + (now - since) * fastest + 1.0
        low, high = s.starts[section], s.starts[section + 1]
        at = high if since == now else _next_due(fails_at, low, high, now)
        while at < high:
            lasting = 0
            while at < high and lasting < 2:
                if fails_at[at] <= now:
                    heapq.heappush(due, (fails_at[at], at))
                lasting = lasting + 1 if lasts < fails_at[at] < np.inf else 0
                at += 1
            while due:
                time, i = heapq.heappop(due)
                if time != fails_at[i]:  # it was hastened, and has failed already
                    continue
                state[i], fails_at[i] = FAILED, np.inf
                left, right = _run(state, i, -1, low, high), _run(state, i, 1, low, high)
                post(entries, decay, _FAILURES, time, section, 1.0)
                if max(left, right) < 2 <= left + 1 + right:
                    post(entries, decay, _TWOS, time, section, 1.0)
                if max(left, right) < 3 <= left + 1 + right:
                    post(entries, decay, _THREES, time, section, 1.0)
                for j in (i - 1, i + 1):
                    if _neighbour_changed(s, j, low, high, time, 1) and fails_at[j] <= now:
                        heapq.heappush(due, (fails_at[j], j))
            at = _next_due(fails_at, at, high, now)


@kernel
def _look(s: Sleepers, failed: Ints, now: int, miss_chance: float) -> int:
    """Move the sleepers that are seen to the front of `failed`, and count them."""
    seen = section = 0
    for i in failed:
        while i >= s.starts[section + 1]:
            section += 1
        if (
            miss_chance == 0.0
            or s.state[i] == MARKED
            or uniform(s.keys[section], i - s.starts[section], s.life[i], _LOOK + now) > miss_chance
        ):
            s.state[i] = MARKED
            failed[seen] = i
            seen += 1
    return seen


@kernel
def _replace(s: Sleepers, sleepers: Ints, now: int, new: bool) -> None:
    section = 0
    for i in sleepers:
        while i >= s.starts[section + 1]:
            section += 1
        low, high = s.starts[section], s.starts[section + 1]
        if s.state[i] != SOUND:
            s.state[i] = SOUND
            for j in (i - 1, i + 1):
                _neighbour_changed(s, j, low, high, float(now), -1)
        s.life[i] += 1
        if new:
            s.laid[i] = now
        beside = _failed(s.state, i - 1, low, high) + _failed(s.state, i + 1, low, high)
        s.fails_at[i] = now + _life_seconds(s, section, i, float(now)) / s.pace[beside]
