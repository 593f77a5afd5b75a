"""Works out one run: a comparison of policies, or a search for a better one.

The *live track* is the real one, as the service's log of events describes it. The *baseline* is the
policy that the scenario's others are compared with.

This runs in a child process. It reads the database, and never writes to it. The service imports
this module too, so the studies and reports, which are slow to import, are imported only when used.
"""

import io
import json
import zlib
from collections.abc import Callable
from contextlib import closing, nullcontext
from typing import NamedTuple, TypeAlias

from permway.live.clock import US_PER_SECOND, format_timestamp
from permway.live.status import section_status
from permway.parallel.worker_pool import Workers
from permway.scenario.load import Scenario, prepare_to_simulate, with_policies
from permway.scenario.study_spec import SearchSpec
from permway.studies.compare.run_summary import RiskLimits, summarise_run
from permway.studies.documents import Document
from permway_service.running.cluster import connect_to_cluster
from permway_service.scheduling.scenarios import StoredScenario
from permway_service.store import history, log
from permway_service.store.database import Database, as_json

OnProgress: TypeAlias = Callable[[int, int], object]  # is told how much is done, and out of what

_TRACK_COUNTS = ("failed_sleepers", "rail_defects", "unfinished_orders")
_FASTEST_COMPRESSION = 1


class Job(NamedTuple):
    """All that is needed to work out a run.

    Attributes:
        database_url: Where to read the live track from.
        scenario: The scenario to run.
        position: The number of the last event in the log that the live track takes in. It is None
            if the run starts from the scenario's own sections.
        as_of: The time from which the live track is simulated, in seconds since 1970.
        limits: The risks to warn of.
        search_seconds: The longest that a search may take. It is None if the run is a comparison.
        cluster: The address of a Dask scheduler to do the work, if there is one.
    """

    database_url: str
    scenario: StoredScenario
    position: int | None
    as_of: int | None
    limits: RiskLimits
    search_seconds: float | None = None
    cluster: str | None = None


class Result(NamedTuple):
    """What a run found.

    Attributes:
        summary: Its conclusion and main figures, which are kept after its files are deleted.
        files: Its report and full results, compressed with zlib, by file name.
        forecasts: Each live section's figures under the baseline, as JSON text, by section name.
        as_of: The time from which the live track was simulated, or None if it was not used.
        best_toml: The scenario with the best policy that a search found.
    """

    summary: Document
    files: dict[str, bytes]
    forecasts: dict[str, str]
    as_of: int | None
    best_toml: str | None = None


class StartingPoint(NamedTuple):
    """The track from which a run starts.

    Attributes:
        scenario: The run's scenario, with that track as its sections.
        track_counts: The live track's failed sleepers, rail defects and unfinished orders. It is
            None if the run starts from the scenario's own sections.
        as_of: The time from which the live track is simulated. It is the job's `as_of`, or the time
            of the track's latest event if that is later.
    """

    scenario: Scenario
    track_counts: dict[str, int] | None = None
    as_of: int | None = None


def work(job: Job, on_progress: OnProgress) -> Result:
    """Work out a run, and return what it found."""
    start = _from_scenario(job) if job.position is None else _from_live_track(job, job.position)
    # With no cluster, `workers` is 1, and this process does all the simulating.
    with connect_to_cluster(job.cluster) if job.cluster else nullcontext(1) as workers:
        if job.search_seconds is None:
            comparison = _compare(start.scenario, workers, on_progress)
            search = None
        else:
            comparison, search = _search(job, start.scenario, workers, on_progress)
    if search is None:
        return _comparison_result(job, start, comparison)
    return _search_result(job, start, comparison, search)


def _from_scenario(job: Job) -> StartingPoint:
    """Return the scenario's own sections as a starting point."""
    return StartingPoint(prepare_to_simulate(job.scenario.read()))


def _from_live_track(job: Job, position: int) -> StartingPoint:
    """Return the live track as a starting point, as it was at a position in the log."""
    from permway.studies.compare.forecast import start_from_live_track

    requested_start = job.as_of or 0
    end_of_that_second_us = (requested_start + 1) * US_PER_SECOND - 1
    with closing(Database(job.database_url)) as database, database.reading() as connection:
        states = history.track_at(connection, position, end_of_that_second_us)
        live_policy = log.live_policy(connection, position)
    latest_event_times = [state.timeline.latest_us // US_PER_SECOND for state in states]
    as_of = max([requested_start, *latest_event_times])
    statuses = [section_status(state, live_policy) for state in states]
    track_counts = {name: sum(status[name] for status in statuses) for name in _TRACK_COUNTS}
    scenario = start_from_live_track(job.scenario.read(), states, live_policy, as_of)
    return StartingPoint(scenario, track_counts, as_of)


def _compare(scenario: Scenario, workers: Workers, on_progress: OnProgress) -> Document:
    from permway.studies.compare.comparison import compare

    return compare(scenario, workers, on_progress).document


def _search(
    job: Job,
    scenario: Scenario,
    workers: Workers,
    on_progress: OnProgress,
) -> tuple[Document, Document]:
    """Search for a better policy.

    Return two documents: that policy's comparison with the baseline, and the search's own result.
    """
    from permway.scenario.writing import as_toml
    from permway.studies.search.optimisation import best_toml_comment, optimise

    search_spec = scenario.spec.search or SearchSpec()
    search_seconds = min(search_spec.seconds, job.search_seconds or 1)
    optimum = optimise(scenario, workers, on_progress, search_seconds)
    search = optimum.document
    if job.position is not None:
        # Write the policies into the scenario as it was stored, which has no live sections in it.
        best_scenario = with_policies(job.scenario.read(), optimum.policies)
        search["toml"] = as_toml(best_scenario, best_toml_comment(search["feasible"]))
    return optimum.comparison.document, search


def _comparison_result(job: Job, start: StartingPoint, comparison: Document) -> Result:
    comparison = comparison | _live_origin(job, start)
    forecasts = _section_forecasts(start, comparison)
    summary = summarise_run(comparison, job.limits, job.scenario.version, start.track_counts)
    summary["adoptable"] = job.scenario.read().policies  # those that a user can make live
    return Result(summary, _make_files(comparison), forecasts, start.as_of)


def _search_result(
    job: Job,
    start: StartingPoint,
    comparison: Document,
    search: Document,
) -> Result:
    """Return a search's result. Its figures are the comparison's, and its conclusion its own."""
    forecasts = _section_forecasts(start, comparison)
    summary = summarise_run(comparison, job.limits, job.scenario.version, start.track_counts)
    for key in ("sentence", "points", "notes", "feasible"):
        summary[key] = search[key]
    summary["adoptable"] = list(comparison["policies"])
    summary["preferred"] = _preferred_policy(search)
    files = _make_files(comparison, search | _live_origin(job, start))
    return Result(summary, files, forecasts, start.as_of, best_toml=search["toml"])


def _preferred_policy(search: Document) -> str | None:
    """Return which of the policies "baseline" and "best" a search recommends.

    Return None if a new policy came first but is not within the search's limits (`feasible`).
    """
    if search["best"] == "baseline":
        return "baseline"
    return "best" if search["feasible"] else None


def _live_origin(job: Job, start: StartingPoint) -> Document:
    """Return the part of a run's results that says which state of the live track it began from."""
    if not start.track_counts:
        return {}
    return {"live": {"log_position": job.position, "as_of": format_timestamp(start.as_of)}}


def _section_forecasts(start: StartingPoint, comparison: Document) -> dict[str, str]:
    """Return each section's figures under the baseline, if the run began from the live track."""
    if not start.track_counts:
        return {}
    basis = {
        "policy": start.scenario.baseline,
        "years": start.scenario.spec.years,
        "currency": start.scenario.spec.currency,
        "as_of": format_timestamp(start.as_of),
    }
    baseline = comparison["policies"][comparison["baseline"]]
    return {figures["section"]: as_json(figures | basis) for figures in baseline["sections"]}


def _make_files(comparison: Document, search: Document | None = None) -> dict[str, bytes]:
    """Return a run's files, compressed. The spreadsheets always hold the comparison."""
    from permway.files.spreadsheets import write_csv, write_workbook
    from permway_service.reports.comparison_csv import summary_sheet
    from permway_service.reports.sheets import comparison_sheets

    workbook = io.BytesIO()
    write_workbook(workbook, comparison_sheets(comparison))
    summary_csv = io.StringIO(newline="")
    sheet = summary_sheet(comparison)
    write_csv(summary_csv, sheet.header, sheet.rows)

    files = {
        "report.html": _render_report(comparison, search).encode(),
        "results.json": json.dumps(search or comparison, allow_nan=False).encode(),
    }
    if search:
        files["best.toml"] = search["toml"].encode()
    files["results.xlsx"] = workbook.getvalue()
    files["summary.csv"] = summary_csv.getvalue().encode()
    return {name: zlib.compress(content, _FASTEST_COMPRESSION) for name, content in files.items()}


def _render_report(comparison: Document, search: Document | None) -> str:
    from permway_service.reports.comparison_page import render_comparison
    from permway_service.reports.optimisation_pages import optimisation_parts
    from permway_service.reports.study_page import render_study

    if not search:
        return render_comparison(comparison)
    title = f"{search['scenario']['name']}: a better policy"
    return render_study(search, title, optimisation_parts(search))
