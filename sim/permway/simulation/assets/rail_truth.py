"""The true state of every rail element, which decisions never see.

`rail_sampling` explains how an element's future is drawn, and `rail_actions` what work does to it.
"""

import numpy as np

from permway.arrays import Floats, Ints
from permway.scenario.live_state import LiveState
from permway.scenario.track_spec import RailsSpec
from permway.simulation.assets import rail_actions
from permway.simulation.assets.rail_actions import Effects
from permway.simulation.assets.rail_sampling import (
    BY_TONNAGE,
    COLUMNS,
    FOUND_AS,
    FOUND_AT,
    FOUND_BY,
    SECTION,
    VISIT_AT,
    RailArrays,
)
from permway.simulation.ledger import Ledger
from permway.simulation.parameters import draw_true_law
from permway.simulation.setup import Setup
from permway.stats.streams import keyed_rng
from permway.track.reports import BROKEN, OK, RAIL_STATES, X1, RailReport


class RailTruth:
    """The rails of one replication. It posts their breaks, repairs and false alarms to the ledger.

    Each element has one next event: a finding, or a crew's visit. Elements are independent, so they
    need not keep step. A round of `make_findings` and `attend` takes each through its next event.
    Times are seconds from the start.

    Attributes:
        listed_at_start: The scenario's starting list of defects, as a report at time 0.
    """

    def __init__(self, setup: Setup, replication: int, ledger: Ledger) -> None:
        rails_spec = setup.spec.rails
        assert rails_spec is not None
        self._layout = setup.layout
        self._entries = ledger.entries
        self._rails = _blank_arrays(setup, rails_spec, replication)
        self._rows = self._rails.rows
        self._effects = _effects(setup, rails_spec, ledger)
        self._next_event = np.empty(self._layout.elements, np.int64)
        if setup.start.present:
            self._start_from_live_state(setup.start.present, setup.spec.seed, replication)
        else:
            self._start_from_register(setup)
        self.listed_at_start = self._start_listed_defects(setup, replication)

    def states_at(self, elements: Ints, times: Ints) -> Ints:
        """Return the true state of each element at its own time."""
        has_entered = self._rows[elements, X1 : BROKEN + 1] <= times[:, np.newaxis]
        states: Ints = has_entered.sum(axis=1)
        return states

    def next_event(self) -> int:
        """Return the time of the soonest finding or visit."""
        return int(self._next_event.min())

    def make_findings(self, until: int) -> RailReport:
        """Report each element's next finding up to *until*, unless a crew gets there first."""
        elements = np.flatnonzero(self._next_event <= until)
        rows = self._rows[elements]
        is_found_first = rows[:, FOUND_AT] < rows[:, VISIT_AT]
        elements = elements[is_found_first]
        rows = rows[is_found_first]
        report = RailReport(
            times=rows[:, FOUND_AT],
            elements=elements,
            states=rows[:, FOUND_AS].astype(np.uint8),
            monitors=rows[:, FOUND_BY],
        )
        self._apply(rail_actions.FIND, elements, report.times)
        return report

    def visits_due(self, until: int) -> tuple[Ints, Ints]:
        """Return the elements whose next event is a visit by *until*, and those visits' times."""
        elements = np.flatnonzero(self._next_event <= until)
        elements = elements[self._rows[elements, VISIT_AT] == self._next_event[elements]]
        return elements, self._next_event[elements]

    def book_visits(self, elements: Ints, times: Ints | int) -> None:
        """Expect a crew at these times. NEVER takes a booking back."""
        self._rows[elements, VISIT_AT] = times
        self._next_event[elements] = np.minimum(self._rows[elements, FOUND_AT], times)

    def attend(self, elements: Ints, times: Ints) -> None:
        """Have a crew mend whatever is really in each element: a break, a crack, or nothing."""
        self._apply(rail_actions.VISIT, elements, times)

    def grind(self, section: int, now: int) -> None:
        self._apply(rail_actions.GRIND, self._elements_of(section), now)

    def renew(self, section: int, now: int) -> None:
        self._apply(rail_actions.RENEW, self._elements_of(section), now)

    def finish(self, end: int) -> None:
        """Count the breaks that are still in the track."""
        self._apply(rail_actions.FINISH, np.flatnonzero(self._rows[:, BROKEN] <= end), end)

    def _start_from_register(self, setup: Setup) -> None:
        """Lay uncracked rail, as old as the register says: in MGT if it cracks by tonnage."""
        age_key = "tonnage_mgt" if self._rails.stages[OK, BY_TONNAGE] else "rail_age_years"
        elements = np.arange(self._layout.elements, dtype=np.int64)
        ages = setup.section_figures(age_key)[self._rows[:, SECTION]]
        self._apply(rail_actions.RENEW, elements, 0, start_ages=ages)

    def _start_from_live_state(self, present: LiveState, seed: int, replication: int) -> None:
        """Draw each element's state, and how long it has been in it, to fit its inspections."""
        drawn = [
            hidden_rails.draw(keyed_rng(seed, replication, "hidden cracks", name))
            for hidden_rails, name in zip(present.rails, self._layout.names, strict=True)
        ]
        states = np.concatenate([section_states for section_states, _ in drawn])
        ages = np.concatenate([section_ages for _, section_ages in drawn])
        is_reported = (present.rail_state > OK) & (states > OK)
        for action, is_chosen in (
            (rail_actions.START_UNSEEN, ~is_reported),
            (rail_actions.START_REPORTED, is_reported),
        ):
            for state in range(OK, BROKEN + 1):
                elements = np.flatnonzero(is_chosen & (states == state))
                self._apply(action, elements, 0, start_state=state, start_ages=ages[elements])

    def _start_listed_defects(self, setup: Setup, replication: int) -> RailReport:
        """Put the scenario's listed defects in the track, and return them as a report."""
        listed = sorted(setup.start.defects.items())
        elements = np.zeros(len(listed), np.int64)
        states = np.zeros(len(listed), np.uint8)
        ages = np.zeros(len(listed))
        for index, ((section, position), state) in enumerate(listed):
            elements[index] = self._layout.elements_of(section).start + position
            states[index] = state
            if state < BROKEN:
                purpose = f"listed defect {position}"
                rng = keyed_rng(setup.spec.seed, replication, purpose, self._layout.names[section])
                ages[index] = self._draw_age_of_crack(state, rng)
        for state in range(X1, BROKEN + 1):
            in_state = states == state
            self._apply(
                rail_actions.START_REPORTED,
                elements[in_state],
                0,
                start_state=state,
                start_ages=ages[in_state],
            )
        # In `Policy.reporters`, the defect list comes after the monitors and the train drivers.
        reporter = len(setup.monitors) + 1
        return RailReport(
            times=np.zeros_like(elements),
            elements=elements,
            states=states,
            monitors=np.full_like(elements, reporter),
        )

    def _draw_age_of_crack(self, state: int, rng: np.random.Generator) -> float:
        """Draw how long a listed crack has been in its state, which nobody knows.

        We assume that it was found at a random moment of its stay in that state. The density of its
        age is then in proportion to the chance that a stay lasts that long. For a Weibull stay,
        such an age is a power of a gamma variate. It is in the stay's own unit: years, or MGT.
        """
        shape, scale, _ = self._rails.stages[state]
        return float(scale * rng.gamma(1 / shape) ** (1 / shape))

    def _elements_of(self, section: int) -> Ints:
        span = self._layout.elements_of(section)
        return np.arange(span.start, span.stop, dtype=np.int64)

    def _apply(
        self,
        action: int,
        elements: Ints,
        times: Ints | int,
        *,
        start_state: int = OK,
        start_ages: Floats | None = None,
    ) -> None:
        """Call `rail_actions.apply_action`. By default, a new life begins as new, sound rail."""
        if not len(elements):
            return
        rail_actions.apply_action(
            self._rails,
            self._effects,
            self._entries,
            action,
            elements,
            np.full(len(elements), times, np.int64),
            start_state,
            np.zeros(len(elements)) if start_ages is None else start_ages,
            self._next_event,
        )


def _blank_arrays(setup: Setup, rails_spec: RailsSpec, replication: int) -> RailArrays:
    """Return elements under this replication's true laws, with no lives drawn yet."""
    layout = setup.layout
    rows = np.zeros((layout.elements, COLUMNS), np.int64)
    rows[:, SECTION] = np.repeat(layout.every_section, np.diff(layout.element_starts))
    purposes = [*(f"monitor {monitor.name}" for monitor in setup.monitors), "rails"]
    report_chances = np.array([monitor.report_chances() for monitor in setup.monitors])
    return RailArrays(
        rows=rows,
        section_starts=layout.element_starts,
        stream_keys=np.array([setup.stream_keys(replication, purpose) for purpose in purposes]),
        stages=_true_stages(rails_spec, setup.spec.seed, replication),
        annual_mgt=setup.annual_mgt,
        passes=setup.passes,
        pass_spans=setup.pass_spans,
        # The kernel needs three dimensions even when there is no monitor.
        report_chances=report_chances.reshape(-1, len(RAIL_STATES), len(RAIL_STATES)),
        tonnage_growth=float(setup.spec.tonnage_growth),
        driver_report_days=float(rails_spec.driver_report_days or 0.0),
    )


def _true_stages(rails_spec: RailsSpec, seed: int, replication: int) -> Floats:
    """Return the laws of the stays in OK, X1 and X2 that really hold in one replication."""
    stages = []
    for state, stage_spec in enumerate((rails_spec.ok, rails_spec.x1, rails_spec.x2)):
        stated = stage_spec.stage()
        shape, scale = draw_true_law(
            stated.shape,
            stated.scale,
            stage_spec.uncertainty,
            seed=seed,
            replication=replication,
            name=RAIL_STATES[state],
        )
        stages.append((shape, scale, stated.by_tonnage))
    return np.array(stages, np.float64)


def _effects(setup: Setup, rails_spec: RailsSpec, ledger: Ledger) -> Effects:
    """Return the effects as floats throughout, since the kernel is compiled anew for each type."""
    grinding = setup.policy_spec.grinding
    return Effects(
        discount_per_second=float(ledger.discount_per_second),
        repair_success=float(rails_spec.repair_success),
        grinding_removes_x1=float(grinding.removes_x1) if grinding else 0.0,
        break_closure_hours=float(rails_spec.break_closure_hours),
        repair_closure_hours=float(rails_spec.repair_closure_hours),
        false_alarm_closure_hours=float(rails_spec.false_alarm_closure_hours),
        derailment_per_break=float(rails_spec.derailment_per_break),
        derailment_per_mgt=float(rails_spec.derailment_per_mgt),
    )
