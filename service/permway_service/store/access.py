"""Who may do what: roles, the tokens that carry them, and the audit trail.

It also has the errors with which the store refuses a request.
"""

import hashlib
import json
import re
import secrets
import time
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, get_args

from pydantic import AfterValidator
from sqlalchemy import ColumnElement, Connection, Row, bindparam, insert, select, update

from permway.errors import InputError, quoted
from permway.live.clock import format_timestamp
from permway.validation import Spec
from permway_service.store.database import Database, as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import audit, tokens

# Each role may do all that those before it may.
Role: TypeAlias = Literal["reader", "reporter", "planner", "administrator"]
ROLES: tuple[Role, ...] = get_args(Role)
TOKEN_NAME_PATTERN = r"^\w[\w.@+-]{0,99}$"

_FIRST_TOKEN_NAME = "admin"
_NOT_REVOKED = tokens.c.revoked.is_(None)
_SELECT_HOLDER = PreparedStatement(
    select(tokens.c.name, tokens.c.role).where(tokens.c.hash == bindparam("hash"), _NOT_REVOKED),
)


class ForbiddenError(Exception):
    """The actor's role does not allow what was asked."""


class ConflictError(InputError):
    """The request is well formed, but does not fit what is already stored."""


class NotFoundError(InputError):
    """The request names something that does not exist."""


# ---- Actors and their roles ----


class Actor(NamedTuple):
    """Whoever is asking: the holder of a token, or a part of Permway itself."""

    name: str
    role: Role

    def may(self, role: Role) -> bool:
        """Return whether this actor has *role*, or a higher one."""
        return ROLES.index(self.role) >= ROLES.index(role)


# No token can have one of these names, because they hold a space.
SERVICE = Actor("the service", "administrator")
COMMAND_LINE = Actor("the command line", "administrator")
BROKER = Actor("the broker", "reporter")


def actor_named(name: str, stored_role: str) -> Actor:
    """Return the actor whose name and role were stored as text."""
    return Actor(name, next(role for role in ROLES if role == stored_role))


def require(actor: Actor, role: Role, action: str = "do this") -> None:
    """Raise ForbiddenError unless the actor has *role*. *action* finishes "may not ..."."""
    if not actor.may(role):
        raise ForbiddenError(f"a {actor.role} may not {action}; use a token with the role {role}")


# ---- The audit trail ----


def current_timestamp() -> str:
    """Return the present time as a timestamp, to the second."""
    return format_timestamp(int(time.time())) or ""


def record_in_audit_trail(
    connection: Connection,
    actor: Actor,
    action: str,
    detail: dict[str, Any],
) -> None:
    """Add an act to the audit trail. Events are left out, since the log names their senders."""
    connection.execute(
        insert(audit).values(
            time=current_timestamp(),
            actor=actor.name,
            action=action,
            detail=as_json(detail),
        ),
    )


def audit_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of the audit trail as the API lists it."""
    return {
        "time": row.time,
        "by": row.actor,
        "action": row.action,
        "detail": json.loads(row.detail),
    }


# ---- Tokens ----


def _check_token_name(name: str) -> str:
    if not re.fullmatch(TOKEN_NAME_PATTERN, name):
        raise ValueError("use up to 100 letters, digits and . @ + - _, with no spaces")
    return name


# A request for a token. A docstring here would be published in the API's description.
class NewToken(Spec):
    name: Annotated[str, AfterValidator(_check_token_name)]
    role: Role


def hash_token(token: str) -> str:
    """Return the hash that is stored for a token. Tokens are long and random, so it can be fast."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def find_token_holder(database: Database, token_hash: str) -> Actor | None:
    """Return who holds a token, or None if it is unknown or has been revoked."""
    rows = database.quick_read(_SELECT_HOLDER, hash=token_hash)
    return Actor(*rows[0]) if rows else None


def token_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a token's row as the API lists it."""
    return {"name": row.name, "role": row.role, "created": row.created, "revoked": row.revoked}


def add_token(
    connection: Connection,
    actor: Actor,
    name: str,
    role: Role,
    token: str | None = None,
) -> dict[str, Any]:
    """Add a token for *name*, and return its entry. A random one is made unless *token* is given.

    The entry has the token itself, this once only, since nothing but its hash is stored.
    """
    if _any_token(connection, tokens.c.name == name, _NOT_REVOKED):
        raise ConflictError(
            f"name {quoted(name)} already has a token; revoke it, or choose another name",
        )
    token = token or f"pw_{secrets.token_urlsafe(32)}"
    created = current_timestamp()
    connection.execute(
        insert(tokens).values(name=name, role=role, hash=hash_token(token), created=created),
    )
    record_in_audit_trail(connection, actor, "token.added", {"name": name, "role": role})
    return {"name": name, "role": role, "created": created, "revoked": None, "token": token}


def revoke_token(connection: Connection, actor: Actor, name: str) -> None:
    """Revoke the token of *name*. The last administrator's cannot be revoked through the API."""
    administrators = select(tokens.c.name).where(tokens.c.role == "administrator", _NOT_REVOKED)
    is_last_administrator = connection.scalars(administrators).all() == [name]
    if is_last_administrator and actor not in (SERVICE, COMMAND_LINE):
        raise ConflictError(f"name {quoted(name)} is the last administrator; add another first")

    revoke = (
        update(tokens)
        .where(tokens.c.name == name, _NOT_REVOKED)
        .values(revoked=current_timestamp())
    )
    if not connection.execute(revoke).rowcount:
        raise NotFoundError(f"there is no token named {quoted(name)}; list them to see the names")
    record_in_audit_trail(connection, actor, "token.revoked", {"name": name})


def ensure_administrator(connection: Connection, chosen_token: str | None) -> str | None:
    """Give the service its "admin" token at start-up. Return the token only if it was made here.

    With no *chosen_token*, a random one is made if the database has never had any. A chosen one
    that the database has not seen before takes the place of the present "admin" token.
    """
    if not chosen_token:
        if _any_token(connection):
            return None
        entry = add_token(connection, SERVICE, _FIRST_TOKEN_NAME, "administrator")
        return str(entry["token"])

    if not _any_token(connection, tokens.c.hash == hash_token(chosen_token)):
        if _any_token(connection, tokens.c.name == _FIRST_TOKEN_NAME, _NOT_REVOKED):
            revoke_token(connection, SERVICE, _FIRST_TOKEN_NAME)
        add_token(connection, SERVICE, _FIRST_TOKEN_NAME, "administrator", chosen_token)
    return None


def _any_token(connection: Connection, *conditions: ColumnElement[bool]) -> bool:
    """Return whether any token, revoked or not, meets all the conditions."""
    query = select(tokens.c.name).where(*conditions).limit(1)
    return connection.execute(query).first() is not None
