"""The comparison as one HTML file that needs no network."""

import base64
import hashlib
from importlib import resources

import jinja2
from markupsafe import Markup

from permway.simulation.metrics import metrics_in
from permway.studies.documents import Document, figure, interval, mean
from permway_service.reports import assumptions, charts, line_diagram

_RISKS = {"clusters_3": "Clusters of three failed sleepers", "broken_rails": "Broken rails"}
_YEARLY = {
    "broken_rails": "Broken rails a year",
    "clusters_3": "Clusters of three a year",
    "clusters_2": "Clusters of two a year",
}
_BACKLOG = {"backlog_cost": "Cost of the work waiting", "safety_jobs_waiting": "Safety jobs waiting"}


def render(document: Document) -> str:
    """The page is made from the result document alone."""
    scenario, policies = document["scenario"], document["policies"]
    metrics = metrics_in(scenario)
    risks = {key: label for key, label in _RISKS.items() if key in metrics}
    waiting = {key: label for key, label in _BACKLOG.items() if any(any(p["yearly"][key]) for p in policies.values())}
    costed = [name for name, policy in policies.items() if policy["metrics"]["cost"]["mean"]]
    scripts = [_plotly(), resources.files(__package__).joinpath("templates", "draw.js").read_text(encoding="utf-8")]
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.filters.update(figure=figure, interval=interval, mean=mean)
    return pages.get_template("report.html").render(
        document,
        metrics=metrics,
        risks=risks,
        causes={
            key: label
            for key, label in charts.CAUSES.items()
            if any(p["cost_by_cause"][key] for p in policies.values())
        },
        risk_charts={label: charts.cost_against_risk(document, key, label) for key, label in risks.items()},
        cost_charts={name: charts.cost_by_year(document, name) for name in costed},
        time_charts={label: charts.over_time(document, key, label) for key, label in _YEARLY.items() if key in metrics},
        backlog_charts={label: charts.over_time(document, key, label) for key, label in waiting.items()},
        tracks=line_diagram.tracks(document),
        settings=assumptions.settings(scenario),
        policy_settings={name: assumptions.policy_settings(scenario, name) for name in policies},
        section_table=assumptions.section_table(scenario),
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(map(_hash, scripts)),
    )


def _plotly() -> str:
    return resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """How the page's content security policy names a script that it allows."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
