"""Finding the version of a database's tables, and bringing them up to date with Alembic."""

from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, inspect, text

from permway.errors import InputError, quoted
from permway_service.store.schema import metadata

_MIGRATIONS_FOLDER = Path(__file__).with_name("migrations")


class Versions(NamedTuple):
    """The version that a database has, which is None if it is empty, and the one it should have."""

    stored: str | None
    newest: str


def read_versions(connection: Connection, database_name: str) -> Versions:
    """Return a database's version. Raise InputError if it is not one that this release can use."""
    table_names = set(inspect(connection).get_table_names())
    known_versions = _list_known_versions()
    newest = known_versions[-1]
    stored = None
    if "alembic_version" in table_names:
        stored = connection.execute(text("SELECT max(version_num) FROM alembic_version")).scalar()
    if stored in known_versions:
        return Versions(stored, newest)

    looks_like_ours = table_names >= {"events", "decisions"}
    if stored is not None and looks_like_ours:
        raise InputError(
            f"{database_name}: it is from a newer Permway (database version {quoted(stored)}, "
            f"where this one reads up to {newest}); upgrade Permway. Nothing in it was changed",
        )

    # A SQLite file must be ours alone. PostgreSQL may be shared, so long as no names clash.
    clashing_tables = table_names
    if connection.dialect.name != "sqlite":
        clashing_tables = table_names & {*metadata.tables, "alembic_version"}
    if clashing_tables:
        raise InputError(
            f"{database_name}: it holds another program's tables, or a newer Permway's; "
            "choose another --db",
        )
    return Versions(stored, newest)


def _list_known_versions() -> list[str]:
    """Return the versions that this release has migrations for, oldest first.

    They are read from the files' names, so that Alembic need be imported only to upgrade.
    """
    paths = _MIGRATIONS_FOLDER.glob("versions/[0-9]*.py")
    return sorted(path.name.partition("_")[0] for path in paths)


def upgrade(connection: Connection, version: str = "head") -> None:
    """Run the migrations up to *version*, by default the newest, in the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    escaped_folder = str(_MIGRATIONS_FOLDER).replace("%", "%%")  # Alembic would expand a lone %
    config.set_main_option("script_location", escaped_folder)
    command.upgrade(config, version)
