"""Defects, restrictions and concerns: listing them, and acting on them."""

import time
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Select, select

from permway.live.payloads import DefectClosed, DefectEased, RestrictionImposed, RestrictionLifted
from permway.scenario.fields import Prose
from permway.validation import Spec
from permway_service.api.bodies import json_response, read_object, read_spec
from permway_service.api.context import Here
from permway_service.api.guard import READERS, Planner, Reporter
from permway_service.api.paging import Page, Text
from permway_service.api.schemas import act_body, gives, page_of, ref, takes
from permway_service.intake import planner_actions
from permway_service.store import concerns, defects, restrictions, schema

router = APIRouter(tags=["Defects and restrictions"])
_DEFECT: dict[int | str, Any] = {200: gives(ref("Defect"))}
_RESTRICTION: dict[int | str, Any] = {200: gives(ref("Restriction"))}

DefectStatus: TypeAlias = Literal["open", "mended", "not-found", "in-error", "merged", "any"]
RestrictionStatus: TypeAlias = Literal["in-force", "pending", "lifted", "ended", "any"]
ConcernStatus: TypeAlias = Literal["open", "acknowledged", "settled", "any"]


@dataclass
class DefectFilter:
    status: DefectStatus = "open"
    section: Text | None = None
    asset: Literal["rail", "geometry", "sleepers"] | None = None
    needs_work: bool | None = None
    judged: Annotated[bool | None, Query(description="False for those that no rule covers.")] = None

    def query(self) -> Select[Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.status == "any":
            del given["status"]
        return select(schema.defects).filter_by(**given)


class Acknowledgement(Spec):
    note: Prose = ""


@router.get("/v1/defects", dependencies=[READERS], responses=page_of("Defect"))
def list_defects(here: Here, page: Page, chosen: Annotated[DefectFilter, Depends()]) -> Response:
    """By default those that are open, in the order in which they were reported."""
    return page.of(
        here.database,
        chosen.query(),
        [schema.defects.c.number],
        lambda row: [row.record],
    )


@router.get("/v1/defects/{defect}", dependencies=[READERS], responses=_DEFECT)
def show_defect(here: Here, defect: str) -> Response:
    with here.database.reading() as connection:
        return json_response(defects.find(connection, defect))


@router.post(
    "/v1/defects/{defect}/close",
    responses=_DEFECT,
    openapi_extra=act_body(DefectClosed, "outcome", "sleepers", "broken", "note"),
)
async def close_defect(here: Here, request: Request, actor: Reporter, defect: str) -> Response:
    """Say that it was mended or was not there, with or without an order. `in-error` needs a planner."""
    given = await read_object(request)
    return json_response(
        await run_in_threadpool(
            planner_actions.act_on_defect,
            here.ingestor,
            actor,
            defect,
            "close",
            given,
        ),
    )


@router.post(
    "/v1/defects/{defect}/ease",
    responses=_DEFECT,
    openapi_extra=act_body(DefectEased, "repair", "speed_kmh", "broken", "note"),
)
async def ease_defect(here: Here, request: Request, actor: Reporter, defect: str) -> Response:
    """Record a temporary repair, by default joint bars. Giving `speed_kmh` needs a planner."""
    given = await read_object(request)
    return json_response(
        await run_in_threadpool(
            planner_actions.act_on_defect,
            here.ingestor,
            actor,
            defect,
            "ease",
            given,
        ),
    )


@router.get("/v1/restrictions", dependencies=[READERS], responses=page_of("Restriction"))
def list_restrictions(
    here: Here,
    page: Page,
    status: RestrictionStatus = "in-force",
    section: Text | None = None,
) -> Response:
    """By default those in force, in the order in which they were imposed."""
    table = schema.restrictions
    query = select(table).where(table.c.section == section) if section else select(table)
    if status != "any":
        query = query.where(restrictions.has_status(status, time.time()))
    return page.of(here.database, query, [table.c.number], restrictions.restriction_entry)


def _imposed_body() -> dict[str, Any]:
    whole = RestrictionImposed.model_json_schema()
    properties = {"section": {"type": "string"}} | whole["properties"]
    return takes(whole | {"properties": properties, "required": ["section", *whole["required"]]})


@router.post(
    "/v1/restrictions",
    status_code=201,
    responses={201: gives(ref("Restriction"))},
    openapi_extra=_imposed_body(),
)
async def impose_restriction(here: Here, request: Request, actor: Planner) -> Response:
    """Impose one by hand. It stays until it is lifted."""
    return json_response(
        await run_in_threadpool(
            planner_actions.impose,
            here.ingestor,
            actor,
            await read_object(request),
        ),
        201,
    )


@router.get("/v1/restrictions/{restriction}", dependencies=[READERS], responses=_RESTRICTION)
def show_restriction(here: Here, restriction: str) -> Response:
    with here.database.reading() as connection:
        return json_response(restrictions.find(connection, restriction))


@router.post(
    "/v1/restrictions/{restriction}/lift",
    responses=_RESTRICTION,
    openapi_extra=act_body(RestrictionLifted, "reason", "broken"),
)
async def lift_restriction(
    here: Here,
    request: Request,
    actor: Planner,
    restriction: str,
) -> Response:
    """Its defect stays open, and is restricted again if it grows or a deadline passes."""
    given = await read_object(request)
    return json_response(
        await run_in_threadpool(planner_actions.lift, here.ingestor, actor, restriction, given),
    )


@router.get("/v1/concerns", dependencies=[READERS], responses=page_of("Concern"))
def list_concerns(
    here: Here,
    page: Page,
    status: ConcernStatus = "open",
    kind: Text | None = None,
    section: Text | None = None,
) -> Response:
    """What a person must look at: whatever was ambiguous, could not be placed or may have been lost."""
    given = {"status": None if status == "any" else status, "kind": kind, "section": section}
    query = select(schema.concerns).filter_by(
        **{name: value for name, value in given.items() if value},
    )
    return page.of(here.database, query, [schema.concerns.c.number], concerns.concern_entry)


@router.post(
    "/v1/concerns/{concern}/acknowledge",
    responses={200: gives(ref("Concern"))},
    openapi_extra=takes(Acknowledgement),
)
async def acknowledge_concern(
    here: Here,
    request: Request,
    actor: Planner,
    concern: str,
) -> Response:
    """Say that it has been looked into. No defect or restriction changes."""
    note = (await read_spec(request, Acknowledgement)).note
    acknowledged = await run_in_threadpool(
        here.written,
        lambda c: concerns.acknowledge(c, actor, concern, note),
    )
    return json_response(acknowledged)
