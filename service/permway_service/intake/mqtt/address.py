"""Reading the `--mqtt` and `--mqtt-ca` options: where the broker is, and how to sign in to it."""

import os
import ssl
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from permway.errors import InputError, quoted

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerAddress(NamedTuple):
    """A broker's host and port, the credentials to give it, and the TLS settings if it uses TLS."""

    host: str
    port: int
    user: str | None
    password: str | None
    tls: ssl.SSLContext | None


def read_address(url: str, ca_file: str | None) -> BrokerAddress:
    """Return the address in *url*. If it has no password, the environment may give one."""
    try:
        parts = urlsplit(url)
        default_port = _DEFAULT_PORTS[parts.scheme]
        port = parts.port or default_port
        if not parts.hostname or parts.path.strip("/"):
            raise ValueError
        parts.hostname.encode("idna")  # This raises a ValueError if it cannot be a host's name.
    except (KeyError, ValueError):
        raise InputError(
            "--mqtt must be mqtt://USER@HOST:PORT, or mqtts:// for TLS; correct it",
        ) from None
    if ca_file and parts.scheme != "mqtts":
        raise InputError("--mqtt-ca is for TLS; begin --mqtt with mqtts://")
    default_password = os.environ.get("PERMWAY_MQTT_PASSWORD")
    return BrokerAddress(
        host=parts.hostname,
        port=port,
        user=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else default_password,
        tls=_tls_context(ca_file) if parts.scheme == "mqtts" else None,
    )


def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    """Return TLS settings that trust the authorities in *ca_file*, or else the system's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not ca_file:
        context.load_default_certs()
        return context
    try:
        context.load_verify_locations(ca_file)
    except OSError as error:
        raise InputError(
            f"--mqtt-ca {quoted(ca_file)} cannot be used ({error.strerror or error}); "
            "name a file of certificates in PEM form",
        ) from None
    return context
