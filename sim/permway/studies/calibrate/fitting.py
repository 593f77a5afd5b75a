"""Learning a railway's parameters from its own records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from permway.errors import InputError
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.table import Table
from permway.files.toml_text import assignments
from permway.rails.fitting import fit_stages
from permway.scenario.register import (
    COUNTS,
    completed,
    component_totals,
    register_problems,
    sections_in,
)
from permway.scenario.track_spec import SectionDefaults, TonnageSpec
from permway.stats.likelihood import NoFitError, log_interval
from permway.stats.survival import Lifetimes, fit_weibull, lack_of_fit
from permway.stats.weibull import cumulative_hazard
from permway.studies.calibrate import observations
from permway.studies.calibrate.fitted_laws import (
    extrapolation,
    law_figures,
    rounded,
    scenario_keys,
    survival_plot,
    weaknesses,
)
from permway.studies.documents import Document, figure, heading
from permway.studies.inputs import Register, kinds_named
from permway.tonnage.curves import intact
from permway.tonnage.fitting import coefficient_of, fit_line, fit_power_law
from permway.track.known import COMPONENTS
from permway.track.reports import RAIL_STATES
from permway.validation import Spec, validated

FITTABLE = (kinds.SURVEY, kinds.RAILS, kinds.DEFECT_COUNTS, kinds.LIFETIMES)


class RailOptions(Spec):
    """How rail histories are to be fitted. The chances are those of one inspection."""

    by_tonnage: bool = False
    detect_x1: Annotated[float, Field(gt=0, le=1)] | None = None
    detect_x2: Annotated[float, Field(gt=0, le=1)] | None = None


def rail_options(by_tonnage: bool, detect_x1: float | None, detect_x2: float | None) -> RailOptions:
    return validated(
        RailOptions,
        {"by_tonnage": by_tonnage, "detect_x1": detect_x1, "detect_x2": detect_x2},
        "the options",
    )


@dataclass
class _Findings:
    """`warnings` say that a fit should not be relied on, and `keys` are for the scenario's table `table`."""

    table: str = "sleepers"
    fits: Document = field(default_factory=dict)
    keys: Document = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    log_likelihood: float = 0.0

    def block(self) -> str:
        lines = [
            *(f"# WARNING: {warning}" for warning in self.warnings),
            f"[{self.table}]",
            *assignments(self.keys),
        ]
        return "\n".join([*lines, *(f"# {remark}" for remark in self.remarks)]) + "\n"


def fit(
    files: Sequence[TableFile],
    kind: str | None,
    surveyed: Sequence[date],
    register: Register,
    rails: RailOptions,
) -> Document:
    tables = _tables(files, kind, surveyed)
    table, found = tables[0], _Findings()
    try:
        if table.header.kind is kinds.SURVEY:
            _life(
                found,
                observations.sleeper_lifetimes(tables, register.sleeper_layout, found.notes),
                "years",
            )
            found.keys["neighbour_wear"] = [1, 1]
            found.remarks.append(
                "The fitted life already includes whatever wear failed neighbours caused.",
            )
        elif table.header.kind is kinds.RAILS:
            _rail_stages(found, table, register, rails)
        elif table.header.kind is kinds.DEFECT_COUNTS:
            _tonnage_curves(found, table)
        else:
            _life(found, *observations.lifetimes_in(table))
    except NoFitError as cause:
        raise InputError(
            f"{table.source}: the data cannot support a fit: {cause}. Add more failures, at varied ages",
        ) from None
    only = next(iter(found.fits.values())) if len(found.fits) == 1 else {}
    return heading("fit") | {
        "kind": table.header.kind.name,
        **{key: only[key] for key in ("shape", "scale") if key in only},
        "log_likelihood": found.log_likelihood,
        "supported": not found.warnings,
        "warnings": found.warnings,
        "notes": [
            *register.notes,
            *(note for table in tables for note in table.labelled_notes()),
            *found.notes,
        ],
        "fits": found.fits,
        "toml": found.block(),
    }


def _tables(files: Sequence[TableFile], kind: str | None, surveyed: Sequence[date]) -> list[Table]:
    if not files or (surveyed and len(surveyed) != len(files)):
        raise InputError(
            f"there are {len(files)} files and {len(surveyed)} --surveyed dates; give one for each file",
        )
    if surveyed:
        dated = [
            {"set": file.reading.set | {"date": day.isoformat()}}
            for file, day in zip(files, surveyed, strict=True)
        ]
        files = [
            replace(file, reading=file.reading.model_copy(update=d))
            for file, d in zip(files, dated, strict=True)
        ]
    first = read_table(files[0], *kinds_named(kind, FITTABLE))
    if len(files) > 1 and first.header.kind is not kinds.SURVEY:
        raise InputError(
            f"{first.source}: only surveys can be given as several files; put these rows in one",
        )
    return [first, *(read_table(file, kinds.SURVEY) for file in files[1:])]


def _life(found: _Findings, data: Lifetimes, unit: str) -> None:
    law, found.log_likelihood = fit_weibull(data)
    found.fits["life"] = law_figures(law, unit, data.failures) | {"plot": survival_plot(data, law)}
    found.warnings += weaknesses("the life", law, data.failures)
    if lack_of_fit(data, law) < 0.001:
        found.warnings.append(
            "The failures do not follow a Weibull law; see the plot, and fit different types apart.",
        )
    found.notes += extrapolation("the life", law, data.oldest, unit)
    if unit == "MGT":
        found.table, found.keys["ok"] = "rails", scenario_keys(law, "scale_mgt")
    else:
        found.keys["life"] = scenario_keys(law, "scale_years")


def _rail_stages(found: _Findings, table: Table, register: Register, rails: RailOptions) -> None:
    network = register.sleeper_layout.network if register.sleeper_layout else None
    lives = observations.rail_lives(table, network, found.notes, by_tonnage=rails.by_tonnage)
    if not len(lives.entry):
        raise NoFitError("no element was ever seen Ok, so list the sound ones too")
    unit, found.table = "MGT" if rails.by_tonnage else "months", "rails"
    laws, found.log_likelihood = fit_stages(lives, rails.detect_x1 or 1.0, rails.detect_x2 or 1.0)
    for stage, law in enumerate(laws):
        name, stays = RAIL_STATES[stage], lives.stays(stage)
        found.fits[name] = law_figures(law, unit, stays.failures) | {
            "plot": survival_plot(stays, law),
        }
        found.keys[name] = scenario_keys(law, f"scale_{unit.lower()}")
        found.warnings += weaknesses(name, law, stays.failures)
        found.notes += extrapolation(name, law, stays.oldest, unit)
    for name in RAIL_STATES[len(laws) : -1]:
        found.warnings.append(
            f"The data cannot support a fit for {name}: too few cracks were seen to leave that state.",
        )
    found.remarks.append("Set element_m to the length of rail that each row stands for.")
    found.notes.append(
        "Every element is taken to be listed; leaving out sound ones makes Ok look shorter.",
    )
    if rails.detect_x1 is None or rails.detect_x2 is None:
        found.warnings.append(
            "Missed cracks make Ok look longer and X1 shorter. Say how often an inspection finds each state with "
            "--detect-x1 and --detect-x2; 1 means that it never misses.",
        )
    elif min(rails.detect_x1, rails.detect_x2) < 1:
        if len(laws) == 1:
            found.warnings.append(
                "With no fit for x1, the fit for ok cannot allow for missed cracks, and is too long.",
            )
        found.notes.append(
            "The observed curves make no allowance for missed cracks, so they differ from the fits.",
        )


def _tonnage_curves(found: _Findings, table: Table) -> None:
    """Counts are since renewal, so a section that is counted again adds only its new defects."""
    table.require("tonnage_mgt")
    sections, spec = (
        completed(sections_in(table, date.today(), repeats=True), SectionDefaults()),
        TonnageSpec(),
    )
    if problems := register_problems(sections, spec, ["length_km"], repeats=True):
        raise InputError(f"{table.source}: {problems[0]}")
    found.table = "tonnage"
    mgt, name = table.numbers["tonnage_mgt"], table.labels["section"].codes
    units = np.array([component_totals(section, spec) for section in sections])
    counts = np.column_stack([table.number(column) for column in COUNTS])
    for number, component in enumerate(COMPONENTS):
        rows = np.flatnonzero(~np.isnan(counts[:, number]) & (mgt > 0))
        if not len(rows):
            continue
        rows = rows[np.lexsort((mgt[rows], name[rows]))]
        again = np.diff(name[rows], prepend=-1) == 0
        since, added = (
            np.roll(mgt[rows], 1) * again,
            counts[rows, number] - np.roll(counts[rows, number], 1) * again,
        )
        wrong = np.isin(np.arange(len(table)), rows[(added < 0) | (since == mgt[rows])])
        table.doubt(
            wrong,
            COUNTS[number],
            "must rise with the section's tonnage; give each count as the total since renewal",
        )
        table.settle()
        try:
            law, log_likelihood = fit_power_law(
                name[rows],
                since,
                mgt[rows],
                added,
                units[rows, number],
            )
            coefficient, error = coefficient_of(law)
            interval = list(log_interval(coefficient, error))
        except (ArithmeticError, np.linalg.LinAlgError) as cause:
            found.warnings.append(f"The data cannot support a fit for {component}: {cause}.")
            continue
        along = np.linspace(0, mgt[rows].max(), 101)
        observed = {
            "x": mgt[rows].tolist(),
            "y": (counts[rows, number] / units[rows, number]).tolist(),
        }
        found.fits[component] = law_figures(law, "MGT", int(added.sum())) | {
            "coefficient": coefficient,
            "coefficient_interval": interval,
            "plot": {
                "observed": observed,
                "fitted": {
                    "x": along.tolist(),
                    "y": cumulative_hazard(law.shape, law.scale, along).tolist(),
                },
            },
        }
        found.keys[component] = {
            "coefficient": rounded(coefficient, 7),
            "exponent": rounded(law.shape, 7),
        }
        found.warnings += weaknesses(component, law, int(added.sum()))
        found.log_likelihood += log_likelihood
    if not found.fits:
        raise NoFitError("no component has defects at two or more tonnages")
    counted = ~np.isnan(counts).all(axis=1)
    intercept, loss, r_squared = fit_line(mgt[counted], intact(counts / units)[counted])
    if loss > 0:
        found.remarks.append(
            f"If these defects still stand in maintained track, rank by their line (r2 = {figure(r_squared, 2)}):",
        )
        line = {
            "maintained_intercept": rounded(intercept),
            "maintained_loss_per_mgt": rounded(loss),
        }
        found.remarks += assignments(
            line | {"maintained_range_mgt": [rounded(mgt.min(), 3), rounded(mgt.max(), 3)]},
        )
