import csv
import io
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families
from python_calamine import CalamineWorkbook

import permway
from tests.support.live import LINE, PAPER, crack, day, event, line, today, walk
from tests.support.scenarios import section

ODD = '=HYPERLINK("x")/<b>?#%é'


def test_the_ranking_is_that_of_permway_rank_on_any_size_of_page(open_railway, new_database, write):
    tonnages = [500, 20, 500, 0, 5000, 640.1, 6000, 20]
    sections = [section(f"s{n}", tonnage_mgt=tonnage) for n, tonnage in enumerate(tonnages)]
    register = write(
        "s.csv",
        "section,tonnage_mgt\n" + "".join(f"s{n},{t}\n" for n, t in enumerate(tonnages)),
    )
    keys = ("section", "tonnage_mgt", "reliability", "class")
    expected = [[entry[key] for key in keys] for entry in permway.rank(register)["sections"]]
    railway = open_railway(LINE | {"sections": sections}, new_database())
    for limit in (1, 3, 8):
        assert [
            [entry[key] for key in keys] for entry in railway.all("/v1/ranking", limit)
        ] == expected


@pytest.mark.parametrize(
    "query",
    [{"after": "x"}, {"after": "WyJhIl0"}, {"limit": 0}, {"status": "late"}, {"section": "\0"}],
)
def test_a_bad_query_is_named(stored_railway, query):
    assert stored_railway.get("/v1/work-orders", 422, **query)["errors"][0]["field"] == next(
        iter(query),
    )


def test_orders_are_filtered_and_exported_with_users_text_as_text(open_railway):
    railway = open_railway(line(rule_packs=["us"]))
    railway.send(
        event(
            "section.registered",
            ODD,
            0,
            from_km=2,
            to_km=3,
            sleepers_per_km=1500,
            sleeper_age_years=1,
        ),
    )
    assert railway.get(f"/v1/sections/{quote(ODD, safe='')}")["sleepers"] == 1500
    railway.send_all([crack(today(), "x2"), walk(ODD, 1, [4, 5, 6, 7, 8]), walk("A", 2, PAPER)])
    assert len(railway.all("/v1/work-orders", overdue=True)) == 4
    assert (
        len(
            railway.all(
                "/v1/work-orders",
                status="unfinished,done",
                urgency="immediate",
                section="A",
            ),
        )
        == 1
    )
    text = railway.ask("GET", "/v1/work-orders.csv").content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert (rows[0]["section"], rows[0]["what"], rows[0]["from_km"]) == (
        f"'{ODD}",
        "Replace sleepers 5, 7",
        "2.0027",
    )
    assert (rows[-1]["what"], rows[-1]["speed_restriction"]) == (
        "Repair the left rail, element 3",
        "30 mph",
    )
    book = CalamineWorkbook.from_filelike(
        io.BytesIO(railway.ask("GET", "/v1/work-orders.xlsx").content),
    )
    header, first, *others = book.get_sheet_by_index(0).to_python()
    assert (header, first[header.index("section")], len(others)) == (list(rows[0]), ODD, 4)


def test_what_is_overdue_is_listed_oldest_first_until_it_is_done(stored_railway):
    railway, (order,) = stored_railway, stored_railway.orders_for(crack(10))
    late = [
        (entry["kind"], entry["section"], entry["due"])
        for entry in railway.all("/v1/overdue", limit=2)
    ]
    assert late == [
        ("work", "B", day(100)),
        ("rail-test", "A", day(182.625)),
        ("sleeper-inspection", "A", day(182.625)),
        ("sleeper-inspection", "B", day(182.625)),
        ("rail-test", "B", day(192.625)),
    ]
    railway.post(f"/v1/work-orders/{order['id']}/complete")
    railway.send(walk("A", today(), []))
    assert [entry["kind"] for entry in railway.all("/v1/overdue")] == [
        "rail-test",
        "sleeper-inspection",
        "rail-test",
    ]


def test_metrics(stored_railway):
    sent = crack(1)
    stored_railway.send([sent, sent, {}], 207)
    families = text_string_to_metric_families(stored_railway.ask("GET", "/metrics").text)
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert [
        found["permway_events_total", outcome] for outcome in ("new", "repeated", "refused")
    ] == [1, 1, 1]
    assert [
        found[f"permway_{name}",] for name in ("log_position", "overdue_orders", "sections")
    ] == [4, 1, 2]
    assert found["permway_requests_total", "POST", "/v1/events", "207"] == 1
