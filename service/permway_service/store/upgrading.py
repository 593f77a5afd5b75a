"""The database's version, and bringing it up to date with Alembic."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from permway.errors import InputError, quoted
from permway_service.store.schema import metadata

_MIGRATIONS = Path(__file__).with_name("migrations")


def versions() -> list[str]:
    """Oldest first. A migration's file is named after its revision, so Alembic is loaded only to upgrade."""
    return sorted(path.name.partition("_")[0] for path in _MIGRATIONS.glob("versions/[0-9]*.py"))


def stored_version(connection: Connection, name: str) -> tuple[str | None, str]:
    """The database's version, None if it is empty, and the newest that there is."""
    tables, known = set(inspect(connection).get_table_names()), versions()
    version = None
    if "alembic_version" in tables:
        version = connection.execute(text("SELECT max(version_num) FROM alembic_version")).scalar()
    if version is not None and version not in known and tables >= {"events", "decisions"}:
        raise InputError(
            f"{name}: it is from a newer Permway (database version {quoted(version)}, where this one reads up to "
            f"{known[-1]}); upgrade Permway. Nothing in it was changed",
        )
    theirs = (
        tables
        if connection.dialect.name == "sqlite"
        else tables & {*metadata.tables, "alembic_version"}
    )
    if version not in known and theirs:
        raise InputError(
            f"{name}: it holds another program's tables, or a newer Permway's; choose another --db",
        )
    return version, known[-1]


def upgrade(connection: Connection, version: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, version)
