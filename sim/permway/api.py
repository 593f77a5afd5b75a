"""The public functions. Each returns the document that its command prints with `--json`."""

import os
from collections.abc import Callable
from datetime import date
from typing import Any

from permway.files.numbers import Decimal
from permway.files.table import Reading
from permway.scenario.load import Scenario, Source, load_scenario
from permway.sleepers.reliability import reliability
from permway.sleepers.settings import SEGMENT, Replacement, RuleName, SleeperRule
from permway.studies import comparison, ranking, single_run, survey

__all__ = ["compare", "decide", "load_scenario", "rank", "reliability", "simulate"]


def compare(
    scenario: Scenario | Source,
    *,
    seed: int | None = None,
    replications: int | None = None,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Run every policy of a scenario on the same random track, and compare each with the baseline.

    `progress` is called with the runs done and the runs in all. With `workers` above 1, call this from
    under `if __name__ == "__main__":`. The answer is the same for any number of workers.
    """
    return comparison.compare(_loaded(scenario).overridden(seed, replications), workers, progress).document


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
    return single_run.simulate(_loaded(scenario).overridden(seed), policy, replication, on_event, on_order).document


def decide(
    survey_file: str | os.PathLike[str],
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
    encoding: str | None = None,
    decimal: Decimal | None = None,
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
    return survey.decide_on(survey_file, options, Reading(encoding, decimal))


def rank(
    sections: str | os.PathLike[str],
    /,
    *,
    scenario: Source | None = None,
    on: date | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> dict[str, Any]:
    """Rank the sections of a table or a scenario, worst first, as of the date `on` (by default today).

    `scenario` supplies [tonnage], [section_defaults] and tonnage_growth for a table.
    """
    return ranking.rank_sections(sections, scenario, on, Reading(encoding, decimal))


def _loaded(scenario: Scenario | Source) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
