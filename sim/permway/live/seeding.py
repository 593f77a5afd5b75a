"""A scenario's register and starting state, as the events that begin a log."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from permway.decision.policy import UNLISTED_REPORTERS
from permway.scenario.load import Scenario
from permway.scenario.size import sized_section
from permway.track.layout import RAILS
from permway.track.reports import RAIL_STATES


def opening_events(scenario: Scenario) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each one's kind, section and data. They all belong at the scenario's start."""
    spec, start = scenario.spec, scenario.start
    keys = spec.policies[scenario.baseline]
    defects: dict[int, list[tuple[int, int]]] = {}
    for (number, element), state in sorted(start.defects.items()):
        defects.setdefault(number, []).append((element, state))
    for number, register in enumerate(spec.sections):
        name, section, surveyed = (
            register.section,
            sized_section(spec, register),
            start.sleepers.get(number),
        )
        data = register.model_dump(exclude_none=True, exclude={"section"})
        data.setdefault("sleeper_age_years", [0.0, 0.0])
        if surveyed and not np.isnan(surveyed.age_years).all():
            ages = np.full(section.sleepers, data["sleeper_age_years"][1], np.float64)
            ages[: len(surveyed.failed)] = np.nan_to_num(surveyed.age_years, nan=ages[0])
            data["sleeper_ages_years"] = ages.tolist()
        yield "section.registered", name, data
        if number in defects:
            places = (
                (*divmod(element, section.elements_per_rail), state)
                for element, state in defects[number]
            )
            findings = [
                {"rail": RAILS[rail], "element": at + 1, "state": RAIL_STATES[s]}
                for rail, at, s in places
            ]
            yield "rail.inspected", name, {"monitor": UNLISTED_REPORTERS[-1], "findings": findings}
        if surveyed and (keys.inspection_months or keys.major_months):
            failed = (np.flatnonzero(surveyed.failed) + 1).tolist()
            yield "sleepers.inspected", name, {"failed": failed, "last": len(surveyed.failed)}
