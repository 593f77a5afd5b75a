"""Working out a section's ends, length, sleepers and rail elements once it has some new figures.

Here a `register` is one section's entry in the railway's list of sections. Until the section is
first registered, its entry has no length.
"""

import math
from typing import Any

from permway.live.event import EventError, validate_json
from permway.live.payloads import MOST_ELEMENTS, MOST_SLEEPERS, SectionData
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.scenario.register import COUNTS, complete_sections
from permway.scenario.size import build_section
from permway.scenario.track_spec import SectionDefaults, SectionFigures, SectionSpec
from permway.track.layout import Section

# Counts of failed components are kept as shares of the section, and not in its register.
_REGISTER_FIELDS = set(SectionFigures.model_fields) - set(COUNTS)


def changed_register(
    state: SectionState,
    data: SectionData,
    live: LivePolicy,
) -> tuple[SectionSpec, Section]:
    """Return the section's register with the figures in *data*, and the section it describes."""
    old = state.register
    changes = data.model_dump(include=_REGISTER_FIELDS, exclude_none=True)
    ends_before_start = changes.get("to_km", math.inf) <= (old.from_km or -math.inf)
    if ends_before_start and "from_km" not in changes:
        raise EventError(
            f"data.to_km is {changes['to_km']:.10g}, and the section now starts at "
            f"km {old.from_km:.10g}; if it has been re-chained, use its new chainages",
        )
    figures = old.model_dump(exclude_none=True) | changes
    if "length_km" not in changes:
        _fit_length_to_ends(state, figures)

    # The scenario's defaults fill in only a first registration.
    defaults = SectionDefaults() if old.length_km else live.spec.section_defaults
    (register,) = complete_sections([validate_json(SectionSpec, figures, "data")], defaults)
    if not register.length_km:
        raise EventError("data.length_km is missing; give it, or from_km and to_km")
    sleepers = _count_sleepers(state, register, data)
    elements_per_rail = _count_elements(state, register, data, live)
    return register, build_section(register, sleepers, elements_per_rail)


def _fit_length_to_ends(state: SectionState, figures: dict[str, Any]) -> None:
    """Make the `length_km` in *figures* agree with its ends, if those have moved.

    Kilometre posts may not be a true kilometre apart, so the old ratio of length to chainage is
    kept. If there was none, the length is removed, to be worked out later from the ends.
    """
    old = state.register
    ends_km = (figures.get("from_km"), figures.get("to_km"))
    if None in ends_km or ends_km == (old.from_km, old.to_km):
        return
    figures.pop("length_km", None)
    if old.length_km and old.to_km is not None:
        span_km = figures["to_km"] - figures["from_km"]
        length_km = round(span_km * old.length_km / state.section.span_km, 9)
        if length_km > 0:
            figures["length_km"] = length_km


def _count_sleepers(state: SectionState, register: SectionSpec, data: SectionData) -> int:
    """Return how many sleepers the section has under its new *register*."""
    old = state.register
    ages_years = data.sleeper_ages_years
    count = state.section.sleepers
    if data.sleepers is not None:
        count = data.sleepers
    elif ages_years is not None:
        count = len(ages_years)
    elif register.length_km != old.length_km or register.sleepers_per_km != old.sleepers_per_km:
        # With no spacing given, keep the old one. A section that had no length had no sleepers.
        per_km = register.sleepers_per_km or count / (old.length_km or 1)
        length_km = register.length_km or 0
        count = max(1, round(length_km * per_km)) if per_km else 0

    if ages_years is not None and len(ages_years) != count:
        raise EventError(
            f"data.sleeper_ages_years has {len(ages_years):,} ages; "
            f"give one for each of {count:,} sleepers",
        )
    if count > MOST_SLEEPERS:
        raise EventError(
            f"data.length_km makes over {MOST_SLEEPERS:,} sleepers; check it, or split the section",
        )
    return count


def _count_elements(
    state: SectionState,
    register: SectionSpec,
    data: SectionData,
    live: LivePolicy,
) -> int:
    """Return how many elements each rail has under the section's new *register*."""
    count = state.section.elements_per_rail
    if data.elements_per_rail:
        count = data.elements_per_rail
    elif register.length_km != state.register.length_km:
        length_m = (register.length_km or 0.0) * 1000
        count = max(1, round(length_m / live.element_m))
    if count > MOST_ELEMENTS:
        raise EventError(
            f"data.length_km makes over {MOST_ELEMENTS:,} elements of rail; "
            "check it, or split the section",
        )
    return count
