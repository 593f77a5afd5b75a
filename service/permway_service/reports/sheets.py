"""The workbooks of `decide`, `rank`, `tonnage` and `compare`, each as a list of sheets.

A CSV file can hold only one sheet, and gets the first. Long sheets make their rows one at a time,
as they are written.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import TypeAlias

from permway.files.spreadsheets import Sheet
from permway.studies.documents import Document
from permway_service.reports import assumptions
from permway_service.reports.comparison_csv import summary_sheet

Fact: TypeAlias = tuple[str, object]  # a label and a value, for one row of an "About" sheet

_PLACE_COLUMNS = ("distance_km", "chainage_km")
_SEGMENT_COLUMNS = ("first", "last", "feasible", "targets_met", "longest_horizon_years")
_RANKING_COLUMNS = (
    "section",
    "class",
    "reliability",
    "basis",
    "tonnage_mgt",
    "annual_mgt",
    "maintained",
    "unmaintained",
    "observed",
    "substructure_failure_probability",
    "weakest_component",
    "next_class",
)
_NOT_IN_A_REGISTER = ("months", "substructure")
_YEARLY_RISK_COLUMNS = ("broken_rails", "clusters_2", "clusters_3")


def about_sheet(document: Document, facts: Iterable[Fact], name: str = "About") -> Sheet:
    """Return a sheet of these facts, followed by the result's notes and versions."""
    notes = [("note", note) for note in document["notes"]]
    versions = [(key, document[key]) for key in ("permway_version", "format_version")]
    return Sheet(name, ["what", "value"], [*facts, *notes, *versions])


def conclusion_facts(conclusion: Document) -> list[Fact]:
    """Return a study's `sentence` and its further `points`, for `about_sheet`."""
    further_points = [("also", point) for point in conclusion["points"]]
    return [("conclusion", conclusion["sentence"]), *further_points]


def decision_sheets(document: Document) -> list[Sheet]:
    """Return the workbook of `permway decide`.

    `r2` and `r3` are the chances of no two, and no three, failed sleepers in a row.
    """
    sections = document["sections"]
    places = [place for section in sections for place in section.get("located", [])]
    place_columns = [key for key in _PLACE_COLUMNS if any(key in place for place in places)]
    work_header = ["section", "sleeper", *place_columns, "action", "reason"]
    segment_header = [
        "section",
        *_SEGMENT_COLUMNS,
        "r2_before",
        "r3_before",
        "r2_after",
        "r3_after",
    ]
    return [
        Sheet("Work list", work_header, _work_rows(sections, place_columns)),
        Sheet("Segments", segment_header, _segment_rows(sections)),
        about_sheet(document, assumptions.format_settings(document["settings"])),
    ]


def _work_rows(sections: list[Document], place_columns: list[str]) -> Iterator[list[object]]:
    """Yield a row for each failed sleeper. In each section, those to replace now come first."""
    for section in sections:
        place_by_sleeper = {place["sleeper"]: place for place in section.get("located", [])}
        steps = [step for segment in section["segments"] for step in segment["steps"]]
        reason_by_sleeper = {step["sleeper"]: step["reason"] for step in steps}
        for sleeper in [*sorted(reason_by_sleeper), *section["wait"]]:
            place = place_by_sleeper.get(sleeper, {})
            place_cells = [place.get(column) for column in place_columns]
            if sleeper in reason_by_sleeper:
                action_cells = ["replace now", reason_by_sleeper[sleeper]]
            else:
                action_cells = ["wait", "for major maintenance"]
            yield [section["section"], sleeper, *place_cells, *action_cells]


def _segment_rows(sections: list[Document]) -> Iterator[list[object]]:
    for section in sections:
        for segment in section["segments"]:
            yield [
                section["section"],
                *(segment[column] for column in _SEGMENT_COLUMNS),
                segment["before"]["r2"],
                segment["before"]["r3"],
                segment["after"]["r2"],
                segment["after"]["r3"],
            ]


def ranking_sheets(document: Document) -> list[Sheet]:
    """Return the workbook of `permway rank`."""
    header = ["rank", *_RANKING_COLUMNS, "next_class_date", "flags"]
    return [
        Sheet("Ranking", header, _ranking_rows(document["sections"])),
        about_sheet(document, [("date", document["date"])]),
    ]


def _ranking_rows(sections: list[Document]) -> Iterator[list[object]]:
    for rank, section in enumerate(sections, start=1):
        cells = [section[column] for column in _RANKING_COLUMNS]
        iso_date = section["next_class_date"]
        next_class_date = date.fromisoformat(iso_date) if iso_date else None
        yield [rank, *cells, next_class_date, ", ".join(section["flags"])]


def register_sheets(document: Document) -> list[Sheet]:
    """Return the workbook of `permway tonnage`: a table of sections that other commands read."""
    sections = document["sections"]
    keys = dict.fromkeys(key for section in sections for key in section)
    header = [key for key in keys if key not in _NOT_IN_A_REGISTER]
    rows = ([_register_cell(section.get(key)) for key in header] for section in sections)
    months = [(key, document[key]) for key in ("first_month", "last_month")]
    return [Sheet("Sections", header, rows), about_sheet(document, months)]


def _register_cell(value: object) -> object:
    """Return a value as one cell. A range of ages has no one figure, and is left out."""
    if not isinstance(value, list):
        return value
    youngest, oldest = value
    return youngest if youngest == oldest else None


def comparison_sheets(document: Document) -> list[Sheet]:
    """Return the workbook of `permway compare`."""
    first_policy = next(iter(document["policies"].values()))
    causes = list(first_policy["cost_by_cause"])
    undiscounted_columns = [f"{cause}_undiscounted" for cause in causes]
    year_header = ["policy", "year", *undiscounted_columns, *_YEARLY_RISK_COLUMNS, "backlog_cost"]
    section_header = [
        "policy",
        "section",
        "cost",
        "class_at_start",
        "class_at_end",
        "reliability_at_end",
    ]
    return [
        _conclusion_sheet(document),
        summary_sheet(document),
        Sheet("Cost by cause", ["policy", *causes, "cost"], _cause_rows(document)),
        Sheet("By year", year_header, _year_rows(document)),
        Sheet("By section", section_header, _section_rows(document)),
        Sheet("Assumptions", ["key", "value"], _assumption_rows(document)),
    ]


def _conclusion_sheet(document: Document) -> Sheet:
    scenario = document["scenario"]
    facts = [
        *conclusion_facts(document["conclusion"]),
        ("scenario", scenario["name"]),
        ("description", scenario["description"]),
        ("seed", document["seed"]),
    ]
    return about_sheet(document, facts, name="Conclusion")


def _cause_rows(document: Document) -> Iterator[list[object]]:
    for name, policy in document["policies"].items():
        yield [name, *policy["cost_by_cause"].values(), policy["metrics"]["cost"]["mean"]]


def _year_rows(document: Document) -> Iterator[list[object]]:
    for name, policy in document["policies"].items():
        yearly = policy["yearly"]
        costs_by_year = zip(*yearly["cost_undiscounted_by_cause"].values(), strict=True)
        for index, costs in enumerate(costs_by_year):
            risks = [yearly[column][index]["mean"] for column in _YEARLY_RISK_COLUMNS]
            yield [name, index + 1, *costs, *risks, yearly["backlog_cost"][index]]


def _section_rows(document: Document) -> Iterator[list[object]]:
    for name, policy in document["policies"].items():
        for at_start, at_end in zip(document["sections"], policy["sections"], strict=True):
            yield [
                name,
                at_end["section"],
                at_end["cost"],
                at_start["class"],
                at_end["class"],
                at_end["reliability"],
            ]


def _assumption_rows(document: Document) -> Iterator[list[object]]:
    scenario = document["scenario"]
    for table_name, settings in assumptions.scenario_settings(scenario).items():
        for key, value in settings:
            yield [f"{table_name}.{key}", value]
    for policy_name in document["policies"]:
        for key, value in assumptions.policy_settings(scenario, policy_name):
            yield [f"{policy_name}: {key}", value]
