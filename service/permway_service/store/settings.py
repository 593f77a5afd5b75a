"""Small named values that the service must remember between starts."""

from sqlalchemy import Connection, delete, insert, select

from permway_service.store.schema import settings


def get(connection: Connection, name: str) -> str | None:
    """Return the value stored under *name*, or None if there is none."""
    value: str | None = connection.scalar(select(settings.c.value).where(settings.c.name == name))
    return value


def put(connection: Connection, name: str, value: str | None) -> None:
    """Store *value* under *name*. None removes what is there."""
    connection.execute(delete(settings).where(settings.c.name == name))
    if value is not None:
        connection.execute(insert(settings).values(name=name, value=value))
