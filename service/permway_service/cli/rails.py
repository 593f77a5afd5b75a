"""`permway rails`."""

from pathlib import Path
from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.study import Out, Study

app = typer.Typer(
    no_args_is_help=True,
    help="Rail monitoring: exact answers, test periods, and lines with no history.",
)


@app.command()
def expect(
    scenario: options.Scenario,
    step_days: Annotated[
        float | None,
        typer.Option(help="The chain's step; by default it suits the monitors."),
    ] = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Work out each policy's breaks, repairs and cost, with no sampling."""
    from permway.scenario.load import load_scenario
    from permway.studies.rails.rail_expectation import expect_rails
    from permway_service.reports.rail_pages import expectation_parts

    loaded = load_scenario(scenario)
    study = Study(
        f"{loaded.name}: what to expect of the rails",
        "expect",
        loaded.files,
        expectation_parts,
    )
    study.run(lambda progress: expect_rails(loaded, step_days, progress), out, as_json)


@app.command()
def design(
    scenario: options.Scenario,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the baseline."),
    ] = None,
    section: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default that with most breaks a km."),
    ] = None,
    target: Annotated[float | None, typer.Option(help="Breaks a km a year to keep to.")] = None,
    test_km: Annotated[
        float | None,
        typer.Option(help="Test-km a year to share out; by default today's."),
    ] = None,
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Find how often to test, whether a sensor would do, and how to share out the tests."""
    from permway.scenario.load import load_scenario
    from permway.studies.rails import rail_design
    from permway_service.reports.rail_pages import design_parts

    loaded, given = (
        load_scenario(scenario),
        {"policy": policy, "section": section, "target": target, "test_km": test_km},
    )
    block = "policy.toml" if len(loaded.spec.sections) > 1 or test_km else None
    study = Study(
        f"{loaded.name}: rail monitoring design",
        "design",
        loaded.files,
        design_parts,
        block,
        shown=1,
    )
    study.run(lambda progress: rail_design.design(loaded, given, progress), out, as_json)


@app.command()
def transfer(
    case: Annotated[
        str,
        typer.Argument(metavar="CASE", help="A TOML file, or line-7-to-15.", show_default=False),
    ],
    out: Out = None,
    as_json: options.Json = False,
) -> None:
    """Write a new line's [rails] block, from a reference line's and the mechanics of both."""
    from permway.studies.rails import rail_transfer
    from permway_service.reports.rail_pages import transfer_parts

    notes: list[str] = []
    spec, path = rail_transfer.read_case(case, notes)
    study = Study(spec.name, "transfer", [path or Path(case)], transfer_parts, "rails.toml")
    study.run(lambda _: rail_transfer.transfer(spec, notes), out, as_json)
