"""The everyday commands, and what they all do with bad input and with Ctrl-C."""

import csv
import json
import os
import signal
import subprocess
import time

import psutil
import pytest

# A spreadsheet would read the section's name as a formula, and Rich the first policy's as markup.
SCENARIO = """
years = 5
replications = 4
discount_rate = 0.04
[[sections]]
section = "=A"
length_km = 0.5
sleepers_per_km = 1500
sleeper_age_years = 10
[sleepers]
life = { shape = 3.0, scale_years = 20.0 }
[costs]
sleeper_immediate = 250
inspection_per_km = 60
[policies."[red]one"]
inspection_months = 6
[policies.two]
inspection_months = 12
"""
CLOUD_EVENT_FIELDS = {"specversion", "id", "source", "type", "subject", "time", "data"}


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def read_json_lines(path):
    with path.open() as file:
        return [json.loads(line) for line in file]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_compare_writes_a_report_with_json_and_csv_that_agree(command, write, tmp_path):
    process = command("compare", write("line.toml", SCENARIO), "--seed", 5, "--workers", 1)

    assert "[red]one" in process.stdout
    folder = tmp_path / "results" / "line"
    assert names_in(folder) == [
        "ledger.csv",
        "report.html",
        "results.json",
        "results.xlsx",
        "summary.csv",
    ]
    results_text = (folder / "results.json").read_text()
    assert str(tmp_path) not in results_text

    results = json.loads(results_text)
    ledger = read_csv(folder / "ledger.csv")
    summary = read_csv(folder / "summary.csv")
    cost = results["policies"]["two"]["metrics"]["cost"]["mean"]
    ledger_cost = sum(float(row["cost"]) for row in ledger if row["policy"] == "two")
    assert ledger_cost == pytest.approx(cost)
    (cost_row,) = [row for row in summary if row["policy"] == "two" and row["metric"] == "cost"]
    assert float(cost_row["mean"]) == cost

    origins = {(row["scenario"], row["seed"], row["permway_version"]) for row in ledger + summary}
    assert origins == {("line", "5", results["permway_version"])}
    assert ledger[0]["section"] == "'=A"


def test_compare_with_json_prints_one_document_and_writes_nothing(command, write, tmp_path):
    result = command.json("compare", write("line.toml", SCENARIO), "--replications", 2)

    difference = result["policies"]["two"]["versus_baseline"]["clusters_3"]
    assert set(difference) >= {"mean", "low", "high"}
    assert names_in(tmp_path) == ["line.toml"]


def test_simulate_writes_events_orders_and_a_ledger(command, write, tmp_path):
    outputs = ("--events", "e.jsonl", "--orders", "o.jsonl", "--ledger", "l.csv")
    result = command.json("simulate", write("line.toml", SCENARIO), "--policy", "two", *outputs)

    events = read_json_lines(tmp_path / "e.jsonl")
    assert all(set(event) >= CLOUD_EVENT_FIELDS for event in events)
    inspections = [event for event in events if event["type"] == "permway.sleepers.inspected"]
    assert len(inspections) == 5  # one in each year

    orders = read_json_lines(tmp_path / "o.jsonl")
    immediate_orders = [order for order in orders if order["urgency"] == "immediate"]
    sleeper_count = sum(len(order["sleepers"]) for order in immediate_orders)
    assert sleeper_count == result["metrics"]["sleepers_immediate"]

    ledger_cost = sum(float(row["cost"]) for row in read_csv(tmp_path / "l.csv"))
    assert ledger_cost == pytest.approx(result["metrics"]["cost"])


def test_decide_prints_the_steps_and_draws_the_sleepers(command):
    output = command("decide", "zhao_survey", "--replacement", "serviceable").stdout
    lines = output.splitlines()

    assert lines[0] == "Replace 6 of 10 failed sleepers now; 4 can wait for major maintenance."
    lines_of_marks = [line.strip() for line in lines if set(line) <= set(" .oX")]
    (drawing,) = [line for line in lines_of_marks if len(line) == 56]  # a mark for each sleeper
    assert drawing[13 - 1] == "X"
    assert drawing[39 - 1] == "X"
    assert drawing.count("X") == 6
    assert drawing.count("o") == 4
    second_step = ["2", "39", "0.831067", "0.997060*", "safety", "target"]
    assert second_step in [line.split() for line in lines]


def test_decide_shouts_about_targets_out_of_reach(command):
    assert "OUT OF REACH" in command("decide", "zhao_survey", "--horizon", 5).stdout


def test_names_cannot_drive_the_terminal(command, write):
    clear_screen = "\x1b[2J"
    survey = write("s.csv", f"section,sleeper,state,age_years\n{clear_screen}[/x],1,failed,5")

    output = command("decide", survey).stdout

    assert "\x1b" not in output
    assert "[/x]" in output


def test_rank_takes_a_table_or_a_scenario(command, write):
    result = command.json("rank", write("r.csv", "section,tonnage_mgt\nA,100\nB,700"))
    ranking = [(section["section"], section["class"]) for section in result["sections"]]
    assert ranking == [("B", "urgent"), ("A", "reliable")]

    assert "The worst is Junction" in command("rank", "regional").stdout


def test_examples_are_listed_and_copied_but_never_over_a_file(command, tmp_path):
    examples = command.json("examples")["examples"]
    assert "regional" in [example["name"] for example in examples]

    command("examples", "regional")
    assert (tmp_path / "regional.toml").read_text().startswith("# A mixed regional line")
    assert "already exists" in command("examples", "regional", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "missing.toml"], "no such file"),
        (["compare", "line.toml", "--replications", 0], "replications is 0"),
        (["compare", "line.toml", "--workers", 0], "workers is 0"),
        (["compare", "line.toml", "--out", "line.toml"], "cannot write"),
        (["simulate", "line.toml", "--policy", "twoo", "--events", "e"], "did you mean 'two'"),
        (["simulate", "line.toml", "--events", "line.toml"], "inputs"),
        (["decide", "line.toml"], "no column holds sleeper"),
        (["decide", "zhao_survey", "--safety", "nan"], "safety"),
        (["decide", "zhao_survey", "--count-limit", "six"], "6/26"),
        (["rank", "."], "folder"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_leaves_nothing(
    command,
    write,
    tmp_path,
    arguments,
    message,
):
    write("line.toml", SCENARIO)

    process = command(*arguments, "--json", status=2)

    assert message in process.stderr
    assert process.stdout == ""
    assert names_in(tmp_path) == ["line.toml"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("workers", "wait_seconds"), [(1, 2), (2, 0.2), (2, 3)])
def test_ctrl_c_leaves_no_file_and_no_worker(command, tmp_path, workers, wait_seconds):
    options = ("--replications", 5000, "--workers", workers, "--out", "out")
    process = subprocess.Popen(
        command.line("compare", "regional", *options),
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        while not (tmp_path / "out").exists():  # the folder is made just before the work starts
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(wait_seconds)
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
        _, stderr = process.communicate(timeout=60)

    assert stderr.strip() == "Stopped. No file is half written."
    assert process.returncode == 130
    assert names_in(tmp_path) == []
    _, remaining_children = psutil.wait_procs(children, timeout=5)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in remaining_children)
