"""How many assets a scenario has, and whether it fits in memory."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from permway.errors import InputError
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.layout import Section

BLOCK_ASSETS = 250_000
_SECTION_ASSETS = 50
# Upper bounds, working space included. benchmarks/sleepers.py measures the figure for a sleeper.
_PROCESS_BYTES = 400 * 2**20
_SLEEPER_BYTES = 100
_ELEMENT_BYTES = 200
_SECTION_YEAR_BYTES = 450
_REPLICATION_YEAR_BYTES = 100
_REPLICATION_BYTES = 1_200


def sized_section(spec: ScenarioSpec, section: SectionSpec) -> Section:
    """A section with its sleepers and rail elements counted, each to the nearest whole number."""
    length_km = section.length_km or 0.0
    sleepers = max(1, round(length_km * (section.sleepers_per_km or 0))) if spec.sleepers else 0
    elements = max(1, round(length_km * 1000 / spec.rails.element_m)) if spec.rails else 0
    return laid_out(section, sleepers, elements)


def laid_out(keys: SectionSpec, sleepers: int, elements_per_rail: int) -> Section:
    return Section(
        keys.section,
        keys.length_km or 0.0,
        sleepers,
        elements_per_rail,
        keys.line or "",
        keys.track or "",
        keys.from_km,
        keys.annual_mgt or 0.0,
        keys.track_class,
        keys.speed_kmh,
        bool(keys.sharp_curves),
        bool(keys.passenger_trains),
        bool(keys.hazardous_goods),
        keys.substructure.substructure() if keys.substructure else None,
        keys.to_km,
    )


def asset_counts(spec: ScenarioSpec) -> list[int]:
    """Each section's sleepers and rail elements, and a few more for the room that the section itself takes."""
    sections = (sized_section(spec, section) for section in spec.sections)
    return [
        section.sleepers + 2 * section.elements_per_rail + _SECTION_ASSETS for section in sections
    ]


def workers_that_fit(spec: ScenarioSpec, source: str, *, whole: bool = False) -> int:
    """How many replications can run at once. A scenario with no room for one is refused.

    Unless it is held `whole`, or a policy ties its sections together, only one block is in memory at a time.
    """
    sections = [sized_section(spec, section) for section in spec.sections]
    sleepers, elements = (
        sum(s.sleepers for s in sections),
        sum(2 * s.elements_per_rail for s in sections),
    )
    if not (whole or any(map(spec.is_tied, spec.policies))):
        sleepers = min(
            sleepers,
            max(BLOCK_ASSETS, *(s.sleepers for s in sections)) + sleepers // 50,
        )
        elements = min(elements, max(BLOCK_ASSETS, *(2 * s.elements_per_rail for s in sections)))
    years, policies = math.ceil(spec.years), len(spec.policies)
    ledger = len(sections) * years * _SECTION_YEAR_BYTES
    results = policies * spec.replications * (_REPLICATION_BYTES + years * _REPLICATION_YEAR_BYTES)
    each = {
        f"{sleepers:,} sleepers (length_km and sleepers_per_km)": sleepers * _SLEEPER_BYTES,
        f"{elements:,} rail elements (length_km and rails.element_m)": elements * _ELEMENT_BYTES,
        "the monitors' passes (period_days and period_mgt)": 16 * _most_passes(spec),
    }
    shared = {
        "the ledgers (sections, years and policies)": ledger * policies,
        "the replications": results,
    }
    one = _PROCESS_BYTES + sum(each.values()) + 6 * ledger
    room = _free_bytes() - sum(shared.values())
    if room < one:
        parts = each | shared
        raise InputError(
            f"{source}: this needs about {(one + sum(shared.values())) / 2**30:,.1f} GB of memory, and "
            f"{_free_bytes() / 2**30:,.1f} GB is free. The largest part is {max(parts, key=parts.__getitem__)}; "
            "check those figures, or split the scenario",
        )
    return int(room // one)


def _most_passes(spec: ScenarioSpec) -> float:
    """The passes held at once. Sections with the same traffic share a calendar."""
    traffics = {section.annual_mgt or 0.0 for section in spec.sections}
    return max(
        sum(
            keys.monitor().most_passes(traffic, spec.tonnage_growth, spec.years)
            * len({0, *keys.section_period_days.values()})
            for keys in (policy.monitors if spec.rails else [])
            for traffic in (traffics if keys.period_mgt else [0.0])
        )
        for policy in spec.policies.values()
    )


def _free_bytes() -> int:
    free = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # a container may be allowed less than its host has
            free = min(free, int(Path(limit).read_text()))
    return free
