"""What may be inside a rail now, given what its inspections have reported.

This is Bayes' rule. An element's history is when its crack started, if it has one, and when that
grew to X2. The weight of a history is its chance under the rail model, times the chance that every
pass would have reported what it did, times the chance that the rail would not have broken yet.

Time is in years, and is negative until the present. The past is cut into cells whose edges include
the monitors' passes, and cracks start and grow in the middles of cells. The stages are Ok, X1 and
X2. The stay in each is measured in years or in MGT, and usage is an amount of whichever it is.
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

_EVEN_CELLS = 100
_MOST_PASSES_AS_EDGES = 100  # a monitor that passed more often adds no edges of its own
_SHORTEST_PAST_YEARS = 1e-6
_ALL_BUT_SURE_HAZARD = 14  # about one stay in a million outlasts this cumulative hazard
_LEAST_REPORT_CHANCE = 1e-12  # keeps the logarithm of an impossible report finite

# Several arrays have a column for each cell in which something may have happened, and then a last
# column for its not having happened by the present.
_IN_A_CELL = slice(None, -1)
_NOT_YET = -1
_PRESENT = -1  # the last column of the reports' log-chances


class Passes(NamedTuple):
    """Some passes that all had the same outcome, such as finding nothing.

    Attributes:
        times: When they were, in ascending order.
        chances: The chance of that outcome on rail that is in Ok, in X1 and in X2.
    """

    times: Floats
    chances: tuple[float, float, float]


class LastKnownSound(NamedTuple):
    """When each of some elements was last known to be sound.

    Attributes:
        sound_at: That time.
        age: The element's age then, in the unit of the Ok stage's scale.
        repaired: Whether it was repaired then, and so may really have been left with a fresh crack.
    """

    sound_at: Floats
    age: Floats
    repaired: Flags

    def part(self, rows: Ints) -> "LastKnownSound":
        """Return the same for only some of the elements."""
        return LastKnownSound(self.sound_at[rows], self.age[rows], self.repaired[rows])


class Evidence:
    """The passes that some unbroken elements of one section share, and what they imply.

    *since* is the earliest time at which any of those elements can have cracked.
    """

    def __init__(
        self,
        model: RailModel,
        annual_mgt: float,
        since: float,
        passes: Sequence[Passes],
    ) -> None:
        self._model = model
        self._usage_rate = np.array([stage.usage_per_year(annual_mgt) for stage in model.stages])

        start = min(max(since, -self._longest_crack_years()), -_SHORTEST_PAST_YEARS)
        even_edges = np.linspace(start, 0, _EVEN_CELLS + 1)
        pass_edges = [times for times, _ in passes if len(times) <= _MOST_PASSES_AS_EDGES]
        self._edges = np.unique(np.concatenate([even_edges, *pass_edges]).clip(start, 0))
        self._middles = (self._edges[:-1] + self._edges[1:]) / 2

        # For rail that stayed in one stage, the log-chance of all the reports up to the middle of
        # each cell, and lastly up to the present. The shape is (stage, cell + 1). The time 1 stands
        # in for the present, so that a pass at exactly 0 is counted.
        self._report_log_chances = np.zeros((len(model.stages), len(self._edges)))
        for times, chances in passes:
            passes_so_far = times.searchsorted(np.append(self._middles, 1))
            log_chances = np.log(np.maximum(chances, _LEAST_REPORT_CHANCE))
            self._report_log_chances += np.outer(log_chances, passes_so_far)

    def _longest_crack_years(self) -> float:
        """Return the age past which a crack would all but surely have broken the rail."""
        years = 0.0
        for state in (X1, X2):
            stage = self._model.stages[state]
            longest_stay = stage.scale * _ALL_BUT_SURE_HAZARD ** (1 / stage.shape)
            with np.errstate(divide="ignore"):  # with no traffic, a stay by tonnage never ends
                years += longest_stay / self._usage_rate[state]
        return years

    def _hazard(self, state: int, usage: Floats) -> Floats:
        """Return a stage's cumulative hazard, kept finite so that two can be subtracted."""
        stage = self._model.stages[state]
        with np.errstate(over="ignore"):
            hazard = cumulative_hazard(stage.shape, stage.scale, np.maximum(usage, 0))
            return np.minimum(hazard, 1e100)

    def _growth_weights(self, onset_cells: Ints) -> Floats:
        """Return the weight of each way in which a crack may have grown without breaking.

        There is a row for a crack that started in each of *onset_cells*. The columns are for its
        becoming X2 in each cell, and lastly for its being X1 still.
        """
        onset_times = self._middles[onset_cells, np.newaxis]
        usage_in_x1 = (self._edges - onset_times) * self._usage_rate[X1]
        prior = _ending_chances(np.exp(-self._hazard(X1, usage_in_x1)))

        # The log-chances of what was seen while the rail was in each stage. In X2 that includes
        # seeing no break.
        reports = self._report_log_chances
        while_ok = reports[OK, onset_cells, np.newaxis]
        while_x1 = np.minimum(reports[X1] - reports[X1, onset_cells, np.newaxis], 0)
        usage_in_x2 = -self._middles * self._usage_rate[X2]
        unbroken = np.append(-self._hazard(X2, usage_in_x2), 0.0)
        while_x2 = unbroken + reports[X2, _PRESENT] - reports[X2]

        weights: Floats = prior * np.exp(while_ok + while_x1 + while_x2)
        return weights

    @cached_property
    def _likelihood_by_onset(self) -> Floats:
        """For a crack that started in each cell, the chance of all that has been seen."""
        every_cell = np.arange(len(self._middles))
        likelihood: Floats = self._growth_weights(every_cell).sum(axis=1)
        return likelihood

    def onset_chances(self, lives: LastKnownSound) -> Floats:
        """Return when each element's crack started, given the evidence.

        There is a row for each element. The columns are the chances that its crack started in each
        cell, and lastly that it has none.
        """
        years_since_sound = np.maximum(self._edges - lives.sound_at[:, np.newaxis], 0)
        age_at_edges = lives.age[:, np.newaxis] + years_since_sound * self._usage_rate[OK]
        hazard = self._hazard(OK, age_at_edges)
        prior = _ending_chances(np.exp(hazard[:, :1] - hazard))

        # A repair that failed started a crack in its own cell.
        repaired = np.flatnonzero(lives.repaired & (lives.sound_at >= self._edges[0]))
        edge_after_repair = self._edges.searchsorted(lives.sound_at[repaired], side="right")
        repair_cells = np.minimum(edge_after_repair, len(self._middles)) - 1
        prior[repaired] *= self._model.repair_success
        prior[repaired, repair_cells] += 1 - self._model.repair_success

        likelihood_if_sound = np.exp(self._report_log_chances[OK, _PRESENT])
        weights = prior * np.append(self._likelihood_by_onset, likelihood_if_sound)
        # An element whose reports the model cannot explain is taken to be sound.
        weights[weights.sum(axis=1) == 0, _NOT_YET] = 1.0
        chances: Floats = weights / weights.sum(axis=1, keepdims=True)
        return chances

    def ages_if_sound(self, lives: LastKnownSound) -> Floats:
        """Return each element's age at present, in the unit of the Ok stage's scale."""
        ages: Floats = lives.age - lives.sound_at * self._usage_rate[OK]
        return ages

    def draw_cracks(self, lives: LastKnownSound, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw the state of each element, given that it is cracked, and its usage in that state."""
        onset_cells = _draw_columns(self.onset_chances(lives)[:, _IN_A_CELL], rng)
        growth_cells = _draw_columns(self._growth_weights(onset_cells), rng)
        is_still_x1 = growth_cells == len(self._middles)

        onset_times = self._middles[onset_cells]
        growth_times = self._middles.take(growth_cells, mode="clip")
        states = np.where(is_still_x1, X1, X2)
        entry_times = np.where(is_still_x1, onset_times, growth_times)
        return states, -entry_times * self._usage_rate[states]

    def breaks_ahead(
        self,
        lives: LastKnownSound,
        times: Floats,
        watch: Callable[[int, Floats], Floats],
    ) -> Floats:
        """Return how many of some elements are expected to have broken by each of some times.

        Args:
            lives: The elements.
            times: Evenly spaced times, which begin at the present, 0.
            watch: A function of a state and of the years spent in it. It returns the chance that
                nothing has been done about the crack in that time.
        """
        step_middles = (times[:-1] + times[1:]) / 2

        def count_leaving(state: int, counts: Floats, usage: Floats) -> Floats:
            """Return how many elements leave a state unattended in each step.

            There are *counts* of them in it at present, with each of these amounts of *usage*.
            """
            hazard = self._hazard(state, usage[:, np.newaxis] + times * self._usage_rate[state])
            still_there = counts @ np.exp(hazard[:, :1] - hazard)
            leaving: Floats = -np.diff(still_there) * watch(state, step_middles)
            return leaving

        # How many elements are in each state at present, by the cell in which they entered it.
        onsets = self.onset_chances(lives)
        growth = self._growth_weights(np.arange(len(self._middles)))
        cracks_by_onset = onsets[:, _IN_A_CELL].sum(axis=0)
        cracks_per_weight = cracks_by_onset / np.maximum(self._likelihood_by_onset, 1e-300)
        cracks_by_entry = {
            X1: cracks_per_weight * growth[:, _NOT_YET],
            X2: cracks_per_weight @ growth[:, _IN_A_CELL],
        }

        # `flow` is how many elements leave a state in each step, and so arrive in the next. Those
        # that leave X1 or X2 either arrive there after the present, or are there already.
        flow = count_leaving(OK, onsets[:, _NOT_YET], self.ages_if_sound(lives))
        for state, counts in cracks_by_entry.items():
            after_entry = count_leaving(state, counts=np.ones(1), usage=np.zeros(1))
            after_entry_mid_step = (after_entry + np.append(0, after_entry[:-1])) / 2
            from_arrivals = np.convolve(flow, after_entry_mid_step)[: len(flow)]
            usage_so_far = -self._middles * self._usage_rate[state]
            flow = from_arrivals + count_leaving(state, counts, usage_so_far)
        return np.append(0, flow.cumsum())


def _ending_chances(survival: Floats) -> Floats:
    """Return each row's chance that a stay ends in each cell, and lastly that it outlasts them.

    *survival* has the chance that the stay lasts until each edge.
    """
    return np.column_stack([-np.diff(survival), survival[:, -1]])


def _draw_columns(weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw one column for each row, with chances in proportion to the row's weights."""
    running_totals = weights.cumsum(axis=1)
    thresholds = rng.random((len(weights), 1)) * running_totals[:, -1:]
    columns: Ints = (running_totals < thresholds).sum(axis=1)
    return columns


@dataclass(frozen=True)
class HiddenRails:
    """All that is known of what is inside one section's elements.

    Attributes:
        lives: When each element was last known to be sound.
        quiet: The evidence for every element in which no defect has been reported.
        reported: The evidence for each of the others, by its index in `lives`. It is None for one
            that is known to be broken.
    """

    lives: LastKnownSound
    quiet: Evidence
    reported: dict[int, Evidence | None]

    @cached_property
    def _defect_chances(self) -> Floats:
        """Each element's chance of being anything but sound."""
        # Most elements have the same past, so each distinct one is worked out only once.
        _, examples, example_of_element = np.unique(
            np.column_stack(self.lives),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        onsets = self.quiet.onset_chances(self.lives.part(examples))
        chances: Floats = 1 - onsets[example_of_element.ravel(), _NOT_YET]

        for element, evidence in self.reported.items():
            if evidence is None:
                chances[element] = 1.0
            else:
                onsets = evidence.onset_chances(self.lives.part(np.array([element])))
                chances[element] = 1 - onsets[0, _NOT_YET]
        return chances

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draw each element's state, and its age in that state in the unit of the stage's scale."""
        element_count = len(self._defect_chances)
        needs_crack = rng.random(element_count) < self._defect_chances
        states = np.full(element_count, OK, np.int64)
        ages = self.quiet.ages_if_sound(self.lives)

        def place_cracks(evidence: Evidence, elements: Ints) -> None:
            states[elements], ages[elements] = evidence.draw_cracks(self.lives.part(elements), rng)

        for element, evidence in self.reported.items():
            if evidence is None:
                states[element] = BROKEN
                ages[element] = 0.0
            elif needs_crack[element]:
                place_cracks(evidence, np.array([element]))
            needs_crack[element] = False

        if needs_crack.any():
            place_cracks(self.quiet, np.flatnonzero(needs_crack))
        return states, ages
