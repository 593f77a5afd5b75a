"""Signing in to the dashboard, its guards against forged forms, and its pages without a browser."""

import re

import pytest

from permway import InputError
from permway_service.running import demonstration
from permway_service.store import sessions
from tests.support.live import SMALL_STUDY, crack, walk
from tests.support.safety import MAIN_LINE, cracked

FORM_PATHS = [
    "/work/complete",
    "/upload",
    "/scenario",
    "/adopt",
    "/new-schedule",
    "/schedule/run",
    "/run/1/cancel",
    "/sign-out",
]
HEADERS_FROM_OTHER_SITES = [
    {"Origin": "http://elsewhere.test"},
    {"Origin": "null"},
    {"Sec-Fetch-Site": "same-site"},
]


def sign_in(railway, token, then=""):
    form = {"token": token, "then": then}
    answer = railway.http.post("/sign-in", data=form, follow_redirects=False)
    assert answer.status_code == 303
    return answer


def csrf_token(railway):
    """Return the value that the present session's forms carry in their `proof` field."""
    return re.search(r'name="proof" value="(\w+)"', railway.http.get("/").text)[1]


def is_signed_in(railway):
    return railway.http.get("/", follow_redirects=False).status_code == 200


def test_a_form_needs_its_proof_and_this_site(stored_railway):
    railway = stored_railway
    (order,) = railway.orders_for(crack(1))
    sign_in(railway, railway.token)
    earlier_sessions_token = csrf_token(railway)
    cookie = sign_in(railway, railway.token).headers["set-cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=lax" in cookie
    form = {"order": order["id"], "proof": csrf_token(railway)}

    for path in FORM_PATHS:
        for wrong_token in ("", earlier_sessions_token, "\u00e9"):
            answer = railway.http.post(path, data=form | {"proof": wrong_token})
            assert answer.status_code == 403, path
    for path in [*FORM_PATHS, "/sign-in"]:
        for headers in HEADERS_FROM_OTHER_SITES:
            answer = railway.http.post(path, data=form | {"token": railway.token}, headers=headers)
            assert answer.status_code == 403, path
    # The API takes no cookie.
    assert railway.http.post(f"/v1/work-orders/{order['id']}/complete").status_code == 401
    assert railway.order(order)["status"] == "open"

    assert railway.http.post("/work/complete", data=form).status_code == 200
    assert railway.order(order)["status"] == "done"


def test_pages_keep_to_the_roles(railway):
    (order,) = railway.orders_for(crack(1))
    railway.store(SMALL_STUDY)
    railway.schedule()
    form = {"order": order["id"], "date": "2030-01-01", "name": "small"}

    for role in ("reader", "reporter", "planner"):
        sign_in(railway, railway.acting_as(role).token)
        for planners_path in ("/work/schedule", "/schedule/pause"):
            answer = railway.http.post(planners_path, data=form | {"proof": csrf_token(railway)})
            assert answer.status_code == (200 if role == "planner" else 403), planners_path
        offers_to_complete = "Mark done" in railway.http.get(f"/order/{order['id']}").text
        assert offers_to_complete == (role != "reader")


def test_several_orders_are_completed_together_or_not_at_all(railway):
    open_order = railway.orders_for(crack(1, element=1))[0]
    done_order = railway.orders_for(crack(1, element=2))[0]
    railway.post(f"/v1/work-orders/{done_order['id']}/complete")
    sign_in(railway, railway.token)

    form = {"order": [open_order["id"], done_order["id"]], "proof": csrf_token(railway)}
    answer = railway.http.post("/work/complete", data=form)

    assert answer.status_code == 409
    assert railway.order(open_order)["status"] == "open"


def test_a_sign_in_ends_with_its_token_or_its_time(stored_railway, monkeypatch):
    railway = stored_railway
    sign_in(railway, railway.acting_as("reader").token)
    assert is_signed_in(railway)
    railway.ask("DELETE", "/v1/tokens/reader", 204)
    assert not is_signed_in(railway)

    secret = sign_in(railway, railway.token).cookies["permway_session"]
    far_future = 2.0**40
    monkeypatch.setattr(sessions.time, "time", lambda: far_future)
    assert sessions.find_signed_in_actor(railway.database, secret) is None


@pytest.mark.parametrize(
    "then",
    ["//elsewhere.test", "/\\elsewhere.test", "http://elsewhere.test", "/\t/elsewhere.test"],
)
def test_signing_in_leads_only_to_this_service(railway, then):
    assert sign_in(railway, railway.token, then).headers["location"] == "/"


@pytest.mark.parametrize(
    "address",
    [
        "/section?name=none",
        "/section",
        "/work?kind=x",
        "/work?after=x",
        "/order/%00",
        "/run/x",
        "/decision/9.9",
        "/schedule?name=%00",
    ],
)
def test_a_bad_address_gets_a_page_that_says_so(stored_railway, address):
    sign_in(stored_railway, stored_railway.token)
    answer = stored_railway.http.get(address)
    assert answer.status_code in (404, 422)
    assert 'role="alert"' in answer.text
    assert "script-src 'self';" in answer.headers["content-security-policy"]


def test_every_page_is_made_on_either_database(stored_railway):
    railway = stored_railway
    (order,) = railway.orders_for(crack(1))
    railway.store(SMALL_STUDY)
    railway.schedule()
    railway.run_now()
    sign_in(railway, railway.token)

    addresses = [
        "/",
        "/sections?like=b",
        "/section?name=B",
        "/work?restricted=yes",
        "/gang-sheet",
        "/studies",
        "/run/1",
        f"/decision/{order['decision']}",
        "/schedule?name=small",
        "/new-schedule",
        "/work.xlsx",
    ]
    for address in addresses:
        assert railway.http.get(address).status_code == 200, address


def test_a_demonstration_is_never_put_in_a_real_database(railway):
    before = railway.all("/v1/events")
    with pytest.raises(InputError, match="real events"):
        demonstration.prepare(railway.ingestor)
    assert railway.all("/v1/events") == before


def test_a_gang_sheet_never_leaves_out_an_order_that_was_asked_for(railway):
    (order,) = railway.orders_for(crack(1))
    sign_in(railway, railway.token)
    assert order["id"] in railway.http.get("/gang-sheet", params={"order": order["id"]}).text
    answer = railway.http.get("/gang-sheet", params={"order": [order["id"], "mistyped"]})
    assert answer.status_code == 404
    assert "mistyped" in answer.text


def test_an_order_page_says_when_it_shows_only_some_defects(railway, monkeypatch):
    monkeypatch.setattr("permway_service.web.work_pages._ROWS_ON_A_PAGE", 1)
    railway.send(walk("A", 300, [11, 30]))
    orders = railway.orders_for(walk("A", 301, [*range(8, 15), 30]))
    (order,) = [order for order in orders if len(order["defects"]) == 2]
    sign_in(railway, railway.token)
    assert "the first 1 of its 2 defects" in railway.http.get(f"/order/{order['id']}").text


@pytest.mark.usefixtures("clock")
def test_a_gang_sheet_gives_the_remedy_and_the_speed_that_follows(open_railway):
    railway = open_railway(MAIN_LINE)
    railway.send(cracked(10.5))
    sign_in(railway, railway.token)
    sheet = railway.http.get("/gang-sheet").text
    assert "apply joint bars within 7 days" in sheet
    assert "10 mph from" in sheet
