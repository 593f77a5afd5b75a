"""A section's rail history, as evidence of what is in its rails."""

import numpy as np

from permway.decision.policy import Policy
from permway.decision.rail_limits import find_test_monitor, is_logged
from permway.live.defects import RailDefect
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.rails.hidden import Evidence, HiddenRails, Lives, Passes
from permway.rails.model import RailModel
from permway.track.layout import RAILS
from permway.track.reports import BROKEN, OK
from permway.track.units import YEAR

_LOOKING_BACK = 30 * YEAR


def hidden_rails(
    state: SectionState,
    live: LivePolicy,
    model: RailModel,
    now: int,
    each: int,
) -> HiddenRails:
    """The section at `now`, cut into `each` elements a rail, which may not be as many as it is registered with."""
    traffic, asset_history, was = (
        state.section.annual_mgt,
        state.asset_history,
        state.section.elements_per_rail,
    )
    nearest = ((np.arange(each) + 0.5) * was / each).astype(np.int64)
    nearest = np.concatenate([nearest, nearest + was])
    start, relaid = min(state.timeline.registered, now), asset_history.rail_laid[nearest]
    if model.stages[OK].by_tonnage:
        age = tonnage_at(state, now) - traffic * (now - start) / YEAR
    else:
        age = (start - state.timeline.rails_laid) / YEAR
    original = np.isnan(relaid)
    sound_at = (np.where(original, start, relaid) - now) / YEAR
    lives = Lives(sound_at, original * max(age, 0.0), asset_history.rail_repaired[nearest])
    passes, since = _quiet_passes(state, live, start, now), float(sound_at.min())
    reported: dict[int, Evidence | None] = {}
    worst: dict[int, int] = {}
    for defect in state.defects.every(RailDefect):
        if not defect.lies_on(state.section):
            continue
        side = RAILS.index(defect.rail)
        element = side * each + recut(state.section.element_at(defect.at_km) - 1, was, each)
        if defect.state == BROKEN or reported.get(element, True) is None:
            reported[element] = None
            continue
        if defect.state < worst.get(element, OK):
            continue
        worst[element] = defect.state
        when = (defect.grown - now) / YEAR
        earlier = [Passes(times[times < when], chances) for times, chances in passes]
        finding = Passes(np.array([when]), _chances_of(live.policy, defect.monitor, defect.state))
        reported[element] = Evidence(
            model,
            traffic,
            min(float(sound_at[element]), when - 1 / 365),
            [*earlier, finding],
        )
    return HiddenRails(lives, Evidence(model, traffic, since, passes), reported)


def recut(element: int, was: int, each: int) -> int:
    """Where an element of one rail falls once the rail is cut into another number of them."""
    return int((element + 0.5) * each / was)


def tonnage_at(state: SectionState, now: int) -> float:
    """The last figure recorded, with the section's usual traffic since."""
    since = max(state.timeline.tonnage_at, state.timeline.registered)
    return float(state.known.tonnage_mgt[0]) + state.section.annual_mgt * max(now - since, 0) / YEAR


def _quiet_passes(state: SectionState, live: LivePolicy, start: int, now: int) -> list[Passes]:
    """Tests are those in the log. Other monitors are taken to have kept to the live policy since registration."""
    monitors, passes = live.policy.monitors, []
    for number, monitor in enumerate(monitors):
        if number == find_test_monitor(monitors) and is_logged(monitor):
            times = np.array(state.timeline.tests, np.int64)
        else:
            first = max(start, now - _LOOKING_BACK)
            times = first + monitor.on(state.section.name).passes(
                state.section.annual_mgt,
                0.0,
                now - first,
            )
        passes.append(
            Passes((times - now) / YEAR, (1.0, 1 - monitor.detect_x1, 1 - monitor.detect_x2)),
        )
    if grinding := live.policy_spec.grinding:
        passes.append(
            Passes(
                (np.array(state.timeline.grindings) - now) / YEAR,
                (1.0, 1 - grinding.removes_x1, 1.0),
            ),
        )
    return passes


def _chances_of(policy: Policy, reporter: str | None, found_as: int) -> tuple[float, float, float]:
    """The chance of this report on rail in each state. A report that no monitor explains is taken as true."""
    for monitor in policy.monitors:
        ok, x1, x2, _ = monitor.report_chances()[:, found_as].tolist()
        if monitor.name == reporter and (x1 or x2):
            return ok, x1, x2
    return 0.0, float(found_as == 1), float(found_as == 2)
