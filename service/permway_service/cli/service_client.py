"""The HTTP client, and the options, of the commands that talk to a running service."""

import os
import time
from http import HTTPStatus
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from permway.errors import InputError, quoted
from permway_service.cli import options
from permway_service.cli.terminal import Document

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = f"http://127.0.0.1:{options.DEFAULT_PORT}"

Url = Annotated[str, typer.Option("--url", envvar="PERMWAY_URL", help="The service's address.")]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="PERMWAY_TOKEN",
        help="Your token for the service. It is safer to set it in the environment.",
        show_default=False,
    ),
]

_LOCAL_HOSTS = ("127.0.0.1", "localhost", "::1")
_BUSY_STATUSES = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_MAX_RETRIES = 4
_RETRY_WAIT_SECONDS = 1
_TIMEOUT_SECONDS = 600
_CONNECT_TIMEOUT_SECONDS = 10
_PAGE_SIZE = 1000


def api_path(*parts: object) -> str:
    """Return a route's path, with each part escaped so that any name can be one."""
    escaped_parts = [quote(str(part), safe="", errors="replace") for part in parts]
    return "/v1/" + "/".join(escaped_parts)


class ServiceClient:
    """Makes requests of the service. Every failure is an `InputError` that says what to do.

    With no token, it uses the environment variable PERMWAY_ADMIN_TOKEN.
    """

    def __init__(self, url: str, token: str | None) -> None:
        import httpx

        token = (token or os.environ.get("PERMWAY_ADMIN_TOKEN", "")).strip()
        if not token or not (token.isascii() and token.isprintable()):
            raise InputError("there is no usable token; set PERMWAY_TOKEN, or pass --token")
        try:
            self._url = httpx.URL(url if "://" in url else f"http://{url}")
        except (httpx.InvalidURL, ValueError):
            message = f"--url is {quoted(url)}; give an address such as {DEFAULT_URL}"
            raise InputError(message) from None

        is_local = self._url.host in _LOCAL_HOSTS
        self._client = httpx.Client(
            base_url=self._url,
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(_TIMEOUT_SECONDS, connect=_CONNECT_TIMEOUT_SECONDS),
            trust_env=not is_local,  # a proxy named in the environment could not reach this machine
        )

    def request(self, method: str, path: str, **httpx_options: Any) -> Any:
        """Return the response's JSON, or its bytes if it is a file.

        A busy service is asked again. If the service refuses, the error has its message.
        """
        response = self._send(method, path, httpx_options)
        for _ in range(_MAX_RETRIES):
            if response.status_code not in _BUSY_STATUSES:
                break
            time.sleep(_RETRY_WAIT_SECONDS)
            response = self._send(method, path, httpx_options)
        return self._read(response)

    def fetch_list(self, path: str, **filters: object) -> list[Document]:
        """Return the items from all the pages of a list. Empty filters are left out."""
        query = {name: value for name, value in filters.items() if value}
        query["limit"] = _PAGE_SIZE
        items: list[Document] = []
        while True:
            page = self.request("GET", path, params=query)
            items += page["items"]
            if not page["next"]:
                return items
            query["after"] = page["next"]

    def _send(self, method: str, path: str, httpx_options: dict[str, Any]) -> "httpx.Response":
        import httpx

        try:
            return self._client.request(method, path, **httpx_options)
        except (httpx.HTTPError, httpx.InvalidURL, OverflowError, UnicodeError) as error:
            raise InputError(
                f"{self._url} does not answer ({error}); start `permway serve`, or check --url",
            ) from None

    def _read(self, response: "httpx.Response") -> Any:
        """Return a response's content as `request` does, or raise its `detail` as an InputError."""
        is_file = "attachment" in response.headers.get("content-disposition", "")
        if response.is_success and is_file:
            return response.content
        if response.status_code == HTTPStatus.NO_CONTENT:
            return {}
        try:
            document = response.json()
            if response.is_success:
                return document
            refusal = InputError(document["detail"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._url} answered {response.status_code}, and not as Permway does; "
                "check --url",
            ) from None
        raise refusal
