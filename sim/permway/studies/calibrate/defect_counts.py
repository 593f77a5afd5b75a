"""Fitting the tonnage curves to a table of the defects that were counted on each section.

There is a curve for each component: rails, sleepers, fastenings and ballast. It gives the share of
that component which has failed, against the traffic carried since the section was renewed.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.errors import InputError
from permway.files.table import Table
from permway.files.toml_text import toml_assignments
from permway.scenario.register import (
    COUNTS,
    complete_sections,
    component_totals,
    read_register_sections,
    register_problems,
)
from permway.scenario.track_spec import SectionDefaults, TonnageSpec
from permway.stats.likelihood import FittedLaw, NoFitError, log_interval
from permway.stats.weibull import cumulative_hazard
from permway.studies.calibrate.fitted_laws import (
    CURVE_POINTS,
    FitResult,
    law_figures,
    rounded,
    support_warnings,
)
from permway.studies.documents import Document, format_number
from permway.tonnage.curves import reliability_from_shares
from permway.tonnage.fitting import coefficient_of, fit_line, fit_power_law
from permway.track.known import COMPONENTS


class _Counts(NamedTuple):
    """The counts of one component's defects, in order of section and then of tonnage.

    Attributes:
        section: A number for the section of each count.
        since_mgt: The tonnage at the section's previous count, or 0 for its first.
        until_mgt: The tonnage at this count.
        new_defects: The defects that arose between those two.
        all_defects: The defects since the section was renewed.
        population: How many of the component the section has.
    """

    section: Ints
    since_mgt: Floats
    until_mgt: Floats
    new_defects: Floats
    all_defects: Floats
    population: Floats


def fit_tonnage_curves(table: Table) -> FitResult:
    """Fit the share of each component that has failed as a power of the tonnage."""
    table.require("tonnage_mgt")
    sections = complete_sections(
        read_register_sections(table, date.today(), repeats=True),
        SectionDefaults(),
    )
    tonnage_spec = TonnageSpec()
    problems = register_problems(sections, tonnage_spec, ["length_km"], repeats=True)
    if problems:
        raise InputError(f"{table.source}: {problems[0]}")

    # These have a row for each of the table's, and a column for each of COMPONENTS.
    populations = np.array([component_totals(section, tonnage_spec) for section in sections])
    defects = np.column_stack([table.number(column) for column in COUNTS])

    result = FitResult("tonnage")
    for index, component in enumerate(COMPONENTS):
        counts = _read_counts(table, COUNTS[index], populations[:, index])
        if counts is not None:
            _fit_component(result, component, counts)
    if not result.fits:
        raise NoFitError("no component has defects at two or more tonnages")
    result.comments += _maintained_line(table.numbers["tonnage_mgt"], defects, populations)
    return result


def _read_counts(table: Table, column: str, populations: Floats) -> _Counts | None:
    """Return the counts in one column, or None if it has none at a tonnage above 0.

    Counts are since renewal, so a section that is counted again adds only its new defects.
    """
    tonnage_mgt = table.numbers["tonnage_mgt"]
    section = table.labels["section"].codes
    defects = table.number(column)
    rows = np.flatnonzero(~np.isnan(defects) & (tonnage_mgt > 0))
    if not len(rows):
        return None
    rows = rows[np.lexsort((tonnage_mgt[rows], section[rows]))]

    is_recount = np.diff(section[rows], prepend=-1) == 0
    since_mgt = np.where(is_recount, np.roll(tonnage_mgt[rows], 1), 0.0)
    new_defects = defects[rows] - np.where(is_recount, np.roll(defects[rows], 1), 0.0)
    does_not_rise = (new_defects < 0) | (since_mgt == tonnage_mgt[rows])
    table.doubt(
        np.isin(np.arange(len(table)), rows[does_not_rise]),
        column,
        "must rise with the section's tonnage; give each count as the total since renewal",
    )
    table.settle()
    return _Counts(
        section=section[rows],
        since_mgt=since_mgt,
        until_mgt=tonnage_mgt[rows],
        new_defects=new_defects,
        all_defects=defects[rows],
        population=populations[rows],
    )


def _fit_component(result: FitResult, component: str, counts: _Counts) -> None:
    """Add one component's curve to the *result*, or a warning if none can be fitted."""
    try:
        law, log_likelihood = fit_power_law(
            counts.section,
            counts.since_mgt,
            counts.until_mgt,
            counts.new_defects,
            counts.population,
        )
        coefficient, log_error = coefficient_of(law)
        coefficient_interval = list(log_interval(coefficient, log_error))
    except (ArithmeticError, np.linalg.LinAlgError) as cause:
        result.warnings.append(f"The data cannot support a fit for {component}: {cause}.")
        return

    failures = int(counts.new_defects.sum())
    result.fits[component] = law_figures(law, "MGT", failures) | {
        "coefficient": coefficient,
        "coefficient_interval": coefficient_interval,
        "plot": _plot(counts, law),
    }
    result.settings[component] = {
        "coefficient": rounded(coefficient, 7),
        "exponent": rounded(law.shape, 7),
    }
    result.warnings += support_warnings(component, law, failures)
    result.log_likelihood += log_likelihood


def _plot(counts: _Counts, law: FittedLaw) -> Document:
    """Return the share failed against the tonnage, as observed and as fitted."""
    observed_shares = counts.all_defects / counts.population
    curve_mgt = np.linspace(0, counts.until_mgt.max(), CURVE_POINTS)
    # The power law, (tonnage / scale) ** shape, has the same form as a Weibull cumulative hazard.
    curve_shares = cumulative_hazard(law.shape, law.scale, curve_mgt)
    return {
        "observed": {"x": counts.until_mgt.tolist(), "y": observed_shares.tolist()},
        "fitted": {"x": curve_mgt.tolist(), "y": curve_shares.tolist()},
    }


def _maintained_line(tonnage_mgt: Floats, defects: Floats, populations: Floats) -> list[str]:
    """Return TOML comments that offer a straight line of reliability against tonnage.

    Sections of maintained track are ranked by such a line. None is offered unless it falls.
    """
    is_counted = ~np.isnan(defects).all(axis=1)
    reliability = reliability_from_shares(defects / populations)
    intercept, loss_per_mgt, r_squared = fit_line(tonnage_mgt[is_counted], reliability[is_counted])
    if not loss_per_mgt > 0:  # true of NaN as well
        return []
    settings = {
        "maintained_intercept": rounded(intercept),
        "maintained_loss_per_mgt": rounded(loss_per_mgt),
        "maintained_range_mgt": [rounded(tonnage_mgt.min(), 3), rounded(tonnage_mgt.max(), 3)],
    }
    advice = (
        "If these defects still stand in maintained track, "
        f"rank by their line (r2 = {format_number(r_squared, 2)}):"
    )
    return [advice, *toml_assignments(settings)]
