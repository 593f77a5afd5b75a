"""`permway plan`."""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import Out, Study


def plan(
    scenario: options.Scenario,
    budget: Annotated[
        float | None,
        typer.Option(help="For each year, in place of plan.budget."),
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(help="In place of plan.years, which is 5 by default."),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(help="For each solve, in place of plan.seconds."),
    ] = None,
    workers: options.Workers = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Choose the works that remove most risk within yearly budgets, crew days and closures."""
    from permway.parallel.process_pool import check_workers, processes
    from permway.scenario.load import load_scenario
    from permway.studies.plan.planning import plan_keys, plan_works
    from permway_service.reports.plan_pages import plan_parts, plan_sheets

    loaded, given = load_scenario(scenario), {"budget": budget, "years": years, "seconds": seconds}
    plan_keys(loaded, given)
    check_workers(count := options.workers_or_cores(workers))
    study = Study(
        f"{loaded.name}: programme of works",
        "plan",
        loaded.files,
        plan_parts,
        sheets=plan_sheets,
    )
    with processes(
        min(count, 3),
    ) as pool:  # even one, since the solver hears no Ctrl-C and may print
        study.run(lambda progress: plan_works(loaded, given, pool, progress), out, as_json)
