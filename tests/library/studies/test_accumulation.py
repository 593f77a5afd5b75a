import csv

import numpy as np
import pytest

import permway
from tests.support.generated import text

HEADER = "year,month,track,from_km,to_km,mgt"


@pytest.mark.parametrize("seed", range(5))
def test_equals_a_sum_over_every_row_and_section(write, seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 20, 300).round(2)
    rows = [
        (
            2020 + n % 3,
            1 + n % 11,
            n % 2,
            a,
            round(a + rng.uniform(0.1, 9), 2),
            round(rng.random(), 4),
        )
        for n, a in enumerate(starts)
    ]
    sections = [(f"S{n}", n % 2, 2.5 * n, 2.5 * n + 4) for n in range(8)]
    register = write("r.csv", text("section,track,from_km,to_km", sections))
    result = permway.accumulate_tonnage(write("t.csv", text(HEADER, rows)), sections=register)
    for (_, track, low, high), found in zip(sections, result["sections"], strict=True):
        parts = [
            ((y, m), mgt * max(min(b, high) - max(a, low), 0) / 4)
            for y, m, t, a, b, mgt in rows
            if t == track
        ]
        assert found["tonnage_mgt"] == pytest.approx(sum(mgt for _, mgt in parts))
        assert found["annual_mgt"] == pytest.approx(
            sum(mgt for month, mgt in parts if month > (2021, 11)),
        )


def test_gaps_overlaps_strays_and_short_ledgers_are_reported(write):
    rows = [
        (2025, "Jan", 1, 0, 2, 1),
        (2025, "Mar", 1, 0, 2, 1),
        (2025, "Mar", 1, 0, 2, 1),
        (2025, "Jan", 1, 7, 9, 1),
    ]
    result = permway.accumulate_tonnage(write("t.csv", text(HEADER, rows)))
    assert [(s["tonnage_mgt"], s["annual_mgt"], s["months"]) for s in result["sections"]] == [
        (3, 12, 2),
    ]
    assert result["rows_on_no_section"] == [5]
    assert all(
        any(word in note for note in result["notes"])
        for word in ("Gaps", "Overlaps", "only 3 months")
    )


def test_two_tracks_are_never_added_onto_one(write):
    ledger = write("t.csv", text(HEADER, [(2025, 1, 1, 0, 2, 1), (2025, 1, 2, 0, 2, 1)]))
    with pytest.raises(permway.InputError, match="one to one"):
        permway.accumulate_tonnage(ledger, sections=write("r.csv", "section,from_km,to_km\nA,0,2"))


@pytest.mark.parametrize("with_register", [False, True])
def test_the_freight_ledger_reproduces_its_register(field_data, with_register):
    register = field_data / "freight_sections.csv"
    ledger, reading = field_data / "freight_tonnage.csv", {"map": {"mgt": "[million short tons]"}}
    result = permway.accumulate_tonnage(
        ledger,
        reading=reading,
        sections=register if with_register else None,
    )
    known = list(csv.DictReader(register.read_text().splitlines()))
    for key, tolerance in (
        ("from_km", 1e-4),
        ("to_km", 1e-4),
        ("tonnage_mgt", 0.01),
        ("annual_mgt", 0.01),
    ):
        assert [s[key] for s in result["sections"]] == pytest.approx(
            [float(s[key]) for s in known],
            abs=tolerance,
        )


def test_the_freight_ledger_is_not_taken_for_metric_unasked(field_data):
    with pytest.raises(permway.InputError, match="million short tons"):
        permway.accumulate_tonnage(field_data / "freight_tonnage.csv")
