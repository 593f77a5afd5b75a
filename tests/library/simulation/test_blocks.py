"""Cutting a network into blocks, and stacking a line's replications, change nothing."""

import tracemalloc

import numpy as np
import pytest

import permway
from permway.simulation import blocks
from permway.simulation.calendar import run
from permway.simulation.setup import Setup
from tests.support.scenarios import everything, rail_line, section, sleeper_line
from tests.support.substructure import RESULT


@pytest.mark.parametrize("block", [1, 900, 2_500, 10**6])
@pytest.mark.parametrize("listed", [False, True])
def test_the_ledgers_are_those_of_the_whole_network(monkeypatch, write, block, listed):
    line = everything(renewals=None, substructure={"work": "drain"}) | {"years": 5}
    line["sections"] = [*line["sections"], section("C", 0.1, annual_mgt=5, substructure=RESULT)]
    rows = "".join(f"C,{n},{'failed' if n % 9 < 2 else 'sound'},7\n" for n in range(1, 151))
    line["initial"] = {"survey": str(write("s.csv", f"section,sleeper,state,age_years\n{rows}"))}
    if listed:
        line["initial"]["rail_defects"] = str(
            write("d.csv", "section,rail,element,state\nB,right,2,x1\n"),
        )
    scenario = permway.load_scenario(line)
    monkeypatch.setattr(blocks, "BLOCK_ASSETS", block)
    for replication, ledger in zip(
        range(3, 6),
        blocks.ledgers(scenario, "p", range(3, 6)),
        strict=True,
    ):
        whole = run(Setup(scenario, "p"), replication)
        assert np.array_equal(ledger.entries, whole.entries)
        assert np.array_equal(ledger.levels, whole.levels)


def test_memory_stays_bounded_unless_a_limit_ties_the_sections():
    def peak(sections, **keys):
        track = [section(f"S{n}", 100) for n in range(sections)]
        scenario = permway.load_scenario(sleeper_line(sections=track, years=1, **keys))
        tracemalloc.start()
        permway.simulate(scenario)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(10) < 2 * peak(2) < peak(10, limits={"yearly_budget": 1e9})


def test_a_listed_defect_that_names_no_rail_is_noted(write):
    table = write("d.csv", "section,rail,element,state\nA,right,2,x1\nA,,3,x2\n")
    keys = rail_line() | {
        "sections": [section("A", length_km=1)],
        "initial": {"rail_defects": str(table)},
    }
    notes = permway.load_scenario(keys).notes
    assert any(
        "Rows that do not say which rail are put in the left one: 1." in note for note in notes
    )
