"""The routes that show the current state of the sections, and the live policy.

The live policy is the set of maintenance rules by which the service answers events. The register
is the list of the railway's sections.
"""

from fastapi import APIRouter, Response
from sqlalchemy import select

from permway.live.status import section_details
from permway_service.api.auth import NEEDS_READER
from permway_service.api.bodies import json_response
from permway_service.api.context import Context
from permway_service.api.paging import PagingQuery
from permway_service.api.schemas import describe_page
from permway_service.store import log, schema, section_views, sections
from permway_service.store.rail_outlooks import RailOutlooks

router = APIRouter(tags=["Track"])


@router.get("/v1/sections", dependencies=[NEEDS_READER], responses=describe_page())
def list_sections(context: Context, paging: PagingQuery, retired: bool = False) -> Response:
    """List the sections in use, in the order in which they were registered.

    With `retired=true` it lists instead those that have been taken out of the register.
    """
    table = schema.sections
    query = select(table).filter_by(retired=retired)
    return paging.respond(context.database, query, [table.c.number], section_views.section_entry)


@router.get("/v1/sections/{section:path}", dependencies=[NEEDS_READER])
def show_section(context: Context, section: str) -> Response:
    """Return all that is known of one section, by its name.

    That includes advice on its next rail test in `next_test`, and its latest `forecast`.
    """
    with context.database.reading() as connection:
        row, state = section_views.find(connection, section)
        predictions = {
            "next_test": RailOutlooks(connection).for_section(section).next_test(),
            "forecast": section_views.forecast(connection, section),
        }
    return json_response(section_views.section_entry(row) | section_details(state) | predictions)


@router.get("/v1/ranking", dependencies=[NEEDS_READER], responses=describe_page())
def rank_sections(context: Context, paging: PagingQuery) -> Response:
    """List the sections in use with the least reliable first, as `permway rank` orders them."""
    query = select(schema.sections).where(sections.IN_USE)
    return paging.respond(
        context.database,
        query,
        section_views.WORST_FIRST,
        section_views.section_entry,
    )


@router.get("/v1/policy", dependencies=[NEEDS_READER])
def show_policy(context: Context) -> Response:
    """Return the live policy, by which new events are decided, with its models and rule packs."""
    with context.database.reading() as connection:
        policy = log.live_policy(connection)
    document = {"name": policy.name, "sha256": policy.digest, "scenario": policy.scenario}
    return json_response(document)
