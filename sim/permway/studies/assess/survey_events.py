"""Turning an uploaded sleeper survey into an event for each stretch that was inspected.

An event is a message that tells the live service what was found. A visit is the rows of one section
on one date, and is passed around as their indices in the survey.
"""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Ints
from permway.files.survey import SleeperLayout, SurveyRows, read_survey_rows
from permway.files.table import Table
from permway.studies.assess.event_drafts import EventDraft, UploadedTable
from permway.studies.documents import Document

_EVENT_KIND = "sleepers.inspected"
_AGES_IGNORED = "Ages are not taken from a list of failed sleepers."


def survey_events(uploaded: UploadedTable) -> Iterator[EventDraft]:
    """Yield an event for each section and date, or for each unbroken stretch of its sleepers."""
    table = uploaded.table
    sleeper_layout = uploaded.register.sleeper_layout
    assert sleeper_layout is not None
    is_by_distance = "sleeper" not in table  # ask now, since reading the rows numbers them
    survey = read_survey_rows(table, sleeper_layout, uploaded.day)
    times = uploaded.times_of(survey.days)
    row_numbers = table.rows[survey.rows]

    for visit in _visits(survey, times):
        section = survey.names[survey.section[visit[0]]]
        time = int(times[visit[0]])
        if table.reading.failed_only:
            data = _failed_only_data(table, survey, visit)
            yield EventDraft(int(row_numbers[visit[0]]), _EVENT_KIND, section, time, data)
            continue

        offset = _sleepers_before(table, sleeper_layout, survey, visit) if is_by_distance else 0
        for stretch in _unbroken_stretches(table, survey, visit):
            data = _stretch_data(survey, stretch, offset)
            yield EventDraft(int(row_numbers[stretch[0]]), _EVENT_KIND, section, time, data)


def _visits(survey: SurveyRows, times: Ints) -> list[Ints]:
    """Return the indices of the survey's rows for each time and section, in order of sleeper."""
    order = np.lexsort((survey.sleeper, survey.section, times))
    is_next_visit = (np.diff(survey.section[order]) != 0) | (np.diff(times[order]) != 0)
    return np.split(order, np.flatnonzero(is_next_visit) + 1)


def _failed_only_data(table: Table, survey: SurveyRows, visit: Ints) -> Document:
    """Return the event's data for a visit, from a table that lists only the failed sleepers."""
    has_ages = not np.isnan(survey.age_years[visit]).all()
    if has_ages and _AGES_IGNORED not in table.notes:
        table.notes.append(_AGES_IGNORED)
    return {"failed": survey.sleeper[visit][survey.failed[visit]].tolist()}


def _sleepers_before(
    table: Table,
    sleeper_layout: SleeperLayout,
    survey: SurveyRows,
    visit: Ints,
) -> int:
    """Return how many of a section's sleepers lie before the first one that a visit saw.

    This is for a survey that gives distances and no sleeper numbers. Its rows have been numbered
    from 1, wherever the walk began. The answer is capped so that the visit ends within the section.
    """
    first = visit[0]
    section_index = sleeper_layout.network.index_by_name[survey.names[survey.section[first]]]
    per_km = sleeper_layout.per_km[section_index]
    before = table.number("distance_km")[survey.rows[first]] * per_km
    not_seen = sleeper_layout.length_km[section_index] * per_km - survey.sleeper[visit[-1]]
    return round(float(np.nan_to_num(np.clip(before, 0, max(not_seen, 0)))))


def _unbroken_stretches(table: Table, survey: SurveyRows, visit: Ints) -> list[Ints]:
    """Split a visit wherever sleepers are missing from it.

    Such a gap is refused, unless bad rows were skipped, which would explain it.
    """
    after_gaps = np.flatnonzero(np.diff(survey.sleeper[visit]) > 1) + 1
    if len(after_gaps) and not table.skipped:
        table.doubt(
            np.isin(np.arange(len(table)), survey.rows[visit[after_gaps]]),
            "sleeper",
            "comes after a gap; list every sleeper that was inspected, "
            "or pass --failed-only if the others are sound",
        )
        table.settle()
    return np.split(visit, after_gaps)


def _stretch_data(survey: SurveyRows, stretch: Ints, offset: int) -> Document:
    """Return the event's data for a stretch, with *offset* added to the number of each sleeper."""
    numbers = survey.sleeper[stretch] + offset
    data: Document = {
        "failed": numbers[survey.failed[stretch]].tolist(),
        "first": int(numbers[0]),
        "last": int(numbers[-1]),
    }
    ages_years = survey.age_years[stretch]
    if not np.isnan(ages_years).any():
        is_one_age = (ages_years == ages_years[0]).all()
        data["age_years"] = float(ages_years[0]) if is_one_age else ages_years.tolist()
    return data
