"""The ways to name a PostgreSQL database, and the databases that are refused."""

import os
from contextlib import closing
from urllib.parse import quote

import pytest

from permway import InputError
from permway_service.store.database import Database, open_database
from permway_service.store.upgrading import upgrade
from tests.support.servers import free_port

needs_sockets = pytest.mark.skipif(os.name == "nt", reason="needs Unix sockets")


@pytest.mark.parametrize(
    "template",
    [
        "postgresql://permway:secret@127.0.0.1:{unused},127.0.0.1:{port}/{name}",
        "postgresql://permway:secret@[::1]:{unused},127.0.0.1:{port}/{name}?connect_timeout=9",
        "postgresql:///{name}?host=127.0.0.1,127.0.0.1&port={port}&user=permway&password=secret",
        "postgresql+psycopg://permway@/{name}?host=127.0.0.1:{unused}&host=127.0.0.1:{port}",
        "postgresql://permway:secret,%40%2F@127.0.0.1:{port}/{name}?options=-c%20work_mem%3D8MB",
        pytest.param("postgresql://permway@{url_folder}:{port}/{name}", marks=needs_sockets),
        pytest.param("postgres://permway@/{name}?host={folder}&port={port}", marks=needs_sockets),
        pytest.param("postgresql://permway@:{port}/{name}?host={folder}", marks=needs_sockets),
    ],
)
def test_a_url_that_psql_takes_is_taken(postgres, migrated_on_postgres, template):
    url = template.format(
        name=migrated_on_postgres.rpartition("/")[2],
        port=postgres.port,
        unused=free_port(),  # a server that is down
        folder=postgres.folder,
        url_folder=quote(str(postgres.folder), safe=""),
    )
    with closing(open_database(url, create=False)) as database:
        assert "secret" not in database.name
        url_for_workers = database.url.render_as_string(hide_password=False)
    open_database(url_for_workers, create=False).close()


@pytest.mark.parametrize("servers", ["127.0.0.1:x", "127.0.0.1:1,127.0.0.1:x", "[::1,"])
def test_a_url_that_cannot_be_read_is_refused(servers):
    with pytest.raises(InputError, match="--db must be"):
        open_database(f"postgresql://permway@{servers}/name")


def test_a_latin1_database_is_refused_and_can_still_be_backed_up(postgres, command):
    postgres.sql("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
    url = f"postgresql://permway@127.0.0.1:{postgres.port}/latin"
    assert "encoding is LATIN1" in command("serve", "--port", 0, "--db", url, status=2).stderr

    # Give it our tables, as a release that did not check the encoding would have.
    with closing(Database(url)) as database, database.writing() as connection:
        upgrade(connection)
    command("db", "backup", "saved.db", "--db", url)
    command("db", "restore", "saved.db", "--db", postgres.new_database())
