"""A scenario that starts from what a live railway knows, and has its live policy as the baseline."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from permway.errors import InputError, quoted
from permway.files.dates import as_date
from permway.live.clock import stamp
from permway.live.policy import LivePolicy
from permway.live.rail_evidence import hidden_rails, recut, tonnage_at
from permway.live.state import SectionState
from permway.scenario.initial import InitialState
from permway.scenario.load import Scenario, filled, ready
from permway.scenario.present import LiveState
from permway.scenario.size import sized_section
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.units import DAY, MONTH, NEVER, YEAR


def from_the_present(
    scenario: Scenario,
    states: Sequence[SectionState],
    live: LivePolicy,
    now: int,
) -> Scenario:
    """`scenario` gives the models, costs and rival policies. No event in `states` may be after `now`."""
    if not states:
        raise InputError(
            f"{scenario.source}: it starts from the live track, which has no sections; register some",
        )
    sections = filled([_register(state, now) for state in states], scenario.spec, scenario.source)
    keys = {"sections": sections, "start": as_date(now // DAY)} | _with_the_live_policy(
        scenario.spec,
        live,
    )
    checked = ready(replace(scenario, spec=scenario.spec.model_copy(update=keys), notes=()))
    spec = checked.spec
    each = [
        _sleepers(state, spec, section, now)
        for state, section in zip(states, sections, strict=True)
    ]
    each = [
        own | _rails(state, spec, section, now)
        for own, state, section in zip(each, states, sections, strict=True)
    ]
    model, counts = (
        spec.rails.model() if spec.rails else None,
        [len(own["rail_due"]) // 2 for own in each],
    )
    rails = [
        hidden_rails(state, live, model, now, n)
        for state, n in zip(states, counts, strict=True)
        if model
    ]
    months = min(
        filter(None, (live.policy_spec.inspection_months, live.policy_spec.major_months)),
        default=12,
    )
    present = LiveState(
        **{
            name: np.concatenate([own[name] for own in each])
            for name in each[0]
            if name != "age_range"
        },
        age_ranges={
            number: own["age_range"] for number, own in enumerate(each) if own["age_range"]
        },
        rails=rails,
        failed_shares=np.concatenate([state.known.failed_shares for state in states]),
        renewal_ordered=np.concatenate([state.known.renewal_ordered for state in states]),
        substructure_ordered={
            number: job._replace(due=None if job.due is None else job.due - now)
            for number, state in enumerate(states)
            for job in state.known.substructure_ordered.values()
        },
        since=_since(states, live, now),
        inspected_every=float(months * MONTH),
        miss_chance=float(live.policy_spec.miss_chance),
    )
    opening = f"This starts from the live track as known at {stamp(now)}, with what was not seen drawn to fit."
    return replace(
        checked,
        start=InitialState(present=present),
        notes=(opening, *checked.notes, *_notes(states, spec)),
    )


def _with_the_live_policy(spec: ScenarioSpec, live: LivePolicy) -> dict[str, Any]:
    """The scenario's own policy is used if it has one that is the same."""
    wanted, name = live.policy_spec.model_dump(exclude={"description"}), live.name
    same = [
        name
        for name, keys in spec.policies.items()
        if keys.model_dump(exclude={"description"}) == wanted
    ]
    if same:
        return {"baseline": name if name in same else same[0]}
    while name in spec.policies:
        name += " (live)"
    return {"baseline": name, "policies": {name: live.policy_spec} | spec.policies}


def _register(state: SectionState, now: int) -> SectionSpec:
    section, laid = state.section, state.known.laid
    figures = {
        "tonnage_mgt": tonnage_at(state, now),
        "rail_age_years": (now - state.timeline.rails_laid) / YEAR,
    }
    if section.sleepers:
        figures["sleepers_per_km"] = section.sleepers / section.length_km
    if section.sleepers and not np.isnan(laid).any():
        return state.register.model_copy(
            update=figures
            | {
                "sleeper_age_years": [
                    round((now - when) / YEAR, 2) for when in (laid.max().item(), laid.min().item())
                ],
            },
        )
    return state.register.model_copy(update=figures)


def _sleepers(
    state: SectionState,
    spec: ScenarioSpec,
    keys: SectionSpec,
    now: int,
) -> dict[str, Any]:
    count, known = sized_section(spec, keys).sleepers, state.known
    laid, sound_at, beside = np.full(count, np.nan), np.zeros(count), np.zeros(count)
    failed, order, between = (
        np.zeros(count, np.bool_),
        np.zeros(count, np.uint8),
        state.timeline.laid_between,
    )
    age_range = between and tuple(time - now for time in between)
    if count and state.section.sleepers:
        laid, failed, order, days = (
            known.laid - now,
            known.failed,
            known.sleeper_order,
            state.asset_history.beside_failed.copy(),
        )
        for first, last, time in state.timeline.seen:
            sound_at[first - 1 : last] = time - now
        for sleeper, since in state.asset_history.failed_since.items():
            state.asset_history.wear_round(
                sleeper,
                since,
                sound_at[sleeper] + now,
                known.laid,
                days,
            )
        beside[:] = days * float(DAY)
    if (unknown := np.isnan(laid)).any():
        if keys.sleeper_age_years is None:
            mend = (
                "change the section, or give sleeper_age_years in the scenario's [section_defaults]"
            )
            raise InputError(f"section {quoted(keys.section)} has sleepers of unknown age; {mend}")
        youngest, oldest = (-float(round(years * YEAR)) for years in keys.sleeper_age_years)
        laid[unknown], age_range = oldest, (oldest, youngest, 0.0)
    own = {
        "laid": laid,
        "failed": failed,
        "sleeper_order": order,
        "sound_at": np.maximum(sound_at, laid),
    }
    return own | {"beside_failed": beside, "age_range": age_range if count else None}


def _rails(state: SectionState, spec: ScenarioSpec, keys: SectionSpec, now: int) -> dict[str, Any]:
    each, was, known = (
        sized_section(spec, keys).elements_per_rail,
        state.section.elements_per_rail,
        state.known,
    )
    states, due = np.zeros(2 * each, np.uint8), np.full(2 * each, NEVER, np.int64)
    for element in np.flatnonzero(known.rail_due != NEVER).tolist() if each else ():
        at = element // was * each + recut(element % was, was, each)
        states[at] = max(states[at], known.rail_state[element])
        due[at] = min(due[at], max(known.rail_due[element] - now, 0))
    return {"rail_state": states, "rail_due": due}


def _since(states: Sequence[SectionState], live: LivePolicy, now: int) -> dict[str, int]:
    """The simulator keeps one calendar for the whole network, so each job goes by its middle section."""
    period, diaries = (
        round((live.policy_spec.major_months or 0) * MONTH),
        [state.timeline for state in states],
    )
    lasts = {
        "inspection": [
            min(time for _, _, time in timeline.seen) for timeline in diaries if timeline.seen
        ],
        "campaign": [now - (now - timeline.campaign) % period for timeline in diaries if period],
        "rail test": [timeline.tested for timeline in diaries],
        "grinding": [max(timeline.grindings, default=timeline.registered) for timeline in diaries],
    }
    return {
        job: max(now - statistics.median_low(times), 0) for job, times in lasts.items() if times
    }


def _notes(states: Sequence[SectionState], spec: ScenarioSpec) -> list[str]:
    notes = []
    if spec.rails and (untested := sum(not state.timeline.tests for state in states)):
        notes.append(
            f"{untested:,} sections have no rail test on record; their rails are taken as sound when registered.",
        )
    if any(state.orders.of_kind("correct-geometry") for state in states):
        notes.append("Geometry orders are open, and are not simulated or costed.")
    return notes
