from sqlalchemy import text

from permway_service.api.context import RateLimit
from permway_service.store.access import ROLES, ensure_administrator
from tests.support.live import TOKEN, Client, crack, event, walk, withdrawal

OPEN = {"/healthz", "/readyz"}


def test_every_route_but_health_needs_a_token(railway):
    routes = [
        (method, path)
        for path, methods in railway.app.openapi()["paths"].items()
        for method in methods
    ]
    railway.context.failures = RateLimit(1e9)
    assert len(routes) > 25
    for method, path in routes:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": f"Basic {TOKEN}"}):
            answer = railway.http.request(
                method,
                path.replace("{", "").replace("}", ""),
                headers=headers,
            )
            assert answer.status_code == (200 if path in OPEN else 401), path


def test_each_role_may_do_its_own_work_and_that_of_those_below(stored_railway):
    for rank, role in enumerate(ROLES):
        client, (order,) = (
            stored_railway.acting_as(role),
            stored_railway.orders_for(crack(1, element=rank + 1)),
        )
        path = f"/v1/work-orders/{order['id']}"
        acts = [
            (0, "GET", "/v1/work-orders", None),
            (0, "GET", "/metrics", None),
            (1, "POST", "/v1/events", walk("A", 1, [])),
            (2, "POST", "/v1/events", event("section.changed", "A", 2, speed_kmh=80)),
            (2, "POST", f"{path}/schedule", {"scheduled_for": "2030-01-01T00:00:00Z"}),
            (1, "POST", f"{path}/complete", {}),
            (3, "POST", "/v1/events", walk("A", 1, []) | {"source": "permway/service"}),
            (3, "POST", "/v1/tokens", {"name": "new", "role": "reader"}),
            (3, "POST", "/v1/webhooks", {"url": "http://127.0.0.1:9/"}),
            (3, "GET", "/v1/audit", None),
        ]
        statuses = [
            client.ask(method, route, None, json=body).status_code
            for _, method, route, body in acts
        ]
        assert [403 if status == 403 else status // 100 for status in statuses] == [
            2 if rank >= act[0] else 403 for act in acts
        ]
        client.upload("section,length_km\nZ,1\n", 201 if rank >= 2 else 403)


def test_a_reporter_amends_only_its_own_events(railway):
    north, south, sent = (
        railway.acting_as("reporter", "north"),
        railway.acting_as("reporter", "south"),
        crack(1),
    )
    assert north.send(sent)["decision"]["event"]["by"] == "north"
    south.send(withdrawal(sent), 403)
    north.send(withdrawal(sent))


def test_tokens_are_stored_hashed_revoked_at_once_and_on_record(stored_railway):
    railway, reader = stored_railway, stored_railway.acting_as("reader")
    with railway.database.reading() as connection:
        stored = str(
            [
                connection.execute(text(f"SELECT * FROM {table}")).all()
                for table in ("tokens", "audit")
            ],
        )
    assert reader.token not in stored
    assert TOKEN not in stored
    railway.post("/v1/tokens", {"name": "reader", "role": "planner"}, 409)
    reader.get("/v1/ranking")
    railway.ask("DELETE", "/v1/tokens/reader", 204)
    reader.get("/v1/ranking", 401)
    assert "last administrator" in railway.ask("DELETE", "/v1/tokens/admin", 409).json()["detail"]
    record = [
        (entry["by"], entry["action"], entry["detail"]["name"])
        for entry in railway.all("/v1/audit")
    ]
    assert record[1:] == [("admin", "token.added", "reader"), ("admin", "token.revoked", "reader")]


def test_a_new_first_token_ends_the_old_and_a_revoked_one_stays_revoked(railway):
    for given in ("a-second-token", TOKEN):
        with railway.database.writing() as connection:
            ensure_administrator(connection, given)
        railway.get("/v1/ranking", 401)
        Client(railway.http, "a-second-token").get("/v1/ranking")


def test_a_busy_token_is_slowed_and_others_are_not(railway):
    reader = railway.acting_as("reader")
    railway.context.requests = RateLimit(0.01)
    reader.get("/v1/ranking")
    assert 0 < int(reader.ask("GET", "/v1/ranking", 429).headers["retry-after"]) <= 100
    railway.get("/v1/ranking")


def test_guessing_is_slowed_and_shuts_out_no_real_token(railway):
    railway.context.failures = RateLimit(0.01)
    assert [
        Client(railway.http, "guess").ask("GET", "/v1/ranking", None).status_code for _ in range(2)
    ] == [401, 429]
    railway.get("/v1/ranking")
