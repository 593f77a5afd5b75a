"""The comparison as one HTML file that needs no network."""

from permway.simulation.metrics import metrics_in
from permway.studies.documents import Document
from permway_service.reports import assumptions, charts, line_diagram
from permway_service.reports.templating import render_page

_RISKS = {"clusters_3": "Clusters of three failed sleepers", "broken_rails": "Broken rails"}
_YEARLY = {
    "broken_rails": "Broken rails a year",
    "clusters_3": "Clusters of three a year",
    "clusters_2": "Clusters of two a year",
}
_BACKLOG = {
    "backlog_cost": "Cost of the work waiting",
    "safety_jobs_waiting": "Safety jobs waiting",
}


def render(document: Document) -> str:
    """The page is made from the result document alone."""
    scenario, policies = document["scenario"], document["policies"]
    metrics = metrics_in(scenario)
    risks = {key: label for key, label in _RISKS.items() if key in metrics}
    waiting = {
        key: label
        for key, label in _BACKLOG.items()
        if any(any(p["yearly"][key]) for p in policies.values())
    }
    costed = [name for name, policy in policies.items() if policy["metrics"]["cost"]["mean"]]
    return render_page(
        "report.html",
        document,
        metrics=metrics,
        risks=risks,
        causes={
            key: label
            for key, label in charts.causes_in(document).items()
            if any(p["cost_by_cause"][key] for p in policies.values())
        },
        risk_charts={
            label: charts.cost_against_risk(document, key, label) for key, label in risks.items()
        },
        cost_charts={name: charts.cost_by_year(document, name) for name in costed},
        time_charts={
            label: charts.over_time(document, key, label)
            for key, label in _YEARLY.items()
            if key in metrics
        },
        backlog_charts={
            label: charts.over_time(document, key, label) for key, label in waiting.items()
        },
        tracks=line_diagram.tracks(document),
        settings=assumptions.settings(scenario),
        policy_settings={name: assumptions.policy_settings(scenario, name) for name in policies},
        section_table=assumptions.section_table(scenario),
    )
