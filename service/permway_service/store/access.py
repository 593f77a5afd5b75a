"""Tokens and roles, and the record of who changed them."""

import hashlib
import json
import re
import secrets
import time
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, get_args

from pydantic import AfterValidator
from sqlalchemy import Connection, Row, bindparam, insert, select, update

from permway.errors import InputError, quoted
from permway.live.clock import stamp
from permway.validation import Spec
from permway_service.store.database import Database, as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import audit, tokens

Role: TypeAlias = Literal["reader", "reporter", "planner", "administrator"]
ROLES: tuple[Role, ...] = get_args(Role)
FIRST_NAME = "admin"
NAME_FORM = r"^\w[\w.@+-]{0,99}$"

_VALID = tokens.c.revoked.is_(None)
_HOLDER = PreparedStatement(
    select(tokens.c.name, tokens.c.role).where(tokens.c.hash == bindparam("hash"), _VALID),
)


class Actor(NamedTuple):
    """Each role may do all that those before it in ROLES may."""

    name: str
    role: Role

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


# No token can have these names, which hold a space.
SERVICE, COMMAND_LINE = (
    Actor("the service", "administrator"),
    Actor("the command line", "administrator"),
)
BROKER = Actor("the broker", "reporter")


def actor_named(name: str, role: str) -> Actor:
    """Return an actor whose name and role were stored."""
    return Actor(name, next(each for each in ROLES if each == role))


def _plain(name: str) -> str:
    if not re.fullmatch(NAME_FORM, name):
        raise ValueError("use up to 100 letters, digits and . @ + - _, with no spaces")
    return name


class NewToken(Spec):
    name: Annotated[str, AfterValidator(_plain)]
    role: Role


class ForbiddenError(Exception):
    """The actor's role does not allow it."""


class ConflictError(InputError):
    """It is well formed, but does not fit what is already stored."""


class MissingError(InputError):
    """There is no such thing."""


def require(actor: Actor, role: Role, doing: str = "do this") -> None:
    if not actor.may(role):
        raise ForbiddenError(f"a {actor.role} may not {doing}; use a token with the role {role}")


def now() -> str:
    return stamp(int(time.time())) or ""


def hashed(token: str) -> str:
    """Tokens are long and random, so a quick hash is enough."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def holder(database: Database, token_hash: str) -> Actor | None:
    return next((Actor(*row) for row in database.glance(_HOLDER, hash=token_hash)), None)


def record(connection: Connection, actor: Actor, action: str, detail: dict[str, Any]) -> None:
    """Note an act that is not an event. Events carry their own sender's name."""
    connection.execute(
        insert(audit).values(time=now(), actor=actor.name, action=action, detail=as_json(detail)),
    )


def audit_entry(row: Row[Any]) -> dict[str, Any]:
    return {
        "time": row.time,
        "by": row.actor,
        "action": row.action,
        "detail": json.loads(row.detail),
    }


def token_entry(row: Row[Any]) -> dict[str, Any]:
    return {"name": row.name, "role": row.role, "created": row.created, "revoked": row.revoked}


def add_token(
    connection: Connection,
    actor: Actor,
    name: str,
    role: Role,
    token: str | None = None,
) -> dict[str, Any]:
    """The token itself is returned this once, and not stored."""
    if connection.execute(select(tokens.c.name).where(tokens.c.name == name, _VALID)).first():
        raise ConflictError(
            f"name {quoted(name)} already has a token; revoke it, or choose another name",
        )
    token, created = token or f"pw_{secrets.token_urlsafe(32)}", now()
    connection.execute(
        insert(tokens).values(name=name, role=role, hash=hashed(token), created=created),
    )
    record(connection, actor, "token.added", {"name": name, "role": role})
    return {"name": name, "role": role, "created": created, "revoked": None, "token": token}


def revoke_token(connection: Connection, actor: Actor, name: str) -> None:
    administrators = connection.scalars(
        select(tokens.c.name).where(tokens.c.role == ROLES[-1], _VALID),
    ).all()
    if administrators == [name] and actor not in (SERVICE, COMMAND_LINE):
        raise ConflictError(f"name {quoted(name)} is the last administrator; add another first")
    if not connection.execute(
        update(tokens).where(tokens.c.name == name, _VALID).values(revoked=now()),
    ).rowcount:
        raise MissingError(f"there is no token named {quoted(name)}; list them to see the names")
    record(connection, actor, "token.revoked", {"name": name})


def ensure_administrator(connection: Connection, given: str | None) -> str | None:
    """Make the first token, and return it if it is of our making. A `given` one takes the place of the last."""
    if not given:
        first = connection.execute(select(tokens.c.name).limit(1)).first() is None
        return (
            str(add_token(connection, SERVICE, FIRST_NAME, "administrator")["token"])
            if first
            else None
        )
    if not connection.execute(select(tokens.c.name).where(tokens.c.hash == hashed(given))).first():
        if connection.execute(
            select(tokens.c.name).where(tokens.c.name == FIRST_NAME, _VALID),
        ).first():
            revoke_token(connection, SERVICE, FIRST_NAME)
        add_token(connection, SERVICE, FIRST_NAME, "administrator", given)
    return None
