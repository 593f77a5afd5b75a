"""Turning a section's history into evidence of which cracks may be hidden in its rails.

A *pass* is one look at the rails by a monitor, such as a test car. A *quiet* pass, which found
nothing, makes a crack less likely, and a reported crack makes one all but certain.
`permway.rails.hidden` weighs that evidence. It counts time in years from the present, so the past
is negative there. `now`, and the times in a section's state, are seconds on the clock.
"""

import numpy as np

from permway.arrays import Ints
from permway.decision.policy import Policy
from permway.decision.rail_limits import are_quiet_passes_logged, find_test_monitor
from permway.live.defects import RailDefect
from permway.live.policy import LivePolicy
from permway.live.state import THIS_SECTION_INDEX, SectionState
from permway.rails.hidden import Evidence, HiddenRails, LastKnownSound, Passes
from permway.rails.model import RailModel
from permway.track.layout import RAILS
from permway.track.reports import BROKEN, OK, X1, X2
from permway.track.units import YEAR

_FURTHEST_BACK = 30 * YEAR
_ONE_DAY_IN_YEARS = 1 / 365


def hidden_rails(
    state: SectionState,
    live: LivePolicy,
    model: RailModel,
    now: int,
    elements_per_rail: int,
) -> HiddenRails:
    """Return what may be inside a section's rails *now*.

    The rails are cut into *elements_per_rail*, which need not be as many as are registered.
    """
    annual_mgt = state.section.annual_mgt
    history_start = min(state.timeline.registered, now)
    lives = _element_lives(state, model, history_start, now, elements_per_rail)
    quiet_passes = _quiet_passes(state, live, history_start, now)

    reported: dict[int, Evidence | None] = {}
    for element, defect in _worst_defects(state, elements_per_rail).items():
        if defect.state == BROKEN:
            reported[element] = None  # a break leaves nothing to weigh
            continue
        found_at = (defect.grown - now) / YEAR
        passes = [Passes(times[times < found_at], chances) for times, chances in quiet_passes]
        finding_chances = _report_chances(live.policy, defect.monitor, defect.state)
        passes.append(Passes(np.array([found_at]), finding_chances))
        # The crack needs some time in which to have begun, even in rail that was only just laid.
        sound_at = min(float(lives.sound_at[element]), found_at - _ONE_DAY_IN_YEARS)
        reported[element] = Evidence(model, annual_mgt, sound_at, passes)

    unreported = Evidence(model, annual_mgt, float(lives.sound_at.min()), quiet_passes)
    return HiddenRails(lives, unreported, reported)


def recut_element(element: int, old_count: int, new_count: int) -> int:
    """Return where an element of one rail falls once the rail is cut into another number of them.

    Elements are counted from 0, and each goes where its middle is.
    """
    return int((element + 0.5) * new_count / old_count)


def tonnage_at(state: SectionState, now: int) -> float:
    """Return a section's tonnage: the last figure recorded, and its usual traffic since then."""
    recorded_mgt = float(state.known.tonnage_mgt[THIS_SECTION_INDEX])
    recorded_time = max(state.timeline.tonnage_at, state.timeline.registered)
    return recorded_mgt + state.section.annual_mgt * max(now - recorded_time, 0) / YEAR


def _element_lives(
    state: SectionState,
    model: RailModel,
    history_start: int,
    now: int,
    elements_per_rail: int,
) -> LastKnownSound:
    """Return when each element was last known to be sound, and how old it was then.

    An element that has been mended or renewed was new at that time. Any other is taken to have been
    sound when the history starts, at the age that the rails then had. Ages are in MGT if the model
    has cracks begin by tonnage, and otherwise in years.
    """
    if model.stages[OK].by_tonnage:
        carried_since_mgt = state.section.annual_mgt * (now - history_start) / YEAR
        age_at_start = tonnage_at(state, now) - carried_since_mgt
    else:
        age_at_start = (history_start - state.timeline.rails_laid) / YEAR

    registered = _registered_elements(state.section.elements_per_rail, elements_per_rail)
    relaid = state.asset_history.rail_laid[registered]
    is_original = np.isnan(relaid)
    sound_at = (np.where(is_original, history_start, relaid) - now) / YEAR
    age = is_original * max(age_at_start, 0.0)
    return LastKnownSound(sound_at, age, state.asset_history.rail_repaired[registered])


def _registered_elements(registered_per_rail: int, elements_per_rail: int) -> Ints:
    """Return the registered element that lies at the middle of each new one, for both rails.

    The new elements are those that a rail has once it is cut into *elements_per_rail*.
    """
    middles = np.arange(elements_per_rail) + 0.5
    left_rail = (middles * registered_per_rail / elements_per_rail).astype(np.int64)
    return np.concatenate([left_rail, left_rail + registered_per_rail])


def _worst_defects(state: SectionState, elements_per_rail: int) -> dict[int, RailDefect]:
    """Return the worst open defect of each element that has any. Of equals, the last is taken."""
    section = state.section
    worst: dict[int, RailDefect] = {}
    for defect in state.defects.of_kind(RailDefect):
        if not defect.lies_on(section):
            continue
        registered_element = section.element_at(defect.at_km) - 1
        along_rail = recut_element(registered_element, section.elements_per_rail, elements_per_rail)
        element = RAILS.index(defect.rail) * elements_per_rail + along_rail
        if element not in worst or defect.state >= worst[element].state:
            worst[element] = defect
    return worst


def _quiet_passes(
    state: SectionState,
    live: LivePolicy,
    history_start: int,
    now: int,
) -> list[Passes]:
    """Return when each monitor passed, and its chances of finding nothing in each state of rail.

    Rail tests are those in the log. Other monitors are taken to have kept to the live policy since
    the section was registered. Grinding counts as a pass too, which a small crack may not survive.
    """
    section = state.section
    monitors = live.policy.monitors
    test_index = find_test_monitor(monitors)
    passes = []
    for index, monitor in enumerate(monitors):
        if index == test_index and are_quiet_passes_logged(monitor):
            times = np.array(state.timeline.tests, np.int64)
        else:
            first = max(history_start, now - _FURTHEST_BACK)
            on_section = monitor.on_section(section.name)
            times = first + on_section.passes(section.annual_mgt, growth=0.0, end=now - first)
        miss_chances = (1.0, 1 - monitor.detect_x1, 1 - monitor.detect_x2)
        passes.append(Passes((times - now) / YEAR, miss_chances))
    if grinding := live.policy_spec.grinding:
        survival_chances = (1.0, 1 - grinding.removes_x1, 1.0)
        passes.append(Passes((np.array(state.timeline.grindings) - now) / YEAR, survival_chances))
    return passes


def _report_chances(
    policy: Policy,
    reporter: str | None,
    reported_state: int,
) -> tuple[float, float, float]:
    """Return the chances of a report on rail that is truly sound, in X1 and in X2.

    A report that none of the policy's monitors explains is taken as true.
    """
    for monitor in policy.monitors:
        if_sound, if_x1, if_x2, _ = monitor.report_chances()[:, reported_state].tolist()
        if monitor.name == reporter and (if_x1 or if_x2):
            return if_sound, if_x1, if_x2
    return 0.0, float(reported_state == X1), float(reported_state == X2)
