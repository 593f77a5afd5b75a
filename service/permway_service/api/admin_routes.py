"""Tokens, webhooks and the audit record, for administrators."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import AfterValidator, Field
from sqlalchemy import Connection, func, select

from permway.validation import Spec
from permway_service.api.bodies import json_response, read_spec
from permway_service.api.context import Here
from permway_service.api.guard import ADMINISTRATORS, Administrator
from permway_service.api.paging import Page
from permway_service.api.schemas import page_of, takes
from permway_service.running.webhooks import checked_target
from permway_service.store import access, outbox, schema
from permway_service.store.access import ConflictError, NewToken
from permway_service.store.schema import audit, tokens, webhooks

MOST_WEBHOOKS = 20
router = APIRouter(tags=["Administration"])
Number = Annotated[int, Path(ge=1, le=2**31)]


class NewWebhook(Spec):
    url: Annotated[str, Field(max_length=2_000), AfterValidator(checked_target)]
    types: Annotated[list[outbox.Notice], Field(min_length=1, max_length=20)] = outbox.USUAL


@router.post("/v1/tokens", status_code=201, openapi_extra=takes(NewToken))
async def add_token(here: Here, request: Request, actor: Administrator) -> Response:
    """The token is shown this once."""
    new = await read_spec(request, NewToken)
    return json_response(
        await run_in_threadpool(
            here.written,
            lambda c: access.add_token(c, actor, new.name, new.role),
        ),
        201,
    )


@router.get("/v1/tokens", dependencies=[ADMINISTRATORS], responses=page_of())
def list_tokens(here: Here, page: Page) -> Response:
    return page.of(here.database, select(tokens), [tokens.c.number], access.token_entry)


@router.delete("/v1/tokens/{name}", status_code=204)
def revoke_token(
    here: Here,
    actor: Administrator,
    name: Annotated[str, Path(pattern=access.NAME_FORM)],
) -> None:
    here.written(lambda connection: access.revoke_token(connection, actor, name))


@router.post("/v1/webhooks", status_code=201, openapi_extra=takes(NewWebhook))
async def add_webhook(here: Here, request: Request, actor: Administrator) -> Response:
    """The signing secret is shown this once."""
    new = await read_spec(request, NewWebhook)

    def add(connection: Connection) -> dict[str, Any]:
        if (
            connection.execute(select(func.count()).where(webhooks.c.active)).scalar_one()
            >= MOST_WEBHOOKS
        ):
            raise ConflictError(
                f"there are {MOST_WEBHOOKS} webhooks already, which is the limit; remove one",
            )
        return outbox.add_webhook(connection, actor, new.url, new.types)

    return json_response(await run_in_threadpool(here.written, add), 201)


@router.get("/v1/webhooks", dependencies=[ADMINISTRATORS], responses=page_of())
def list_webhooks(here: Here, page: Page) -> Response:
    return page.of(
        here.database,
        select(webhooks).where(webhooks.c.active),
        [webhooks.c.number],
        outbox.webhook_entry,
    )


@router.delete("/v1/webhooks/{webhook}", status_code=204)
def remove_webhook(here: Here, actor: Administrator, webhook: Number) -> None:
    here.written(lambda connection: outbox.remove_webhook(connection, actor, webhook))


@router.post("/v1/webhooks/{webhook}/retry")
def retry_webhook(here: Here, actor: Administrator, webhook: Number) -> Response:
    """Send at once every message that waits or was given up on."""
    return json_response(
        {
            "messages": here.written(
                lambda connection: outbox.retry_webhook(connection, actor, webhook),
            ),
        },
    )


@router.get("/v1/deliveries", dependencies=[ADMINISTRATORS], responses=page_of())
def list_deliveries(
    here: Here,
    page: Page,
    status: Literal["waiting", "delivered", "failed"] | None = None,
) -> Response:
    """The webhooks' messages, and how each has fared."""
    query = select(schema.outbox).filter_by(**({"status": status} if status else {}))
    return page.of(here.database, query, [schema.outbox.c.number], outbox.delivery_entry)


@router.get("/v1/audit", dependencies=[ADMINISTRATORS], responses=page_of())
def list_audit(here: Here, page: Page) -> Response:
    """Who changed tokens or webhooks, uploaded a table, or restored a backup. Decisions name events' senders."""
    return page.of(here.database, select(audit), [audit.c.number], access.audit_entry)
