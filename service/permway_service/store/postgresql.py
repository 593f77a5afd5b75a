"""What is particular to PostgreSQL: its URLs, its connections, and checks on its server."""

import re
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.engine import ExceptionContext

from permway.errors import InputError

_DRIVER = "postgresql+psycopg"
_URL_PATTERN = re.compile(
    r"(?P<scheme_and_user>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)"
    r"(?P<servers>[^/?]*)"
    r"(?P<path_and_query>.*)",
    re.DOTALL,
)
_SERVER_PATTERN = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:]*))(?::(?P<port>\d*))?")

# The driver calls these internal errors, but they are temporary.
_TEMPORARY_SQLSTATES = (
    "25006",  # the server is read-only
    "25P03",  # the server ended a transaction for being idle
)
_CONNECTION_DEFAULTS = {
    "connect_timeout": 5,
    # Notice within a minute that a server has vanished without closing its connections.
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}


# ---- URLs ----


def parse_url(text: str) -> URL:
    """Read a URL as `psql` would, with several servers or a socket's folder if it has them.

    SQLAlchemy has room for one plain host, so any others move to `host` and `port` in the query.
    Raises ValueError if the URL cannot be read.
    """
    parts = _URL_PATTERN.fullmatch(text)
    if parts is None:
        raise ValueError("not a URL")
    servers = parts["servers"]
    is_one_plain_host = "," not in servers and "%" not in servers
    if is_one_plain_host:
        return make_url(text).set(drivername=_DRIVER)
    url = make_url(parts["scheme_and_user"] + parts["path_and_query"]).set(drivername=_DRIVER)
    return url.update_query_dict(_hosts_and_ports(servers.split(",")))


def display_name(url: URL) -> str:
    """Return the URL for showing to people: where the database is, and no password."""
    without_query = url.set(query={}).render_as_string()
    parameters = _driver_parameters(url)
    location = [f"{key}={value}" for key, value in parameters.items() if key in ("host", "port")]
    if not location:
        return without_query
    return f"{without_query}?{'&'.join(location)}"


def _driver_parameters(url: URL) -> dict[str, str]:
    """Return the URL's query for the driver. SQLAlchemy's `host=A:1&host=B:2` is understood."""
    parameters = {key: ",".join(values) for key, values in url.normalized_query.items()}
    hosts = parameters.get("host", "")
    servers = hosts.split(",")
    if ":" in hosts and all(_SERVER_PATTERN.fullmatch(server) for server in servers):
        parameters |= _hosts_and_ports(servers)
    return parameters


def _hosts_and_ports(servers: list[str]) -> dict[str, str]:
    """Turn HOST:PORT pairs into the two comma-separated lists that the driver takes."""
    hosts = []
    ports = []
    for server in servers:
        parts = _SERVER_PATTERN.fullmatch(server)
        if parts is None:
            raise ValueError("not a host and port")
        hosts.append(unquote(parts["ipv6"] or parts["host"]))
        ports.append(parts["port"] or "")
    if not any(ports):
        return {"host": ",".join(hosts)}
    return {"host": ",".join(hosts), "port": ",".join(ports)}


# ---- Connections ----


def make_engine(url: URL, lock_wait_seconds: int) -> Engine:
    """Return an engine whose commits are durable, and which follows a failover."""
    parameters: dict[str, Any] = _CONNECTION_DEFAULTS | _driver_parameters(url)
    server_options = [
        "-c synchronous_commit=on",
        f"-c lock_timeout={lock_wait_seconds}s",
        "-c idle_in_transaction_session_timeout=600s",
        parameters.get("options", ""),
    ]
    parameters["options"] = " ".join(server_options)
    parameters["client_encoding"] = "utf8"
    has_several_servers = "," in parameters.get("host", "")
    if has_several_servers:
        parameters.setdefault("target_session_attrs", "read-write")
    try:
        engine = create_engine(
            url.set(query={}),
            connect_args=parameters,
            pool_pre_ping=True,
            isolation_level="READ COMMITTED",
        )
    except ImportError:
        raise InputError(
            'PostgreSQL needs its driver; install Permway with pip install ".[postgres]"',
        ) from None
    event.listen(engine, "handle_error", _treat_temporary_error_as_outage)
    return engine


def _treat_temporary_error_as_outage(context: ExceptionContext) -> None:
    """Report a temporary error, such as a read-only server's, as the database being unavailable.

    Every connection is dropped, so that new ones find whichever server has become the primary.
    """
    cause = context.original_exception
    if getattr(cause, "sqlstate", None) in _TEMPORARY_SQLSTATES:
        context.is_disconnect = True
        raise exc.OperationalError(None, None, cause, connection_invalidated=True)


# ---- Checks on the server ----


def check_encoding(connection: Connection, database_name: str) -> None:
    """Refuse a database that cannot hold every character. SQL_ASCII stores any bytes as given."""
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise InputError(
            f"{database_name}: its encoding is {encoding}, which cannot hold every name and note; "
            "make a database with `createdb --encoding UTF8 --template template0`, and move any "
            "events there with `permway db backup` and `permway db restore`",
        )


def check_space(connection: Connection) -> None:
    """Have the server write a small new file and remove it, which fails if its disk is full.

    Changing a row would not show that, since tables and the write-ahead log reuse their space.
    A role that may not make temporary tables goes without this check.
    """
    may_make_tables = "SELECT has_database_privilege(current_database(), 'TEMPORARY')"
    if connection.exec_driver_sql(may_make_tables).scalar():
        rows = "SELECT generate_series(1, 4000)"
        connection.exec_driver_sql(f"CREATE TEMPORARY TABLE permway_space ON COMMIT DROP AS {rows}")
