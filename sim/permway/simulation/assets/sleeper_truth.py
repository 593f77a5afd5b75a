"""The true state of every sleeper, which decisions never see.

`sleeper_kernels` explains how failures are drawn. Times are seconds from the start of the run, so
the past is negative.
"""

import numpy as np

from permway.arrays import Floats, Ints, no_indices
from permway.scenario.live_state import LiveState
from permway.simulation.assets import sleeper_kernels
from permway.simulation.assets.sleeper_kernels import AGE_STEPS, SEEN_FAILED, SOUND, SleeperArrays
from permway.simulation.ledger import Ledger
from permway.simulation.parameters import draw_true_law
from permway.simulation.setup import Setup
from permway.stats.streams import keyed_rng
from permway.stats.weibull import cumulative_hazard
from permway.track.units import YEAR


class SleeperTruth:
    """The sleepers of one replication. It posts their failures and clusters to the ledger.

    A section is brought up to date only when someone inspects it or works on it.

    Attributes:
        failed_at_start: The sleepers that the scenario's starting survey lists as failed.
    """

    def __init__(self, setup: Setup, replication: int, ledger: Ledger) -> None:
        self._layout = setup.layout
        self._ledger = ledger
        self._updated_at = np.zeros(len(self._layout.sections), np.int64)
        self._arrays = _blank_arrays(setup, replication)
        self.failed_at_start = self._take_in_survey(setup)
        if setup.start.present:
            self._start_from_live_state(setup.start.present, setup.spec.seed, replication)
        else:
            self._start_from_register(setup)

    @property
    def laid(self) -> Floats:
        """When each sleeper was new. Unlike its state, this is not hidden from decisions."""
        return self._arrays.laid

    def advance(self, now: int, sections: Ints) -> None:
        """Let every failure up to *now* happen, along with those that it brings on."""
        self._advance(now, sections, self._ledger.entries, self._ledger.discount_per_second)

    def inspect(self, now: int, miss_chance: float) -> Ints:
        """Return the failed sleepers that a walk over the whole network reports."""
        self.advance(now, self._layout.every_section)
        failed = np.flatnonzero(self._arrays.state != SOUND)
        seen = sleeper_kernels.inspect(self._arrays, failed, now, float(miss_chance))
        return failed[:seen]

    def replace(self, sleepers: Ints, now: int, *, new: bool) -> None:
        """Replace the ascending *sleepers*, with new ones or else with ones of the same age."""
        self.advance(now, np.flatnonzero(self._layout.count_sleepers_by_section(sleepers)))
        sleeper_kernels.replace(self._arrays, sleepers, now, new)

    def _advance(
        self,
        now: int,
        sections: Ints,
        entries: Floats,
        discount_per_second: float,
    ) -> None:
        sleeper_kernels.advance(
            self._arrays,
            self._updated_at,
            sections,
            now,
            entries,
            discount_per_second,
        )

    def _take_in_survey(self, setup: Setup) -> Ints:
        """Set the ages that a starting survey gives, and return the sleepers it lists as failed."""
        failed = [no_indices()]
        for section, surveyed in sorted(setup.start.sleepers.items()):
            first = self._layout.sleepers_of(section).start
            stop = first + len(surveyed.failed)
            self._arrays.laid[first:stop] = -np.rint(surveyed.age_years * YEAR)
            failed.append(first + np.flatnonzero(surveyed.failed))
        return np.concatenate(failed)

    def _start_from_register(self, setup: Setup) -> None:
        age_ranges_years = [section.sleeper_age_years or [0, 0] for section in setup.spec.sections]
        sleeper_kernels.lay(self._arrays, np.array(age_ranges_years, np.float64))
        if len(self.failed_at_start):
            sections = self._layout.section_of_sleepers(self.failed_at_start)
            sleeper_kernels.start_failed(self._arrays, self.failed_at_start, sections)

    def _start_from_live_state(self, present: LiveState, seed: int, replication: int) -> None:
        """Draw what inspections have not shown: ages, missed failures, and failures since."""
        self._arrays.laid[:] = present.laid
        self._arrays.state[present.failed] = SEEN_FAILED
        for section in present.age_ranges:
            rng = keyed_rng(seed, replication, "sleeper ages", self._layout.names[section])
            self._draw_unknown_ages(present, section, rng)
        sleeper_kernels.resume(
            self._arrays,
            present.sound_at,
            present.beside_failed,
            present.miss_chance,
            present.inspected_every,
        )
        # Failures from before the start must happen, but are no part of the forecast's totals.
        self._updated_at[:] = -1  # which tells the kernel that they may date from any time
        discarded_entries = np.zeros_like(self._ledger.entries[:, :, :1])
        self._advance(0, self._layout.every_section, discarded_entries, discount_per_second=0.0)

    def _draw_unknown_ages(
        self,
        present: LiveState,
        section: int,
        rng: np.random.Generator,
    ) -> None:
        """Draw when each sleeper was laid, on a section that has only a range of ages.

        The ages were spread evenly when the range was stated. More of the older sleepers have
        failed since, so each age is weighted by its chance of having lasted.
        """
        oldest_laid, youngest_laid, stated_at = present.age_ranges[section]
        span = self._layout.sleepers_of(section)
        # A sleeper of unknown age has been given the oldest time in the range.
        unknown = np.flatnonzero(present.laid[span] == oldest_laid) + span.start
        step_middles = np.arange(AGE_STEPS) + 0.5
        laid = np.rint(oldest_laid + (youngest_laid - oldest_laid) * step_middles / AGE_STEPS)

        def hazard_by(time: float) -> Floats:
            return cumulative_hazard(
                self._arrays.shape,
                self._arrays.scale_years,
                (time - laid) / YEAR,
            )

        lasted_until = max(stated_at, float(present.sound_at[span].min()))
        log_survival = hazard_by(stated_at) - hazard_by(lasted_until)
        weights = np.exp(log_survival - log_survival.max())
        self._arrays.laid[unknown] = rng.choice(laid, len(unknown), p=weights / weights.sum())


def _blank_arrays(setup: Setup, replication: int) -> SleeperArrays:
    """Return sound sleepers under this replication's true law, with no ages or lives yet."""
    sleepers_spec = setup.spec.sleepers
    assert sleepers_spec is not None
    life = sleepers_spec.life
    shape, scale_years = draw_true_law(
        life.shape,
        life.scale_years,
        life.uncertainty,
        seed=setup.spec.seed,
        replication=replication,
        name="sleepers",
    )
    count = setup.layout.sleepers
    return SleeperArrays(
        state=np.full(count, SOUND, np.uint8),
        fails_at=np.empty(count),
        laid=np.full(count, np.nan),
        life_number=np.zeros(count, np.int64),
        section_starts=setup.layout.sleeper_starts,
        stream_keys=setup.stream_keys(replication, "sleepers"),
        pace=np.array([1, *sleepers_spec.neighbour_wear], np.float64),
        shape=shape,
        scale_years=scale_years,
    )
