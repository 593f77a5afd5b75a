"""Deciding which of a survey's failed sleepers must be replaced now, and which can wait.

A survey lists the sleepers that an inspection found failed. They are put to the same decision
function as the simulator and the live service use. `r2` and `r3` are a segment's chances of having
no two, and no three, failed sleepers in a row by the next campaign. A rule's `performance` and
`safety` are its targets for those two.
"""

import math
from collections.abc import Iterator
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
from permway.sleepers.explanation import SegmentExplanation
from permway.sleepers.settings import (
    DEFAULT_SEGMENT_SLEEPERS,
    Replacement,
    SleeperModel,
    SleeperRule,
)
from permway.studies.documents import Document, document_header
from permway.studies.inputs import Register
from permway.track.known import KnownTrack
from permway.track.layout import Layout, Section
from permway.track.reports import SleeperReport
from permway.track.units import YEAR
from permway.validation import validated

# The defaults. The Weibull life is that of the timber sleepers of Zhao et al. 2007, Table 1.
SHAPE = 3.0
SCALE_YEARS = 20.0
HORIZON_YEARS = 1.0

_ILLUSTRATIVE_COSTS = {"sleeper_immediate": 250, "sleeper_major": 110, "immediate_visit": 150}
_NOW = 0  # the time of the survey


class _Options(RuleSpec):
    """The options of `permway decide`. The horizon is the time until the next major campaign."""

    shape: Shape = SHAPE
    scale_years: LifeYears = SCALE_YEARS
    horizon_years: Annotated[float, Field(ge=0, le=200)] = HORIZON_YEARS
    replacement: Replacement = "new"
    segment: SegmentSize = DEFAULT_SEGMENT_SLEEPERS
    costs: Costs | None = None


def decide_on_survey(
    file: TableFile,
    raw_options: dict[str, Any],
    register: Register,
    on: date,
) -> Document:
    """Return each section's work list, with the reasons. An option that is None has its default."""
    stated_options = {key: value for key, value in raw_options.items() if value is not None}
    options = validated(_Options, stated_options, "the options")
    costs = options.costs or Costs(**_ILLUSTRATIVE_COSTS)

    table = read_table(file, kinds.SURVEY)
    rows = read_survey_rows(table, register.sleeper_layout, on)
    survey = latest_state(table, rows, register.sleeper_layout)
    _fill_ages(survey, table, register)

    rule = sleeper_rule(options, costs)
    sections = list(_decide_sections(survey, options, rule))
    settings = options.model_dump(exclude={"costs", "cluster_2_price", "cluster_3_price"})
    if rule.name == "risk-priced":
        settings["prices"] = vars(rule.prices).copy()
    return document_header("decision") | {
        "settings": settings,
        "notes": [*register.notes, *table.labelled_notes(), *_price_notes(options, costs)],
        "sections": sections,
    }


def _fill_ages(survey: Survey, table: Table, register: Register) -> None:
    """Fill in the ages that a survey lacks, from the register or else from its other rows."""
    registered_ages = {section.section: section.sleeper_age_years for section in register.sections}
    start = 0
    for name, sleepers in survey.sleepers.items():
        ages_years = survey.age_years[start : start + sleepers]  # a view, so it is filled in place
        start += sleepers
        is_unknown = np.isnan(ages_years)
        if not is_unknown.any():
            continue

        age_range = registered_ages.get(name)
        if age_range:
            _, oldest = age_range
            note = "Ages that it lacks are the register's, and of a range the highest."
        elif not is_unknown.all():  # as when it lists only the failed sleepers
            oldest = np.nanmax(ages_years)
            note = "Unlisted sleepers are taken to be as old as the oldest listed."
        else:
            raise InputError(
                f"{table.source}: there is no age_years for the sleepers of {quoted(name)}; "
                "add a column of ages or years laid, pass --set age_years=N, "
                "or name a register with --sections",
            )
        ages_years[is_unknown] = oldest
        if note not in table.notes:
            table.notes.append(note)


def _decide_sections(survey: Survey, options: _Options, rule: SleeperRule) -> Iterator[Document]:
    """Put the survey to the decision function as one report, and yield each section's answer."""
    length_km = 0.0  # a decision on sleepers goes by their number alone
    sections = [Section(name, length_km, sleepers) for name, sleepers in survey.sleepers.items()]
    layout = Layout(sections, options.segment)
    times_laid = -survey.age_years * YEAR  # in seconds, and negative since they are before _NOW
    tonnage_mgt = np.zeros(len(sections))
    known = KnownTrack(layout, times_laid, tonnage_mgt)
    report = SleeperReport(
        _NOW,
        layout.every_section,
        np.flatnonzero(survey.failed),
        known.tonnage_mgt,
        next_major=round(options.horizon_years * YEAR),
    )
    known.record(report)
    model = SleeperModel(options.shape, options.scale_years, options.replacement)
    decision = decide(known, Policy(model, rule), report)

    # The decision covers the whole survey, so cut its segments and its sleepers into sections.
    segment_starts = layout.segments.section.searchsorted(np.arange(len(sections) + 1)).tolist()
    can_wait = decision.work.sleepers_later
    can_wait_by_section = np.split(can_wait, can_wait.searchsorted(layout.sleeper_starts[1:-1]))
    for index, section in enumerate(layout.sections):
        accounts = decision.explanations[segment_starts[index] : segment_starts[index + 1]]
        entry = {
            "section": section.name,
            "sleepers": section.sleepers,
            **_section_figures(accounts, rule),
            "wait": list(layout.sleeper_numbers(index, can_wait_by_section[index])),
        }
        if survey.located:
            entry["located"] = list(_locate_failed(survey, layout.sleepers_of(index)))
        yield entry


def _locate_failed(survey: Survey, section_sleepers: slice) -> Iterator[Document]:
    """Yield the distance and the chainage of a section's failed sleepers, where they are known."""
    for index in np.flatnonzero(survey.failed[section_sleepers]).tolist():
        location: Document = {"sleeper": index + 1}
        for column, values_km in survey.located.items():
            km = float(values_km[section_sleepers][index])
            if not math.isnan(km):
                location[column] = km
        yield location


def _section_figures(accounts: tuple[SegmentExplanation, ...], rule: SleeperRule) -> Document:
    """Return a section's answer from those of its segments. It is as good as the worst of them."""
    segments = [_segment_entry(account, rule) for account in accounts]
    horizons = [account.holds_years for account in accounts if account.holds_years is not None]

    def lowest_reliabilities(when: str) -> Document:
        return {name: min(segment[when][name] for segment in segments) for name in ("r2", "r3")}

    return {
        "feasible": all(account.feasible for account in accounts),
        "targets_met": all(segment["targets_met"] for segment in segments),
        "longest_horizon_years": min(horizons, default=None),
        "proven": all(account.proven for account in accounts) if rule.name == "optimal" else None,
        "replace": [step.sleeper for account in accounts for step in account.steps],
        "before": lowest_reliabilities("before"),
        "after": lowest_reliabilities("after"),
        "segments": segments,
    }


def _segment_entry(account: SegmentExplanation, rule: SleeperRule) -> Document:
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


def _price_notes(options: _Options, costs: Costs) -> Iterator[str]:
    """Yield a note on any prices that the `risk-priced` rule has had to assume."""
    if options.sleeper_rule != "risk-priced":
        return
    if options.costs is None:
        listed = ", ".join(f"{key}={value}" for key, value in _ILLUSTRATIVE_COSTS.items())
        yield (
            f"No costs were given, so these illustrations are used: {listed}. "
            "Give yours with --cost."
        )
    if is_unpriced(options, costs):
        cluster_2, cluster_3 = ASSUMED_CLUSTER_PRICES
        yield (
            f"Clusters are assumed to be worth {cluster_2} and {cluster_3} immediate replacements; "
            "set cluster_2 and cluster_3."
        )
