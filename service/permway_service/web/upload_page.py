"""The Upload page. A file is sent once to see what it would do, and again to confirm that."""

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from permway.errors import InputError
from permway.live.clock import format_timestamp
from permway.live.event import validate_json
from permway_service.api.bodies import read_body
from permway_service.api.context import Context
from permway_service.api.paging import Paging
from permway_service.api.parameters import RecordNumber
from permway_service.api.upload_routes import UploadOptionsQuery, UploadWithdrawal
from permway_service.intake import uploading, withdrawing
from permway_service.intake.event_files import holds_events
from permway_service.store import schema, uploads
from permway_service.web.pages import make_page_router, render_page
from permway_service.web.visits import NEEDS_SIGN_IN, SignedInReporter

router = make_page_router()

_UPLOADS_ON_A_PAGE = 15


@router.get("/upload", dependencies=[NEEDS_SIGN_IN])
def ask_for_a_file(context: Context, request: Request, after: str | None = None) -> Response:
    """Show the form for a new upload, and the earlier uploads."""
    query = select(schema.uploads).where(uploads.IS_LISTED)
    newest_first = [-schema.uploads.c.number]
    with context.database.reading() as connection:
        rows, cursor = Paging(after, _UPLOADS_ON_A_PAGE).fetch(connection, query, newest_first)
    return render_page(
        request,
        "upload.html",
        most_bytes=uploading.MOST_BYTES,
        uploads=[uploads.upload_entry(row) for row in rows],
        cursor=cursor,
    )


@router.post("/upload/{upload}/withdraw")
def withdraw_upload(
    context: Context,
    request: Request,
    visit: SignedInReporter,
    upload: RecordNumber,
) -> Response:
    """Show what withdrawing an upload would do, and do it once that is confirmed."""
    reason = validate_json(UploadWithdrawal, visit.form.texts("reason")).reason
    preview = not visit.form.is_set("confirm")
    result = withdrawing.withdraw_upload(
        context.ingestor,
        visit.actor,
        upload,
        reason,
        preview=preview,
    )
    return render_page(request, "withdrawal.html", result=result, reason=reason)


@router.post("/upload")
async def take_a_file(
    context: Context,
    request: Request,
    visit: SignedInReporter,
    options: UploadOptionsQuery,
    confirm: bool = False,
) -> Response:
    """Preview the file in the body, or enter it if that is confirmed.

    The preview holds the time that it gave to rows with no date. The page's script sends that back,
    so that the confirmation makes the same events.
    """
    content = await read_body(request, uploading.MOST_BYTES)
    undated_row_time = options.undated_row_time()
    if holds_events(content):
        raise InputError(
            f"{options.name}: this holds events and not a table; send it with `permway send`",
        )
    result = await run_in_threadpool(
        options.enter_file,
        context.ingestor,
        visit.actor,
        content,
        undated_row_time,
        preview=not confirm,
    )
    return render_page(
        request,
        "uploaded.html",
        result=result,
        time=format_timestamp(undated_row_time),
    )
