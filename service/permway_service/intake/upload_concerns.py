"""Showing a person the uploaded tables, and the rows of them, whose defects were not entered.

Each is raised as a concern, which stays open until it is acknowledged or its cause has gone.
"""

import hashlib

from sqlalchemy import Connection, select

from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.reading import TableFile
from permway.files.table import Table
from permway.studies.assess.uploads import Upload, has_only_its_names_understood
from permway.studies.calibrate.checking import list_problems
from permway_service.store import concerns, schema
from permway_service.store.access import Actor

# How many rows, and how much of a refusal, are kept with a concern.
_KEPT_ROWS = 1_000
_KEPT_ERROR_CHARACTERS = 1_000


def reports_defects(table: Table) -> bool:
    """Return whether a table may report defects: it is not plainly a register, nor traffic."""
    is_register_or_traffic = table.header.kind in (kinds.SECTIONS, kinds.TRAFFIC)
    return not is_register_or_traffic or has_only_its_names_understood(table)


def file_digest(file: TableFile) -> str:
    """Return the SHA-256 by which an uploaded file is known."""
    return hashlib.sha256(file.content or b"").hexdigest()


def show_refused_table(
    connection: Connection,
    actor: Actor,
    file: TableFile,
    error: InputError,
) -> None:
    """Raise a concern that a table was refused, as its sender may be a machine that tells nobody.

    Only entering the very same file settles it. Another file of that name may be the next day's,
    and a mended one may have lost the rows that were refused.
    """
    reason = str(error)[:_KEPT_ERROR_CHARACTERS]
    words = (
        f"The table {quoted(file.path.name)} from {actor.name} was refused, "
        f"so any defects in it have no order. Acknowledge this once they are all entered. {reason}"
    )
    key = _refused_key(file_digest(file))
    concerns.raise_concern(connection, "refused", key, words, again=True)


def show_unplaced_rows(connection: Connection, upload_id: int, upload: Upload) -> None:
    """Raise a concern if a table of defects has rows that were skipped or lie on no section."""
    skipped_rows = sorted(upload.table.skipped)
    stray_rows = upload.strays
    if not reports_defects(upload.table) or not (stray_rows or skipped_rows):
        return

    words = (
        f"Upload {upload_id}, {quoted(upload.table.source)}, "
        "has rows that got no order and no restriction."
    )
    if stray_rows:
        needing_work = sum(row["needs_work"] for row in stray_rows)
        words += f" On no section: {len(stray_rows):,}, of which {needing_work:,} need work."
    if skipped_rows:
        words += f" Skipped as unreadable or unplaced: {len(skipped_rows):,}."
    if upload.table.skipped_breaks:
        words += f" Those that are or may be broken rails: {len(upload.table.skipped_breaks):,}."
    words += " Register that track or mend the rows, and send the file again."

    needing_work_first = sorted(stray_rows, key=lambda row: not row["needs_work"])
    detail = {
        "upload": upload_id,
        "rows_on_no_section": needing_work_first[:_KEPT_ROWS],
        "skipped_rows": skipped_rows[:_KEPT_ROWS],
        "skipped_breaks": sorted(upload.table.skipped_breaks)[:_KEPT_ROWS],
        "problems": list_problems(upload.table)[:_KEPT_ROWS],
    }
    concerns.raise_concern(connection, "unplaced", _unplaced_key(upload_id), words, detail=detail)


def settle_unplaced_rows(connection: Connection, upload_id: int) -> None:
    """Close the concern about an upload's unplaced rows, if it has one."""
    concern_id = concerns.concern_id("unplaced", _unplaced_key(upload_id))
    concerns.settle(connection, schema.concerns.c.id == concern_id)


def settle_earlier_attempts(connection: Connection, upload_id: int, sha256: str) -> None:
    """Close the concerns about earlier attempts to send a file that has now been entered."""
    columns = schema.uploads.c
    same_file = select(columns.number).where(columns.sha256 == sha256, columns.number < upload_id)
    concern_ids = [
        concerns.concern_id("unplaced", _unplaced_key(earlier_id))
        for earlier_id in connection.scalars(same_file)
    ]
    concern_ids.append(concerns.concern_id("refused", _refused_key(sha256)))
    concerns.settle(connection, schema.concerns.c.id.in_(concern_ids))


def _refused_key(sha256: str) -> str:
    return f"table {sha256}"


def _unplaced_key(upload_id: int) -> str:
    return f"upload {upload_id}"
