"""Signing in to the dashboard with a token, and signing out."""

from fastapi import Request, Response

from permway_service.api.auth import count_bad_token, count_request, find_token_holder
from permway_service.api.context import Context
from permway_service.store import access, sessions
from permway_service.web.forms import read_form
from permway_service.web.pages import make_page_router, redirect, render_page
from permway_service.web.visits import SESSION_COOKIE, SignedInReader, refuse_other_sites

router = make_page_router()

_MOST_FORM_BYTES = 2**20


@router.get("/sign-in")
async def ask_for_a_token(request: Request, then: str = "/") -> Response:
    """Show the form for signing in. *then* is the page to go to afterwards."""
    return render_page(request, "sign_in.html", then=then, refused=False)


@router.post("/sign-in")
async def sign_in(context: Context, request: Request) -> Response:
    """Exchange a token for a session cookie, so that the browser never stores the token."""
    refuse_other_sites(request)
    form = await read_form(request, _MOST_FORM_BYTES)
    token_hash = access.hash_token(form.text("token"))
    actor = await find_token_holder(context, token_hash)
    if actor is None:
        count_bad_token(context, request)
        return render_page(request, "sign_in.html", 403, then=form.text("then"), refused=True)
    count_request(context, request, actor)
    session_secret = await context.in_transaction(
        lambda connection: sessions.begin(connection, token_hash),
    )
    response = redirect(form.text("then"))
    response.set_cookie(
        SESSION_COOKIE,
        session_secret,
        max_age=sessions.LIFETIME_SECONDS,
        secure=request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return response


@router.post("/sign-out")
def sign_out(context: Context, request: Request, _: SignedInReader) -> Response:
    """End the session in the database, as well as in the browser."""
    with context.database.writing() as connection:
        sessions.end(connection, request.cookies[SESSION_COOKIE])
    response = redirect("/sign-in")
    response.delete_cookie(SESSION_COOKIE)
    return response
