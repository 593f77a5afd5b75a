"""What the tests of every command that runs a study have in common."""

import json

# A name that would run a script, if a report failed to escape it.
HOSTILE = "</script><img src=x onerror=alert(1)>"
PHONE_WIDTH = 390


def read_result(folder):
    return json.loads((folder / "results.json").read_text())


def check_answer_comes_first(show, folder, stdout, *, chart_count):
    """Check that the terminal and the report open with the answer, and the report fits a phone."""
    sentence = read_result(folder)["sentence"]
    unwrapped_stdout = " ".join(stdout.split())
    assert unwrapped_stdout.startswith(sentence)

    page = show((folder / "report.html").read_text(encoding="utf-8"), PHONE_WIDTH)
    assert page.locator(".conclusion").inner_text() == sentence
    assert page.locator(".chart").count() == chart_count
    assert page.evaluate("() => document.documentElement.scrollWidth") <= PHONE_WIDTH
