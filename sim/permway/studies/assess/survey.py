"""Answering one sleeper survey with the decision function."""

from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from permway.decision.decide import decide
from permway.decision.policy import Policy
from permway.errors import InputError, quoted
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.survey import Survey, latest_state, read_survey_rows
from permway.files.table import Table
from permway.scenario.fields import Shape
from permway.scenario.policies import ASSUMED_CLUSTER_PRICES, is_unpriced, sleeper_rule
from permway.scenario.policy_spec import Costs, RuleSpec
from permway.scenario.track_spec import LifeYears, SegmentSize
from permway.sleepers.account import SegmentAccount
from permway.sleepers.settings import SEGMENT, Replacement, SleeperModel, SleeperRule
from permway.studies.documents import Document, heading
from permway.studies.inputs import Register
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import SleeperReport
from permway.track.units import YEAR
from permway.validation import validated

# The timber sleepers of Zhao et al. 2007, Table 1.
SHAPE, SCALE_YEARS, HORIZON_YEARS = 3.0, 20.0, 1.0
ILLUSTRATIVE_COSTS = {"sleeper_immediate": 250, "sleeper_major": 110, "immediate_visit": 150}


class _Options(RuleSpec):
    shape: Shape = SHAPE
    scale_years: LifeYears = SCALE_YEARS
    horizon_years: Annotated[float, Field(ge=0, le=200)] = HORIZON_YEARS
    replacement: Replacement = "new"
    segment: SegmentSize = SEGMENT
    costs: Costs | None = None


def decide_on(file: TableFile, given: dict[str, Any], register: Register, on: date) -> Document:
    options = validated(
        _Options,
        {key: value for key, value in given.items() if value is not None},
        "the options",
    )
    costs = options.costs or Costs(**ILLUSTRATIVE_COSTS)
    table = read_table(file, kinds.SURVEY)
    survey = latest_state(
        table,
        read_survey_rows(table, register.sleeper_layout, on),
        register.sleeper_layout,
    )
    _fill_ages(survey, table, register)
    layout = Layout(
        [Section(name, 0.0, sleepers) for name, sleepers in survey.sleepers.items()],
        options.segment,
    )
    known = KnownTrack(layout, -survey.age_years * YEAR, np.zeros(len(layout.sections)))
    next_major = round(options.horizon_years * YEAR)
    report = SleeperReport(
        0,
        layout.every_section,
        np.flatnonzero(survey.failed),
        known.tonnage_mgt,
        next_major=next_major,
    )
    known.record(report)
    rule = sleeper_rule(options, costs)
    decision = decide(
        known,
        Policy(SleeperModel(options.shape, options.scale_years, options.replacement), rule),
        report,
    )

    edges = layout.segments.section.searchsorted(np.arange(len(layout.sections) + 1)).tolist()
    later = decision.work.sleepers_later
    waiting = np.split(later, later.searchsorted(layout.sleeper_starts[1:-1]))
    sections = [
        {"section": section.name, "sleepers": section.sleepers}
        | _section(decision.accounts[edges[number] : edges[number + 1]], rule)
        | {"wait": list(layout.sleeper_numbers(number, waiting[number]))}
        | _located(survey, layout.sleepers_of(number))
        for number, section in enumerate(layout.sections)
    ]
    settings = options.model_dump(exclude={"costs", "cluster_2_price", "cluster_3_price"})
    if rule.name == "risk-priced":
        settings["prices"] = vars(rule.prices).copy()
    return heading("decision") | {
        "settings": settings,
        "notes": [*register.notes, *table.labelled_notes(), *_notes(options, costs)],
        "sections": sections,
    }


def _fill_ages(survey: Survey, table: Table, register: Register) -> None:
    """Take the ages that the survey lacks from the register, or from its own rows if it lists only failed ones."""
    given, first = {section.section: section.sleeper_age_years for section in register.sections}, 0
    for name, count in survey.sleepers.items():
        ages, first = survey.age_years[first : first + count], first + count
        if not (unknown := np.isnan(ages)).any():
            continue
        if span := given.get(name):
            ages[unknown], note = (
                span[1],
                "Ages that it lacks are the register's, and of a range the highest.",
            )
        elif not unknown.all():
            ages[unknown], note = (
                np.nanmax(ages),
                "Unlisted sleepers are taken to be as old as the oldest listed.",
            )
        else:
            mend = "add a column of ages or years laid, pass --set age_years=N, or name a register with --sections"
            raise InputError(
                f"{table.source}: there is no age_years for the sleepers of {quoted(name)}; {mend}",
            )
        table.notes += [note] * (note not in table.notes)


def _located(survey: Survey, section: slice) -> Document:
    """Where the failed sleepers are, for a survey that says."""
    failed = np.flatnonzero(survey.failed[section])
    places = {name: km[section][failed].tolist() for name, km in survey.located.items()}
    found = [
        {"sleeper": sleeper + 1} | {name: km[at] for name, km in places.items() if km[at] == km[at]}
        for at, sleeper in enumerate(failed.tolist() if places else [])
    ]
    return {"located": found} if places else {}


def _section(accounts: tuple[SegmentAccount, ...], rule: SleeperRule) -> Document:
    segments = [_segment(account, rule) for account in accounts]
    horizons = [account.holds_years for account in accounts if account.holds_years is not None]
    return {
        "feasible": all(account.feasible for account in accounts),
        "targets_met": all(segment["targets_met"] for segment in segments),
        "longest_horizon_years": min(horizons, default=None),
        "proven": all(account.proven for account in accounts) if rule.name == "optimal" else None,
        "replace": [step.sleeper for account in accounts for step in account.steps],
        **{
            when: {r: min(segment[when][r] for segment in segments) for r in ("r2", "r3")}
            for when in ("before", "after")
        },
        "segments": segments,
    }


def _segment(account: SegmentAccount, rule: SleeperRule) -> Document:
    return {
        "first": account.first,
        "last": account.last,
        "feasible": account.feasible,
        "targets_met": account.after.r2 >= rule.performance and account.after.r3 >= rule.safety,
        "longest_horizon_years": account.holds_years,
        "before": account.before._asdict(),
        "steps": [step._asdict() for step in account.steps],
        "after": account.after._asdict(),
    }


def _notes(options: _Options, costs: Costs) -> list[str]:
    notes = []
    if options.sleeper_rule == "risk-priced" and options.costs is None:
        listed = ", ".join(f"{key}={value}" for key, value in ILLUSTRATIVE_COSTS.items())
        notes.append(
            f"No costs were given, so these illustrations are used: {listed}. Give yours with --cost.",
        )
    if options.sleeper_rule == "risk-priced" and is_unpriced(options, costs):
        two, three = ASSUMED_CLUSTER_PRICES
        notes.append(
            f"Clusters are assumed to be worth {two} and {three} immediate replacements; set cluster_2 and cluster_3.",
        )
    return notes
