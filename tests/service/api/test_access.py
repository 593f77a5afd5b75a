"""Tokens, roles and rate limits in the API."""

from sqlalchemy import text

from permway_service.api.context import RateLimit
from permway_service.store.access import ROLES, ensure_administrator
from tests.support.live import TOKEN, Client, crack, event, walk, withdrawal

OPEN_TO_ALL = {"/healthz", "/readyz"}
BAD_CREDENTIALS = [{}, {"Authorization": "Bearer wrong"}, {"Authorization": f"Basic {TOKEN}"}]
ONE_IN_100_SECONDS = 0.01


def ranks_at_least(role, least_role):
    return ROLES.index(role) >= ROLES.index(least_role)


def test_every_route_but_health_needs_a_token(railway):
    paths = railway.app.openapi()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    railway.context.bad_token_limit = RateLimit(1e9)
    assert len(routes) > 25

    for method, path in routes:
        address = path.replace("{", "").replace("}", "")
        for headers in BAD_CREDENTIALS:
            answer = railway.http.request(method, address, headers=headers)
            assert answer.status_code == (200 if path in OPEN_TO_ALL else 401), path


def test_each_role_may_do_its_own_work_and_that_of_those_below(stored_railway):
    for element, role in enumerate(ROLES, start=1):
        client = stored_railway.acting_as(role)
        (order,) = stored_railway.orders_for(crack(1, element=element))
        order_path = f"/v1/work-orders/{order['id']}"
        as_if_from_the_service = walk("A", 1, []) | {"source": "permway/service"}
        booking = {"scheduled_for": "2030-01-01T00:00:00Z"}
        requests = [
            ("reader", "GET", "/v1/work-orders", None),
            ("reader", "GET", "/metrics", None),
            ("reporter", "POST", "/v1/events", walk("A", 1, [])),
            ("planner", "POST", "/v1/events", event("section.changed", "A", 2, speed_kmh=80)),
            ("planner", "POST", f"{order_path}/schedule", booking),
            ("reporter", "POST", f"{order_path}/complete", {}),
            ("administrator", "POST", "/v1/events", as_if_from_the_service),
            ("administrator", "POST", "/v1/tokens", {"name": "new", "role": "reader"}),
            ("administrator", "POST", "/v1/webhooks", {"url": "http://127.0.0.1:9/"}),
            ("administrator", "GET", "/v1/audit", None),
        ]

        for least_role, method, path, body in requests:
            answer = client.ask(method, path, None, json=body)
            if ranks_at_least(role, least_role):
                assert answer.is_success, (role, method, path)
            else:
                assert answer.status_code == 403, (role, method, path)
        register = "section,length_km\nZ,1\n"
        client.upload(register, 201 if ranks_at_least(role, "planner") else 403)


def test_a_reporter_amends_only_its_own_events(railway):
    north = railway.acting_as("reporter", "north")
    south = railway.acting_as("reporter", "south")
    sent = crack(1)
    assert north.send(sent)["decision"]["event"]["by"] == "north"

    south.send(withdrawal(sent), 403)
    north.send(withdrawal(sent))


def test_tokens_are_stored_hashed_revoked_at_once_and_on_record(stored_railway):
    railway = stored_railway
    reader = railway.acting_as("reader")
    with railway.database.reading() as connection:
        for table in ("tokens", "audit"):
            stored = str(connection.execute(text(f"SELECT * FROM {table}")).all())
            assert reader.token not in stored
            assert TOKEN not in stored
    railway.post("/v1/tokens", {"name": "reader", "role": "planner"}, 409)

    reader.get("/v1/ranking")
    railway.ask("DELETE", "/v1/tokens/reader", 204)
    reader.get("/v1/ranking", 401)
    assert "last administrator" in railway.ask("DELETE", "/v1/tokens/admin", 409).json()["detail"]

    audit = railway.all("/v1/audit")
    record = [(entry["by"], entry["action"], entry["detail"]["name"]) for entry in audit]
    assert record[1:] == [("admin", "token.added", "reader"), ("admin", "token.revoked", "reader")]


def test_a_new_first_token_ends_the_old_and_a_revoked_one_stays_revoked(railway):
    second_client = Client(railway.http, "a-second-token")
    for token_at_startup in (second_client.token, TOKEN):
        with railway.database.writing() as connection:
            ensure_administrator(connection, token_at_startup)
        railway.get("/v1/ranking", 401)
        second_client.get("/v1/ranking")


def test_a_busy_token_is_slowed_and_others_are_not(railway):
    reader = railway.acting_as("reader")
    railway.context.request_limit = RateLimit(ONE_IN_100_SECONDS)

    reader.get("/v1/ranking")
    refusal = reader.ask("GET", "/v1/ranking", 429)
    assert 0 < int(refusal.headers["retry-after"]) <= 100
    railway.get("/v1/ranking")


def test_guessing_is_slowed_and_shuts_out_no_real_token(railway):
    railway.context.bad_token_limit = RateLimit(ONE_IN_100_SECONDS)
    guesser = Client(railway.http, "guess")

    guesser.get("/v1/ranking", 401)
    guesser.get("/v1/ranking", 429)
    railway.get("/v1/ranking")
