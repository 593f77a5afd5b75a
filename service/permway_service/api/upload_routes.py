"""The routes that take a table from a user's file, list past uploads, and withdraw one.

To *enter* a table is to turn its rows into events and add those to the log.
"""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from permway.errors import quoted
from permway.files.reading import (
    TableFile,
    load_reading_options,
    parse_column_options,
    saved_reading_options,
)
from permway.files.toml_text import parse_toml
from permway.live.clock import parse_timestamp
from permway.live.event import EventError
from permway.live.payloads import Reason
from permway.validation import Spec
from permway_service.api.auth import NEEDS_READER, Reporter
from permway_service.api.bodies import json_response, long_json_response, read_body, read_spec
from permway_service.api.context import Context
from permway_service.api.paging import PagingQuery
from permway_service.api.parameters import QueryText, RecordNumber
from permway_service.api.schemas import describe_answer, describe_body, describe_page
from permway_service.intake import uploading, withdrawing
from permway_service.intake.ingestor import EventIngestor
from permway_service.store import schema, uploads
from permway_service.store.access import Actor
from permway_service.store.long_text import json_pieces

Assignments: TypeAlias = list[QueryText] | None  # a parameter that is repeated, each as NAME=TEXT

router = APIRouter(tags=["Track"])

# The fields of UploadOptions that are reading options just as they stand.
_PLAIN_READING_OPTIONS = (
    "sheet",
    "encoding",
    "decimal",
    "date_order",
    "failing",
    "failed_only",
    "descending",
    "skip_bad_rows",
)
_LONGEST_MAPPING = 16_000  # characters


@dataclass
class UploadOptions:
    """The query parameters of an upload. They are the options of any command that reads a table."""

    name: Annotated[
        QueryText,
        Query(description="The file's name, for messages and the audit record."),
    ] = "the upload"
    kind: Literal["sections", "survey", "rails", "geometry", "tonnage"] | None = None
    time: Annotated[
        QueryText | None,
        Query(description="The time of rows that have no date; by default now."),
    ] = None
    map: Annotated[Assignments, Query(description="COLUMN=HEADING [UNIT]")] = None
    set: Annotated[Assignments, Query(description="COLUMN=VALUE")] = None
    value: Annotated[Assignments, Query(description="COLUMN:CODE=MEANING")] = None
    blank: Annotated[Assignments, Query(description="COLUMN=CELL")] = None
    ignore: Annotated[list[QueryText] | None, Query(description="HEADING")] = None
    mapping: Annotated[
        str | None,
        Query(
            max_length=_LONGEST_MAPPING,
            description="The text of a saved mapping. The other options take precedence.",
        ),
    ] = None
    sheet: QueryText | None = None
    encoding: QueryText | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    failing: QueryText | None = None
    failed_only: bool = False
    descending: bool = False
    skip_bad_rows: bool = False
    accept_conflicts: Annotated[
        bool,
        Query(description="Enter a register that overlaps, or overwrites."),
    ] = False

    def undated_row_time(self) -> int:
        """Return the time to give to rows that have no date, in seconds since 1970."""
        if not self.time:
            return int(time.time())
        try:
            return parse_timestamp(self.time)
        except ValueError as error:
            raise EventError(f"time is {quoted(self.time)}; {error}") from None

    def enter_file(
        self,
        ingestor: EventIngestor,
        actor: Actor,
        content: bytes,
        undated_row_time: int,
        *,
        preview: bool,
    ) -> dict[str, Any]:
        """Enter a file as these options say, and return an account of what that did.

        With *preview*, the account says what it would do, and nothing is changed.
        """
        return uploading.enter_table(
            ingestor,
            actor,
            self._table_file(content),
            self.kind,
            undated_row_time,
            preview=preview,
            accept_conflicts=self.accept_conflicts,
        )

    def _table_file(self, content: bytes) -> TableFile:
        options = parse_column_options(
            maps=self.map or [],
            sets=self.set or [],
            values=self.value or [],
            blanks=self.blank or [],
        )
        options |= {option: getattr(self, option) for option in _PLAIN_READING_OPTIONS}
        options["ignore"] = self.ignore or []
        saved = saved_reading_options(parse_toml(self.mapping or "", "mapping"), "mapping")
        reading = saved.overridden_by(load_reading_options(options))
        return TableFile(Path(self.name), reading, content)


UploadOptionsQuery: TypeAlias = Annotated[UploadOptions, Depends()]


class UploadWithdrawal(Spec):
    """Says why an upload is being withdrawn."""

    reason: Reason


@router.post(
    "/v1/uploads",
    status_code=201,
    openapi_extra=describe_body({"type": "string", "format": "binary"}, "application/octet-stream"),
    responses={200: describe_answer({"type": "object"}, "A preview. Nothing was changed.")},
)
async def upload_table(
    context: Context,
    request: Request,
    actor: Reporter,
    options: UploadOptionsQuery,
    preview: bool = False,
) -> Response:
    """Enter a register, survey, rail defect list, geometry list or tonnage ledger from a file.

    Send the file as the body: all of it is entered, or none. With `preview=true` the answer says
    what it would do, and nothing is changed.
    """
    content = await read_body(request, uploading.MOST_BYTES)
    result = await run_in_threadpool(
        options.enter_file,
        context.ingestor,
        actor,
        content,
        options.undated_row_time(),
        preview=preview,
    )
    pieces = await run_in_threadpool(json_pieces, result)
    return long_json_response(pieces, 200 if preview else 201)


@router.get("/v1/uploads", dependencies=[NEEDS_READER], responses=describe_page())
def list_uploads(context: Context, paging: PagingQuery) -> Response:
    """List the files that have been uploaded, in the order in which they were sent."""
    table = schema.uploads
    query = select(table).where(uploads.IS_LISTED)
    return paging.respond(context.database, query, [table.c.number], uploads.upload_entry)


@router.post("/v1/uploads/{upload}/withdraw", openapi_extra=describe_body(UploadWithdrawal))
async def withdraw_upload(
    context: Context,
    request: Request,
    actor: Reporter,
    upload: RecordNumber,
    preview: bool = False,
) -> Response:
    """Take back all that an upload reported, after which the file can be sent again.

    A reporter may withdraw only their own uploads. With `preview=true` nothing is changed.
    """
    withdrawal = await read_spec(request, UploadWithdrawal)
    result = await run_in_threadpool(
        withdrawing.withdraw_upload,
        context.ingestor,
        actor,
        upload,
        withdrawal.reason,
        preview=preview,
    )
    return json_response(result)
