"""Use every command and route once, and note the JSON fields of each answer."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np

import permway
from tests.releases import histories, interface
from tests.releases.running import TODAY, TOKEN, run_command, serving, wait_for
from tests.support import generated

_JSON_TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    int: "number",
    float: "number",
    bool: "boolean",
    type(None): "null",
}
_LISTS = (
    *("events", "decisions", "work-orders", "overdue", "sections", "ranking", "rejected"),
    *("scenarios", "schedules", "runs", "tokens", "webhooks", "audit"),
)
_WORKBOOK = "sample-railway.xlsx"


def record_interface(folder):
    """Return the whole record of the Permway on the path. *folder* holds the input files."""
    documents = {}

    def command(name, *arguments, variant=""):
        """Run a command and keep its JSON. Each *variant* of a command has fields of its own."""
        document = run_command(folder, *name.split(), *arguments)
        documents.setdefault(f"permway {name} {variant}".strip(), []).append(document)
        return document

    with serving(folder, "tour.db") as (api, announcement), _webhook_receiver() as (url, messages):
        documents["permway serve"] = [announcement]
        openapi = api.http.get("/openapi.json").json()
        hook = {"url": url, "types": ["permway.work-order.issued", "permway.work-order.changed"]}
        webhook = api.ask("POST /v1/webhooks", json=hook, status=201)
        histories.ordinary_history(api, folder)
        _use_table_commands(command, folder)  # the scheduled run goes on meanwhile
        _use_study_commands(command)
        api.finished_run(1)
        _use_reading_routes(api)
        _use_webhook_routes(api, webhook)
        _provoke_refusals(api)
        _use_study_routes(api, folder)
        _use_remote_commands(command, folder, announcement["url"])
        metrics = api.ask("GET /metrics").decode()
    _use_database_commands(command)

    for message in messages:
        documents.setdefault(f"webhook {message['type']}", []).append(message)
    documents |= api.answers | _uncertainty_documents()
    return {
        "inputs": interface.describe(openapi),
        "fields": {name: field_types(documents[name]) for name in sorted(documents)},
        "names": {
            "environment": interface.environment_variables(),
            "webhook types": interface.webhook_types(openapi),
            "metrics": _metric_names(metrics),
        },
    }


def field_types(documents):
    """Return {path: types} for all that is in these documents, such as "$.a[].b": "null|string"."""
    types_by_path = {}

    def visit(value, path):
        types_by_path.setdefault(path, set()).add(_JSON_TYPES[type(value)])
        if isinstance(value, dict):
            for key, item in value.items():
                visit(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")

    for document in documents:
        visit(document, "$")
    return {path: "|".join(sorted(types)) for path, types in sorted(types_by_path.items())}


def _use_table_commands(command, folder):
    command("examples")
    command("examples", "sample-railway", variant="NAME")
    register = f"{_WORKBOOK}#Register"
    traffic = (f"{_WORKBOOK}#Traffic", "--map", "mgt=Gross load [tonnes]")
    surveys = (f"{_WORKBOOK}#Surveys", "--failing", "poor")
    command("check", register, "--on", TODAY)
    command("tonnage", *traffic, "--sections", register, "--out", "loaded.csv")
    command("rank", "regional", "--on", TODAY)
    command("init", "loaded.csv", "--on", TODAY)
    command("decide", "zhao_survey")
    command("decide", "zhao_survey", "--rule", "optimal", "--count-limit", "6/26")
    command("fit", *surveys, variant="survey")
    rng = np.random.default_rng(1)
    tables = {
        "lifetimes": generated.lifetimes(rng),
        "counts": generated.defect_counts(rng),
        "rails": generated.rail_histories(rng, elements=40),
    }
    for kind, table in tables.items():
        (folder / f"{kind}-to-fit.csv").write_text(table, encoding="utf-8")
        command("fit", f"{kind}-to-fit.csv", "--as", kind, variant=kind)


def _use_study_commands(command):
    command("compare", "study.toml", "--workers", 1)
    command("simulate", "study.toml", "--policy", "greedy")
    for name in ("optimise", "sensitivity", "plan"):
        command(name, "search.toml", "--workers", 1, "--out", name)
    command("rails expect", "study.toml")
    command("rails design", "study.toml")
    command("rails transfer", "line-7-to-15")
    command("substructure", "site.toml", "--workers", 1)


def _use_reading_routes(api):
    for path in ("/healthz", "/readyz", "/v1/policy"):
        api.ask(f"GET {path}")
    listed = {name: api.items(f"/v1/{name}") for name in _LISTS}
    api.ask("GET /v1/events", params={"limit": 1})
    for decision in listed["decisions"]:
        if decision["work_orders"]:
            api.ask("GET /v1/decisions/{}", decision["id"])
    for order in listed["work-orders"]:
        api.ask("GET /v1/work-orders/{}", order["id"])
    for section in listed["sections"]:
        api.ask("GET /v1/sections/{}", section["section"])
    for extension in ("csv", "xlsx"):
        api.ask("GET /v1/work-orders.{}", extension)
    api.ask("GET /v1/scenarios/{}", "study")
    api.ask("GET /v1/schedules/{}", "nightly")
    api.ask("GET /v1/runs/{}/results.json", 1)


def _use_webhook_routes(api, webhook):
    wait_for(lambda: not api.unrecorded().items("/v1/deliveries", status="waiting"))
    api.items("/v1/deliveries")
    api.ask("POST /v1/webhooks/{}/retry", webhook["id"])
    api.ask("DELETE /v1/webhooks/{}", webhook["id"], status=204)


def _provoke_refusals(api):
    sent = histories.crack("South", "2025-05-12", 10.41)
    api.send(sent)
    api.send(sent, status=200)
    api.send(sent | {"time": "2025-05-13T09:00:00Z"}, status=409)
    misspelt = histories.event("sleepers.inspected", "South", "2025-05-14", faild=[1])
    api.send(misspelt, status=422)
    api.send([sent, misspelt], status=207)
    api.with_token("not-a-token").send(sent, status=401)
    api.with_token(histories.add_token(api, "visitor", "reader")).send(sent, status=403)
    api.ask("GET /v1/sections/{}", "Nowhere", status=404)
    later_table = histories.TABLES["geometry.csv"].replace("06-03", "09-02")
    with_a_row_off_the_line = later_table.replace("10.45", "99")
    api.upload(with_a_row_off_the_line, status=200, preview=True)


def _use_study_routes(api, folder):
    """A schedule's runs go one at a time, so those behind an endless one stay queued."""
    text = (folder / "study.toml").read_text(encoding="utf-8")
    endless = text.replace("replications = 20", "replications = 100_000")
    request = {"content": endless, "headers": histories.TOML_HEADERS}
    for status in (201, 200):  # new, and then unchanged
        api.ask("PUT /v1/scenarios/{}", "endless", status=status, **request)
    schedule = {"name": "endless", "scenario": "endless", "every_seconds": 10**7}
    api.ask("POST /v1/schedules", json=schedule, status=201)
    api.ask("POST /v1/schedules/{}/run", "endless", status=202)
    queued = api.ask("POST /v1/schedules/{}/run", "endless", status=202)
    api.ask("POST /v1/runs/{}/cancel", queued["id"])
    api.ask("POST /v1/runs/{}/repeat", 1, status=202)
    api.ask("POST /v1/schedules/{}/resume", "nightly")
    api.ask("POST /v1/policy", json={"scenario": "study", "policy": "greedy"}, status=201)


def _use_remote_commands(command, folder, url):
    def remote(name, *arguments, variant=""):
        return command(name, *arguments, "--url", url, "--token", TOKEN, variant=variant)

    sent = histories.broken_rail("South", "2025-05-19", 10.58)
    (folder / "break.json").write_text(json.dumps(sent), encoding="utf-8")
    remote("send", "break.json", variant="events")
    table = "line,chainage_km,rail,state,date\nM,10.22,right,x2,2025-05-20\n"
    (folder / "crack.csv").write_text(table, encoding="utf-8")
    remote("send", "crack.csv", variant="table")
    remote("scenario put", "search.toml")
    remote("scenario list")
    remote("scenario adopt", "study", "sparing")
    remote("schedule create", "weekly", "--scenario", "search", "--cron", "0 3 * * 0")
    for name in ("pause", "resume"):
        remote(f"schedule {name}", "weekly")
    remote("schedule list")
    queued = remote("schedule run", "endless")
    remote("run cancel", queued["id"])
    remote("run show", 1)
    remote("run repeat", 1)
    remote("run list", "--schedule", "nightly")
    remote("schedule delete", "endless")


def _use_database_commands(command):
    database = ("--db", "tour.db")
    command("token add", "clerk", "--role", "reader", *database)
    command("token revoke", "clerk", *database)
    command("token list", *database)
    command("db backup", "tour-backup.db", *database)
    command("db restore", "tour-backup.db", "--db", "tour-restored.db")
    command("db verify", *database)
    command("db rebuild", *database)


def _uncertainty_documents():
    """Return the answers of the two functions that have no command whose JSON stands for theirs."""
    inputs = permway.Lognormals([1.0, 2.0], [0.2, 0.3])
    chance = permway.failure_probability(lambda point: point[1] - point[0], inputs, samples=2000)
    documents = {
        "permway.screen": [permway.screen(sum, inputs)],
        "permway.failure_probability": [chance],
    }
    return json.loads(json.dumps(documents))


def _metric_names(exposition):
    """Return each of Permway's own metrics with its type, and with each of its labels."""
    names = set(re.findall(r"^# TYPE (permway_\w+ \w+)", exposition, re.MULTILINE))
    for name, labels in re.findall(r"^(permway_\w+){(.*)} ", exposition, re.MULTILINE):
        for label in re.findall(r'(\w+)="', labels):
            names.add(f"{name}{{{label}}}")
    return sorted(names)


@contextmanager
def _webhook_receiver():
    """Yield a URL on loopback, and the list of the messages that it has been sent."""
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            messages.append(json.loads(body))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/hook", messages
        finally:
            server.shutdown()
