"""Cutting a network into blocks, and stacking a line's replications, change nothing."""

import tracemalloc

import numpy as np
import pytest

import permway
from permway.simulation import blocks
from permway.simulation.calendar import run
from permway.simulation.setup import Setup
from tests.support.scenarios import full_scenario, rail_line, section, sleeper_line
from tests.support.substructure import SUBSTRUCTURE_RESULT


@pytest.mark.parametrize("block_assets", [1, 900, 2_500, 10**6])
@pytest.mark.parametrize("lists_a_defect", [False, True])
def test_the_ledgers_are_those_of_the_whole_network(
    monkeypatch,
    write,
    block_assets,
    lists_a_defect,
):
    line = full_scenario(renewals=None, substructure={"work": "drain"}) | {"years": 5}
    line["sections"].append(section("C", 0.1, annual_mgt=5, substructure=SUBSTRUCTURE_RESULT))
    survey = "section,sleeper,state,age_years\n"
    for number in range(1, 151):
        state = "failed" if number % 9 < 2 else "sound"
        survey += f"C,{number},{state},7\n"
    line["initial"] = {"survey": str(write("s.csv", survey))}
    if lists_a_defect:
        defects = write("d.csv", "section,rail,element,state\nB,right,2,x1\n")
        line["initial"]["rail_defects"] = str(defects)
    scenario = permway.load_scenario(line)
    monkeypatch.setattr(blocks, "BLOCK_ASSETS", block_assets)
    replications = range(3, 6)

    by_blocks = blocks.simulate_replications(scenario, "p", replications)

    for replication, ledger in zip(replications, by_blocks, strict=True):
        whole = run(Setup(scenario, "p"), replication)
        assert np.array_equal(ledger.entries, whole.entries)
        assert np.array_equal(ledger.levels, whole.levels)


def peak_bytes(section_count, **changes):
    """Return the most memory that is used in simulating so many sections of 100 km."""
    track = [section(f"S{number}", 100) for number in range(section_count)]
    scenario = permway.load_scenario(sleeper_line(sections=track, years=1, **changes))
    tracemalloc.start()
    permway.simulate(scenario)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def test_memory_stays_bounded_unless_a_limit_ties_the_sections():
    peak_bytes(1)  # so that loading the kernels is not measured
    assert peak_bytes(10) < 2 * peak_bytes(2) < peak_bytes(10, limits={"yearly_budget": 1e9})


def test_a_listed_defect_that_names_no_rail_is_noted(write):
    defects = write("d.csv", "section,rail,element,state\nA,right,2,x1\nA,,3,x2\n")
    line = rail_line(sections=[section("A", length_km=1)], initial={"rail_defects": str(defects)})

    notes = permway.load_scenario(line).notes

    expected = "Rows that do not say which rail are put in the left one: 1."
    assert any(expected in note for note in notes)
