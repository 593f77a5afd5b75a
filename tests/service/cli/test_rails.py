"""The `permway rails` commands, from the command line to their reports."""

import pytest

from tests.service.cli.study_checks import HOSTILE, check_answer_comes_first

SCENARIO = f"""years = 6
sections = [
    {{ section = "{HOSTILE}", length_km = 2, annual_mgt = 30 }},
    {{ section = "B", length_km = 3 }},
]
section_defaults.annual_mgt = 5
policies."{HOSTILE}".monitors = [
    {{ name = "{HOSTILE}", period_days = 200, detect_x1 = 0.5, detect_x2 = 0.9 }},
]
[rails]
ok = {{ shape = 2, scale_mgt = 400 }}
x1 = {{ shape = 2, scale_mgt = 20 }}
x2 = {{ shape = 2, scale_mgt = 12 }}
"""


@pytest.mark.parametrize(
    ("subcommand", "source", "file_count", "chart_count"),
    [
        ("expect", "line.toml", 2, 4),
        ("design", "line.toml", 3, 4),
        ("transfer", "line-7-to-15", 3, 2),
    ],
)
def test_each_command_writes_a_report_that_opens_with_its_answer(
    command,
    write,
    show,
    tmp_path,
    subcommand,
    source,
    file_count,
    chart_count,
):
    write("line.toml", SCENARIO)

    stdout = command("rails", subcommand, source).stdout

    (folder,) = (tmp_path / "results").iterdir()
    assert len(list(folder.iterdir())) == file_count
    check_answer_comes_first(show, folder, stdout, chart_count=chart_count)
    if subcommand == "design":  # the policy that it writes can be added to the scenario
        write("both.toml", SCENARIO + (folder / "policy.toml").read_text())
        assert len(command.json("rails", "expect", "both.toml")["policies"]) == 2
