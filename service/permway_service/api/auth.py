"""Finds who sent an API request from its bearer token, and checks that their role allows it.

The token's holder is the *actor*. The roles are reader, reporter, planner and administrator, and
each may do all that those before it may.

A route that needs to know its sender has a parameter of type `Reporter`, `Planner` or
`Administrator`. Any other lists `NEEDS_READER` or `NEEDS_ADMINISTRATOR` in its `dependencies`.
"""

from typing import Annotated, TypeAlias

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from permway_service.api.context import ServiceContext, get_context
from permway_service.store import access
from permway_service.store.access import Actor, Role

_NO_TOKEN = "send the header Authorization: Bearer TOKEN"
_WRONG_TOKEN = "that token is unknown or revoked"


class _RequireRole(HTTPBearer):
    """A dependency that returns the request's actor, or refuses it before its body is read."""

    def __init__(self, role: Role) -> None:
        super().__init__(scheme_name="token")
        self._role = role

    async def __call__(self, request: Request) -> Actor:  # type: ignore[override]
        context = await get_context(request)
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        actor = None
        if scheme.lower() == "bearer":
            actor = await find_token_holder(context, access.hash_token(token.strip()))
        if actor is None:
            count_bad_token(context, request)
            detail = _WRONG_TOKEN if token else _NO_TOKEN
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        count_request(context, request, actor)
        access.require(actor, self._role)
        return actor


async def find_token_holder(context: ServiceContext, token_hash: str) -> Actor | None:
    """Return the actor whose token has this hash, or None if it is unknown or revoked.

    The token is looked up afresh each time, so a revocation takes effect at once.
    """
    database = context.database
    if database.is_sqlite:
        # A read of SQLite waits for no writer and no network, so it needs no thread.
        return access.find_token_holder(database, token_hash)
    return await run_in_threadpool(access.find_token_holder, database, token_hash)


def count_request(context: ServiceContext, request: Request, actor: Actor) -> None:
    """Name the actor in the request's log line, and count the request against their limit.

    Over the limit, this raises an HTTPException with status 429.
    """
    request.scope["actor"] = actor.name
    context.request_limit.count_request(actor.name)


def count_bad_token(context: ServiceContext, request: Request) -> None:
    """Count a missing or wrong token against the limit for the address that it came from.

    Over the limit, this raises an HTTPException with status 429.
    """
    address = request.client.host if request.client else ""
    context.bad_token_limit.count_request(address)


NEEDS_READER = Depends(_RequireRole("reader"))
NEEDS_ADMINISTRATOR = Depends(_RequireRole("administrator"))
Reporter: TypeAlias = Annotated[Actor, Depends(_RequireRole("reporter"))]
Planner: TypeAlias = Annotated[Actor, Depends(_RequireRole("planner"))]
Administrator: TypeAlias = Annotated[Actor, NEEDS_ADMINISTRATOR]
