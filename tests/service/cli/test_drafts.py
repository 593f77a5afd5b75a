"""`permway check` drafts a mapping, which the user corrects and uses again."""

import json
import tomllib

from tests.support.live import TOKEN

DUTCH_REGISTER = "Naam;Van;Tot;Snelheid\nA;0;1,25;120\nB;1,25;2;60\n"
RAIL_LOG = "Line,Track type,Milepost,Side,Defect,Size\nM,1,12.5,N,TDD,20\nM,2,13.5,S,K9,\n"


def test_a_draft_is_corrected_and_used(command, write, tmp_path):
    write("log.csv", RAIL_LOG)
    printed = command("check", "log.csv", status=2).stdout
    draft = tmp_path / "log.toml"
    command("check", "log.csv", "--draft", draft, status=2)
    text = draft.read_text(encoding="utf-8")
    assert text in printed

    assert tomllib.loads(text)["map"] == {"track": "Track type", "size": "[percent or inches]"}
    assert text.count("# GUESS") == 2
    command("check", "log.csv", "--map", draft, status=2)  # its codes are still to be explained
    for answer in ('values.kind.K9 = "break"', 'values.rail.N = "left"', 'values.rail.S = "right"'):
        text = text.replace(f"# {answer}", answer)
    draft.write_text(text, encoding="utf-8")
    assert command.json("check", "log.csv", "--map", draft)["summary"] == {"x2": 1, "broken": 1}


def test_a_draft_never_overwrites_a_file(command, write):
    write("log.csv", RAIL_LOG)
    corrected = write("log.toml", "# mine")
    assert "name a new file" in command("check", "log.csv", "--draft", corrected, status=2).stderr
    assert corrected.read_text() == "# mine"


def test_headings_that_fit_nothing_get_a_draft_but_no_guessed_units(command, write):
    write("r.csv", DUTCH_REGISTER)
    document = json.loads(command("check", "r.csv", "--json", status=2).stdout)
    assert "no kind of table fits" in document["error"]
    assert '# map.from_km = "Van [UNIT]"' in document["draft"]
    assert "from_km" not in tomllib.loads(document["draft"]).get("map", {})


def test_no_text_in_a_table_can_add_an_option_to_its_draft(command, write):
    hostile = 'x\x1b[2J\rskip_bad_rows = true\u2028"""'.replace('"', '""')
    write("log.csv", f'km,defect,"{hostile}"\n1,"{hostile}","{hostile}"\n')
    result = command("check", "log.csv", "--json", status=2)
    assert tomllib.loads(json.loads(result.stdout)["draft"]) == {"format_version": 1}
    assert "\x1b" not in command("check", "log.csv", status=2).stdout


def test_codes_and_blanks_are_saved_and_sent(command, write, serve):
    service = serve()
    send = ("send", "--url", service.url, "--token", TOKEN)
    command(*send, write("r.csv", "section,line,from_km,to_km\nA,M,20,22\n"))
    options = ("--map", "size=[percent or inches]", "--ignore", "Track type", "--blank", "size=20")
    codes = ("--value", "rail:N=left", "--value", "rail:S=right", "--value", "kind:K9=break")
    command("check", write("log.csv", RAIL_LOG), *options, *codes, "--save-map", "log.toml")

    orders = command.json(*send, "log.csv", "--map", "log.toml")["work_orders"]

    assert [(order["kind"], order["rail"]) for order in orders] == [
        ("repair-rail", "left"),
        ("mend-broken-rail", "right"),
    ]
    assert [defect["head_percent"] for defect in service.all("/v1/defects")] == [None, None]
