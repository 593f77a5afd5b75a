"""The dashboard in real Chromium.

HOSTILE is a script tag. It is typed wherever a user can give a name, and must always come back as
text.
"""

import re

from playwright.sync_api import expect

from tests.support.dashboard import HOSTILE, press, upload
from tests.support.live import PAPER_FAILURES, TOKEN
from tests.support.servers import eventually

RIVAL = f"""
[costs]
sleeper_immediate = 250
sleeper_major = 110
inspection_per_km = 6000
[policies."{HOSTILE}"]
inspection_months = 1
major_months = 12
"""
PHONE_WIDTH = 360
COUNT_UNLABELLED_FIELDS = """
[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
    .filter(field => !field.labels.length && !field.ariaLabel).length
"""


def test_from_signing_in_to_a_report(serve, page):
    """One visit to an empty service. Each step begins on the page where the last one ended."""
    service = serve()
    sign_in_by_keyboard(page, service)
    upload_a_register_and_a_survey(page, service)
    schedule_and_partly_complete_an_order(page)
    export_and_complete_all_the_work(page)
    store_a_scenario(page)
    schedule_the_scenario(page)
    run_it_twice_and_open_a_report(page)
    adopt_the_rival_policy(page)

    press(page, "Sign out")
    page.goto(service.url)
    expect(page.locator("h1")).to_have_text("Sign in")


def expect_text(page, text):
    expect(page.locator("main").first).to_contain_text(text)


def sign_in_by_keyboard(page, service):
    page.goto(f"{service.url}/work")
    for token in ("wrong", TOKEN):
        expect(page.get_by_label("Token")).to_be_focused()
        page.keyboard.type(token)
        with page.expect_navigation():
            page.keyboard.press("Enter")
    expect_text(page, "No order matches")
    page.keyboard.press("Tab")
    expect(page.get_by_text("Skip to the content")).to_be_focused()
    press(page, "Today", "link")
    expect_text(page, "No section is registered yet")


def upload_a_register_and_a_survey(page, service):
    register = f"section,from_km,to_km,sleepers_per_km,sleeper age\n{HOSTILE},1,1.04,1400,5\n"
    upload(page, "register.csv", register)
    press(page, "Confirm and enter it")
    expect_text(page, "It added 1 event")

    survey_rows = "".join(f"{HOSTILE};{sleeper}\n" for sleeper in [*PAPER_FAILURES, 50])
    upload(page, f"{HOSTILE}.csv", "section;sleeper\n" + survey_rows)
    expect(page.locator(".error")).to_contain_text("--failed-only")
    page.get_by_label("--failed-only").check()
    press(page, "Read it again")
    expect_text(page, "would add 1 event and issue 2 work orders")
    assert service.all("/v1/work-orders") == []
    press(page, "Confirm and enter it")


def schedule_and_partly_complete_an_order(page):
    page.get_by_role("link", name="Replace sleepers").first.click()
    expect_text(page, f"{HOSTILE}, km 1.0")
    page.get_by_label("Date").fill("2030-05-06")
    page.get_by_label("Crew").fill(HOSTILE)
    press(page, "Schedule")
    expect_text(page, f"2030-05-06, {HOSTILE}, after it is due")

    page.get_by_label("13", exact=True).uncheck()
    press(page, "Mark done")
    expect(page.locator("h1")).to_contain_text("Replace sleeper 13 scheduled")

    press(page, HOSTILE, "link")
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.locator(".strip i.now")).to_have_attribute("title", "13")
    press(page, "Sleepers inspected", "link")
    expect_text(page, "safety target")


def export_and_complete_all_the_work(page):
    press(page, "Work", "link")
    with page.expect_download() as download:
        press(page, "CSV", "link")
    assert download.value.path().read_text().count(HOSTILE) == 3  # two orders' section, one's crew
    press(page, "a gang sheet", "link")
    expect(page.locator("tbody tr")).to_have_count(2)

    page.go_back()
    page.get_by_label("Tick every order").check()
    press(page, "Mark done")
    expect_text(page, "No order matches")


def store_a_scenario(page):
    press(page, "Studies", "link")
    press(page, "New scenario", "link")
    editor = page.get_by_label("in TOML")
    page.get_by_label("Name", exact=True).fill("<b>mine")
    toml = editor.input_value() + RIVAL

    editor.fill(toml + "yeers = 1")
    press(page, "Check and save")
    expect(page.get_by_role("alert")).to_contain_text("yeers")
    assert editor.input_value() == toml + "yeers = 1"

    editor.fill(toml)
    press(page, "Check and save")


def schedule_the_scenario(page):
    press(page, "Schedule it", "link")
    page.get_by_label("Time zone").fill("Europe/Berln")
    press(page, "Save the schedule")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'Europe/Berlin'")

    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Save the schedule")
    expect(page.locator("time")).to_have_count(3)


def run_it_twice_and_open_a_report(page):
    for _ in range(2):
        press(page, "Run now")
        expect_text(page, "Since the last run")
        press(page, "nightly", "link")
    expect(page.locator(".legendtext").nth(1)).to_have_text(HOSTILE)

    press(page, "Run 2", "link")
    press(page, "Open the report", "link")
    expect(page.locator(".conclusion")).to_contain_text("greedy")
    expect(page.locator(".chart .trace").first).to_be_attached()
    page.go_back()


def adopt_the_rival_policy(page):
    page.get_by_label("Policy").select_option(HOSTILE)
    press(page, "Adopt as the live policy")
    expect_text(page, f"The live policy is {HOSTILE}")
    press(page, "Today", "link")
    expect(page.locator(".track text")).to_have_text(HOSTILE)


def test_the_demonstrations_link_opens_it_and_every_page_fits_a_phone(serve, page, tmp_path):
    service = serve("--demo", "--workers", 0)
    page.set_viewport_size({"width": PHONE_WIDTH, "height": 700})
    printed_link = eventually(lambda: re.search(r"Open (\S+)", service.log.read_text()))[1]
    page.goto(printed_link)
    expect(page.locator("h1")).to_have_text("Today")

    order = service.all("/v1/work-orders", status="open")[0]
    defect = service.all("/v1/defects")[0]
    addresses = [
        "/",
        "/sections",
        "/section?name=Junction",
        "/work",
        "/gang-sheet",
        "/upload",
        "/studies",
        "/run/1",
        f"/order/{order['id']}",
        f"/decision/{order['decision']}",
        "/scenario",
        "/new-schedule",
        "/restrictions",
        "/defects",
        "/defects?view=not-judged",
        f"/defect/{defect['id']}",
        "/concerns",
        "/schedule?name=nightly",
        "/scenario?name=demonstration",
    ]
    for address in addresses:
        assert page.goto(service.url + address).ok
        expect(page.locator(".banner")).to_contain_text("Demonstration")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE_WIDTH, address
        assert page.evaluate(COUNT_UNLABELLED_FIELDS) == 0, address
    assert not list(tmp_path.glob("*.db"))


def test_a_log_is_read_with_a_pasted_mapping(serve, page):
    service = serve()
    service.upload("section,from_km,to_km\nA,1,2\n")
    page.request.post(f"{service.url}/sign-in", form={"token": TOKEN})
    page.goto(service.url)
    upload(page, "log.csv", "km,side,defect\n1.5,L,K9\n")
    expect(page.locator(".error")).to_contain_text("'K9' is not a kind of defect")
    page.get_by_label("A saved mapping").fill('# Ours\n[values.kind]\nK9 = "break"\n')
    press(page, "Read it again")
    expect_text(page, "Mend the break")
