"""Making a scenario that starts from what a live railway knows today.

The service gives the sections, their known state and the live policy, which becomes the baseline.
The user's scenario gives the models, the costs and the rival policies. The service's times, such
as *now*, are seconds since 1970. The simulator's are seconds from now, so the past is negative.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from permway.arrays import Codes, Flags, Floats, Ints
from permway.errors import InputError, quoted
from permway.files.dates import as_date
from permway.live.clock import format_timestamp
from permway.live.policy import LivePolicy
from permway.live.rail_evidence import hidden_rails, recut_element, tonnage_at
from permway.live.state import SectionState
from permway.scenario.initial import InitialState
from permway.scenario.live_state import LiveState
from permway.scenario.load import Scenario, fill_section_gaps, prepare_to_simulate
from permway.scenario.size import sized_section
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.orders import SubstructureJob
from permway.track.units import DAY, MONTH, NEVER, YEAR

_DEFAULT_INSPECTION_MONTHS = 12  # for a live policy that has neither inspections nor campaigns


class _KnownSleepers(NamedTuple):
    """What is known of one section's sleepers. LiveState describes the fields."""

    laid: Floats
    failed: Flags
    sleeper_order: Codes
    sound_at: Floats
    beside_failed: Floats
    age_range: tuple[float, float, float] | None


class _KnownCracks(NamedTuple):
    """For each element of a section's two rails: its reported state, and when its repair is due."""

    state: Codes
    due: Ints


def start_from_live_track(
    scenario: Scenario,
    states: Sequence[SectionState],
    live_policy: LivePolicy,
    now: int,
) -> Scenario:
    """Return the scenario, set to start *now* from the live track and under the live policy.

    No event in *states* may be later than *now*.
    """
    if not states:
        raise InputError(
            f"{scenario.source}: it starts from the live track, which has no sections; "
            "register some",
        )
    registered = [_current_section_spec(state, now) for state in states]
    section_specs = fill_section_gaps(registered, scenario.spec, scenario.source)
    changes = {"sections": section_specs, "start": as_date(now // DAY)}
    changes |= _live_policy_as_baseline(scenario.spec, live_policy)
    forecast = prepare_to_simulate(
        replace(scenario, spec=scenario.spec.model_copy(update=changes), notes=()),
    )

    present = _live_state(forecast.spec, section_specs, states, live_policy, now)
    opening_note = (
        f"This starts from the live track as known at {format_timestamp(now)}, "
        "with what was not seen drawn to fit."
    )
    notes = (opening_note, *forecast.notes, *_cautions(states, forecast.spec))
    return replace(forecast, start=InitialState(present=present), notes=notes)


def _live_policy_as_baseline(spec: ScenarioSpec, live_policy: LivePolicy) -> dict[str, Any]:
    """Return the changes to a scenario that make the live policy its baseline.

    If one of its own policies has the same settings, that one is used. Otherwise the live policy
    is added, under a name that is not taken.
    """
    live_settings = live_policy.policy_spec.model_dump(exclude={"description"})
    identical = [
        name
        for name, policy_spec in spec.policies.items()
        if policy_spec.model_dump(exclude={"description"}) == live_settings
    ]
    name = live_policy.name
    if identical:
        return {"baseline": name if name in identical else identical[0]}
    while name in spec.policies:
        name += " (live)"
    return {"baseline": name, "policies": {name: live_policy.policy_spec} | spec.policies}


def _current_section_spec(state: SectionState, now: int) -> SectionSpec:
    """Return a section's entry in the register, with its tonnage and ages brought up to now."""
    section = state.section
    changes: dict[str, Any] = {
        "tonnage_mgt": tonnage_at(state, now),
        "rail_age_years": (now - state.timeline.rails_laid) / YEAR,
    }
    if section.sleepers:
        changes["sleepers_per_km"] = section.sleepers / section.length_km
        laid = state.known.laid
        if not np.isnan(laid).any():
            youngest_years = (now - laid.max().item()) / YEAR
            oldest_years = (now - laid.min().item()) / YEAR
            changes["sleeper_age_years"] = [round(youngest_years, 2), round(oldest_years, 2)]
    return state.register.model_copy(update=changes)


def _live_state(
    spec: ScenarioSpec,
    section_specs: Sequence[SectionSpec],
    states: Sequence[SectionState],
    live_policy: LivePolicy,
    now: int,
) -> LiveState:
    """Join what is known of each section into the state from which every replication starts."""
    rail_model = spec.rails.model() if spec.rails else None
    sleepers = []
    cracks = []
    unseen_rails = []
    for state, section_spec in zip(states, section_specs, strict=True):
        size = sized_section(spec, section_spec)
        sleepers.append(_known_sleepers(state, section_spec, size.sleepers, now))
        cracks.append(_known_cracks(state, size.elements_per_rail, now))
        if rail_model:
            unseen_rails.append(
                hidden_rails(state, live_policy, rail_model, now, size.elements_per_rail),
            )

    policy_spec = live_policy.policy_spec
    visit_months = filter(None, (policy_spec.inspection_months, policy_spec.major_months))
    inspection_months = min(visit_months, default=_DEFAULT_INSPECTION_MONTHS)
    age_ranges = {
        section_index: section.age_range
        for section_index, section in enumerate(sleepers)
        if section.age_range
    }
    return LiveState(
        laid=np.concatenate([section.laid for section in sleepers]),
        failed=np.concatenate([section.failed for section in sleepers]),
        sleeper_order=np.concatenate([section.sleeper_order for section in sleepers]),
        sound_at=np.concatenate([section.sound_at for section in sleepers]),
        beside_failed=np.concatenate([section.beside_failed for section in sleepers]),
        age_ranges=age_ranges,
        rails=unseen_rails,
        rail_state=np.concatenate([section.state for section in cracks]),
        rail_due=np.concatenate([section.due for section in cracks]),
        failed_shares=np.concatenate([state.known.failed_shares for state in states]),
        renewal_ordered=np.concatenate([state.known.renewal_ordered for state in states]),
        substructure_ordered=_open_substructure_jobs(states, now),
        since=_seconds_since_last_jobs(states, live_policy, now),
        inspected_every=float(inspection_months * MONTH),
        miss_chance=float(policy_spec.miss_chance),
    )


def _known_sleepers(
    state: SectionState,
    section_spec: SectionSpec,
    count: int,
    now: int,
) -> _KnownSleepers:
    """Return what is known of the *count* sleepers that the forecast gives a section.

    The service may know of none, if it is the scenario that says how many there are.
    """
    if count and state.section.sleepers:
        laid = state.known.laid - now
        failed = state.known.failed
        sleeper_order = state.known.sleeper_order
        last_seen = _last_seen(state, count, now)
        beside_failed = _seconds_beside_failed(state, last_seen, now)
    else:
        laid = np.full(count, np.nan)
        failed = np.zeros(count, np.bool_)
        sleeper_order = np.zeros(count, np.uint8)
        last_seen = np.zeros(count)
        beside_failed = np.zeros(count)

    age_range = None
    is_age_unknown = np.isnan(laid)
    if is_age_unknown.any():
        oldest_laid, youngest_laid = _assumed_laying_times(section_spec)
        laid[is_age_unknown] = oldest_laid
        age_range = (oldest_laid, youngest_laid, 0.0)  # the last is when it was stated: now
    elif count and state.timeline.laid_between:
        oldest_laid, youngest_laid, stated_at = state.timeline.laid_between
        age_range = (oldest_laid - now, youngest_laid - now, stated_at - now)

    return _KnownSleepers(
        laid=laid,
        failed=failed,
        sleeper_order=sleeper_order,
        sound_at=np.maximum(last_seen, laid),
        beside_failed=beside_failed,
        age_range=age_range,
    )


def _last_seen(state: SectionState, count: int, now: int) -> Floats:
    """Return when each sleeper was last inspected, in seconds from now."""
    last_seen = np.zeros(count)
    for first, last, time in state.timeline.seen:
        last_seen[first - 1 : last] = time - now
    return last_seen


def _seconds_beside_failed(state: SectionState, last_seen: Floats, now: int) -> Floats:
    """Return how long each sleeper had lain beside a failed one, when it was last inspected."""
    history = state.asset_history
    days = history.beside_failed.copy()
    # Add to `days` the time beside each sleeper that is still failed.
    for sleeper, failed_at in history.failed_since.items():
        history.add_neighbour_wear(
            sleeper,
            failed_at,
            last_seen[sleeper] + now,
            state.known.laid,
            days,
        )
    return days.astype(np.float64) * DAY


def _assumed_laying_times(section_spec: SectionSpec) -> tuple[float, float]:
    """Return when the oldest and the youngest sleepers were laid, in seconds from now."""
    if section_spec.sleeper_age_years is None:
        raise InputError(
            f"section {quoted(section_spec.section)} has sleepers of unknown age; "
            "change the section, or give sleeper_age_years in the scenario's [section_defaults]",
        )
    youngest_years, oldest_years = section_spec.sleeper_age_years
    return -float(round(oldest_years * YEAR)), -float(round(youngest_years * YEAR))


def _known_cracks(state: SectionState, elements_per_rail: int, now: int) -> _KnownCracks:
    """Place a section's open rail repairs on the forecast's elements.

    Those may be of another length than the service's. If two cracks then fall in one element, it
    takes the worse state and the earlier date. An overdue repair is due at once.
    """
    rail_state = np.zeros(2 * elements_per_rail, np.uint8)
    due = np.full(2 * elements_per_rail, NEVER, np.int64)
    if not elements_per_rail:
        return _KnownCracks(rail_state, due)
    known = state.known
    live_per_rail = state.section.elements_per_rail
    for live_element in np.flatnonzero(known.rail_due != NEVER).tolist():
        rail, position = divmod(live_element, live_per_rail)
        element = rail * elements_per_rail + recut_element(
            position,
            live_per_rail,
            elements_per_rail,
        )
        seconds_left = max(known.rail_due[live_element] - now, 0)
        rail_state[element] = max(rail_state[element], known.rail_state[live_element])
        due[element] = min(due[element], seconds_left)
    return _KnownCracks(rail_state, due)


def _open_substructure_jobs(states: Sequence[SectionState], now: int) -> dict[int, SubstructureJob]:
    """Return the substructure work that is on order, by section index, with its date from now."""
    jobs = {}
    for section_index, state in enumerate(states):
        for job in state.known.substructure_ordered.values():
            due = None if job.due is None else job.due - now
            jobs[section_index] = job._replace(due=due)
    return jobs


def _seconds_since_last_jobs(
    states: Sequence[SectionState],
    live_policy: LivePolicy,
    now: int,
) -> dict[str, int]:
    """Return how long ago each kind of recurring job was last done.

    The simulator keeps one calendar for the whole network, so the median over the sections is used.
    """
    campaign_period = round((live_policy.policy_spec.major_months or 0) * MONTH)
    inspections = []
    campaigns = []
    rail_tests = []
    grindings = []
    for state in states:
        timeline = state.timeline
        if timeline.seen:
            inspections.append(min(time for _, _, time in timeline.seen))
        if campaign_period:
            # Campaigns recur from the time `timeline.campaign`. This is the latest so far.
            campaigns.append(now - (now - timeline.campaign) % campaign_period)
        rail_tests.append(timeline.tested)
        grindings.append(max(timeline.grindings, default=timeline.registered))
    last_done = {
        "inspection": inspections,
        "campaign": campaigns,
        "rail test": rail_tests,
        "grinding": grindings,
    }
    return {
        job: max(now - statistics.median_low(times), 0) for job, times in last_done.items() if times
    }


def _cautions(states: Sequence[SectionState], spec: ScenarioSpec) -> Iterator[str]:
    """Yield what the forecast had to assume, or leave out."""
    untested = sum(not state.timeline.tests for state in states)
    if spec.rails and untested:
        yield (
            f"{untested:,} sections have no rail test on record; "
            "their rails are taken as sound when registered."
        )
    if any(state.orders.of_kind("correct-geometry") for state in states):
        yield "Geometry orders are open, and are not simulated or costed."
