"""The public functions, which users reach as `permway.compare` and so on.

Each returns, as a dictionary, the document that its command prints with `--json`. Each raises
InputError for bad input. docs/reference/results.md describes the documents' fields in full, and
docs/reference/tables.md the options for reading a table. docs/glossary.md explains the railway's
words.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from datetime import date
from typing import Any

from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import ReadingSource, load_reading_options
from permway.parallel.process_pool import check_workers
from permway.scenario.load import Scenario, Source
from permway.scenario.load import load_scenario as load_scenario
from permway.sleepers.reliability import reliability as reliability
from permway.sleepers.settings import DEFAULT_SEGMENT_SLEEPERS, Replacement, RuleName, SleeperRule
from permway.stats.lognormal import Lognormals as Lognormals
from permway.studies.assess import ranking, survey
from permway.studies.calibrate import accumulation, checking, fitting
from permway.studies.compare import comparison, single_run
from permway.studies.compare.precision import requested_precision
from permway.studies.compare.sensitivity import study_sensitivity
from permway.studies.inputs import FileName, locate_table, open_register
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
    """Find what each policy of a scenario costs, and at what risk, against the baseline.

    Every policy is simulated with the same random draws, so chance favours none of them. The answer
    is the same for any number of workers, and on any Executor.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        seed: The random seed, in place of the scenario's.
        replications: How many random futures to simulate, in place of the scenario's number.
            With `precision`, it is the most to simulate.
        workers: How many processes to use, or an Executor to run on. With more than 1, make the
            call from under `if __name__ == "__main__":`.
        progress: A function to call with the runs done and the runs in all.
        precision: If given, run until `metric` is known to this share of its mean, such as 0.01.
        metric: The metric that `precision` applies to.

    Returns:
        The `conclusion` in words, and under `policies` each policy's `metrics` and its differences
        `versus_baseline`. Each figure is a `mean`, with `low` and `high` at 95% confidence.
    """
    loaded = _ensure_loaded(scenario).overridden(seed, replications)
    stopping_rule = requested_precision(precision, metric, replications)
    return comparison.compare(loaded, workers, progress, stopping_rule).document


def optimise(
    scenario: Scenario | Source,
    *,
    seconds: float | None = None,
    seed: int | None = None,
    replications: int | None = None,
    workers: int | Executor = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Search for the cheapest policy within the scenario's limits, and confirm it on new futures.

    The scenario's [search] table gives the limits, and the settings that may be varied.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        seconds: The time allowed, in place of that in [search].
        seed: The random seed, in place of the scenario's.
        replications: How many random futures to simulate, in place of the scenario's number.
        workers: How many processes to use, or an Executor to run on. With more than 1, make the
            call from under `if __name__ == "__main__":`.
        progress: A function to call with how much of the work is done, and how much there is.

    Returns:
        The answer as a `sentence`, the `baseline` and the `best` under `policies`, and the `saving`
        as a share of the baseline's cost. `feasible` is false if no policy was shown to meet the
        limits. `toml` is the text of best.toml, a scenario with both policies.
    """
    loaded = _ensure_loaded(scenario).overridden(seed, replications)
    return optimisation.optimise(loaded, workers, progress, seconds).document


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
    """Move each assumption in turn, and find where another policy becomes the preferred one.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        policies: The names of the policies to compare with the baseline. By default they are the
            preferred policy and its nearest rivals.
        vary: Move only the assumptions whose keys begin with one of these, such as "costs".
        swing: The share of its value by which each assumption is moved down and up.
        seed: The random seed, in place of the scenario's.
        replications: How many random futures to simulate, in place of the scenario's number.
        workers: How many processes to use, or an Executor to run on. With more than 1, make the
            call from under `if __name__ == "__main__":`.
        progress: A function to call with how much of the work is done, and how much there is.

    Returns:
        The `preferred` policy, its `lead` over the next cheapest, and the `assumptions`, with the
        widest swing first. Each has the outcome at its `low` and `high` values, and the
        `break_even` values at which another policy takes over.
    """
    if isinstance(policies, str):
        policies = [policies]
    if isinstance(vary, str):
        vary = [vary]
    loaded = _ensure_loaded(scenario).overridden(seed, replications)
    return study_sensitivity(loaded, policies, vary, swing, workers, progress)


def plan(
    scenario: Scenario | Source,
    *,
    budget: float | list[float] | None = None,
    years: int | None = None,
    seconds: float | None = None,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Choose the programme of works that removes most risk within yearly limits.

    `budget`, `years` and `seconds` take the place of the same keys in the scenario's [plan] table.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        budget: The money for each year, as one figure or as a list with one for each year.
        years: How many years to plan.
        seconds: The time allowed for each solve.
        workers: How many processes to use. With more than 1, make the call from under
            `if __name__ == "__main__":`.
        progress: A function to call with how much of the work is done, and how much there is.

    Returns:
        The `jobs`, each with its year, section, work and cost; the total `cost`, `risk_removed` and
        `risk_left`; and the best of the work that is `unfunded`. If the limits do not cover the
        mandatory work, `feasible` is false and `shortfall` says what must be added.
    """
    check_workers(workers)
    overrides = {"budget": budget, "years": years, "seconds": seconds}
    return plan_works(_ensure_loaded(scenario), overrides, workers, progress)


def simulate(
    scenario: Scenario | Source,
    policy: str | None = None,
    *,
    seed: int | None = None,
    replication: int = 1,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    on_order: Callable[[dict[str, Any]], object] | None = None,
) -> dict[str, Any]:
    """Simulate one future of one policy, so that it can be followed event by event.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        policy: The name of the policy. By default it is the baseline.
        seed: The random seed, in place of the scenario's.
        replication: Which of `compare`'s replications to run, counted from 1.
        on_event: A function to call with each event, as a CloudEvent, in time order.
        on_order: A function to call with each work order, in time order.

    Returns:
        The run's totals as `metrics`, and its `cost_by_cause`.
    """
    loaded = _ensure_loaded(scenario).overridden(seed)
    return single_run.simulate(loaded, policy, replication, on_event, on_order).document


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
    segment: int = DEFAULT_SEGMENT_SLEEPERS,
    count_limit: tuple[int, int] | None = None,
    costs: dict[str, float] | None = None,
    work_limit: int = SleeperRule.work_limit,
    reading: ReadingSource = None,
    sections: FileName | None = None,
    sections_reading: ReadingSource = None,
    on: date | None = None,
) -> dict[str, Any]:
    """Say which failed sleepers in a survey to replace now, and which can wait.

    Args:
        survey_file: A table of sleepers with their section, number, state and age, or the name of
            a bundled table.
        rule: "replace-all", "clusters-only", "greedy", "optimal" or "risk-priced".
        shape: The Weibull shape of a sleeper's life.
        scale_years: The Weibull scale of a sleeper's life.
        horizon_years: The time until the next planned round of sleeper replacement.
        performance: The target for R2, the chance of no two failed sleepers in a row.
        safety: The target for R3, the chance of no three failed sleepers in a row.
        replacement: "new", or "serviceable" for a sleeper as old as the one that it replaces.
        segment: The number of sleepers that the targets apply to.
        count_limit: A pair (failed, within). (6, 26) leaves at most 6 failed in any 26 sleepers.
        costs: For "risk-priced", prices under the keys of a scenario's [costs] table.
        work_limit: For "optimal", the comparisons allowed for each segment.
        reading: How to read the table: a dictionary of table options, or a saved mapping's path.
        sections: A register of sections, as a table or a scenario file. It is needed to place rows
            by chainage, or if the survey lists only the failed sleepers.
        sections_reading: The same as `reading`, for the register.
        on: The date to count ages up to, for rows with no date of their own. By default, today.

    Returns:
        An entry in `sections` for each section surveyed. It has the numbers of the sleepers to
        `replace` and of those that can `wait`, and R2 and R3 `before` and `after` the work.
    """
    options: dict[str, object] = {
        "sleeper_rule": rule,
        "shape": shape,
        "scale_years": scale_years,
        "horizon_years": horizon_years,
        "performance": performance,
        "safety": safety,
        "replacement": replacement,
        "segment": segment,
        "count_limit": count_limit,
        "costs": costs,
        "work_limit": work_limit,
    }
    if count_limit:
        options["count_limit"] = dict(zip(("failed", "within"), count_limit, strict=False))
    on = on or date.today()
    file = locate_table(survey_file, reading)
    register = open_register(sections, sections_reading, on)
    return survey.decide_on_survey(file, options, register, on)


def rank(
    sections: FileName,
    /,
    *,
    scenario: Source | None = None,
    on: date | None = None,
    reading: ReadingSource = None,
) -> dict[str, Any]:
    """Rank sections of track by their reliability, worst first.

    Args:
        sections: A register of sections, as a table or a scenario file.
        scenario: For a table, a scenario that supplies [tonnage], [section_defaults],
            [substructure] and `tonnage_growth`.
        on: The date to rank them on. By default, today.
        reading: How to read the table: a dictionary of table options, or a saved mapping's path.

    Returns:
        The `sections`, worst first. Each has its `reliability`, its `class` ("reliable", "plan" or
        "urgent"), and the `next_class_date` on which that is expected to change.
    """
    on = on or date.today()
    document, _input_files = ranking.rank_sections(
        sections,
        scenario,
        on,
        load_reading_options(reading),
    )
    return document


def check(
    file: FileName,
    /,
    *,
    kind: str | None = None,
    reading: ReadingSource = None,
    sections: FileName | None = None,
    sections_reading: ReadingSource = None,
    on: date | None = None,
) -> dict[str, Any]:
    """Show how Permway understands a table, without acting on it.

    Args:
        file: The table, or the name of a bundled one.
        kind: "survey", "sections", "tonnage", "rails", "geometry", "counts", "lifetimes" or
            "soundings". By default it is guessed from the headings.
        reading: How to read the table: a dictionary of table options, or a saved mapping's path.
        sections: A register of sections to place the rows on, as a table or a scenario file.
        sections_reading: The same as `reading`, for the register.
        on: The date to count ages up to, for rows with no date of their own. By default, today.

    Returns:
        The table's `kind`, what each heading was read as (`columns`), a `sample` of rows in
        Permway's units, and a `summary`. Bad rows do not raise an error: `error` has the message
        that the other functions would raise, `bad_rows` has the rows' numbers, `problems` has the
        reasons, and `draft` has the text of any draft mapping.
    """
    on = on or date.today()
    table = locate_table(file, reading)
    register = open_register(sections, sections_reading, on)
    return checking.check(table, kind, register, on)


def fit(
    *files: FileName,
    kind: str | None = None,
    surveyed: Sequence[date] = (),
    by_tonnage: bool = False,
    detect_x1: float | None = None,
    detect_x2: float | None = None,
    reading: ReadingSource = None,
    sections: FileName | None = None,
    sections_reading: ReadingSource = None,
) -> dict[str, Any]:
    """Fit a scenario's lifetimes or defect curves to a railway's own records.

    Args:
        files: A table of lifetimes, sleeper surveys, rail inspections or defect counts. Only
            successive sleeper surveys may come in several files.
        kind: "lifetimes", "survey", "rails" or "counts". By default it is guessed.
        surveyed: The date of each survey file, in order.
        by_tonnage: Whether to fit the stages of a rail's life in MGT, and not in months.
        detect_x1: The chance that one rail inspection finds a small (X1) crack.
        detect_x2: The chance that one rail inspection finds a large (X2) crack.
        reading: How to read the table: a dictionary of table options, or a saved mapping's path.
        sections: A register of sections to place the rows on, as a table or a scenario file.
        sections_reading: The same as `reading`, for the register.

    Returns:
        The `fits`, each with a `shape` and a `scale` and their 95% intervals, and as `toml` a block
        to paste into a scenario. If the fit should not be relied on, `supported` is false and
        `warnings` says why.
    """
    rail_options = fitting.rail_options(by_tonnage, detect_x1, detect_x2)
    register = open_register(sections, sections_reading, date.today())
    tables = [locate_table(file, reading) for file in files]
    return fitting.fit(tables, kind, surveyed, register, rail_options)


def accumulate_tonnage(
    ledger: FileName,
    /,
    *,
    reading: ReadingSource = None,
    sections: FileName | None = None,
    sections_reading: ReadingSource = None,
) -> dict[str, Any]:
    """Work out each section's accumulated and annual tonnage from a monthly ledger.

    Args:
        ledger: A table of the tonnage carried in each month, by section or by range of chainage.
        reading: How to read the table: a dictionary of table options, or a saved mapping's path.
        sections: A register of sections, as a table or a scenario file. With none, the sections
            are those that the ledger names, or else the ranges of its last month.
        sections_reading: The same as `reading`, for the register.

    Returns:
        The `sections`, each with its `tonnage_mgt` over the whole ledger and its `annual_mgt` over
        the last 12 months, and the numbers of any `rows_on_no_section`.
    """
    register = open_register(sections, sections_reading, date.today())
    table = read_table(locate_table(ledger, reading), kinds.TRAFFIC)
    return accumulation.accumulate_tonnage(table, register)


def expect_rails(scenario: Scenario | Source, *, step_days: float | None = None) -> dict[str, Any]:
    """Work out each policy's expected rail breaks, repairs and costs, with no sampling.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        step_days: The model's time step. By default it suits the rail stages and the monitors.

    Returns:
        Under `policies`, each policy's mean `metrics`, the same `yearly` and by section, and the
        share of rail in each of the `states` over time. `left_out` lists whatever the policy has
        that this model cannot represent.
    """
    return rail_expectation.expect_rails(_ensure_loaded(scenario), step_days)


def design_rail_tests(
    scenario: Scenario | Source,
    policy: str | None = None,
    *,
    section: str | None = None,
    target: float | None = None,
    test_km: float | None = None,
) -> dict[str, Any]:
    """Find how often the rails must be tested, and whether an onboard sensor would do as well.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        policy: The name of the policy whose monitors are studied. By default it is the baseline.
        section: The name of the section to study. By default it is that with most breaks a km.
        target: The most broken rails allowed, in breaks a km a year. By default it is the
            policy's own target, or else the US limit of 0.1 a mile.
        test_km: The kilometres of testing a year to share among all the sections. By default it
            is what the policy does now.

    Returns:
        The breaks at a range of `test_periods`, the `longest_period` that meets the target, how
        `sensors` compare with the test car, the `cheapest_mix` of monitors, and the `sharing` of
        the testing that gives the fewest breaks.
    """
    options = {"policy": policy, "section": section, "target": target, "test_km": test_km}
    return rail_design.design_rail_tests(_ensure_loaded(scenario), options)


def transfer_rails(case: Source) -> dict[str, Any]:
    """Estimate the stages of rail life on a line with no records, from those of a reference line.

    The stages are how long a rail lasts with no crack, with a small one and with a large one. The
    reference line's are scaled by how fast a mechanical model says that cracks grow on each line.

    Args:
        case: A TOML file that describes both lines, the name of a bundled one, or a dictionary of
            the same keys.

    Returns:
        The `ratios` of the new line's stages to the reference line's, and the new line's [rails]
        table, as a dictionary in `rails` and as text in `toml`.
    """
    notes: list[str] = []
    case_spec, _case_path = rail_transfer.read_transfer_case(case, notes)
    return rail_transfer.transfer_rail_stages(case_spec, notes)


def study_substructure(
    case: Source,
    *,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Find a section's response to a train and its chance of failure, before and after each work.

    The substructure is the ballast and soil under the sleepers. A work is a way to improve it, such
    as drainage.

    Args:
        case: A TOML file that describes the section's layers and the works to try, the name of a
            bundled one, or a dictionary of the same keys.
        workers: How many processes to use. With more than 1, make the call from under
            `if __name__ == "__main__":`.
        progress: A function to call with how much of the work is done, and how much there is.

    Returns:
        The answer as a `sentence`, the response and the chance of failure in each of the `states`,
        what each of the `works` achieves, and as `toml` the lines to add to a scenario's section.
    """
    return case_study.study_substructure(load_case(case), workers, progress)


def _ensure_loaded(scenario: Scenario | Source) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
