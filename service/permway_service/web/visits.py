"""Who is looking at a page, and that a form really came from one of ours."""

import hmac
import math
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias
from urllib.parse import parse_qs

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from permway.errors import InputError
from permway_service.api.bodies import read_body
from permway_service.api.context import context_of
from permway_service.scheduling import scenarios
from permway_service.store import access, sessions
from permway_service.store.access import Actor, ForbiddenError, Role
from permway_service.web.pages import NotSignedInError

COOKIE = "permway_session"
_FORGED = "that request did not come from this dashboard's own page; reload the page and try again"


class Form(dict[str, list[str]]):
    def one(self, name: str) -> str:
        return self.get(name, [""])[0].strip()

    def texts(self, *names: str) -> dict[str, Any]:
        """Return those of these fields that are filled in."""
        return {name: text for name in names if (text := self.one(name))}

    def numbers(self, *names: str) -> dict[str, Any]:
        """Return those of these fields that are filled in, as numbers."""
        return {name: self.number(name) for name in self.texts(*names)}

    def number(self, name: str) -> object:
        """Return a field as a number, or None if it is blank. Other text is left for the validation to name."""
        text = self.one(name)
        try:
            number = float(text)
        except ValueError:
            return text or None
        if not math.isfinite(number):
            return text
        return int(number) if number.is_integer() else number


@dataclass
class Visit:
    """`proof` goes in every form. Another site can make the browser send its cookie, but cannot know this."""

    actor: Actor
    proof: str
    form: Form = field(default_factory=Form)


def refuse_other_sites(request: Request) -> None:
    """Browsers say where a request comes from. Older ones give only its origin."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    ours = (
        site in ("same-origin", "none")
        if site
        else origin is None or origin.partition("://")[2] == request.headers.get("host")
    )
    if not ours:
        raise ForbiddenError(_FORGED)


async def read_form(request: Request, most_bytes: int) -> Form:
    try:
        return Form(parse_qs((await read_body(request, most_bytes)).decode(), max_num_fields=1_000))
    except ValueError:
        raise InputError("the form cannot be read; reload the page and try again") from None


class _Needs:
    """A dependency that gives the visit. For a POST it checks the proof, from a header or else from the form."""

    def __init__(self, role: Role) -> None:
        self._role = role

    async def __call__(self, request: Request) -> Visit:
        context, secret = await context_of(request), request.cookies.get(COOKIE, "")
        actor = (
            await run_in_threadpool(sessions.holder, context.database, secret) if secret else None
        )
        if actor is None:
            raise NotSignedInError
        visit = request.scope["visit"] = Visit(actor, access.hashed(f"proof of {secret}"))
        request.scope["actor"] = actor.name
        context.requests.spend(actor.name)
        access.require(actor, self._role)
        if request.method == "POST":
            refuse_other_sites(request)
            if "x-proof" not in request.headers:
                visit.form = await read_form(request, scenarios.MOST_BYTES)
            given = request.headers.get("x-proof", visit.form.one("proof"))
            if not hmac.compare_digest(given.encode(errors="replace"), visit.proof.encode()):
                raise ForbiddenError(_FORGED)
        return visit


SIGNED_IN = Depends(_Needs("reader"))
Reading: TypeAlias = Annotated[Visit, SIGNED_IN]
Reporting: TypeAlias = Annotated[Visit, Depends(_Needs("reporter"))]
Planning: TypeAlias = Annotated[Visit, Depends(_Needs("planner"))]
