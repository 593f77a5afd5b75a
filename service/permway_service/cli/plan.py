"""`permway plan`, which draws up a programme of works for the next few years."""

from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import StudyCommand

_MAX_USEFUL_WORKERS = 3  # a plan is made for three budgets: as given, 10% less and 10% more


def plan(
    scenario_name: options.Scenario,
    budget: Annotated[
        float | None,
        typer.Option(help="The money for each year, in place of the scenario's plan.budget."),
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(help="How many years to plan; by default the scenario's plan.years, or 5."),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(help="How long each solve may take, in place of the scenario's plan.seconds."),
    ] = None,
    workers: options.Workers = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Choose the works that remove most risk within yearly budgets, crew days and closures."""
    from permway.parallel.process_pool import check_workers, open_process_pool
    from permway.scenario.load import load_scenario
    from permway.studies.plan.planning import plan_works, resolve_plan_spec
    from permway_service.reports.plan_pages import plan_parts, plan_sheets

    scenario = load_scenario(scenario_name)
    overrides = {"budget": budget, "years": years, "seconds": seconds}
    resolve_plan_spec(scenario, overrides)  # refuses bad options before any process is started
    worker_count = options.count_workers(workers)
    check_workers(worker_count)

    command = StudyCommand(
        name="plan",
        title=f"{scenario.name}: programme of works",
        inputs=scenario.files,
        make_parts=plan_parts,
        make_sheets=plan_sheets,
    )
    # Even a single worker gets its own process, since the optimisation solver ignores Ctrl-C and
    # may print to stdout.
    with open_process_pool(min(worker_count, _MAX_USEFUL_WORKERS)) as pool:
        command.run(lambda progress: plan_works(scenario, overrides, pool, progress), out, as_json)
