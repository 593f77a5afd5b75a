"""The process in which runs are worked out. It reads the database, and never writes to it."""

import io
import json
import multiprocessing
import os
import signal
import threading
import traceback
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, NamedTuple

import psutil

from permway.errors import InputError
from permway.live.clock import MICRO, stamp
from permway.live.standing import standing
from permway.scenario.load import Scenario, ready
from permway.studies.documents import Document
from permway.studies.run_summary import RiskLimits, summarise
from permway_service.scheduling.scenarios import Stored
from permway_service.store import history, log
from permway_service.store.database import Database, as_json


class Job(NamedTuple):
    """A run from the live track has a `position` in the log, and starts at `as_of` or at its latest event."""

    database: str
    scenario: Stored
    position: int | None
    as_of: int | None
    limits: RiskLimits


class Result(NamedTuple):
    """`files` are compressed, and `forecasts` has each section's figures as JSON."""

    summary: Document
    files: dict[str, bytes]
    forecasts: dict[str, str]
    as_of: int | None


def serve(pipe: Any) -> None:
    """Answer each job with ("progress", share) as it goes, and then "done", "refused" or "crashed"."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(OSError, psutil.Error):  # events must not wait for a study
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 8))
    with suppress(EOFError, BrokenPipeError):
        while job := pipe.recv():
            try:
                pipe.send(("done", work(job, lambda done, total: pipe.send(("progress", 0.98 * done / total)))))
            except InputError as error:
                pipe.send(("refused", str(error)))
            except Exception:
                pipe.send(("crashed", traceback.format_exc()))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def work(job: Job, progress: Callable[[int, int], object]) -> Result:
    from permway.studies.comparison import compare

    if job.position is None:
        scenario, track, as_of = ready(job.scenario.read()), None, None
    else:
        scenario, track, as_of = _from_live(job, job.position)
    document = compare(scenario, 1, progress).document
    if track:
        document["live"] = {"log_position": job.position, "as_of": stamp(as_of)}
    sections = document["policies"][scenario.baseline]["sections"] if track else []
    about = {"policy": scenario.baseline, "years": scenario.spec.years, "currency": scenario.spec.currency}
    forecasts = {entry["section"]: as_json(entry | about | {"as_of": stamp(as_of)}) for entry in sections}
    summary = summarise(document, job.limits, job.scenario.version, track) | {"adoptable": job.scenario.read().policies}
    return Result(summary, _files(document), forecasts, as_of)


def _from_live(job: Job, position: int) -> tuple[Scenario, dict[str, int], int]:
    from permway.studies.forecast import from_the_present

    with closing(Database(job.database)) as database, database.reading() as connection:
        states, live = history.track_at(connection, position), log.live_policy(connection, position)
    as_of = max([job.as_of or 0, *(state.diary.latest_us // MICRO for state in states)])
    standings = [standing(state, live) for state in states]
    track = {
        key: sum(each[key] for each in standings) for key in ("failed_sleepers", "rail_defects", "unfinished_orders")
    }
    return from_the_present(job.scenario.read(), states, live, as_of), track, as_of


def _files(document: Document) -> dict[str, bytes]:
    from permway.files.spreadsheets import write_csv, write_workbook
    from permway_service.reports.page import render
    from permway_service.reports.sheets import comparison_sheets
    from permway_service.reports.tables import summary_sheet

    workbook, summary = io.BytesIO(), io.StringIO(newline="")
    write_workbook(workbook, comparison_sheets(document))
    write_csv(summary, *summary_sheet(document)[1:])
    files = {"report.html": render(document).encode(), "results.json": json.dumps(document, allow_nan=False).encode()}
    files |= {"results.xlsx": workbook.getvalue(), "summary.csv": summary.getvalue().encode()}
    return {name: zlib.compress(content, 1) for name, content in files.items()}
