"""Each kind of result as spreadsheet sheets. The first is the one that a CSV gets."""

from collections.abc import Iterable, Iterator
from datetime import date

from permway.files.spreadsheets import Sheet
from permway.studies.documents import Document
from permway_service.reports import assumptions
from permway_service.reports.tables import summary_sheet


def work_sheets(document: Document) -> list[Sheet]:
    sections = document["sections"]
    places = [
        key
        for key in ("distance_km", "chainage_km")
        if any(key in p for s in sections for p in s.get("located", []))
    ]

    def work() -> Iterator[list[object]]:
        for section in sections:
            located = {place["sleeper"]: place for place in section.get("located", [])}
            why = {
                step["sleeper"]: step["reason"]
                for segment in section["segments"]
                for step in segment["steps"]
            }
            for sleeper in [*sorted(why), *section["wait"]]:
                where = [located.get(sleeper, {}).get(key) for key in places]
                action = (
                    ["replace now", why[sleeper]]
                    if sleeper in why
                    else ["wait", "for major maintenance"]
                )
                yield [section["section"], sleeper, *where, *action]

    keys = ("first", "last", "feasible", "targets_met", "longest_horizon_years")
    figures = [(when, r) for when in ("before", "after") for r in ("r2", "r3")]
    segments = (
        [
            section["section"],
            *(segment[key] for key in keys),
            *(segment[when][r] for when, r in figures),
        ]
        for section in sections
        for segment in section["segments"]
    )
    return [
        Sheet("Work list", ["section", "sleeper", *places, "action", "reason"], work()),
        Sheet("Segments", ["section", *keys, *(f"{r}_{when}" for when, r in figures)], segments),
        about(document, assumptions.flat(document["settings"])),
    ]


def ranking_sheets(document: Document) -> list[Sheet]:
    keys = [
        "section",
        "class",
        "reliability",
        "basis",
        "tonnage_mgt",
        "annual_mgt",
        "maintained",
        "unmaintained",
    ]
    keys += ["observed", "substructure_failure_probability", "weakest_component", "next_class"]
    rows = (
        [
            rank,
            *(s[key] for key in keys),
            s["next_class_date"] and date.fromisoformat(s["next_class_date"]),
            ", ".join(s["flags"]),
        ]
        for rank, s in enumerate(document["sections"], start=1)
    )
    return [
        Sheet("Ranking", ["rank", *keys, "next_class_date", "flags"], rows),
        about(document, [("date", document["date"])]),
    ]


def register_sheets(document: Document) -> list[Sheet]:
    """A register that the other commands read. A range of ages has no one figure, and is left out."""
    sections = document["sections"]
    keys = [
        key
        for key in dict.fromkeys(key for section in sections for key in section)
        if key not in ("months", "substructure")
    ]

    def cell(value: object) -> object:
        return (value[0] if value[0] == value[1] else None) if isinstance(value, list) else value

    rows = ([cell(section.get(key)) for key in keys] for section in sections)
    return [
        Sheet("Sections", keys, rows),
        about(document, [(key, document[key]) for key in ("first_month", "last_month")]),
    ]


def comparison_sheets(document: Document) -> list[Sheet]:
    scenario, policies, conclusion = (
        document["scenario"],
        document["policies"],
        document["conclusion"],
    )
    causes = list(next(iter(policies.values()))["cost_by_cause"])
    counts = ("broken_rails", "clusters_2", "clusters_3")
    years = (
        [
            name,
            year + 1,
            *costs,
            *(policy["yearly"][key][year]["mean"] for key in counts),
            policy["yearly"]["backlog_cost"][year],
        ]
        for name, policy in policies.items()
        for year, costs in enumerate(
            zip(*policy["yearly"]["cost_undiscounted_by_cause"].values(), strict=True),
        )
    )
    sections = (
        [
            name,
            section["section"],
            section["cost"],
            start["class"],
            section["class"],
            section["reliability"],
        ]
        for name, policy in policies.items()
        for start, section in zip(document["sections"], policy["sections"], strict=True)
    )
    settings = [
        (f"{table}.{key}", value)
        for table, rows in assumptions.settings(scenario).items()
        for key, value in rows
    ]
    settings += [
        (f"{name}: {key}", value)
        for name in policies
        for key, value in assumptions.policy_settings(scenario, name)
    ]
    findings = [
        ("conclusion", conclusion["sentence"]),
        *(("also", point) for point in conclusion["points"]),
    ]
    findings += [
        ("scenario", scenario["name"]),
        ("description", scenario["description"]),
        ("seed", document["seed"]),
    ]
    return [
        about(document, findings)._replace(name="Conclusion"),
        summary_sheet(document),
        Sheet(
            "Cost by cause",
            ["policy", *causes, "cost"],
            (
                [n, *p["cost_by_cause"].values(), p["metrics"]["cost"]["mean"]]
                for n, p in policies.items()
            ),
        ),
        Sheet(
            "By year",
            [
                "policy",
                "year",
                *(f"{cause}_undiscounted" for cause in causes),
                *counts,
                "backlog_cost",
            ],
            years,
        ),
        Sheet(
            "By section",
            ["policy", "section", "cost", "class_at_start", "class_at_end", "reliability_at_end"],
            sections,
        ),
        Sheet("Assumptions", ["key", "value"], settings),
    ]


def about(document: Document, facts: Iterable[tuple[str, object]]) -> Sheet:
    versions = [(key, document[key]) for key in ("permway_version", "format_version")]
    return Sheet(
        "About",
        ["what", "value"],
        [*facts, *(("note", note) for note in document["notes"]), *versions],
    )
