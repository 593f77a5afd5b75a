"""`permway rails`, whose commands answer questions about testing rails for cracks.

They calculate expected values directly. Unlike `permway compare`, they draw no random numbers.
"""

from pathlib import Path
from typing import Annotated

import typer

from permway_service.cli import options
from permway_service.cli.command_group import make_group
from permway_service.cli.study import StudyCommand

app = make_group("Work out rail breaks, how often to test, and figures for a line with no history.")


@app.command()
def expect(
    scenario_name: options.Scenario,
    step_days: Annotated[
        float | None,
        typer.Option(help="The calculation's time step; by default one that suits the monitors."),
    ] = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Work out each policy's breaks, repairs and cost, with no sampling."""
    from permway.scenario.load import load_scenario
    from permway.studies.rails.rail_expectation import expect_rails
    from permway_service.reports.rail_expectation_pages import expectation_parts

    scenario = load_scenario(scenario_name)
    command = StudyCommand(
        name="expect",
        title=f"{scenario.name}: what to expect of the rails",
        inputs=scenario.files,
        make_parts=expectation_parts,
    )
    command.run(lambda progress: expect_rails(scenario, step_days, progress), out, as_json)


@app.command()
def design(
    scenario_name: options.Scenario,
    policy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The policy to start from; by default the baseline."),
    ] = None,
    section: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The section to study; by default the one with most breaks a km.",
        ),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(help="The most broken rails to allow, for each km in a year."),
    ] = None,
    test_km: Annotated[
        float | None,
        typer.Option(
            help="The km of testing a year to share among the sections; by default today's.",
        ),
    ] = None,
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Find how often to test, whether a sensor would do, and how to share out the tests."""
    from permway.scenario.load import load_scenario
    from permway.studies.rails import rail_design
    from permway_service.reports.rail_design_pages import SENSORS_PART_INDEX, design_parts

    scenario = load_scenario(scenario_name)
    settings = {"policy": policy, "section": section, "target": target, "test_km": test_km}
    # The study then divides the year's testing among the sections, and gives that as a policy.
    are_tests_shared_out = len(scenario.spec.sections) > 1 or bool(test_km)
    command = StudyCommand(
        name="design",
        title=f"{scenario.name}: rail monitoring design",
        inputs=scenario.files,
        make_parts=design_parts,
        printed_part_index=SENSORS_PART_INDEX,
        toml_name="policy.toml" if are_tests_shared_out else None,
    )
    command.run(
        lambda progress: rail_design.design_rail_tests(scenario, settings, progress),
        out,
        as_json,
    )


@app.command()
def transfer(
    case_name: Annotated[
        str,
        typer.Argument(
            metavar="CASE",
            help="A TOML file that describes both lines, or the example line-7-to-15.",
            show_default=False,
        ),
    ],
    out: options.ReportFolder = None,
    as_json: options.Json = False,
) -> None:
    """Write a new line's [rails] block, from a reference line's and the mechanics of both."""
    from permway.studies.rails import rail_transfer
    from permway_service.reports.rail_transfer_pages import transfer_parts

    notes: list[str] = []
    spec, path = rail_transfer.read_transfer_case(case_name, notes)
    command = StudyCommand(
        name="transfer",
        title=spec.name,
        inputs=[path or Path(case_name)],
        make_parts=transfer_parts,
        toml_name="rails.toml",
    )
    command.run(lambda _: rail_transfer.transfer_rail_stages(spec, notes), out, as_json)
