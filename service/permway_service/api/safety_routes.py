"""The routes that list defects, speed restrictions and concerns, and that act on them.

A defect is a fault that was reported in a rail, in the sleepers or in the track's geometry. It is
*judged* if a rule covers it. A concern is something that the service could not settle by itself,
such as an ambiguous report, and that a person must look at.
"""

import time
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Select, select

from permway.live.payloads import DefectClosed, DefectEased, RestrictionImposed, RestrictionLifted
from permway.scenario.fields import Prose
from permway.validation import Spec
from permway_service.api.auth import NEEDS_READER, Planner, Reporter
from permway_service.api.bodies import json_response, read_object, read_spec
from permway_service.api.context import Context, ServiceContext
from permway_service.api.paging import PagingQuery
from permway_service.api.parameters import QueryText
from permway_service.api.schemas import (
    Responses,
    Schema,
    describe_act_body,
    describe_answer,
    describe_body,
    describe_page,
    schema_ref,
)
from permway_service.intake import planner_actions
from permway_service.store import concerns, defects, restrictions, schema
from permway_service.store.access import Actor

DefectStatus: TypeAlias = Literal["open", "mended", "not-found", "in-error", "merged", "any"]
RestrictionStatus: TypeAlias = Literal["in-force", "pending", "lifted", "ended", "any"]
ConcernStatus: TypeAlias = Literal["open", "acknowledged", "settled", "any"]

router = APIRouter(tags=["Defects and restrictions"])

_ONE_DEFECT: Responses = {200: describe_answer(schema_ref("Defect"))}
_ONE_RESTRICTION: Responses = {200: describe_answer(schema_ref("Restriction"))}


@dataclass
class DefectFilter:
    """Which defects are wanted. Each field is a query parameter, and a column of their table."""

    status: DefectStatus = "open"
    section: QueryText | None = None
    asset: Literal["rail", "geometry", "sleepers"] | None = None
    needs_work: bool | None = None
    judged: Annotated[bool | None, Query(description="False for those that no rule covers.")] = None

    def query(self) -> Select[Any]:
        """Return a query for the defects that match, in no particular order."""
        conditions = {column: value for column, value in vars(self).items() if value is not None}
        if self.status == "any":
            del conditions["status"]
        return select(schema.defects).filter_by(**conditions)


class Acknowledgement(Spec):
    """Says that a concern has been looked into. The `note` may say what was found."""

    note: Prose = ""


@router.get("/v1/defects", dependencies=[NEEDS_READER], responses=describe_page("Defect"))
def list_defects(
    context: Context,
    paging: PagingQuery,
    defect_filter: Annotated[DefectFilter, Depends()],
) -> Response:
    """List defects in the order in which they were reported. By default it lists the open ones."""
    return paging.respond(
        context.database,
        defect_filter.query(),
        order_by=[schema.defects.c.number],
        make_item=lambda row: [row.record],
    )


@router.get("/v1/defects/{defect}", dependencies=[NEEDS_READER], responses=_ONE_DEFECT)
def show_defect(context: Context, defect: str) -> Response:
    """Return one defect, by its id, with its place and what was reported of it."""
    with context.database.reading() as connection:
        return json_response(defects.find(connection, defect))


@router.post(
    "/v1/defects/{defect}/close",
    responses=_ONE_DEFECT,
    openapi_extra=describe_act_body(DefectClosed, "outcome", "sleepers", "broken", "note"),
)
async def close_defect(
    context: Context,
    request: Request,
    actor: Reporter,
    defect: str,
) -> Response:
    """Close a defect that was mended or was not there, whether or not it has a work order.

    The outcome `in-error`, for one that should never have been reported, needs a planner's token.
    """
    return await _act_on_defect(context, request, actor, defect, "close")


@router.post(
    "/v1/defects/{defect}/ease",
    responses=_ONE_DEFECT,
    openapi_extra=describe_act_body(DefectEased, "repair", "speed_kmh", "broken", "note"),
)
async def ease_defect(context: Context, request: Request, actor: Reporter, defect: str) -> Response:
    """Record a temporary repair of a defect, by default joint bars. The defect stays open.

    Setting the speed over it with `speed_kmh` needs a planner's token.
    """
    return await _act_on_defect(context, request, actor, defect, "ease")


async def _act_on_defect(
    context: ServiceContext,
    request: Request,
    actor: Actor,
    defect_id: str,
    act: planner_actions.DefectAction,
) -> Response:
    """Close a defect or record a temporary repair ("ease"), and answer with the changed defect."""
    details = await read_object(request)
    defect = await run_in_threadpool(
        planner_actions.act_on_defect,
        context.ingestor,
        actor,
        defect_id,
        act,
        details,
    )
    return json_response(defect)


@router.get("/v1/restrictions", dependencies=[NEEDS_READER], responses=describe_page("Restriction"))
def list_restrictions(
    context: Context,
    paging: PagingQuery,
    status: RestrictionStatus = "in-force",
    section: QueryText | None = None,
) -> Response:
    """List speed restrictions in the order in which they were imposed.

    By default it lists those that are in force.
    """
    table = schema.restrictions
    query = select(table)
    if section:
        query = query.where(table.c.section == section)
    if status != "any":
        query = query.where(restrictions.has_status(status, time.time()))
    return paging.respond(context.database, query, [table.c.number], restrictions.restriction_entry)


def _new_restriction_schema() -> Schema:
    """Return the schema of the data of the event that imposes a restriction, plus its section."""
    payload = RestrictionImposed.model_json_schema()
    properties = {"section": {"type": "string"}} | payload["properties"]
    required = ["section", *payload["required"]]
    return payload | {"properties": properties, "required": required}


@router.post(
    "/v1/restrictions",
    status_code=201,
    responses={201: describe_answer(schema_ref("Restriction"))},
    openapi_extra=describe_body(_new_restriction_schema()),
)
async def impose_restriction(context: Context, request: Request, actor: Planner) -> Response:
    """Impose a speed restriction by hand, from now until it is lifted.

    This needs a planner's token.
    """
    details = await read_object(request)
    restriction = await run_in_threadpool(
        planner_actions.impose_restriction,
        context.ingestor,
        actor,
        details,
    )
    return json_response(restriction, 201)


@router.get(
    "/v1/restrictions/{restriction}",
    dependencies=[NEEDS_READER],
    responses=_ONE_RESTRICTION,
)
def show_restriction(context: Context, restriction: str) -> Response:
    """Return one speed restriction, by its id, with the defects that it protects."""
    with context.database.reading() as connection:
        return json_response(restrictions.find(connection, restriction))


@router.post(
    "/v1/restrictions/{restriction}/lift",
    responses=_ONE_RESTRICTION,
    openapi_extra=describe_act_body(RestrictionLifted, "reason", "broken"),
)
async def lift_restriction(
    context: Context,
    request: Request,
    actor: Planner,
    restriction: str,
) -> Response:
    """Lift a speed restriction, with a reason. This needs a planner's token.

    Its defect stays open, and is restricted again if it grows or a deadline passes.
    """
    details = await read_object(request)
    ingestor = context.ingestor
    lifted = await run_in_threadpool(
        planner_actions.lift_restriction,
        ingestor,
        actor,
        restriction,
        details,
    )
    return json_response(lifted)


@router.get("/v1/concerns", dependencies=[NEEDS_READER], responses=describe_page("Concern"))
def list_concerns(
    context: Context,
    paging: PagingQuery,
    status: ConcernStatus = "open",
    kind: QueryText | None = None,
    section: QueryText | None = None,
) -> Response:
    """List the concerns that a person must look at. By default it lists the open ones.

    A concern is raised for whatever was ambiguous, could not be placed or may have been lost.
    """
    table = schema.concerns
    query = select(table)
    if status != "any":
        query = query.where(table.c.status == status)
    if kind:
        query = query.where(table.c.kind == kind)
    if section:
        query = query.where(table.c.section == section)
    return paging.respond(context.database, query, [table.c.number], concerns.concern_entry)


@router.post(
    "/v1/concerns/{concern}/acknowledge",
    responses={200: describe_answer(schema_ref("Concern"))},
    openapi_extra=describe_body(Acknowledgement),
)
async def acknowledge_concern(
    context: Context,
    request: Request,
    actor: Planner,
    concern: str,
) -> Response:
    """Say that a concern has been looked into, which changes no defect or restriction.

    This needs a planner's token.
    """
    acknowledgement = await read_spec(request, Acknowledgement)
    acknowledged = await context.in_transaction(
        lambda connection: concerns.acknowledge(connection, actor, concern, acknowledgement.note),
    )
    return json_response(acknowledged)
