import csv
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

LINE = """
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


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_help_loads_no_numerical_library():
    code = "import sys, permway_service.cli.main; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_compare_writes_a_report_with_json_and_csv_that_agree(command, write, tmp_path):
    done = command("compare", write("line.toml", LINE), "--seed", 5, "--workers", 1)
    assert "[red]one" in done.stdout
    folder = tmp_path / "results" / "line"
    assert sorted(path.name for path in folder.iterdir()) == [
        "ledger.csv",
        "report.html",
        "results.json",
        "results.xlsx",
        "summary.csv",
    ]
    results = json.loads((folder / "results.json").read_text())
    cost = results["policies"]["two"]["metrics"]["cost"]["mean"]
    ledger, summary = table(folder / "ledger.csv"), table(folder / "summary.csv")
    assert sum(float(row["cost"]) for row in ledger if row["policy"] == "two") == pytest.approx(
        cost,
    )
    assert [
        float(row["mean"]) for row in summary if (row["policy"], row["metric"]) == ("two", "cost")
    ] == [cost]
    assert {(row["scenario"], row["seed"], row["permway_version"]) for row in ledger + summary} == {
        ("line", "5", results["permway_version"]),
    }
    assert ledger[0]["section"] == "'=A"
    assert str(tmp_path) not in (folder / "results.json").read_text()


def test_compare_with_json_prints_one_document_and_writes_nothing(command, write, tmp_path):
    result = command.json("compare", write("line.toml", LINE), "--replications", 2)
    assert set(result["policies"]["two"]["versus_baseline"]["clusters_3"]) >= {
        "mean",
        "low",
        "high",
    }
    assert [path.name for path in tmp_path.iterdir()] == ["line.toml"]


def test_simulate_writes_events_orders_and_a_ledger(command, write, tmp_path):
    files = ("--events", "e.jsonl", "--orders", "o.jsonl", "--ledger", "l.csv")
    metrics = command.json("simulate", write("line.toml", LINE), "--policy", "two", *files)[
        "metrics"
    ]
    events, orders = (
        [json.loads(line) for line in (tmp_path / name).open()] for name in ("e.jsonl", "o.jsonl")
    )
    assert all(
        {"specversion", "id", "source", "type", "subject", "time", "data"} <= set(event)
        for event in events
    )
    assert sum(event["type"] == "permway.sleepers.inspected" for event in events) == 5
    assert (
        sum(len(o["sleepers"]) for o in orders if o["urgency"] == "immediate")
        == metrics["sleepers_immediate"]
    )
    assert sum(float(row["cost"]) for row in table(tmp_path / "l.csv")) == pytest.approx(
        metrics["cost"],
    )


def test_decide_prints_the_steps_and_the_strip(command):
    lines = command("decide", "zhao_survey", "--replacement", "serviceable").stdout.splitlines()
    assert lines[0] == "Replace 6 of 10 failed sleepers now; 4 can wait for major maintenance."
    (strip,) = (
        line.strip() for line in lines if len(line.strip()) == 56 and set(line) <= set(" .oX")
    )
    assert (strip[12], strip[38], strip.count("X"), strip.count("o")) == ("X", "X", 6, 4)
    assert ["2", "39", "0.831067", "0.997060*", "safety", "target"] in [
        line.split() for line in lines
    ]


def test_decide_shouts_about_targets_out_of_reach(command):
    assert "OUT OF REACH" in command("decide", "zhao_survey", "--horizon", 5).stdout


def test_names_cannot_drive_the_terminal(command, write):
    output = command(
        "decide",
        write("s.csv", "section,sleeper,state,age_years\n\x1b[2J[/x],1,failed,5"),
    ).stdout
    assert "\x1b" not in output
    assert "[/x]" in output


def test_rank_takes_a_table_or_a_scenario(command, write):
    result = command.json("rank", write("r.csv", "section,tonnage_mgt\nA,100\nB,700"))
    assert [(s["section"], s["class"]) for s in result["sections"]] == [
        ("B", "urgent"),
        ("A", "reliable"),
    ]
    assert "The worst is Junction" in command("rank", "regional").stdout


def test_examples_are_listed_and_copied_but_never_over_a_file(command, tmp_path):
    assert "regional" in [example["name"] for example in command.json("examples")["examples"]]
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
    write("line.toml", LINE)
    done = command(*arguments, "--json", status=2)
    assert message in done.stderr
    assert done.stdout == ""
    assert [path.name for path in tmp_path.iterdir()] == ["line.toml"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("workers", "wait_seconds"), [(1, 2), (2, 0.2), (2, 3)])
def test_ctrl_c_leaves_no_file_and_no_worker(command, tmp_path, workers, wait_seconds):
    line = command.line(
        "compare",
        "regional",
        "--replications",
        5000,
        "--workers",
        workers,
        "--out",
        "out",
    )
    with subprocess.Popen(
        line,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        while not (tmp_path / "out").exists():
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(wait_seconds)
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == "Stopped. No file is half written."
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == []
    assert all(
        child.status() == psutil.STATUS_ZOMBIE
        for child in psutil.wait_procs(children, timeout=5)[1]
    )
