"""Sign-ins to the dashboard. Each stands for a token, and ends when that is revoked."""

import secrets
import time

from sqlalchemy import Connection, bindparam, delete, insert, select

from permway_service.store.access import Actor, hashed
from permway_service.store.database import Database
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import sessions, tokens

LASTS_SECONDS = 12 * 3_600
_HOLDER = PreparedStatement(
    select(tokens.c.name, tokens.c.role)
    .where(sessions.c.hash == bindparam("hash"), sessions.c.expires > bindparam("now"))
    .where(tokens.c.hash == sessions.c.token_hash, tokens.c.revoked.is_(None)),
)


def begin(connection: Connection, token_hash: str) -> str:
    """Returns the secret for the browser's cookie. Only its hash is stored."""
    secret, now = secrets.token_urlsafe(32), time.time()
    connection.execute(delete(sessions).where(sessions.c.expires < now))
    connection.execute(
        insert(sessions).values(
            hash=hashed(secret),
            token_hash=token_hash,
            expires=now + LASTS_SECONDS,
        ),
    )
    return secret


def holder(database: Database, secret: str) -> Actor | None:
    return next(
        (Actor(*row) for row in database.glance(_HOLDER, hash=hashed(secret), now=time.time())),
        None,
    )


def end(connection: Connection, secret: str) -> None:
    connection.execute(delete(sessions).where(sessions.c.hash == hashed(secret)))
