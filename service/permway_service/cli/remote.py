"""Talking to a running service."""

import os
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from permway.errors import InputError, quoted
from permway_service.cli import options

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = f"http://127.0.0.1:{options.DEFAULT_PORT}"
Url = Annotated[str, typer.Option("--url", envvar="PERMWAY_URL", help="The service's address.")]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="PERMWAY_TOKEN",
        help="Better set in the environment.",
        show_default=False,
    ),
]
_TRIES = 5


class Remote:
    def __init__(self, url: str, token: str | None) -> None:
        import httpx

        token = (token or os.environ.get("PERMWAY_ADMIN_TOKEN", "")).strip()
        if not token or not (token.isascii() and token.isprintable()):
            raise InputError("there is no usable token; set PERMWAY_TOKEN, or pass --token")
        try:
            self._url = httpx.URL(url if "://" in url else f"http://{url}")
        except (httpx.InvalidURL, ValueError):
            raise InputError(
                f"--url is {quoted(url)}; give an address such as {DEFAULT_URL}",
            ) from None
        self._client = httpx.Client(
            base_url=self._url,
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(600, connect=10),
            trust_env=self._url.host
            not in ("127.0.0.1", "localhost", "::1"),  # a proxy could not reach those
        )

    def ask(self, method: str, path: str, **request: Any) -> Any:
        """The answer's JSON, or a file's bytes. A busy service is asked again, and its refusal becomes ours."""
        answer = self._send(method, path, request)
        for _ in range(_TRIES - 1):
            if answer.status_code not in (429, 503):
                break
            time.sleep(1)
            answer = self._send(method, path, request)
        if answer.is_success and "attachment" in answer.headers.get("content-disposition", ""):
            return answer.content
        try:
            document = answer.json() if answer.status_code != 204 else {}
            if answer.is_success:
                return document
            raise InputError(document["detail"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._url} answered {answer.status_code}, and not as Permway does; check --url",
            ) from None

    def every(self, path: str, **params: object) -> list[dict[str, Any]]:
        """All the pages of a list."""
        items: list[dict[str, Any]] = []
        params = {key: value for key, value in params.items() if value} | {"limit": 1000}
        while True:
            page = self.ask("GET", path, params=params)
            items += page["items"]
            if not page["next"]:
                return items
            params["after"] = page["next"]

    def _send(self, method: str, path: str, request: dict[str, Any]) -> "httpx.Response":
        import httpx

        try:
            return self._client.request(method, path, **request)
        except (httpx.HTTPError, httpx.InvalidURL, OverflowError, UnicodeError) as error:
            raise InputError(
                f"{self._url} does not answer ({error}); start `permway serve`, or check --url",
            ) from None
