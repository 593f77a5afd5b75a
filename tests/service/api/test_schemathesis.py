"""Requests made from the OpenAPI document, valid and not. No background job runs, so no webhook is ever called."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from permway_service.intake.rebuilding import verify_copy
from tests.support.live import PAPER, SMALL, TOKEN, crack, line, walk

MODES = (GenerationMode.POSITIVE, GenerationMode.NEGATIVE)
schemathesis.serializer.alias("application/toml", "text/plain")


def fuzz(railway, operation, examples):
    """Made-up names would all be refused at once, so most are swapped for real ones."""
    orders, statuses = [order["id"] for order in railway.all("/v1/work-orders")], []

    @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    @given(
        st.one_of([operation.as_strategy(generation_mode=mode) for mode in MODES]),
        st.integers(0, 3),
    )
    def check(case, rng):
        if rng and "order" in (case.path_parameters or {}):
            case.path_parameters["order"] = orders[rng % len(orders)]
        if rng and "name" in (case.path_parameters or {}) and "tokens" not in operation.path:
            case.path_parameters["name"] = "results.json" if "runs" in operation.path else "small"
        for sent in case.body if isinstance(case.body, list) else [case.body]:
            if rng and isinstance(sent, dict) and "specversion" in sent:
                kept = {key: sent[key] for key in ("specversion", "type", "data") if key in sent}
                sent.clear()
                sent |= walk("B", len(statuses) % 7, []) | kept
        answer = case.call(headers={"Authorization": f"Bearer {TOKEN}"})
        statuses.append(answer.status_code)
        assert answer.status_code < 500, answer.text

    check()
    return statuses


@pytest.mark.filterwarnings("ignore::hypothesis.errors.HypothesisWarning")
def test_no_request_gets_a_server_error(open_railway, new_database):
    railway = open_railway(line(rule_packs=["us", "sweden"]), new_database())
    railway.send_all([walk("A", 1, PAPER), crack(1)])
    railway.acting_as("reader")
    railway.store(SMALL)
    railway.schedule()
    schema, statuses = schemathesis.openapi.from_asgi("/openapi.json", railway.app), []
    for operation in (result.ok() for result in schema.get_all_operations()):
        statuses += fuzz(railway, operation, 60 if operation.label == "POST /v1/events" else 5)
    assert {200, 201, 404, 422} <= set(statuses)
    assert statuses.count(401) < len(statuses) / 3  # some leave the token out on purpose
    assert verify_copy(railway.database)["sound"]
