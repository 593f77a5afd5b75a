"""Sign-ins to the dashboard. Each stands for a token, and ends early if that is revoked."""

import secrets
import time

from sqlalchemy import Connection, bindparam, delete, insert, select

from permway_service.store.access import Actor, hash_token
from permway_service.store.database import Database
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import sessions, tokens

LIFETIME_SECONDS = 12 * 3_600

_SELECT_HOLDER = PreparedStatement(
    select(tokens.c.name, tokens.c.role)
    .where(sessions.c.hash == bindparam("hash"), sessions.c.expires > bindparam("now"))
    .where(tokens.c.hash == sessions.c.token_hash, tokens.c.revoked.is_(None)),
)


def begin(connection: Connection, token_hash: str) -> str:
    """Sign in a token's holder, and return the secret for the browser's cookie.

    Only the secret's hash is stored. Sessions that have expired are cleared away at the same time.
    """
    secret = secrets.token_urlsafe(32)
    now = time.time()
    connection.execute(delete(sessions).where(sessions.c.expires < now))
    row = {"hash": hash_token(secret), "token_hash": token_hash, "expires": now + LIFETIME_SECONDS}
    connection.execute(insert(sessions).values(row))
    return secret


def find_signed_in_actor(database: Database, secret: str) -> Actor | None:
    """Return who is signed in with a cookie's secret, or None if nobody is."""
    rows = database.quick_read(_SELECT_HOLDER, hash=hash_token(secret), now=time.time())
    return Actor(*rows[0]) if rows else None


def end(connection: Connection, secret: str) -> None:
    """Sign out whoever is signed in with a cookie's secret."""
    connection.execute(delete(sessions).where(sessions.c.hash == hash_token(secret)))
