"""The public functions. Each returns the document that its command prints with `--json`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from datetime import date
from typing import Any

from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import Options, reading_from
from permway.parallel.process_pool import check_workers
from permway.scenario.load import Scenario, Source
from permway.scenario.load import load_scenario as load_scenario
from permway.sleepers.reliability import reliability as reliability
from permway.sleepers.settings import SEGMENT, Replacement, RuleName, SleeperRule
from permway.stats.lognormal import Lognormals as Lognormals
from permway.studies.assess import ranking, survey
from permway.studies.calibrate import accumulation, checking, fitting
from permway.studies.compare import comparison, single_run
from permway.studies.compare.precision import precision_of
from permway.studies.compare.sensitivity import study_sensitivity
from permway.studies.inputs import FileName, open_register, table_file
from permway.studies.plan.planning import plan_works
from permway.studies.rails import rail_design, rail_expectation, rail_transfer
from permway.studies.search import optimisation
from permway.studies.substructure import case_study
from permway.studies.substructure.case_states import load_case
from permway.studies.substructure.uncertainty import collocate as collocate
from permway.studies.substructure.uncertainty import failure_probability as failure_probability
from permway.studies.substructure.uncertainty import screen as screen


def compare(
    scenario: Scenario | Source,
    *,
    seed: int | None = None,
    replications: int | None = None,
    workers: int | Executor = 1,
    progress: Callable[[int, int], object] | None = None,
    precision: float | None = None,
    metric: str = "cost",
) -> dict[str, Any]:
    """Run every policy of a scenario on the same random track, and compare each with the baseline.

    `progress` is called with the runs done and the runs in all. With `workers` above 1, call this from
    under `if __name__ == "__main__":`. The answer is the same for any number of workers, or on any Executor.

    With `precision`, it runs until `metric` is known to that share of its mean, and `replications` is the most to run.
    """
    loaded, until = (
        _loaded(scenario).overridden(seed, replications),
        precision_of(precision, metric, replications),
    )
    return comparison.compare(loaded, workers, progress, until).document


def optimise(
    scenario: Scenario | Source,
    *,
    seconds: float | None = None,
    seed: int | None = None,
    replications: int | None = None,
    workers: int | Executor = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Search for the cheapest policy within the limits, and confirm it on fresh track. `toml` is best.toml."""
    return optimisation.optimise(
        _loaded(scenario).overridden(seed, replications),
        workers,
        progress,
        seconds,
    ).document


def sensitivity(
    scenario: Scenario | Source,
    *,
    policies: Sequence[str] = (),
    vary: Sequence[str] = (),
    swing: float = 0.2,
    seed: int | None = None,
    replications: int | None = None,
    workers: int | Executor = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Move each assumption whose key begins as one of `vary` does, and find where the preferred policy changes."""
    policies, vary = ([names] if isinstance(names, str) else names for names in (policies, vary))
    return study_sensitivity(
        _loaded(scenario).overridden(seed, replications),
        policies,
        vary,
        swing,
        workers,
        progress,
    )


def plan(
    scenario: Scenario | Source,
    *,
    budget: float | list[float] | None = None,
    years: int | None = None,
    seconds: float | None = None,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Choose the works that remove most risk within yearly limits. The options take the place of [plan]'s keys."""
    check_workers(workers)
    return plan_works(
        _loaded(scenario),
        {"budget": budget, "years": years, "seconds": seconds},
        workers,
        progress,
    )


def simulate(
    scenario: Scenario | Source,
    policy: str | None = None,
    *,
    seed: int | None = None,
    replication: int = 1,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    on_order: Callable[[dict[str, Any]], object] | None = None,
) -> dict[str, Any]:
    """Run one replication of one policy, by default the baseline.

    `on_event` gets each CloudEvent, and `on_order` each work order, in time order.
    """
    return single_run.simulate(
        _loaded(scenario).overridden(seed),
        policy,
        replication,
        on_event,
        on_order,
    ).document


def decide(
    survey_file: FileName,
    /,
    *,
    rule: RuleName = SleeperRule.name,
    shape: float = survey.SHAPE,
    scale_years: float = survey.SCALE_YEARS,
    horizon_years: float = survey.HORIZON_YEARS,
    performance: float = SleeperRule.performance,
    safety: float = SleeperRule.safety,
    replacement: Replacement = "new",
    segment: int = SEGMENT,
    count_limit: tuple[int, int] | None = None,
    costs: dict[str, float] | None = None,
    work_limit: int = SleeperRule.work_limit,
    reading: Options = None,
    sections: FileName | None = None,
    sections_reading: Options = None,
    on: date | None = None,
) -> dict[str, Any]:
    """Say which failed sleepers in a survey to replace now, and which can wait.

    `count_limit` is (failed, within). `costs` has the keys of a scenario's [costs], for `risk-priced`.
    """
    options = {
        "sleeper_rule": rule,
        "shape": shape,
        "scale_years": scale_years,
        "horizon_years": horizon_years,
        "performance": performance,
        "safety": safety,
        "replacement": replacement,
        "segment": segment,
        "count_limit": count_limit and dict(zip(("failed", "within"), count_limit, strict=False)),
        "costs": costs,
        "work_limit": work_limit,
    }
    on = on or date.today()
    return survey.decide_on(
        table_file(survey_file, reading),
        options,
        open_register(sections, sections_reading, on),
        on,
    )


def rank(
    sections: FileName,
    /,
    *,
    scenario: Source | None = None,
    on: date | None = None,
    reading: Options = None,
) -> dict[str, Any]:
    """Rank the sections of a table or a scenario, worst first, as of the date `on` (by default today).

    `scenario` supplies [tonnage], [section_defaults] and tonnage_growth for a table.
    """
    return ranking.rank_sections(sections, scenario, on or date.today(), reading_from(reading))[0]


def check(
    file: FileName,
    /,
    *,
    kind: str | None = None,
    reading: Options = None,
    sections: FileName | None = None,
    sections_reading: Options = None,
    on: date | None = None,
) -> dict[str, Any]:
    """Say how a table is understood. Bad rows are reported under `error`, and do not raise."""
    on = on or date.today()
    return checking.check(
        table_file(file, reading),
        kind,
        open_register(sections, sections_reading, on),
        on,
    )


def fit(
    *files: FileName,
    kind: str | None = None,
    surveyed: Sequence[date] = (),
    by_tonnage: bool = False,
    detect_x1: float | None = None,
    detect_x2: float | None = None,
    reading: Options = None,
    sections: FileName | None = None,
    sections_reading: Options = None,
) -> dict[str, Any]:
    """Fit lifetimes, successive sleeper surveys, rail inspection histories, or defect counts.

    `surveyed` gives a date for each survey file. `by_tonnage` fits the rail stages in MGT, and `detect_x1` and
    `detect_x2` are the chances that one inspection finds a crack in each state.
    """
    rails = fitting.rail_options(by_tonnage, detect_x1, detect_x2)
    register = open_register(sections, sections_reading, date.today())
    return fitting.fit(
        [table_file(file, reading) for file in files],
        kind,
        surveyed,
        register,
        rails,
    )


def accumulate_tonnage(
    ledger: FileName,
    /,
    *,
    reading: Options = None,
    sections: FileName | None = None,
    sections_reading: Options = None,
) -> dict[str, Any]:
    """Turn a monthly tonnage ledger into each section's accumulated and annual tonnage."""
    register = open_register(sections, sections_reading, date.today())
    return accumulation.accumulate(read_table(table_file(ledger, reading), kinds.TRAFFIC), register)


def expect_rails(scenario: Scenario | Source, *, step_days: float | None = None) -> dict[str, Any]:
    """Work out each policy's breaks, repairs, costs and states over time, with no sampling."""
    return rail_expectation.expect_rails(_loaded(scenario), step_days)


def design_rail_tests(
    scenario: Scenario | Source,
    policy: str | None = None,
    *,
    section: str | None = None,
    target: float | None = None,
    test_km: float | None = None,
) -> dict[str, Any]:
    """Sweep test periods and sensors, invert them, and share a network's `test_km` a year among its sections.

    `target` is in breaks a km a year.
    """
    options = {"policy": policy, "section": section, "target": target, "test_km": test_km}
    return rail_design.design(_loaded(scenario), options)


def transfer_rails(case: Source) -> dict[str, Any]:
    """Give a new line rail stages, from a reference line's and the mechanics of both."""
    notes: list[str] = []
    return rail_transfer.transfer(rail_transfer.read_case(case, notes)[0], notes)


def study_substructure(
    case: Source,
    *,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Give a section's response to a train and its chance of failure, before and after each work."""
    return case_study.study_substructure(load_case(case), workers, progress)


def _loaded(scenario: Scenario | Source) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
