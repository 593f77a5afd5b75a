"""Showing a person the tables, and the rows of tables, whose defects were not entered."""

from sqlalchemy import Connection, select

from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.table import Table
from permway.studies.assess.uploads import Upload
from permway_service.store import concerns, schema
from permway_service.store.access import Actor

_ROWS_KEPT = 1_000
_KEPT_CHARACTERS = 1_000


def reports_defects(table: Table) -> bool:
    return table.header.kind not in (kinds.SECTIONS, kinds.TRAFFIC)


def show_refused(connection: Connection, actor: Actor, name: str, error: InputError) -> None:
    """The sender may be a machine that tells nobody. The concern goes once a file of that name is entered."""
    words = f"The table {quoted(name)} from {actor.name} was refused, so any defects in it have no order. "
    concerns.raise_concern(
        connection,
        "refused",
        f"table {name}",
        words + str(error)[:_KEPT_CHARACTERS],
        again=True,
    )


def show_unplaced(connection: Connection, number: int, upload: Upload) -> None:
    """Show a person the rows of a table of defects that became no defect."""
    skipped = sorted(upload.table.skipped)
    if not reports_defects(upload.table) or not (upload.strays or skipped):
        return
    words = f"Upload {number}, {quoted(upload.table.source)}, has rows that got no order and no restriction."
    if upload.strays:
        needing = sum(stray["needs_work"] for stray in upload.strays)
        words += f" On no section: {len(upload.strays):,}, of which {needing:,} need work."
    if skipped:
        words += f" Skipped as unreadable or unplaced: {len(skipped):,}."
    words += " Register that track or mend the rows, and send the file again."
    worst_first = sorted(upload.strays, key=lambda stray: not stray["needs_work"])
    detail = {
        "upload": number,
        "rows_on_no_section": worst_first[:_ROWS_KEPT],
        "skipped_rows": skipped[:_ROWS_KEPT],
    }
    concerns.raise_concern(connection, "unplaced", f"upload {number}", words, detail=detail)


def settle_earlier(connection: Connection, number: int, name: str, sha256: str) -> None:
    """Close what was raised about earlier tries with a file that has now been entered as upload *number*."""
    uploads = schema.uploads.c
    earlier = connection.scalars(
        select(uploads.number).where(uploads.sha256 == sha256, uploads.number < number),
    )
    names = [concerns.concern_id("unplaced", f"upload {each}") for each in earlier]
    concerns.settle(
        connection,
        schema.concerns.c.id.in_([*names, concerns.concern_id("refused", f"table {name}")]),
    )
