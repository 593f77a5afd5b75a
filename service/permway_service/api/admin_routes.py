"""The routes for administrators: tokens, webhooks and the audit record.

A webhook is a URL to which the service posts news, such as a new work order. A delivery is one
such message on its way to one webhook.
"""

from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Path, Request, Response
from pydantic import AfterValidator, Field
from sqlalchemy import Connection, func, select

from permway.validation import Spec
from permway_service.api.auth import NEEDS_ADMINISTRATOR, Administrator
from permway_service.api.bodies import json_response, read_spec
from permway_service.api.context import Context
from permway_service.api.paging import PagingQuery
from permway_service.api.schemas import describe_body, describe_page
from permway_service.running.webhooks import check_webhook_url
from permway_service.store import access, outbox, schema
from permway_service.store.access import ConflictError, NewToken
from permway_service.store.schema import audit, tokens, webhooks

WebhookNumber: TypeAlias = Annotated[int, Path(ge=1, le=2**31)]

router = APIRouter(tags=["Administration"])

_MOST_WEBHOOKS = 20


class NewWebhook(Spec):
    """The `url` to which the service is to post messages, and the `types` of message to post."""

    url: Annotated[str, Field(max_length=2_000), AfterValidator(check_webhook_url)]
    types: Annotated[list[outbox.MessageType], Field(min_length=1, max_length=20)] = (
        outbox.DEFAULT_MESSAGE_TYPES
    )


@router.post("/v1/tokens", status_code=201, openapi_extra=describe_body(NewToken))
async def add_token(context: Context, request: Request, actor: Administrator) -> Response:
    """Make a token with a name and a role. Keep the answer, as the token is never shown again."""
    wanted = await read_spec(request, NewToken)
    token = await context.in_transaction(
        lambda connection: access.add_token(connection, actor, wanted.name, wanted.role),
    )
    return json_response(token, 201)


@router.get("/v1/tokens", dependencies=[NEEDS_ADMINISTRATOR], responses=describe_page())
def list_tokens(context: Context, paging: PagingQuery) -> Response:
    """List the name and role of every token, including those that have been revoked."""
    return paging.respond(context.database, select(tokens), [tokens.c.number], access.token_entry)


@router.delete("/v1/tokens/{name}", status_code=204)
def revoke_token(
    context: Context,
    actor: Administrator,
    name: Annotated[str, Path(pattern=access.TOKEN_NAME_PATTERN)],
) -> None:
    """Revoke a token, with effect at once. The last administrator's token cannot be revoked."""
    with context.database.writing() as connection:
        access.revoke_token(connection, actor, name)


@router.post("/v1/webhooks", status_code=201, openapi_extra=describe_body(NewWebhook))
async def add_webhook(context: Context, request: Request, actor: Administrator) -> Response:
    """Have the service post a signed message to a URL whenever something of these types happens.

    Keep the answer, as the signing secret is never shown again.
    """
    wanted = await read_spec(request, NewWebhook)

    def add_if_room(connection: Connection) -> dict[str, Any]:
        active = connection.execute(select(func.count()).where(webhooks.c.active)).scalar_one()
        if active >= _MOST_WEBHOOKS:
            raise ConflictError(
                f"there are {_MOST_WEBHOOKS} webhooks already, which is the limit; remove one",
            )
        return outbox.add_webhook(connection, actor, wanted.url, wanted.types)

    webhook = await context.in_transaction(add_if_room)
    return json_response(webhook, 201)


@router.get("/v1/webhooks", dependencies=[NEEDS_ADMINISTRATOR], responses=describe_page())
def list_webhooks(context: Context, paging: PagingQuery) -> Response:
    """List the webhooks that are in use, without their secrets."""
    query = select(webhooks).where(webhooks.c.active)
    return paging.respond(context.database, query, [webhooks.c.number], outbox.webhook_entry)


@router.delete("/v1/webhooks/{webhook}", status_code=204)
def remove_webhook(context: Context, actor: Administrator, webhook: WebhookNumber) -> None:
    """Stop sending messages to a webhook."""
    with context.database.writing() as connection:
        outbox.remove_webhook(connection, actor, webhook)


@router.post("/v1/webhooks/{webhook}/retry")
def retry_webhook(context: Context, actor: Administrator, webhook: WebhookNumber) -> Response:
    """Send at once each of a webhook's messages that is waiting or was given up on.

    The answer says how many `messages` there are.
    """
    with context.database.writing() as connection:
        message_count = outbox.retry_webhook(connection, actor, webhook)
    return json_response({"messages": message_count})


@router.get("/v1/deliveries", dependencies=[NEEDS_ADMINISTRATOR], responses=describe_page())
def list_deliveries(
    context: Context,
    paging: PagingQuery,
    status: Literal["waiting", "delivered", "failed"] | None = None,
) -> Response:
    """List the messages for webhooks, and whether each is waiting, was delivered or has failed."""
    table = schema.outbox
    query = select(table)
    if status:
        query = query.where(table.c.status == status)
    return paging.respond(context.database, query, [table.c.number], outbox.delivery_entry)


@router.get("/v1/audit", dependencies=[NEEDS_ADMINISTRATOR], responses=describe_page())
def list_audit(context: Context, paging: PagingQuery) -> Response:
    """List who changed tokens, webhooks or studies, uploaded a table, or restored a backup.

    Events are not listed here. The decision on each event names its sender.
    """
    return paging.respond(context.database, select(audit), [audit.c.number], access.audit_entry)
