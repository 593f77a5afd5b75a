"""Adding up a traffic ledger into each section's tonnage."""

import csv
from typing import NamedTuple

import numpy as np
import pytest

import permway
from tests.support.generated import text

HEADER = "year,month,track,from_km,to_km,mgt"


class LedgerRow(NamedTuple):
    year: int
    month: int
    track: int
    from_km: float
    to_km: float
    mgt: float


def random_ledger(rng):
    """Return overlapping rows on two tracks, from January 2020 to November 2022."""
    starts_km = rng.uniform(0, 20, 300).round(2)
    return [
        LedgerRow(
            year=2020 + number % 3,
            month=1 + number % 11,
            track=number % 2,
            from_km=from_km,
            to_km=round(from_km + rng.uniform(0.1, 9), 2),
            mgt=round(rng.random(), 4),
        )
        for number, from_km in enumerate(starts_km)
    ]


def summed_mgt(rows, track, from_km, to_km):
    """Return a section's tonnage, by adding up each row's share one at a time."""
    total = 0
    for row in rows:
        if row.track == track:
            overlap_km = max(min(row.to_km, to_km) - max(row.from_km, from_km), 0)
            total += row.mgt * overlap_km / (to_km - from_km)
    return total


@pytest.mark.parametrize("seed", range(5))
def test_equals_a_sum_over_every_row_and_section(write, seed):
    rows = random_ledger(np.random.default_rng(seed))
    last_twelve_months = [row for row in rows if (row.year, row.month) > (2021, 11)]
    sections = [(f"S{number}", number % 2, 2.5 * number, 2.5 * number + 4) for number in range(8)]
    register = write("r.csv", text("section,track,from_km,to_km", sections))

    result = permway.accumulate_tonnage(write("t.csv", text(HEADER, rows)), sections=register)

    for (_, *extent), entry in zip(sections, result["sections"], strict=True):
        assert entry["tonnage_mgt"] == pytest.approx(summed_mgt(rows, *extent))
        assert entry["annual_mgt"] == pytest.approx(summed_mgt(last_twelve_months, *extent))


def test_gaps_overlaps_strays_and_short_ledgers_are_reported(write):
    rows = [
        (2025, "Jan", 1, 0, 2, 1),
        (2025, "Mar", 1, 0, 2, 1),  # February is missing
        (2025, "Mar", 1, 0, 2, 1),  # and March is there twice
        (2025, "Jan", 1, 7, 9, 1),  # row 5 is outside the last month's ranges
    ]

    result = permway.accumulate_tonnage(write("t.csv", text(HEADER, rows)))

    (section,) = result["sections"]
    assert section["tonnage_mgt"] == 3
    assert section["annual_mgt"] == 12  # 3 MGT in three months
    assert section["months"] == 2
    assert result["rows_on_no_section"] == [5]
    for words in ("Gaps", "Overlaps", "only 3 months"):
        assert any(words in note for note in result["notes"])


def test_two_tracks_are_never_added_onto_one(write):
    ledger = write("t.csv", text(HEADER, [(2025, 1, 1, 0, 2, 1), (2025, 1, 2, 0, 2, 1)]))
    register = write("r.csv", "section,from_km,to_km\nA,0,2")
    with pytest.raises(permway.InputError, match="one to one"):
        permway.accumulate_tonnage(ledger, sections=register)


@pytest.mark.parametrize("with_register", [False, True])
def test_the_freight_ledger_reproduces_its_register(field_data, with_register):
    register = field_data / "freight_sections.csv"
    registered = list(csv.DictReader(register.read_text().splitlines()))

    result = permway.accumulate_tonnage(
        field_data / "freight_tonnage.csv",
        reading={"map": {"mgt": "[million short tons]"}},
        sections=register if with_register else None,
    )

    tolerances = {"from_km": 1e-4, "to_km": 1e-4, "tonnage_mgt": 0.01, "annual_mgt": 0.01}
    for column, tolerance in tolerances.items():
        accumulated = [section[column] for section in result["sections"]]
        expected = [float(section[column]) for section in registered]
        assert accumulated == pytest.approx(expected, abs=tolerance)


def test_the_freight_ledger_is_not_taken_for_metric_unasked(field_data):
    with pytest.raises(permway.InputError, match="million short tons"):
        permway.accumulate_tonnage(field_data / "freight_tonnage.csv")
