"""Signing in with a token, and out."""

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from permway_service.api.context import Here
from permway_service.api.guard import token_holder
from permway_service.store import access, sessions
from permway_service.web.pages import go_to, page, pages_router
from permway_service.web.visits import COOKIE, Reading, read_form, refuse_other_sites

router = pages_router()


@router.get("/sign-in")
async def ask_for_a_token(request: Request, then: str = "/") -> Response:
    return page(request, "sign_in.html", then=then, refused=False)


@router.post("/sign-in")
async def sign_in(here: Here, request: Request) -> Response:
    refuse_other_sites(request)
    form = await read_form(request, 2**20)
    token_hash = access.hashed(form.one("token"))
    actor = await token_holder(here, token_hash)
    if actor is None:
        here.failures.spend(request.client.host if request.client else "")
        return page(request, "sign_in.html", 403, then=form.one("then"), refused=True)
    request.scope["actor"] = actor.name
    here.requests.spend(actor.name)
    secret = await run_in_threadpool(
        here.written,
        lambda connection: sessions.begin(connection, token_hash),
    )
    answer = go_to(form.one("then"))
    answer.set_cookie(
        COOKIE,
        secret,
        sessions.LASTS_SECONDS,
        secure=request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return answer


@router.post("/sign-out")
def sign_out(here: Here, request: Request, _: Reading) -> Response:
    here.written(lambda connection: sessions.end(connection, request.cookies[COOKIE]))
    answer = go_to("/sign-in")
    answer.delete_cookie(COOKIE)
    return answer
