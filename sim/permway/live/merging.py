"""Working out the figures and the history of the section that a merge makes out of several.

Where the parts differ, the whole takes the most cautious value: the heaviest traffic, the highest
speed, the most wear, and the longest time since a rail test.
"""

from itertools import pairwise

import numpy as np

from permway.errors import quoted
from permway.live.event import EventError
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState
from permway.scenario.track_spec import SectionSpec
from permway.track.referencing import TOLERANCE_KM

# The figures of which a higher value asks more of the track.
_DEMAND_FIELDS = (
    "annual_mgt",
    "track_class",
    "speed_kmh",
    "sharp_curves",
    "passenger_trains",
    "hazardous_goods",
)
# Track that lacks one of these is held to the highest limits, so a blank is the most demanding.
_HIGHEST_IF_BLANK = ("track_class", "speed_kmh")


def sort_along_track(sources: list[SectionState]) -> list[SectionState]:
    """Return sections in order along their track. Refuse them unless they meet end to end."""
    sections = [source.section for source in sources]
    if len({(section.line.casefold(), section.track.casefold()) for section in sections}) > 1:
        raise EventError(
            "data.sections are not all on one line and track; merge only those that are",
        )
    if len({bool(section.sleepers) for section in sections}) > 1:
        raise EventError(
            "data.sections do not all have sleepers; give the others their sleepers_per_km first",
        )
    if len({section.from_km is None for section in sections}) > 1:
        raise EventError(
            "data.sections do not all have chainages; give the others their from_km first",
        )
    if sections[0].from_km is None:
        return sources

    sources = sorted(sources, key=lambda source: source.section.from_km or 0.0)
    for before, after in pairwise(source.section for source in sources):
        gap_km = (after.from_km or 0.0) - (before.from_km or 0.0) - before.span_km
        if abs(gap_km) > TOLERANCE_KM:
            raise EventError(
                f"data.sections has {quoted(before.name)} and {quoted(after.name)}, whose ends are "
                f"{abs(gap_km) * 1000:,.0f} m apart; merge only sections that meet",
            )
    return sources


def merge_registers(update: SectionUpdate, name: str, sources: list[SectionState]) -> SectionSpec:
    """Return the merged section's entry in the register, and note where its parts differ.

    The *sources* must be in order along the track.
    """
    registers = [source.register for source in sources]
    length_km = round(sum(source.section.length_km for source in sources), 9)
    sleepers = sum(source.section.sleepers for source in sources)
    figures: dict[str, object] = {"section": name, "length_km": length_km}
    last = sources[-1].section
    if last.from_km is not None:
        figures["to_km"] = round(last.from_km + last.span_km, 9)
    figures["sleepers_per_km"] = sleepers / length_km if sleepers else None

    differing = []
    for field in _DEMAND_FIELDS:
        values = {getattr(register, field) for register in registers}
        if None in values and field in _HIGHEST_IF_BLANK:
            figures[field] = None
        else:
            figures[field] = max(values - {None}, default=None)
        if len(values) > 1:
            differing.append(field)
    figures["substructure"] = max(
        (register.substructure for register in registers if register.substructure),
        key=lambda substructure: substructure.failure_probability,
        default=None,
    )

    # Each `known` holds one section, at index 0.
    if len({float(source.known.tonnage_mgt[0]) for source in sources}) > 1:
        differing.append("tonnage_mgt")
    if differing:
        update.note(
            f"The sections differ in {', '.join(differing)}. "
            "The whole takes the most demanding of each.",
        )
    return registers[0].model_copy(update=figures)


def merge_histories(whole: SectionState, sources: list[SectionState]) -> None:
    """Make the whole as overdue, and as worn, as the worst of its parts."""
    timeline = whole.timeline
    parts = [source.timeline for source in sources]
    timeline.opened = min(part.opened for part in parts)
    timeline.latest_us = max(part.latest_us for part in parts)
    timeline.events = sum(part.events for part in parts)
    timeline.rechained = None
    namesakes = [source for source in sources if source.section.name == whole.section.name]
    namesake_or_first = (namesakes or sources)[0]
    timeline.registered_as = dict(namesake_or_first.timeline.registered_as)
    whole.known.failed_shares[:] = np.fmax.reduce([part.known.failed_shares for part in sources])

    timeline.sleepers_learned = max(part.sleepers_learned for part in parts)
    named_dates = [part.next_inspection for part in parts]
    if None in named_dates:
        timeline.next_inspection = None
    else:
        timeline.next_inspection = min(filter(None, named_dates), default=None)
    if len({str(part.laid_between) for part in parts}) > 1:  # as text, since a set holds no lists
        timeline.laid_between = None

    timeline.rails_laid = min(part.rails_laid for part in parts)
    timeline.tested = min(part.tested for part in parts)
    tests_of_every_part = set.intersection(*(set(part.tests) for part in parts))
    timeline.tests = sorted(tests_of_every_part)
    most_since_test_mgt = max(
        float(source.known.tonnage_mgt[0]) - source.timeline.tested_mgt for source in sources
    )
    timeline.tested_mgt = float(whole.known.tonnage_mgt[0]) - most_since_test_mgt
