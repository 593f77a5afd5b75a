"""Turning a scenario's register and starting state into the events with which a log begins."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from permway.decision.policy import DEFECT_LIST
from permway.scenario.load import Scenario
from permway.scenario.size import sized_section
from permway.track.layout import RAILS, Section
from permway.track.reports import RAIL_STATES


class OpeningEvent(NamedTuple):
    """An event without its id and time. `section` is the name of its subject."""

    kind: str
    section: str
    data: dict[str, Any]


def opening_events(scenario: Scenario) -> Iterator[OpeningEvent]:
    """Yield each section's registration, then its listed rail defects, then its sleeper survey.

    They all belong at the scenario's start. A survey is not sent as an inspection if the baseline
    policy has neither inspections nor campaigns, since a decision on sleepers needs to know how
    long they must last until the next visit.
    """
    spec = scenario.spec
    policy_spec = spec.policies[scenario.baseline]
    visits_sleepers = policy_spec.inspection_months or policy_spec.major_months
    rail_defects: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (section_index, element), state in sorted(scenario.start.defects.items()):
        rail_defects[section_index].append((element, state))

    for section_index, section_spec in enumerate(spec.sections):
        name = section_spec.section
        section = sized_section(spec, section_spec)
        survey = scenario.start.sleepers.get(section_index)

        registration = section_spec.model_dump(exclude_none=True, exclude={"section"})
        # The register gives a range of ages. With none, the sleepers are taken to be new.
        _, oldest_years = registration.setdefault("sleeper_age_years", [0.0, 0.0])
        if survey and not np.isnan(survey.age_years).all():
            # A sleeper whose age was not surveyed is taken to be as old as the register allows.
            ages_years = np.full(section.sleepers, oldest_years, np.float64)
            ages_years[: len(survey.failed)] = np.nan_to_num(survey.age_years, nan=oldest_years)
            registration["sleeper_ages_years"] = ages_years.tolist()
        yield OpeningEvent("section.registered", name, registration)

        if section_index in rail_defects:
            findings = [
                _rail_finding(section, element, state)
                for element, state in rail_defects[section_index]
            ]
            defect_list = {"monitor": DEFECT_LIST, "findings": findings}
            yield OpeningEvent("rail.inspected", name, defect_list)

        if survey and visits_sleepers:
            failed_numbers = (np.flatnonzero(survey.failed) + 1).tolist()
            inspection = {"failed": failed_numbers, "last": len(survey.failed)}
            yield OpeningEvent("sleepers.inspected", name, inspection)


def _rail_finding(section: Section, element: int, state: int) -> dict[str, Any]:
    """Return a defect as an event gives it. *element* counts from 0 through both of the rails."""
    rail, along_rail = divmod(element, section.elements_per_rail)
    return {"rail": RAILS[rail], "element": along_rail + 1, "state": RAIL_STATES[state]}
