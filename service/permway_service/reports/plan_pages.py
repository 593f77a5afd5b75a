"""The report and the workbook of `permway plan`, which chooses the works for the next few years.

A *programme* is a choice of jobs within a budget. *Risk* is the expected cost of failures, so it is
a sum of money. A *closure* shuts the track to trains, and neighbouring jobs in a year share one.
"""

from collections import Counter
from collections.abc import Sequence

from permway.files.spreadsheets import Sheet
from permway.studies.documents import Document, format_number
from permway.studies.plan.works import RESOURCES
from permway_service.reports import assumptions
from permway_service.reports.chart_style import Chart, stack_bars
from permway_service.reports.charts import bar_chart
from permway_service.reports.sheets import about_sheet, conclusion_facts
from permway_service.reports.study_page import MAX_TABLE_ROWS, Part, with_currency

_WORK_LABELS = {
    "campaign": "Sleeper campaign",
    "rail-renewal": "Rail renewal",
    "track-renewal": "Track renewal",
    "substructure": "Substructure",
}
# Whether a budget covers the mandatory work, by the programme's `feasible`. The worst-first
# programme has no such field, which gives None.
_MANDATORY_WORK_LABELS = {True: "covered", False: "short", None: ""}

_PROGRAMME_COLUMNS = (
    "year",
    "closure",
    "section",
    "work",
    "name",
    "cost",
    "crew_days",
    "closure_hours",
    "risk_removed",
    "mandatory",
)
_UNFUNDED_COLUMNS = ("section", "work", "name", "year", "cost", "risk_removed", "return")
_BUDGET_COLUMNS = ("budget", "cost", "risk_removed", "risk_left", "gap", "feasible")
_CHANGE_COLUMNS = ("budget", "change", "year", "section", "work", "name")


def plan_parts(document: Document) -> list[Part]:
    return [
        _years_part(document),
        _programme_part(document),
        _unfunded_part(document),
        _budgets_part(document),
    ]


def _years_part(document: Document) -> Part:
    job_counts = Counter(job["year"] for job in document["jobs"])
    rows = []
    for year in document["years"]:
        number = year["year"]
        usage = [_format_usage(year[resource]) for resource in RESOURCES]
        rows.append([str(number), str(job_counts[number]), str(year["closures"]), *usage])

    spent_label = with_currency("Spent", document)
    return Part(
        "Year by year",
        text=(
            "Risk is the expected, discounted cost of failures over "
            f"{document['risk_years']} years. Work is done at the end of its year."
        ),
        charts={"Spending by work": _spending_chart(document)} if document["jobs"] else {},
        header=["Year", "Jobs", "Closures", spent_label, "Crew days", "Hours closed"],
        rows=rows,
    )


def _format_usage(usage: Document) -> str:
    if usage["limit"] is None:
        return format_number(usage["used"])
    return f"{format_number(usage['used'])} of {format_number(usage['limit'])}"


def _spending_chart(document: Document) -> Chart:
    """Return a chart of each year's spending, stacked by the kind of work."""
    years = [year["year"] for year in document["years"]]
    spending = {}
    for work, label in _WORK_LABELS.items():
        jobs = [job for job in document["jobs"] if job["work"] == work]
        if jobs:
            spending[label] = {f"Year {year}": _cost_in_year(jobs, year) for year in years}
    chart = bar_chart(spending, x_title=with_currency("Cost", document))
    stack_bars(chart)
    return chart


def _cost_in_year(jobs: list[Document], year: int) -> float:
    costs: list[float] = [job["cost"] for job in jobs if job["year"] == year]
    return sum(costs)


def _programme_part(document: Document) -> Part:
    rows = [
        [
            job["section"],
            str(job["year"]),
            _describe_job(job),
            str(job["closure"]),
            format_number(job["cost"]),
            format_number(job["risk_removed"]),
            job["mandatory"] or "",
        ]
        for job in document["jobs"][:MAX_TABLE_ROWS]
    ]
    return Part(
        "The programme",
        text=(
            "Jobs with the same closure number in a year share it. "
            "Each one's risk is what dropping it alone would add."
        ),
        header=["Section", "Year", "Work", "Closure", "Cost", "Risk removed", "Mandatory, since"],
        rows=rows,
    )


def _unfunded_part(document: Document) -> Part:
    rows = [
        [
            job["section"],
            str(job["year"]),
            _describe_job(job),
            format_number(job["cost"]),
            format_number(job["risk_removed"]),
            format_number(job["return"], 2),
        ]
        for job in document["unfunded"][:MAX_TABLE_ROWS]
    ]
    return Part(
        "What goes unfunded",
        text="What each further job would do on top of the programme, best value first.",
        header=["Section", "Year", "Work", "Cost", "Risk removed", "For each 1 spent"],
        rows=rows,
    )


def _describe_job(job: Document) -> str:
    label = _WORK_LABELS[job["work"]]
    return f"{label}: {job['name']}" if job["name"] else label


def _budgets_part(document: Document) -> Part:
    programmes = _alternative_programmes(document)
    rows = []
    for label, programme in programmes.items():
        sums = [format_number(programme[key], 4) for key in ("cost", "risk_removed", "risk_left")]
        gap = f"{programme['gap']:.2%}" if "gap" in programme else ""
        mandatory_work = _MANDATORY_WORK_LABELS[programme.get("feasible")]
        rows.append([label, *sums, gap, mandatory_work])

    risk_left = {label: programme["risk_left"] for label, programme in programmes.items()}
    chart = bar_chart({"Risk left": risk_left}, x_title=with_currency("Risk left", document))
    return Part(
        "More or less money",
        text=(
            "The gap is the most that a better programme could gain, as a share of the risk left. "
            "The workbook has the jobs that change."
        ),
        charts={"Risk left, by budget": chart},
        header=["Budget", "Cost", "Risk removed", "Risk left", "Gap", "Mandatory work"],
        rows=rows,
    )


def _alternative_programmes(document: Document) -> dict[str, Document]:
    """Return the programme for each budget, and the one that does the worst sections first."""
    return {
        "10% less": document["budgets"]["less"],
        "As given": document,
        "10% more": document["budgets"]["more"],
        "Worst first": document["worst_first"],
    }


def plan_sheets(document: Document) -> list[Sheet]:
    budgets = [
        programme | {"budget": label}
        for label, programme in _alternative_programmes(document).items()
    ]
    settings = {key: value for key, value in document["plan"].items() if key != "required"}
    facts = [*conclusion_facts(document), *assumptions.format_settings(settings)]
    return [
        _sheet_of_records("Programme", _PROGRAMME_COLUMNS, document["jobs"]),
        _years_sheet(document),
        _sheet_of_records("Unfunded", _UNFUNDED_COLUMNS, document["unfunded"]),
        _sheet_of_records("Budgets", _BUDGET_COLUMNS, budgets),
        _changes_sheet(document),
        about_sheet(document, facts),
    ]


def _years_sheet(document: Document) -> Sheet:
    header = ["year", "closures"]
    for resource in RESOURCES:
        header += [f"{resource}_used", f"{resource}_limit"]
    rows = []
    for year in document["years"]:
        row = [year["year"], year["closures"]]
        for resource in RESOURCES:
            row += [year[resource]["used"], year[resource]["limit"]]
        rows.append(row)
    return Sheet("Years", header, rows)


def _changes_sheet(document: Document) -> Sheet:
    """Return the jobs that would be added or dropped with less money, and with more."""
    changed_jobs = []
    for less_or_more, programme in document["budgets"].items():
        for change in ("added", "dropped"):
            labels = {"budget": f"10% {less_or_more}", "change": change}
            changed_jobs += [job | labels for job in programme[change]]
    return _sheet_of_records("Changes", _CHANGE_COLUMNS, changed_jobs)


def _sheet_of_records(name: str, columns: Sequence[str], records: list[Document]) -> Sheet:
    """Return a sheet with a row for each record. A key that a record lacks leaves a blank."""
    rows = ([record.get(column) for column in columns] for record in records)
    return Sheet(name, columns, rows)
