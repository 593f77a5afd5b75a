"""The `permway plan` report and workbook."""

from collections import Counter

from permway.files.spreadsheets import Sheet
from permway.studies.documents import Document, figure
from permway.studies.plan.works import RESOURCES
from permway_service.reports import assumptions, charts
from permway_service.reports.sheets import about
from permway_service.reports.study_page import Part

_WORKS = {
    "campaign": "Sleeper campaign",
    "rail-renewal": "Rail renewal",
    "track-renewal": "Track renewal",
    "substructure": "Substructure",
}
_MOST_ROWS = 2_000


def _what(job: Document) -> str:
    return _WORKS[job["work"]] + (f": {job['name']}" if job["name"] else "")


def _budgets(document: Document) -> dict[str, Document]:
    others = document["budgets"]
    return {
        "10% less": others["less"],
        "As given": document,
        "10% more": others["more"],
        "Worst first": document["worst_first"],
    }


def plan_parts(document: Document) -> list[Part]:
    currency = document["scenario"].get("currency")
    money, jobs = f" ({currency})" * bool(currency), document["jobs"]

    def used(resource: Document) -> str:
        return figure(resource["used"]) + (
            "" if resource["limit"] is None else f" of {figure(resource['limit'])}"
        )

    counts = Counter(job["year"] for job in jobs)
    years = [
        [
            str(y["year"]),
            str(counts[y["year"]]),
            str(y["closures"]),
            *(used(y[key]) for key in RESOURCES),
        ]
        for y in document["years"]
    ]
    spend = {
        label: {
            f"Year {y['year']}": sum(
                j["cost"] for j in jobs if (j["year"], j["work"]) == (y["year"], work)
            )
            for y in document["years"]
        }
        for work, label in _WORKS.items()
        if any(job["work"] == work for job in jobs)
    }
    by_work = charts.bars(spend, f"Cost{money}")
    by_work["layout"] |= {
        "barmode": "stack",
        "legend": by_work["layout"]["legend"] | {"traceorder": "normal"},
    }
    funded = [
        [
            j["section"],
            str(j["year"]),
            _what(j),
            str(j["closure"]),
            figure(j["cost"]),
            figure(j["risk_removed"]),
            j["mandatory"] or "",
        ]
        for j in jobs[:_MOST_ROWS]
    ]
    unfunded = [
        [
            j["section"],
            str(j["year"]),
            _what(j),
            figure(j["cost"]),
            figure(j["risk_removed"]),
            figure(j["return"], 2),
        ]
        for j in document["unfunded"][:_MOST_ROWS]
    ]
    budgets = [
        [
            name,
            *(figure(found[key], 4) for key in ("cost", "risk_removed", "risk_left")),
            f"{found['gap']:.2%}" if "gap" in found else "",
            {True: "covered", False: "short", None: ""}[found.get("feasible")],
        ]
        for name, found in _budgets(document).items()
    ]
    left = charts.bars(
        {"Risk left": {name: found["risk_left"] for name, found in _budgets(document).items()}},
        f"Risk left{money}",
    )
    risk = f"Risk is the expected, discounted cost of failures over {document['risk_years']} years."
    return [
        Part(
            "Year by year",
            f"{risk} Work is done at the end of its year.",
            {"Spending by work": by_work} if spend else None,
            [["Year", "Jobs", "Closures", f"Spent{money}", "Crew days", "Hours closed"], *years],
        ),
        Part(
            "The programme",
            (
                "Jobs with the same closure number in a year share it. Each one's "
                "risk is what dropping it alone would add."
            ),
            rows=[
                ["Section", "Year", "Work", "Closure", "Cost", "Risk removed", "Mandatory, since"],
                *funded,
            ],
        ),
        Part(
            "What goes unfunded",
            "What each further job would do on top of the programme, best value first.",
            rows=[
                ["Section", "Year", "Work", "Cost", "Risk removed", "For each 1 spent"],
                *unfunded,
            ],
        ),
        Part(
            "More or less money",
            (
                "The gap is the most that a better programme could gain, as a share of the risk left. "
                "The workbook has the jobs that change."
            ),
            {"Risk left, by budget": left},
            [["Budget", "Cost", "Risk removed", "Risk left", "Gap", "Mandatory work"], *budgets],
        ),
    ]


def plan_sheets(document: Document) -> list[Sheet]:
    def sheet(name: str, keys: str, rows: list[Document]) -> Sheet:
        return Sheet(name, keys.split(), ([row.get(key) for key in keys.split()] for row in rows))

    years = [
        y | {f"{key}_{end}": y[key][end] for key in RESOURCES for end in ("used", "limit")}
        for y in document["years"]
    ]
    changed = [
        job | {"budget": f"10% {name}", "change": change}
        for name, other in document["budgets"].items()
        for change in ("added", "dropped")
        for job in other[change]
    ]
    facts = [
        ("conclusion", document["sentence"]),
        *(("also", point) for point in document["points"]),
    ]
    settings = assumptions.flat(
        {key: value for key, value in document["plan"].items() if key != "required"},
    )
    return [
        sheet(
            "Programme",
            "year closure section work name cost crew_days closure_hours risk_removed mandatory",
            document["jobs"],
        ),
        sheet(
            "Years",
            "year closures " + " ".join(f"{key}_used {key}_limit" for key in RESOURCES),
            years,
        ),
        sheet("Unfunded", "section work name year cost risk_removed return", document["unfunded"]),
        sheet(
            "Budgets",
            "budget cost risk_removed risk_left gap feasible",
            [f | {"budget": n} for n, f in _budgets(document).items()],
        ),
        sheet("Changes", "budget change year section work name", changed),
        about(document, [*facts, *settings]),
    ]
