"""How many assets (sleepers and rail elements) a scenario has, and whether it fits in memory.

A long network is simulated a *block* of sections at a time, unless its sections share crews, money
or renewal capacity. A replication is one simulated future, and a ledger is the record of one.
"""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from permway.errors import InputError
from permway.scenario.policy_spec import PolicySpec
from permway.scenario.spec import ScenarioSpec
from permway.scenario.track_spec import SectionSpec
from permway.track.layout import Section

BLOCK_ASSETS = 250_000  # the most in one block, unless a single section has more
_SECTION_ASSETS = 50  # a section itself takes as much room as this many assets

# Upper bounds, working space included. benchmarks/sleepers.py measures the figure for a sleeper.
_PROCESS_BYTES = 400 * 2**20
_SLEEPER_BYTES = 100
_ELEMENT_BYTES = 200
_PASS_BYTES = 16  # for each time that a rail monitor passes
_SECTION_YEAR_BYTES = 450
_REPLICATION_YEAR_BYTES = 100
_REPLICATION_BYTES = 1_200
_LEDGERS_A_WORKER = 6

_GIGABYTE = 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def sized_section(spec: ScenarioSpec, section_spec: SectionSpec) -> Section:
    """Return a section with its sleepers and rail elements counted, to the nearest whole number.

    It has at least one of each kind that the scenario simulates, and none of any other.
    """
    length_km = section_spec.length_km or 0.0
    sleepers = 0
    if spec.sleepers:
        sleepers = max(1, round(length_km * (section_spec.sleepers_per_km or 0)))
    elements_per_rail = 0
    if spec.rails:
        elements_per_rail = max(1, round(length_km * 1000 / spec.rails.element_m))
    return build_section(section_spec, sleepers, elements_per_rail)


def build_section(section_spec: SectionSpec, sleepers: int, elements_per_rail: int) -> Section:
    """Return a section of the register as the models take it, with these numbers of assets."""
    result = section_spec.substructure
    return Section(
        name=section_spec.section,
        length_km=section_spec.length_km or 0.0,
        sleepers=sleepers,
        elements_per_rail=elements_per_rail,
        line=section_spec.line or "",
        track=section_spec.track or "",
        from_km=section_spec.from_km,
        annual_mgt=section_spec.annual_mgt or 0.0,
        track_class=section_spec.track_class,
        speed_kmh=section_spec.speed_kmh,
        sharp_curves=bool(section_spec.sharp_curves),
        passenger_trains=bool(section_spec.passenger_trains),
        hazardous_goods=bool(section_spec.hazardous_goods),
        substructure=result.substructure() if result else None,
        to_km=section_spec.to_km,
    )


def asset_counts(spec: ScenarioSpec) -> list[int]:
    """Return how much of a block each section takes: its assets, and a few more for itself."""
    sections = (sized_section(spec, section_spec) for section_spec in spec.sections)
    return [
        section.sleepers + 2 * section.elements_per_rail + _SECTION_ASSETS for section in sections
    ]


def workers_that_fit(spec: ScenarioSpec, source: str, *, whole: bool = False) -> int:
    """Return how many replications can run at once. A scenario with no room for one is refused.

    Only one block is in memory at a time, unless the caller needs the *whole* network at once, or a
    policy's sections share a limit. *source* is what the refusal calls the scenario.
    """
    is_whole = whole or any(spec.is_tied(policy) for policy in spec.policies)
    sleepers, elements = _assets_in_memory(spec, is_whole=is_whole)
    most_passes = max(_most_passes(spec, policy_spec) for policy_spec in spec.policies.values())
    years = math.ceil(spec.years)
    policies = len(spec.policies)
    ledger_bytes = len(spec.sections) * years * _SECTION_YEAR_BYTES
    replication_bytes = _REPLICATION_BYTES + years * _REPLICATION_YEAR_BYTES

    # Each part's bytes, under the words that tell a user which figures to check.
    worker_parts = {
        f"{sleepers:,} sleepers (length_km and sleepers_per_km)": sleepers * _SLEEPER_BYTES,
        f"{elements:,} rail elements (length_km and rails.element_m)": elements * _ELEMENT_BYTES,
        "the monitors' passes (period_days and period_mgt)": _PASS_BYTES * most_passes,
    }
    shared_parts = {
        "the ledgers (sections, years and policies)": ledger_bytes * policies,
        "the replications": policies * spec.replications * replication_bytes,
    }
    worker_bytes = _PROCESS_BYTES + sum(worker_parts.values()) + _LEDGERS_A_WORKER * ledger_bytes
    shared_bytes = sum(shared_parts.values())
    free_bytes = _free_bytes()
    room_for_workers = free_bytes - shared_bytes
    if room_for_workers < worker_bytes:
        parts = worker_parts | shared_parts
        largest_part = max(parts, key=lambda part: parts[part])
        needed_bytes = worker_bytes + shared_bytes
        raise InputError(
            f"{source}: this needs about {needed_bytes / _GIGABYTE:,.1f} GB of memory, and "
            f"{free_bytes / _GIGABYTE:,.1f} GB is free. The largest part is {largest_part}; "
            "check those figures, or split the scenario",
        )
    return int(room_for_workers // worker_bytes)


def _assets_in_memory(spec: ScenarioSpec, *, is_whole: bool) -> tuple[int, int]:
    """Return the most sleepers and the most rail elements that a worker holds at once."""
    sections = [sized_section(spec, section_spec) for section_spec in spec.sections]
    section_sleepers = [section.sleepers for section in sections]
    section_elements = [2 * section.elements_per_rail for section in sections]
    sleepers = sum(section_sleepers)
    elements = sum(section_elements)
    if is_whole:
        return sleepers, elements
    # A section is never cut, so a long one makes a larger block. A fiftieth of the network's
    # sleepers is added as a margin.
    block_sleepers = max(BLOCK_ASSETS, *section_sleepers) + sleepers // 50
    block_elements = max(BLOCK_ASSETS, *section_elements)
    return min(sleepers, block_sleepers), min(elements, block_elements)


def _most_passes(spec: ScenarioSpec, policy_spec: PolicySpec) -> float:
    """Return an upper bound on the monitors' passes that are held at once under a policy.

    Sections with the same period and the same traffic share one timetable.
    """
    if spec.rails is None:
        return 0
    traffics_mgt = {section.annual_mgt or 0.0 for section in spec.sections}
    passes = []
    for monitor_spec in policy_spec.monitors:
        monitor = monitor_spec.monitor()
        periods = 1 + len(set(monitor_spec.section_period_days.values()))
        for annual_mgt in traffics_mgt if monitor.period_mgt else [0.0]:
            passes.append(
                monitor.most_passes(annual_mgt, spec.tonnage_growth, spec.years) * periods,
            )
    return sum(passes)


def _free_bytes() -> int:
    """Return the memory that is free. A container may be allowed less than its host has."""
    free_bytes = psutil.virtual_memory().available
    for limit_file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free_bytes = min(free_bytes, int(Path(limit_file).read_text()))
    return free_bytes
