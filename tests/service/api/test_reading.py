"""Reading from the API: lists and their pages, filters, exports and metrics."""

import csv
import io
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families
from python_calamine import CalamineWorkbook

import permway
from tests.support.live import LINE, PAPER_FAILURES, crack, day, event, line, today, walk
from tests.support.scenarios import section

# A section's name that means something to a spreadsheet, to HTML and in a URL.
AWKWARD_NAME = '=HYPERLINK("x")/<b>?#%é'


def ranking_figures(entries):
    fields = ("section", "tonnage_mgt", "reliability", "class")
    return [[entry[field] for field in fields] for entry in entries]


def test_the_ranking_is_that_of_permway_rank_on_any_size_of_page(open_railway, new_database, write):
    tonnages_with_ties = [500, 20, 500, 0, 5000, 640.1, 6000, 20]
    mgt_by_name = {f"s{number}": mgt for number, mgt in enumerate(tonnages_with_ties)}
    rows = "".join(f"{name},{mgt}\n" for name, mgt in mgt_by_name.items())
    register = write("s.csv", "section,tonnage_mgt\n" + rows)
    expected = ranking_figures(permway.rank(register)["sections"])

    sections = [section(name, tonnage_mgt=mgt) for name, mgt in mgt_by_name.items()]
    railway = open_railway(LINE | {"sections": sections}, new_database())
    for page_size in (1, 3, 8):
        assert ranking_figures(railway.all("/v1/ranking", page_size)) == expected


@pytest.mark.parametrize(
    ("parameter", "value"),
    [
        ("after", "x"),
        ("after", "WyJhIl0"),  # ["a"] in base64, where this list's cursor holds a number
        ("limit", 0),
        ("status", "late"),
        ("section", "\0"),
    ],
)
def test_a_bad_query_is_named(stored_railway, parameter, value):
    problem = stored_railway.get("/v1/work-orders", 422, **{parameter: value})
    assert problem["errors"][0]["field"] == parameter


def test_orders_are_filtered_and_exported_with_users_text_as_text(open_railway):
    railway = open_railway(line(rule_packs=["us"]))
    figures = {"from_km": 2, "to_km": 3, "sleepers_per_km": 1500, "sleeper_age_years": 1}
    railway.send(event("section.registered", AWKWARD_NAME, 0, **figures))
    assert railway.get(f"/v1/sections/{quote(AWKWARD_NAME, safe='')}")["sleepers"] == 1500
    old_walks = [walk(AWKWARD_NAME, 1, [4, 5, 6, 7, 8]), walk("A", 2, PAPER_FAILURES)]
    railway.send_all([crack(today(), "x2"), *old_walks])

    assert len(railway.all("/v1/work-orders", overdue=True)) == 4
    filters = {"status": "unfinished,done", "urgency": "immediate", "section": "A"}
    assert len(railway.all("/v1/work-orders", **filters)) == 1

    text = railway.ask("GET", "/v1/work-orders.csv").content.decode("utf-8-sig")
    soonest, *_, latest = csv.DictReader(io.StringIO(text))
    assert soonest["section"] == f"'{AWKWARD_NAME}"
    assert soonest["what"] == "Replace sleepers 5, 7"
    assert soonest["from_km"] == "2.0027"
    assert latest["what"] == "Repair the left rail, element 3"
    assert latest["speed_restriction"] == "30 mph"

    content = railway.ask("GET", "/v1/work-orders.xlsx").content
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    header, first_row, *other_rows = workbook.get_sheet_by_index(0).to_python()
    assert header == list(soonest)
    assert first_row[header.index("section")] == AWKWARD_NAME
    assert len(other_rows) == 4


def test_what_is_overdue_is_listed_oldest_first_until_it_is_done(stored_railway):
    railway = stored_railway
    (order,) = railway.orders_for(crack(10))

    # The policy allows 90 days for the repair, and half a year between inspections or tests.
    overdue = railway.all("/v1/overdue", limit=2)
    assert [(entry["kind"], entry["section"], entry["due"]) for entry in overdue] == [
        ("work", "B", day(100)),
        ("rail-test", "A", day(182.625)),
        ("sleeper-inspection", "A", day(182.625)),
        ("sleeper-inspection", "B", day(182.625)),
        ("rail-test", "B", day(192.625)),
    ]

    railway.post(f"/v1/work-orders/{order['id']}/complete")
    railway.send(walk("A", today(), []))
    kinds_left = [entry["kind"] for entry in railway.all("/v1/overdue")]
    assert kinds_left == ["rail-test", "sleeper-inspection", "rail-test"]


def read_metrics(railway):
    """Return the value of each metric, by a tuple of its name and its labels."""
    values = {}
    for family in text_string_to_metric_families(railway.ask("GET", "/metrics").text):
        for sample in family.samples:
            values[sample.name, *sample.labels.values()] = sample.value
    return values


def test_metrics(stored_railway):
    sent = crack(1)
    stored_railway.send([sent, sent, {}], 207)

    metrics = read_metrics(stored_railway)
    for outcome in ("new", "repeated", "refused"):
        assert metrics["permway_events_total", outcome] == 1
    assert metrics[("permway_log_position",)] == 4  # the policy, two sections and the crack
    assert metrics[("permway_overdue_orders",)] == 1
    assert metrics[("permway_sections",)] == 2
    assert metrics["permway_requests_total", "POST", "/v1/events", "207"] == 1
