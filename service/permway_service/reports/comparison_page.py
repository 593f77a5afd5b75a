"""The report of a comparison of maintenance policies, as one HTML file that needs no network."""

from permway.simulation.metrics import metrics_in
from permway.studies.documents import Document
from permway_service.reports import assumptions, comparison_charts, line_diagram
from permway_service.reports.chart_style import Chart
from permway_service.reports.templating import render_page

_RISK_LABELS = {
    "clusters_3": "Clusters of three failed sleepers",
    "broken_rails": "Broken rails",
}
_YEARLY_RISK_LABELS = {
    "broken_rails": "Broken rails a year",
    "clusters_3": "Clusters of three a year",
    "clusters_2": "Clusters of two a year",
}
_BACKLOG_LABELS = {
    "backlog_cost": "Cost of the work waiting",
    "safety_jobs_waiting": "Safety jobs waiting",
}


def render_comparison(document: Document) -> str:
    """Return the report's HTML. It leaves out the risks and costs that the scenario cannot have."""
    scenario = document["scenario"]
    metrics = metrics_in(scenario)
    risks = {metric: label for metric, label in _RISK_LABELS.items() if metric in metrics}
    risk_charts = {
        label: comparison_charts.cost_against_risk(document, metric, label)
        for metric, label in risks.items()
    }
    time_charts = {
        label: comparison_charts.over_time(document, metric, label)
        for metric, label in _YEARLY_RISK_LABELS.items()
        if metric in metrics
    }
    policy_settings = {
        name: assumptions.policy_settings(scenario, name) for name in document["policies"]
    }
    return render_page(
        "report.html",
        document,
        metrics=metrics,
        risks=risks,
        causes=_causes_with_costs(document),
        risk_charts=risk_charts,
        cost_charts=_cost_charts(document),
        time_charts=time_charts,
        backlog_charts=_backlog_charts(document),
        diagrams=line_diagram.track_diagrams(document),
        settings=assumptions.scenario_settings(scenario),
        policy_settings=policy_settings,
        section_table=assumptions.section_table(scenario),
    )


def _causes_with_costs(document: Document) -> dict[str, str]:
    """Return the label of each cause on which some policy spends anything."""
    policies = document["policies"].values()
    return {
        cause: label
        for cause, label in comparison_charts.cause_labels(document).items()
        if any(policy["cost_by_cause"][cause] for policy in policies)
    }


def _cost_charts(document: Document) -> dict[str, Chart]:
    """Return a chart for each policy that costs anything."""
    return {
        name: comparison_charts.cost_by_year(document, name)
        for name, policy in document["policies"].items()
        if policy["metrics"]["cost"]["mean"]
    }


def _backlog_charts(document: Document) -> dict[str, Chart]:
    """Return a chart for each measure of work left waiting that is not 0 throughout."""
    charts = {}
    for key, label in _BACKLOG_LABELS.items():
        backlogs = [policy["yearly"][key] for policy in document["policies"].values()]
        if any(any(backlog) for backlog in backlogs):
            charts[label] = comparison_charts.over_time(document, key, label)
    return charts
