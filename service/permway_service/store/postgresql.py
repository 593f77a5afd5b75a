"""What is particular to PostgreSQL: its URLs, its connections, and a server that is read-only."""

import re
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.engine import ExceptionContext

from permway.errors import InputError

_DRIVER = "postgresql+psycopg"
_URL = re.compile(
    r"(?P<start>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<servers>[^/?]*)(?P<rest>.*)",
    re.DOTALL,
)
_SERVER = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:]*))(?::(?P<port>\d*))?")
# The driver calls these internal errors, but they pass: a read-only server, and a transaction
# that the server ended for being idle.
_PASSING_STATES = ("25006", "25P03")
_CONNECTION_DEFAULTS = {
    "connect_timeout": 5,
    # Notice within a minute that a server has vanished without closing its connections.
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}


def read_url(place: str) -> URL:
    """Read a URL as `psql` would, with several servers or a socket's folder if it has them.

    SQLAlchemy has room for one plain host, so any others move to `host` and `port` in the query.
    Raises ValueError if the URL cannot be read.
    """
    parts = _URL.fullmatch(place)
    if parts is None:
        raise ValueError("not a URL")
    if not {",", "%"} & set(parts["servers"]):
        return make_url(place).set(drivername=_DRIVER)
    url = make_url(parts["start"] + parts["rest"]).set(drivername=_DRIVER)
    return url.update_query_dict(_hosts_and_ports(parts["servers"].split(",")))


def name_of(url: URL) -> str:
    """Return the URL for showing to people: where the database is, and no password."""
    shown = url.set(query={}).render_as_string()
    place = [f"{key}={value}" for key, value in _parameters(url).items() if key in ("host", "port")]
    return f"{shown}?{'&'.join(place)}" if place else shown


def make_engine(url: URL, lock_wait_seconds: int) -> Engine:
    """Return an engine whose commits are durable, and which follows a failover."""
    parameters: dict[str, Any] = _CONNECTION_DEFAULTS | _parameters(url)
    settings = [
        "-c synchronous_commit=on",
        f"-c lock_timeout={lock_wait_seconds}s",
        "-c idle_in_transaction_session_timeout=600s",
        parameters.get("options", ""),
    ]
    parameters["options"] = " ".join(settings)
    parameters["client_encoding"] = "utf8"
    if "," in parameters.get("host", ""):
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
    event.listen(engine, "handle_error", _treat_as_outage)
    return engine


def check_encoding(connection: Connection, name: str) -> None:
    """Refuse a database that cannot hold every character. SQL_ASCII stores any bytes as given."""
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise InputError(
            f"{name}: its encoding is {encoding}, which cannot hold every name and note; make a "
            "database with `createdb --encoding UTF8 --template template0`, and move any events "
            "there with `permway db backup` and `permway db restore`",
        )


def check_space(connection: Connection) -> None:
    """Have the server write a small new file and remove it, which fails if its disk is full.

    Changing a row would not show that, since tables and the write-ahead log reuse their space.
    A role that may not make temporary tables goes without this check.
    """
    allowed = "SELECT has_database_privilege(current_database(), 'TEMPORARY')"
    if connection.exec_driver_sql(allowed).scalar():
        rows = "SELECT generate_series(1, 4000)"
        connection.exec_driver_sql(f"CREATE TEMPORARY TABLE permway_space ON COMMIT DROP AS {rows}")


def _hosts_and_ports(servers: list[str]) -> dict[str, str]:
    """Turn HOST:PORT pairs into the two lists that the driver takes."""
    hosts = []
    ports = []
    for server in servers:
        parts = _SERVER.fullmatch(server)
        if parts is None:
            raise ValueError("not a host and port")
        hosts.append(unquote(parts["ipv6"] or parts["host"]))
        ports.append(parts["port"] or "")
    if not any(ports):
        return {"host": ",".join(hosts)}
    return {"host": ",".join(hosts), "port": ",".join(ports)}


def _parameters(url: URL) -> dict[str, str]:
    """Return the URL's query for the driver. SQLAlchemy's `host=A:1&host=B:2` is understood."""
    parameters = {key: ",".join(values) for key, values in url.normalized_query.items()}
    servers = parameters.get("host", "").split(",")
    if all(_SERVER.fullmatch(server) for server in servers) and ":" in "".join(servers):
        parameters |= _hosts_and_ports(servers)
    return parameters


def _treat_as_outage(context: ExceptionContext) -> None:
    """Report a read-only server as unavailable, and drop every connection to it.

    New connections then find whichever server has become the primary.
    """
    cause = context.original_exception
    if getattr(cause, "sqlstate", None) in _PASSING_STATES:
        context.is_disconnect = True
        raise exc.OperationalError(None, None, cause, connection_invalidated=True)
