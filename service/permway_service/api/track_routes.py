"""The sections as they now stand, the live policy, and tables about them."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi import Path as PathParameter
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from permway.errors import quoted
from permway.files.reading import TableFile, reading_from
from permway.live.clock import seconds
from permway.live.event import EventError
from permway.live.payloads import Reason
from permway.live.status import details
from permway.validation import Spec
from permway_service.api.bodies import json_response, long_json_response, read_body, read_spec
from permway_service.api.context import Here
from permway_service.api.guard import READERS, Reporter
from permway_service.api.paging import Page, Text
from permway_service.api.schemas import gives, page_of, takes
from permway_service.intake import uploading, withdrawing
from permway_service.intake.ingestor import EventIngestor
from permway_service.store import log, schema, sections, uploads
from permway_service.store.access import Actor
from permway_service.store.long_text import json_pieces
from permway_service.store.rail_outlooks import Outlooks

router = APIRouter(tags=["Track"])


@router.get("/v1/sections", dependencies=[READERS], responses=page_of())
def list_sections(here: Here, page: Page, retired: bool = False) -> Response:
    """Those in use, or else those that are `retired`, in the order in which they were registered."""
    query = select(schema.sections).filter_by(retired=retired)
    return page.of(here.database, query, [schema.sections.c.number], sections.section_entry)


@router.get("/v1/sections/{section:path}", dependencies=[READERS])
def show_section(here: Here, section: str) -> Response:
    with here.database.reading() as connection:
        row, state = sections.find(connection, section)
        ahead = {
            "next_test": Outlooks(connection).of(section).next_test(),
            "forecast": sections.forecast(connection, section),
        }
    return json_response(sections.section_entry(row) | details(state) | ahead)


@router.get("/v1/ranking", dependencies=[READERS], responses=page_of())
def rank_sections(here: Here, page: Page) -> Response:
    """Worst first, as `permway rank` has them."""
    query = select(schema.sections).where(sections.IN_USE)
    return page.of(here.database, query, sections.WORST_FIRST, sections.section_entry)


@router.get("/v1/policy", dependencies=[READERS])
def show_policy(here: Here) -> Response:
    """The live policy, with its models and rule packs."""
    with here.database.reading() as connection:
        live = log.live_policy(connection)
    return json_response({"name": live.name, "sha256": live.digest, "scenario": live.scenario})


Pairs: TypeAlias = list[Text] | None


@dataclass
class TableQuery:
    """The options of every command that reads a table."""

    name: Annotated[
        Text,
        Query(description="The file's name, for messages and the audit record."),
    ] = "the upload"
    kind: Literal["sections", "survey", "rails", "geometry", "tonnage"] | None = None
    time: Annotated[
        Text | None,
        Query(description="The time of rows that have no date; by default now."),
    ] = None
    map: Annotated[Pairs, Query(description="COLUMN=HEADING [UNIT]")] = None
    set: Annotated[Pairs, Query(description="COLUMN=VALUE")] = None
    sheet: Text | None = None
    encoding: Text | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    failing: Text | None = None
    failed_only: bool = False
    skip_bad_rows: bool = False
    accept_conflicts: Annotated[
        bool,
        Query(description="Enter a register that overlaps, or overwrites."),
    ] = False

    def file(self, content: bytes) -> TableFile:
        not_for_reading = ("name", "kind", "time", "accept_conflicts")
        keys: dict[str, Any] = {
            key: value for key, value in vars(self).items() if key not in not_for_reading
        }
        for option in ("map", "set"):
            if bare := [pair for pair in keys[option] or () if "=" not in pair]:
                raise EventError(f"{option} is {quoted(bare[0])}; write it as COLUMN=VALUE")
            keys[option] = {
                k.strip(): v.strip()
                for k, _, v in (pair.partition("=") for pair in keys[option] or ())
            }
        return TableFile(Path(self.name), reading_from(keys), content)

    def enter(
        self,
        ingestor: EventIngestor,
        actor: Actor,
        content: bytes,
        time: int,
        *,
        preview: bool,
    ) -> dict[str, Any]:
        """Enter a file as these options say, with *time* for rows that have no date."""
        file = self.file(content)
        return uploading.enter_table(
            ingestor,
            actor,
            file,
            self.kind,
            time,
            preview=preview,
            accept_conflicts=self.accept_conflicts,
        )

    def seconds(self) -> int:
        try:
            return seconds(self.time) if self.time else int(time.time())
        except ValueError as error:
            raise EventError(f"time is {quoted(self.time)}; {error}") from None


@router.post(
    "/v1/uploads",
    status_code=201,
    openapi_extra=takes({"type": "string", "format": "binary"}, "application/octet-stream"),
    responses={200: gives({"type": "object"}, "A preview. Nothing was changed.")},
)
async def upload_table(
    here: Here,
    request: Request,
    actor: Reporter,
    table: Annotated[TableQuery, Depends()],
    preview: bool = False,
) -> Response:
    """A register, survey, rail defect list, geometry list or tonnage ledger. All of it is entered, or none."""
    content = await read_body(request, uploading.MOST_BYTES)
    result = await run_in_threadpool(
        table.enter,
        here.ingestor,
        actor,
        content,
        table.seconds(),
        preview=preview,
    )
    return long_json_response(await run_in_threadpool(json_pieces, result), 200 if preview else 201)


@router.get("/v1/uploads", dependencies=[READERS], responses=page_of())
def list_uploads(here: Here, page: Page) -> Response:
    """In the order in which they were sent."""
    query = select(schema.uploads).where(uploads.LISTED)
    return page.of(here.database, query, [schema.uploads.c.number], uploads.upload_entry)


class UploadWithdrawal(Spec):
    reason: Reason


@router.post("/v1/uploads/{upload}/withdraw", openapi_extra=takes(UploadWithdrawal))
async def withdraw_upload(
    here: Here,
    request: Request,
    actor: Reporter,
    upload: Annotated[int, PathParameter(ge=1, le=2**62)],
    preview: bool = False,
) -> Response:
    """Take back all that an upload reported. The file can then be sent again."""
    reason = (await read_spec(request, UploadWithdrawal)).reason
    return json_response(
        await run_in_threadpool(
            withdrawing.withdraw,
            here.ingestor,
            actor,
            upload,
            reason,
            preview=preview,
        ),
    )
