import json

from permway.scenario.bundled import bundled_cases

HOSTILE = "</script><img src=x onerror=alert(1)>"


def test_the_report_opens_with_its_answer_and_a_scenario_can_use_the_result(
    command,
    write,
    show,
    tmp_path,
):
    case = bundled_cases()["chambery"].read_text(encoding="utf-8").partition("[works.")[0]
    work = (
        f'[works."{HOSTILE}"]\ncost_per_km = 9\nform_layer.modulus_mpa = {{ mean = 30, sd = 3 }}\n'
    )
    write(
        "site.toml",
        f"solver = {{ points = 2, samples = 2000 }}\n{case.replace('= 6.8', '= 4')}{work}",
    )
    said = command("substructure", "site.toml", "--out=o", "--workers=2").stdout
    result = json.loads((tmp_path / "o/results.json").read_text())
    assert " ".join(said.split()).startswith(result["sentence"])
    page = show((tmp_path / "o/report.html").read_text(encoding="utf-8"), 390)
    assert (page.locator(".conclusion").inner_text(), page.locator(".chart").count()) == (
        result["sentence"],
        9,
    )
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 390

    line = "years = 3\nreplications = 2\ncosts.substructure_per_km_year = 1e5\npolicies.a = {}\n"
    line += 'policies.b.substructure.work = "best-value"\n[[sections]]\nsection = "A"\nlength_km = 1\ntonnage_mgt = 0\n'
    write("named.toml", f'{line}substructure = "o/results.json"\n')
    write("pasted.toml", line + (tmp_path / "o/section.toml").read_text(encoding="utf-8"))
    assert "substructure" in command("rank", "pasted.toml").stdout
    assert (
        command.json("compare", "named.toml", "--workers=1", "--out=c")["conclusion"]["preferred"]
        == "b"
    )
