"""Requests, valid and not, that are generated from the OpenAPI document.

No background job runs, so no webhook is ever called.
"""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from permway_service.intake.rebuilding import verify_copy
from tests.support.live import PAPER_FAILURES, SMALL_STUDY, TOKEN, crack, line, walk

MODES = (GenerationMode.POSITIVE, GenerationMode.NEGATIVE)
schemathesis.serializer.alias("application/toml", "text/plain")


def use_real_path_names(case, path, order_id):
    """Make a generated request name an order, a file, a scenario or a schedule that exists."""
    parameters = case.path_parameters or {}
    if "order" in parameters:
        parameters["order"] = order_id
    if "name" in parameters and "tokens" not in path:
        parameters["name"] = "results.json" if "runs" in path else "small"


def use_real_envelopes(case, day):
    """Give each event in a generated request a new id, a real section and a sensible time."""
    bodies = case.body if isinstance(case.body, list) else [case.body]
    for sent in bodies:
        if isinstance(sent, dict) and "specversion" in sent:
            generated = {key: sent[key] for key in ("specversion", "type", "data") if key in sent}
            sent.clear()
            sent.update(walk("B", day, []) | generated)


def fuzz(railway, operation, example_count):
    """Send generated requests to one route, fail on a server error, and return the statuses.

    Made-up names would all be refused at once, so three requests in four are given real ones.
    """
    order_ids = [order["id"] for order in railway.all("/v1/work-orders")]
    statuses = []
    cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in MODES])

    @settings(max_examples=example_count, suppress_health_check=list(HealthCheck))
    @given(cases, st.integers(0, 3))
    def check(case, choice):
        if choice > 0:
            use_real_path_names(case, operation.path, order_ids[choice % len(order_ids)])
            use_real_envelopes(case, day=len(statuses) % 7)
        answer = case.call(headers={"Authorization": f"Bearer {TOKEN}"})
        statuses.append(answer.status_code)
        assert answer.status_code < 500, answer.text

    check()
    return statuses


@pytest.mark.filterwarnings("ignore::hypothesis.errors.HypothesisWarning")
def test_no_request_gets_a_server_error(open_railway, new_database):
    railway = open_railway(line(rule_packs=["us", "sweden"]), new_database())
    railway.send_all([walk("A", 1, PAPER_FAILURES), crack(1)])
    railway.acting_as("reader")
    railway.store(SMALL_STUDY)
    railway.schedule()
    schema = schemathesis.openapi.from_asgi("/openapi.json", railway.app)

    statuses = []
    for result in schema.get_all_operations():
        operation = result.ok()
        example_count = 60 if operation.label == "POST /v1/events" else 5
        statuses += fuzz(railway, operation, example_count)

    assert {200, 201, 404, 422} <= set(statuses)
    assert statuses.count(401) < len(statuses) / 3  # some leave the token out on purpose
    assert verify_copy(railway.database)["sound"]
