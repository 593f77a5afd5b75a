"""Entering an uploaded table: all of it, or none."""

import hashlib
import json
from collections import Counter
from typing import Any

from permway.errors import MOST_PROBLEMS_SHOWN, InputError, quoted, refusal
from permway.files.reading import TableFile
from permway.studies.inputs import Register
from permway.studies.uploads import read_upload
from permway_service.intake.desk import Desk
from permway_service.store import access, log, sections
from permway_service.store.access import Actor

MOST_BYTES = 32 * 2**20
_ORDERS_SHOWN = 200


def enter_table(
    desk: Desk, actor: Actor, file: TableFile, kind: str | None, time: int, *, preview: bool
) -> dict[str, Any]:
    """How the table was understood and what it brought about. A `preview` says the same, and is then undone."""
    with desk.database.reading() as connection:
        register, live = Register(sections.register(connection)), log.live_policy(connection)
    upload = read_upload(file, kind, register, live, time)
    counts, notes, problems, issued = Counter[str](), Counter[str](), [], []
    with desk.database.writing(keep=not preview) as connection:
        for row, event in upload.events:
            try:
                receipt = desk.take(connection, event, actor)
            except InputError as error:
                place = f"section {quoted(event['subject'])}" + (f", from row {row}" if row else f", {event['time']}")
                problems.append(f"{place}: {error}")
                if len(problems) == MOST_PROBLEMS_SHOWN:
                    break
                continue
            answer = json.loads(receipt.answer)
            counts["new" if receipt.is_new else "repeated"] += 1
            counts["needing_work"] += sum(
                bool(d["work_order"]) for d in answer["decision"]["figures"].get("defects", ())
            )
            if receipt.is_new:
                issued += answer["work_orders"]
                notes.update(answer["decision"]["notes"])
        if problems:
            raise refusal(upload.table.source, problems)
        summary: dict[str, Any] = {
            "name": file.path.name,
            "sha256": hashlib.sha256(file.content or b"").hexdigest(),
            "events": {"new": counts["new"], "repeated": counts["repeated"]},
            "work_orders_issued": len(issued),
            "defects_needing_work": counts["needing_work"],
            "skipped_rows": sorted(upload.table.skipped),
            "rows_on_no_section": upload.strays,
        }
        access.record(connection, actor, "table.uploaded", summary)
    if not preview:
        desk.tally.update(summary["events"])
    common = [note + f" ({count:,} events)" * (count > 1) for note, count in notes.most_common(MOST_PROBLEMS_SHOWN)]
    shown = {"work_orders": issued[:_ORDERS_SHOWN], "notes": [*upload.table.labelled_notes(), *common]}
    return {"preview": preview} | upload.understood | summary | shown
