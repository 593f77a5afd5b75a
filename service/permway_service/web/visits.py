"""Finds who is asking for a page, and guards against cross-site request forgery (CSRF).

A page that needs to know its visitor has a parameter of type `SignedInReader`, `SignedInReporter`
or `SignedInPlanner`. Any other lists `NEEDS_SIGN_IN` in its `dependencies`.
"""

import hmac
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from permway_service.api.auth import count_request
from permway_service.api.context import get_context
from permway_service.scheduling import scenarios
from permway_service.store import access, sessions
from permway_service.store.access import Actor, ForbiddenError, Role
from permway_service.web.forms import Form, read_form
from permway_service.web.pages import NotSignedInError

SESSION_COOKIE = "permway_session"

# A CSRF token comes back in this field of a form, or in this header if the body is a file.
_CSRF_FIELD = "proof"
_CSRF_HEADER = "x-proof"
_MOST_FORM_BYTES = scenarios.MOST_BYTES  # the largest form is the one that holds a scenario
_FORGED = "that request did not come from this dashboard's own page; reload the page and try again"


@dataclass
class Visit:
    """One request from someone who has signed in.

    Attributes:
        actor: Who they are.
        csrf_token: The value that each of their forms must carry. Another site can make the
            browser send its cookie, but cannot know this.
        form: The form that they posted, which is empty if there was none.
    """

    actor: Actor
    csrf_token: str
    form: Form = field(default_factory=Form)


class _RequireRole:
    """A dependency that returns the visit, or refuses it.

    For a POST it also checks the CSRF token, and reads the form unless the body is a file.
    """

    def __init__(self, role: Role) -> None:
        self._role = role

    async def __call__(self, request: Request) -> Visit:
        context = await get_context(request)
        session_secret = request.cookies.get(SESSION_COOKIE, "")
        actor = None
        if session_secret:
            actor = await run_in_threadpool(
                sessions.find_signed_in_actor,
                context.database,
                session_secret,
            )
        if actor is None:
            raise NotSignedInError
        # The prefix makes this hash differ from the one under which the session is stored.
        visit = Visit(actor, csrf_token=access.hash_token(f"proof of {session_secret}"))
        request.scope["visit"] = visit  # for the templates, even that of a refusal
        count_request(context, request, actor)
        access.require(actor, self._role)
        if request.method == "POST":
            refuse_other_sites(request)
            if _CSRF_HEADER not in request.headers:
                visit.form = await read_form(request, _MOST_FORM_BYTES)
            _check_csrf_token(request, visit)
        return visit


def refuse_other_sites(request: Request) -> None:
    """Raise ForbiddenError if the browser says that another site made this request."""
    if not _is_same_origin(request):
        raise ForbiddenError(_FORGED)


def _is_same_origin(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")  # "none" is the user's own doing, such as a bookmark
    # Older browsers give only the origin, and a client that is no browser may give neither.
    origin = request.headers.get("origin")
    if origin is None:
        return True
    _, _, origin_host = origin.partition("://")
    return origin_host == request.headers.get("host")


def _check_csrf_token(request: Request, visit: Visit) -> None:
    sent_token = request.headers.get(_CSRF_HEADER, visit.form.text(_CSRF_FIELD))
    if not hmac.compare_digest(sent_token.encode(errors="replace"), visit.csrf_token.encode()):
        raise ForbiddenError(_FORGED)


NEEDS_SIGN_IN = Depends(_RequireRole("reader"))
SignedInReader: TypeAlias = Annotated[Visit, NEEDS_SIGN_IN]
SignedInReporter: TypeAlias = Annotated[Visit, Depends(_RequireRole("reporter"))]
SignedInPlanner: TypeAlias = Annotated[Visit, Depends(_RequireRole("planner"))]
