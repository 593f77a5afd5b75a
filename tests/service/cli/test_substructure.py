"""`permway substructure`, from the command line to its report and on into a scenario."""

from permway.scenario.bundled import bundled_cases
from tests.service.cli.study_checks import HOSTILE, check_answer_comes_first

QUICK_SOLVER = "solver = { points = 2, samples = 2000 }\n"
ONE_CHEAP_WORK = f"""[works."{HOSTILE}"]
cost_per_km = 9
form_layer.modulus_mpa = {{ mean = 30, sd = 3 }}
"""
# It ends inside its section, so that a test can add that section's substructure.
SCENARIO = """years = 3
replications = 2
costs.substructure_per_km_year = 1e5
policies.a = {}
policies.b.substructure.work = "best-value"
[[sections]]
section = "A"
length_km = 1
tonnage_mgt = 0
"""


def test_the_report_opens_with_its_answer_and_a_scenario_can_use_the_result(
    command,
    write,
    show,
    tmp_path,
):
    chambery = bundled_cases()["chambery"].read_text(encoding="utf-8")
    without_works = chambery.partition("[works.")[0]
    case = without_works.replace("= 6.8", "= 4")  # a stricter threshold on the rail's deflection
    write("site.toml", QUICK_SOLVER + case + ONE_CHEAP_WORK)

    stdout = command("substructure", "site.toml", "--out=o", "--workers=2").stdout

    folder = tmp_path / "o"
    check_answer_comes_first(show, folder, stdout, chart_count=9)

    write("pasted.toml", SCENARIO + (folder / "section.toml").read_text(encoding="utf-8"))
    assert "substructure" in command("rank", "pasted.toml").stdout

    write("named.toml", SCENARIO + 'substructure = "o/results.json"\n')
    comparison = command.json("compare", "named.toml", "--workers=1", "--out=c")
    assert comparison["conclusion"]["preferred"] == "b"
