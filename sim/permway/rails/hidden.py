"""What may be inside a rail now, given what its inspections have said.

Time is in years, and is negative until the present. The past is cut into cells whose edges include the passes, and
a crack starts and grows in the middles of cells. An element's chance of each history is its prior chance times the
chance that every pass said what it did.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.rails.model import RailModel
from permway.stats.weibull import cumulative_hazard
from permway.track.reports import BROKEN, OK, X1, X2

_CELLS = 100
_MOST_EDGES = 100
_NEXT_TO_NOTHING = 1e-12


class Passes(NamedTuple):
    """At each of the ascending `times`, something happened that had these chances in Ok, X1 and X2."""

    times: Floats
    chances: tuple[float, float, float]


class Lives(NamedTuple):
    """Each element was last known sound at `sound_at`, and was then `age` old in the Ok stage's unit.

    If it was `repaired` then, it may instead have been left with a fresh crack.
    """

    sound_at: Floats
    age: Floats
    repaired: Flags

    def part(self, rows: Ints) -> "Lives":
        return Lives(self.sound_at[rows], self.age[rows], self.repaired[rows])


class Evidence:
    """The passes that some elements of one section share, none of which has broken."""

    def __init__(
        self,
        model: RailModel,
        annual_mgt: float,
        since: float,
        passes: Sequence[Passes],
    ) -> None:
        self._model = model
        self.pace = np.array([annual_mgt if stage.by_tonnage else 1.0 for stage in model.stages])
        with np.errstate(
            divide="ignore",
        ):  # a crack from before this would all but surely have broken
            longest = sum(
                s.scale * 14 ** (1 / s.shape) / self.pace[n]
                for n, s in enumerate(model.stages)
                if n
            )
        start = min(max(since, -longest), -1e-6)
        sparse = [each.times for each in passes if len(each.times) <= _MOST_EDGES]
        self.edges = np.unique(
            np.concatenate([np.linspace(start, 0, _CELLS + 1), *sparse]).clip(start, 0),
        )
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2
        self._said = np.zeros(
            (3, len(self.edges)),
        )  # the log-chance, up to each middle and then up to now
        for times, chances in passes:
            so_far = times.searchsorted(np.append(self.middles, 1))
            self._said += np.outer(np.log(np.maximum(chances, _NEXT_TO_NOTHING)), so_far)

    def _hazard(self, stage: int, used: Floats) -> Floats:
        law = self._model.stages[stage]
        with np.errstate(over="ignore"):
            return np.minimum(cumulative_hazard(law.shape, law.scale, np.maximum(used, 0)), 1e100)

    def courses(self, cells: Ints) -> Floats:
        """For a crack that starts in each of `cells`: the weight of its becoming X2 in each cell, and of staying X1."""
        began, said = self.middles[cells, np.newaxis], self._said
        in_x1 = np.exp(-self._hazard(X1, (self.edges - began) * self.pace[X1]))
        leaving = np.column_stack([-np.diff(in_x1), in_x1[:, -1]])
        unbroken = (
            np.append(-self._hazard(X2, -self.middles * self.pace[X2]), 0.0)
            + said[X2, -1]
            - said[X2]
        )
        fitting = (
            said[OK, cells, np.newaxis]
            + np.minimum(said[X1] - said[X1, cells, np.newaxis], 0)
            + unbroken
        )
        weights: Floats = leaving * np.exp(fitting)
        return weights

    @cached_property
    def _lasting(self) -> Floats:
        weights: Floats = self.courses(np.arange(len(self.middles))).sum(axis=1)
        return weights

    def onsets(self, lives: Lives) -> Floats:
        """For each element: the chance that its crack started in each cell, and lastly that it has none."""
        waited = np.maximum(self.edges - lives.sound_at[:, np.newaxis], 0) * self.pace[OK]
        hazard = self._hazard(OK, lives.age[:, np.newaxis] + waited)
        sound = np.exp(hazard[:, :1] - hazard)
        starting = np.column_stack([-np.diff(sound), sound[:, -1]])
        botched = np.flatnonzero(lives.repaired & (lives.sound_at >= self.edges[0]))
        starting[botched] *= self._model.repair_success
        cells = (
            np.minimum(
                self.edges.searchsorted(lives.sound_at[botched], side="right"),
                len(self.middles),
            )
            - 1
        )
        starting[botched, cells] += 1 - self._model.repair_success
        weights = starting * np.append(self._lasting, np.exp(self._said[OK, -1]))
        weights[weights.sum(axis=1) == 0, -1] = (
            1.0  # the model cannot explain it, so it is taken as sound
        )
        chances: Floats = weights / weights.sum(axis=1, keepdims=True)
        return chances

    def draw(self, lives: Lives, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The state of each element, given that it is cracked, and how long it has been in it, in that stage's unit."""
        began = _pick(self.onsets(lives)[:, :-1], rng)
        grew = _pick(self.courses(began), rng)
        states = np.where(grew == len(self.middles), X1, X2)
        since = np.where(states == X1, self.middles[began], self.middles.take(grew, mode="clip"))
        return states, -since * self.pace[states]

    def breaks_ahead(
        self,
        lives: Lives,
        times: Floats,
        watch: Callable[[int, Floats], Floats],
    ) -> Floats:
        """The breaks expected among `lives` by each of the evenly spaced `times`, which begin at 0.

        `watch(state, years)` is the chance that nothing has been done about a crack after so long in a state.
        """
        onsets, courses = self.onsets(lives), self.courses(np.arange(len(self.middles)))
        shares = onsets[:, :-1].sum(axis=0) / np.maximum(self._lasting, 1e-300)
        in_x1, in_x2 = shares * courses[:, -1], shares @ courses[:, :-1]

        def leaving(stage: int, weights: Floats, used: Floats) -> Floats:
            """How many leave a stage unattended in each step, of `weights` that have `used` so much of it."""
            hazard = self._hazard(stage, used[:, np.newaxis] + times * self.pace[stage])
            flow: Floats = -np.diff(weights @ np.exp(hazard[:, :1] - hazard))
            return flow * watch(stage, (times[:-1] + times[1:]) / 2)

        flow = leaving(OK, onsets[:, -1], lives.age - lives.sound_at * self.pace[OK])
        for stage, weights in ((X1, in_x1), (X2, in_x2)):
            fresh = leaving(stage, np.ones(1), np.zeros(1))
            passing = np.convolve(flow, (fresh + np.append(0, fresh[:-1])) / 2)[: len(flow)]
            flow = passing + leaving(stage, weights, -self.middles * self.pace[stage])
        return np.append(0, flow.cumsum())


def _pick(weights: Floats, rng: np.random.Generator) -> Ints:
    sums = weights.cumsum(axis=1)
    picked: Ints = (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
    return picked


@dataclass(frozen=True)
class HiddenRails:
    """One section's elements. Those in `reported` have evidence of their own, or None if they are known broken."""

    lives: Lives
    quiet: Evidence
    reported: dict[int, Evidence | None]

    @cached_property
    def cracked(self) -> Floats:
        """Each element's chance of being anything but sound."""
        alike = np.unique(
            np.column_stack(self.lives),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        chances: Floats = 1 - self.quiet.onsets(self.lives.part(alike[1]))[alike[2].ravel(), -1]
        for element, evidence in self.reported.items():
            chances[element] = (
                1 - evidence.onsets(self.lives.part(np.array([element])))[0, -1]
                if evidence
                else 1.0
            )
        return chances

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Each element's state, and how long it has been in it, in that stage's unit."""
        lives, cracked = self.lives, rng.random(len(self.cracked)) < self.cracked
        states, ages = (
            np.zeros(len(cracked), np.int64),
            lives.age - lives.sound_at * self.quiet.pace[OK],
        )
        for element, evidence in self.reported.items():
            if evidence is None:
                states[element], ages[element] = BROKEN, 0.0
            elif cracked[element]:
                (states[element],), (ages[element],) = evidence.draw(
                    lives.part(np.array([element])),
                    rng,
                )
            cracked[element] = False
        if len(rows := np.flatnonzero(cracked)):
            states[rows], ages[rows] = self.quiet.draw(lives.part(rows), rng)
        return states, ages
