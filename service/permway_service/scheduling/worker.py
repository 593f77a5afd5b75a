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
from contextlib import closing, nullcontext, suppress
from typing import Any, NamedTuple

import psutil

from permway.errors import InputError, NoAnswerError
from permway.live.clock import MICRO, stamp
from permway.live.status import section_status
from permway.parallel.worker_pool import Workers
from permway.scenario.load import Scenario, ready, with_policies
from permway.scenario.study_spec import SearchSpec
from permway.studies.compare.run_summary import RiskLimits, summarise
from permway.studies.documents import Document
from permway_service.running.cluster import cluster_at
from permway_service.scheduling.scenarios import StoredScenario
from permway_service.store import history, log
from permway_service.store.database import Database, as_json


class Job(NamedTuple):
    """A run from the live track has a `position` in the log, and starts at `as_of`.

    With `search_seconds` it optimises for at most so long, and otherwise it compares.
    """

    database: str
    scenario: StoredScenario
    position: int | None
    as_of: int | None
    limits: RiskLimits
    search_seconds: float | None = None
    cluster: str | None = None


class Result(NamedTuple):
    """`files` are compressed, and `forecasts` has each section's figures as JSON."""

    summary: Document
    files: dict[str, bytes]
    forecasts: dict[str, str]
    as_of: int | None
    best_toml: str | None = None


def serve(pipe: Any) -> None:
    """Answer each job with ("progress", share) as it goes, and then "done", "refused" or "crashed"."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(OSError, psutil.Error):  # events must not wait for a study
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 8))
    with suppress(EOFError, BrokenPipeError):
        while job := pipe.recv():
            try:
                pipe.send(
                    (
                        "done",
                        work(job, lambda done, total: pipe.send(("progress", 0.98 * done / total))),
                    ),
                )
            except (InputError, NoAnswerError) as error:
                pipe.send(("refused", str(error)))
            except Exception:
                pipe.send(("crashed", traceback.format_exc()))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def work(job: Job, progress: Callable[[int, int], object]) -> Result:
    from permway.studies.compare.comparison import compare

    if job.position is None:
        scenario, track, as_of = ready(job.scenario.read()), None, None
    else:
        scenario, track, as_of = _from_live(job, job.position)
    live: Document = (
        {"live": {"log_position": job.position, "as_of": stamp(as_of)}} if track else {}
    )
    with cluster_at(job.cluster) if job.cluster else nullcontext(1) as workers:
        if job.search_seconds is None:
            document, search = compare(scenario, workers, progress).document | live, None
        else:
            document, search = _search(job, scenario, workers, progress)
    sections = document["policies"][document["baseline"]]["sections"] if track else []
    about = {
        "policy": scenario.baseline,
        "years": scenario.spec.years,
        "currency": scenario.spec.currency,
    }
    forecasts = {
        entry["section"]: as_json(entry | about | {"as_of": stamp(as_of)}) for entry in sections
    }
    summary = summarise(document, job.limits, job.scenario.version, track)
    if search is None:
        return Result(
            summary | {"adoptable": job.scenario.read().policies},
            _files(document),
            forecasts,
            as_of,
        )
    summary |= {key: search[key] for key in ("sentence", "points", "notes", "feasible")} | {
        "adoptable": list(document["policies"]),
    }
    summary["preferred"] = (
        "baseline" if search["best"] == "baseline" else "best" if search["feasible"] else None
    )
    return Result(summary, _files(document, search | live), forecasts, as_of, search["toml"])


def _search(
    job: Job,
    scenario: Scenario,
    workers: Workers,
    progress: Callable[[int, int], object],
) -> tuple[Document, Document]:
    """The comparison of the baseline with the best, and the search's own result. Its TOML has no live sections."""
    from permway.scenario.writing import as_toml
    from permway.studies.search.optimisation import optimise, remark

    found = optimise(
        scenario,
        workers,
        progress,
        min((scenario.spec.search or SearchSpec()).seconds, job.search_seconds or 1),
    )
    if job.position is not None:
        found.document["toml"] = as_toml(
            with_policies(job.scenario.read(), found.policies),
            remark(found.document["feasible"]),
        )
    return found.comparison.document, found.document


def _from_live(job: Job, position: int) -> tuple[Scenario, dict[str, int], int]:
    from permway.studies.compare.forecast import from_the_present

    with closing(Database(job.database)) as database, database.reading() as connection:
        states = history.track_at(connection, position, ((job.as_of or 0) + 1) * MICRO - 1)
        live = log.live_policy(connection, position)
    as_of = max([job.as_of or 0, *(state.timeline.latest_us // MICRO for state in states)])
    standings = [section_status(state, live) for state in states]
    track = {
        key: sum(each[key] for each in standings)
        for key in ("failed_sleepers", "rail_defects", "unfinished_orders")
    }
    return from_the_present(job.scenario.read(), states, live, as_of), track, as_of


def _files(document: Document, search: Document | None = None) -> dict[str, bytes]:
    from permway.files.spreadsheets import write_csv, write_workbook
    from permway_service.reports.page import render
    from permway_service.reports.search_pages import optimisation_parts
    from permway_service.reports.sheets import comparison_sheets
    from permway_service.reports.study_page import render_study
    from permway_service.reports.tables import summary_sheet

    workbook, summary = io.BytesIO(), io.StringIO(newline="")
    write_workbook(workbook, comparison_sheets(document))
    write_csv(summary, *summary_sheet(document)[1:])
    report = (
        render_study(
            search,
            f"{search['scenario']['name']}: a better policy",
            optimisation_parts(search),
        )
        if search
        else render(document)
    )
    files = {
        "report.html": report.encode(),
        "results.json": json.dumps(search or document, allow_nan=False).encode(),
    }
    files |= {"best.toml": search["toml"].encode()} if search else {}
    files |= {"results.xlsx": workbook.getvalue(), "summary.csv": summary.getvalue().encode()}
    return {name: zlib.compress(content, 1) for name, content in files.items()}
