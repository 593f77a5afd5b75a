"""Learning a railway's parameters from its own records. The kind of table decides which.

What is fitted is a law: a Weibull distribution of lifetimes. A rail has one for each of its stages,
Ok, X1 and X2, and the time that it spends in a stage is its stay there.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated

from pydantic import Field

from permway.errors import InputError
from permway.files import kinds
from permway.files.reader import read_table
from permway.files.reading import TableFile
from permway.files.table import Table
from permway.rails.fitting import fit_stages
from permway.stats.likelihood import NoFitError
from permway.stats.survival import Lifetimes, fit_weibull, lack_of_fit
from permway.studies.calibrate.defect_counts import fit_tonnage_curves
from permway.studies.calibrate.fitted_laws import (
    FitResult,
    extrapolation_notes,
    law_figures,
    law_settings,
    support_warnings,
    survival_plot,
)
from permway.studies.calibrate.observations import read_lifetimes, read_sleeper_lifetimes
from permway.studies.calibrate.rail_histories import read_rail_lives
from permway.studies.documents import Document, document_header
from permway.studies.inputs import Register, select_table_kinds
from permway.track.reports import BROKEN, RAIL_STATES
from permway.validation import Spec, validated

_FITTABLE_KINDS = (kinds.SURVEY, kinds.RAILS, kinds.DEFECT_COUNTS, kinds.LIFETIMES)
_LEAST_P_VALUE = 0.001  # under this, the failures are taken not to follow a Weibull law


class RailOptions(Spec):
    """How rail histories are to be fitted. The chances are those of one inspection."""

    by_tonnage: bool = False
    detect_x1: Annotated[float, Field(gt=0, le=1)] | None = None
    detect_x2: Annotated[float, Field(gt=0, le=1)] | None = None


def rail_options(by_tonnage: bool, detect_x1: float | None, detect_x2: float | None) -> RailOptions:
    """Return the options for a fit of rail histories, once they are checked."""
    options = {"by_tonnage": by_tonnage, "detect_x1": detect_x1, "detect_x2": detect_x2}
    return validated(RailOptions, options, "the options")


def fit(
    files: Sequence[TableFile],
    kind: str | None,
    surveyed: Sequence[date],
    register: Register,
    rails: RailOptions,
) -> Document:
    """Return the laws that fit a table, with a block of settings to paste into a scenario.

    Args:
        files: One table, or several sleeper surveys.
        kind: The kind of table, if the user names it.
        surveyed: A date for each file, or none if the tables have their own.
        register: The sections on which rows are placed.
        rails: The options for rail histories.
    """
    tables = _read_tables(files, kind, surveyed)
    try:
        result = _fit_tables(tables, register, rails)
    except NoFitError as cause:
        raise InputError(
            f"{tables[0].source}: the data cannot support a fit: {cause}. "
            "Add more failures, at varied ages",
        ) from None

    document = document_header("fit") | {"kind": tables[0].header.kind.name}
    if len(result.fits) == 1:
        (only_fit,) = result.fits.values()
        document |= {"shape": only_fit["shape"], "scale": only_fit["scale"]}
    table_notes = [note for table in tables for note in table.labelled_notes()]
    return document | {
        "log_likelihood": result.log_likelihood,
        "supported": not result.warnings,
        "warnings": result.warnings,
        "notes": [*register.notes, *table_notes, *result.notes],
        "fits": result.fits,
        "toml": result.to_toml(),
    }


def _read_tables(
    files: Sequence[TableFile],
    kind: str | None,
    surveyed: Sequence[date],
) -> list[Table]:
    if not files or (surveyed and len(surveyed) != len(files)):
        raise InputError(
            f"there are {len(files)} files and {len(surveyed)} --surveyed dates; "
            "give one for each file",
        )
    if surveyed:
        files = [_with_date(file, day) for file, day in zip(files, surveyed, strict=True)]
    first = read_table(files[0], *select_table_kinds(kind, _FITTABLE_KINDS))
    if len(files) > 1 and first.header.kind is not kinds.SURVEY:
        raise InputError(
            f"{first.source}: only surveys can be given as several files; put these rows in one",
        )
    return [first, *(read_table(file, kinds.SURVEY) for file in files[1:])]


def _with_date(file: TableFile, day: date) -> TableFile:
    """Return a file that is to be read as if every row had this date."""
    fixed_values = file.reading.set | {"date": day.isoformat()}
    return replace(file, reading=file.reading.model_copy(update={"set": fixed_values}))


def _fit_tables(tables: list[Table], register: Register, rails: RailOptions) -> FitResult:
    table = tables[0]
    if table.header.kind is kinds.SURVEY:
        return _fit_sleeper_life(tables, register)
    if table.header.kind is kinds.RAILS:
        return _fit_rail_stages(table, register, rails)
    if table.header.kind is kinds.DEFECT_COUNTS:
        return fit_tonnage_curves(table)
    lifetimes, unit = read_lifetimes(table)
    return _fit_life(lifetimes, unit)


def _fit_life(lifetimes: Lifetimes, unit: str) -> FitResult:
    """Fit one Weibull law. In years it is a sleeper's life, and in MGT a rail's stay in Ok."""
    law, log_likelihood = fit_weibull(lifetimes)
    if unit == "MGT":
        result = FitResult("rails", settings={"ok": law_settings(law, "scale_mgt")})
    else:
        result = FitResult("sleepers", settings={"life": law_settings(law, "scale_years")})
    result.log_likelihood = log_likelihood
    result.fits["life"] = law_figures(law, unit, lifetimes.failures)
    result.fits["life"]["plot"] = survival_plot(lifetimes, law)

    result.warnings += support_warnings("the life", law, lifetimes.failures)
    if lack_of_fit(lifetimes, law) < _LEAST_P_VALUE:
        result.warnings.append(
            "The failures do not follow a Weibull law; "
            "see the plot, and fit different types apart.",
        )
    result.notes += extrapolation_notes("the life", law, lifetimes.oldest, unit)
    return result


def _fit_sleeper_life(surveys: list[Table], register: Register) -> FitResult:
    survey_notes: list[str] = []
    lifetimes = read_sleeper_lifetimes(surveys, register.sleeper_layout, survey_notes)
    result = _fit_life(lifetimes, "years")
    result.notes = survey_notes + result.notes
    # Factors of 1 mean that a sleeper ages no faster beside one failed neighbour, or two.
    result.settings["neighbour_wear"] = [1, 1]
    result.comments.append(
        "The fitted life already includes whatever wear failed neighbours caused.",
    )
    return result


def _fit_rail_stages(table: Table, register: Register, options: RailOptions) -> FitResult:
    """Fit the stays in Ok, X1 and X2. Skip any stage that too few cracks were seen to leave."""
    result = FitResult("rails")
    network = register.sleeper_layout.network if register.sleeper_layout else None
    lives = read_rail_lives(table, network, result.notes, by_tonnage=options.by_tonnage)
    if not len(lives.entry):
        raise NoFitError("no element was ever seen Ok, so list the sound ones too")
    detect_x1 = options.detect_x1 or 1.0
    detect_x2 = options.detect_x2 or 1.0
    laws, result.log_likelihood = fit_stages(lives, detect_x1, detect_x2)

    unit = "MGT" if options.by_tonnage else "months"
    for stage, law in enumerate(laws):
        name = RAIL_STATES[stage]
        stays = lives.stays(stage)
        result.fits[name] = law_figures(law, unit, stays.failures)
        result.fits[name]["plot"] = survival_plot(stays, law)
        result.settings[name] = law_settings(law, f"scale_{unit.lower()}")
        result.warnings += support_warnings(name, law, stays.failures)
        result.notes += extrapolation_notes(name, law, stays.oldest, unit)
    for name in RAIL_STATES[len(laws) : BROKEN]:
        result.warnings.append(
            f"The data cannot support a fit for {name}: "
            "too few cracks were seen to leave that state.",
        )

    result.comments.append("Set element_m to the length of rail that each row stands for.")
    result.notes.append(
        "Every element is taken to be listed; leaving out sound ones makes Ok look shorter.",
    )
    _add_cautions_on_misses(result, options)
    return result


def _add_cautions_on_misses(result: FitResult, options: RailOptions) -> None:
    """Say how cracks that the inspections missed bear on a fit of the rail stages."""
    if options.detect_x1 is None or options.detect_x2 is None:
        result.warnings.append(
            "Missed cracks make Ok look longer and X1 shorter. "
            "Say how often an inspection finds each state with --detect-x1 and --detect-x2; "
            "1 means that it never misses.",
        )
    elif min(options.detect_x1, options.detect_x2) < 1:
        if "x1" not in result.fits:
            result.warnings.append(
                "With no fit for x1, the fit for ok cannot allow for missed cracks, "
                "and is too long.",
            )
        result.notes.append(
            "The observed curves make no allowance for missed cracks, "
            "so they differ from the fits.",
        )
