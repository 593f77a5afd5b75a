"""Upload: a file is sent once to see what it would do, and again to confirm."""

from typing import Annotated

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from permway.errors import InputError
from permway.live.clock import stamp
from permway.live.event import checked
from permway_service.api.bodies import read_body
from permway_service.api.context import Here
from permway_service.api.paging import Paging
from permway_service.api.study_routes import Number
from permway_service.api.track_routes import TableQuery, UploadWithdrawal
from permway_service.intake import uploading, withdrawing
from permway_service.intake.event_files import holds_events
from permway_service.store import schema, uploads
from permway_service.web.pages import page, pages_router
from permway_service.web.visits import SIGNED_IN, Reporting

router = pages_router()


@router.get("/upload", dependencies=[SIGNED_IN])
def ask_for_a_file(here: Here, request: Request, after: str | None = None) -> Response:
    listed = select(schema.uploads).where(uploads.LISTED)
    with here.database.reading() as connection:
        rows, cursor = Paging(after, 15).rows(connection, listed, [-schema.uploads.c.number])
    earlier = [uploads.upload_entry(row) for row in rows]
    return page(
        request,
        "upload.html",
        most_bytes=uploading.MOST_BYTES,
        uploads=earlier,
        cursor=cursor,
    )


@router.post("/upload/{upload}/withdraw")
def withdraw_upload(here: Here, request: Request, visit: Reporting, upload: Number) -> Response:
    """Show first what withdrawing it would do, and do it when that is confirmed."""
    reason = checked(UploadWithdrawal, visit.form.texts("reason")).reason
    result = withdrawing.withdraw(
        here.ingestor,
        visit.actor,
        upload,
        reason,
        preview=not visit.form.one("confirm"),
    )
    return page(request, "withdrawal.html", result=result, reason=reason)


@router.post("/upload")
async def take_a_file(
    here: Here,
    request: Request,
    visit: Reporting,
    table: Annotated[TableQuery, Depends()],
    confirm: bool = False,
) -> Response:
    """The preview names the time that it took for rows with no date, so that the confirmation makes the same events."""
    content, time = await read_body(request, uploading.MOST_BYTES), table.seconds()
    if holds_events(content):
        raise InputError(
            f"{table.name}: this holds events and not a table; send it with `permway send`",
        )
    result = await run_in_threadpool(
        table.enter,
        here.ingestor,
        visit.actor,
        content,
        time,
        preview=not confirm,
    )
    return page(request, "uploaded.html", result=result, time=stamp(time))
