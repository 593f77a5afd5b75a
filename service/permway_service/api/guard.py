"""Who is asking, and whether they may."""

from typing import Annotated, TypeAlias

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from permway_service.api.context import ServiceContext, context_of
from permway_service.store import access
from permway_service.store.access import Actor, Role


class _Needs(HTTPBearer):
    """A dependency that gives the request's actor, before any of its body is read."""

    def __init__(self, role: Role) -> None:
        super().__init__(scheme_name="token")
        self._role = role

    async def __call__(self, request: Request) -> Actor:  # type: ignore[override]
        context = await context_of(request)
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        actor = (
            await token_holder(context, access.hashed(token.strip()))
            if scheme.lower() == "bearer"
            else None
        )
        if actor is None:
            context.failures.spend(request.client.host if request.client else "")
            said = (
                "that token is unknown or revoked"
                if token
                else "send the header Authorization: Bearer TOKEN"
            )
            raise HTTPException(401, said, {"WWW-Authenticate": "Bearer"})
        request.scope["actor"] = actor.name
        context.requests.spend(actor.name)
        access.require(actor, self._role)
        return actor


async def token_holder(context: ServiceContext, token_hash: str) -> Actor | None:
    """Looked up afresh each time, so a revocation holds at once. A read of SQLite waits for no writer or network."""
    database = context.database
    return (
        access.holder(database, token_hash)
        if database.is_sqlite
        else await run_in_threadpool(access.holder, database, token_hash)
    )


READERS, ADMINISTRATORS = Depends(_Needs("reader")), Depends(_Needs("administrator"))
Reporter: TypeAlias = Annotated[Actor, Depends(_Needs("reporter"))]
Planner: TypeAlias = Annotated[Actor, Depends(_Needs("planner"))]
Administrator: TypeAlias = Annotated[Actor, ADMINISTRATORS]
