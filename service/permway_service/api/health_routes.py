"""The routes that a load balancer or a monitoring system calls."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from permway_service.api.auth import NEEDS_READER
from permway_service.api.bodies import json_response
from permway_service.api.context import Context
from permway_service.api.problems import RETRY_SOON, problem_document, problem_response

router = APIRouter(tags=["Running"])


@router.get("/healthz")
async def is_alive() -> Response:
    """Answer 200 for as long as the service's process is up. It needs no token."""
    return json_response({"status": "ok"})


@router.get("/readyz")
async def is_ready(context: Context) -> Response:
    """Answer 200 if the database can be read and written, and otherwise 503. It needs no token.

    If the service has an MQTT broker, the field `broker` is `up` or `down`. That does not change
    the status, since events can still be posted while the broker is away.
    """
    database_problem = await context.metrics.health.problem()
    if database_problem:
        detail = f"{database_problem}; the service's log has the cause"
        return problem_response(problem_document(503, detail), RETRY_SOON)
    answer = {"status": "ok"}
    if subscriber := context.metrics.subscriber:
        answer["broker"] = "up" if subscriber.is_up else "down"
    return json_response(answer)


@router.get("/metrics", dependencies=[NEEDS_READER], response_class=Response)
def show_metrics(context: Context) -> Response:
    """Return the service's counters and gauges, in Prometheus's text format."""
    return Response(context.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)
