"""Telling which of a registration's figures are new, by remembering where each came from.

A registration is an event that gives a section's figures, such as its ends, ages and tonnage. A
railway may send the same ones many times. A figure that merely repeats the last registration's does
not overrule what has been learned since. Nor does one that is dated before the figure that the
register has.
"""

from typing import Any

import numpy as np

from permway.live.defects import stable_id
from permway.live.event import Event
from permway.live.payloads import SectionData
from permway.live.section_update import SectionUpdate
from permway.live.state import Timeline
from permway.track.units import DAY, YEAR

AGE_FIELDS = ("sleeper_age_years", "rail_age_years")
_SAME_DATE_SECONDS = 3 * DAY  # two ages agree if the dates laid that they give are this close


def new_figures(timeline: Timeline, event: Event) -> SectionData:
    """Return an event's data without the figures that are repeated or out of date."""
    assert isinstance(event.data, SectionData)
    ignored = _repeated_fields(timeline, event) + _outdated_fields(timeline, event)
    return _without(event.data, ignored)


def take_new_figures(update: SectionUpdate, data: SectionData) -> SectionData:
    """Return what is new in *data*. Remember where it came from, and note what is ignored."""
    event = update.event
    timeline = update.state.timeline
    repeated = _repeated_fields(timeline, event)
    outdated = [name for name in _outdated_fields(timeline, event) if name not in repeated]
    if outdated:
        update.note(f"Its {', '.join(outdated)} is not used, as the register has a later figure.")
    new_data = _without(data, repeated + outdated)
    figures = stated_figures(new_data)
    if event.kind != "section.registered":
        timeline.changed_keys |= dict.fromkeys(figures, event.time)
        return new_data

    timeline.registered_as |= {name: [value, event.time] for name, value in figures.items()}
    timeline.changed_keys = {
        name: time for name, time in timeline.changed_keys.items() if name not in figures
    }
    if repeated:
        update.note(
            "Figures that are as they were last registered change nothing, so all that was "
            "learned since stays.",
        )
    still_changed = [name for name in timeline.changed_keys if name in repeated]
    if still_changed:
        update.note(
            f"To undo the later change to {', '.join(still_changed)}, send a "
            "permway.section.changed.",
        )
    return new_data


def stated_figures(data: SectionData) -> dict[str, Any]:
    """Return the figures that *data* gives. A list of every sleeper's age becomes its digest."""
    figures = data.model_dump(exclude_defaults=True, exclude={"accept_overlap"})
    if "sleeper_ages_years" in figures:
        ages_years = np.array(figures["sleeper_ages_years"])
        figures["sleeper_ages_years"] = stable_id(ages_years.tobytes().hex())
    return figures


def time_registered(timeline: Timeline, field: str) -> int:
    """Return when a registration last gave a figure, or else when the section was registered."""
    if field not in timeline.registered_as:
        return timeline.registered
    _, time = timeline.registered_as[field]
    return int(time)


def _repeated_fields(timeline: Timeline, event: Event) -> list[str]:
    """Return the fields of a registration that are as the last registration gave them."""
    assert isinstance(event.data, SectionData)
    if event.kind != "section.registered" or not timeline.registered_as:
        return []
    repeated = []
    for name, value in stated_figures(event.data).items():
        old_value, old_time = timeline.registered_as.get(name, (None, 0))
        if value == old_value:
            repeated.append(name)
        elif name in AGE_FIELDS and old_value is not None:
            # An age that has only grown with the calendar gives the same date laid.
            aged_seconds = (np.array(value) - old_value) * YEAR
            drift_seconds = aged_seconds - (event.time - old_time)
            if np.abs(drift_seconds).max() <= _SAME_DATE_SECONDS:
                repeated.append(name)
    return repeated


def _outdated_fields(timeline: Timeline, event: Event) -> list[str]:
    """Return the fields of an event for which the register has a figure of a later date."""
    assert isinstance(event.data, SectionData)
    times = {name: time for name, (_, time) in timeline.registered_as.items()}
    times |= timeline.changed_keys
    stated = event.data.model_fields_set
    return [name for name, time in times.items() if time > event.time and name in stated]


def _without(data: SectionData, fields: list[str]) -> SectionData:
    defaults = {name: SectionData.model_fields[name].default for name in fields}
    return data.model_copy(update=defaults)
