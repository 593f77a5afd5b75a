import json

import pytest

HOSTILE = "</script><img src=x onerror=alert(1)>"
NETWORK = f"""years = 6
sections = [{{ section = "{HOSTILE}", length_km = 2, annual_mgt = 30 }}, {{ section = "B", length_km = 3 }}]
section_defaults.annual_mgt = 5
policies."{HOSTILE}".monitors = [{{ name = "{HOSTILE}", period_days = 200, detect_x1 = 0.5, detect_x2 = 0.9 }}]
[rails]
ok = {{ shape = 2, scale_mgt = 400 }}
x1 = {{ shape = 2, scale_mgt = 20 }}
x2 = {{ shape = 2, scale_mgt = 12 }}
"""


@pytest.mark.parametrize(
    ("arguments", "files", "charts"),
    [
        (("expect", "line.toml"), 2, 4),
        (("design", "line.toml"), 3, 4),
        (("transfer", "line-7-to-15"), 3, 2),
    ],
)
def test_each_command_writes_a_report_that_opens_with_its_answer(
    command,
    write,
    show,
    tmp_path,
    arguments,
    files,
    charts,
):
    write("line.toml", NETWORK)
    said = command("rails", *arguments).stdout
    (folder,) = (tmp_path / "results").iterdir()
    result = json.loads((folder / "results.json").read_text())
    assert " ".join(said.split()).startswith(result["sentence"])
    assert len(list(folder.iterdir())) == files
    page = show((folder / "report.html").read_text(encoding="utf-8"), 390)
    assert (page.locator(".conclusion").inner_text(), page.locator(".chart").count()) == (
        result["sentence"],
        charts,
    )
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 390
    if arguments[0] == "design":
        write("both.toml", NETWORK + (folder / "policy.toml").read_text())
        assert len(command.json("rails", "expect", "both.toml")["policies"]) == 2
