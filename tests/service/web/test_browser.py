"""The dashboard in real Chromium."""

import re

from playwright.sync_api import expect

from tests.support.dashboard import HOSTILE, press, upload
from tests.support.live import PAPER, TOKEN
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


def test_from_signing_in_to_a_report(serve, page):
    service, main = serve(), page.locator("main").first
    page.goto(f"{service.url}/work")
    for token in ("wrong", TOKEN):  # by keyboard alone
        expect(page.get_by_label("Token")).to_be_focused()
        page.keyboard.type(token)
        with page.expect_navigation():
            page.keyboard.press("Enter")
    expect(main).to_contain_text("No order matches")
    page.keyboard.press("Tab")
    expect(page.get_by_text("Skip to the content")).to_be_focused()
    press(page, "Today", "link")
    expect(main).to_contain_text("No section is registered yet")

    upload(
        page,
        "register.csv",
        f"section,from_km,to_km,sleepers_per_km,sleeper age\n{HOSTILE},1,1.04,1400,5\n",
    )
    press(page, "Confirm and enter it")
    expect(main).to_contain_text("It added 1 event")
    upload(
        page,
        f"{HOSTILE}.csv",
        "section;sleeper\n" + "".join(f"{HOSTILE};{n}\n" for n in [*PAPER, 50]),
    )
    expect(page.locator(".error")).to_contain_text("--failed-only")
    page.get_by_label("--failed-only").check()
    press(page, "Read it again")
    expect(main).to_contain_text("would add 1 event and issue 2 work orders")
    assert service.all("/v1/work-orders") == []
    press(page, "Confirm and enter it")
    page.get_by_role("link", name="Replace sleepers").first.click()

    expect(main).to_contain_text(f"{HOSTILE}, km 1.0")
    page.get_by_label("Date").fill("2030-05-06")
    page.get_by_label("Crew").fill(HOSTILE)
    press(page, "Schedule")
    expect(main).to_contain_text(f"2030-05-06, {HOSTILE}, after it is due")
    page.get_by_label("13", exact=True).uncheck()
    press(page, "Mark done")
    expect(page.locator("h1")).to_contain_text("Replace sleeper 13 scheduled")
    press(page, HOSTILE, "link")
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.locator(".strip i.now")).to_have_attribute("title", "13")
    press(page, "Sleepers inspected", "link")
    expect(main).to_contain_text("safety target")

    press(page, "Work", "link")
    with page.expect_download() as download:
        press(page, "CSV", "link")
    assert download.value.path().read_text().count(HOSTILE) == 3
    press(page, "a gang sheet", "link")
    expect(page.locator("tbody tr")).to_have_count(2)
    page.go_back()
    page.get_by_label("Tick every order").check()
    press(page, "Mark done")
    expect(main).to_contain_text("No order matches")

    press(page, "Studies", "link")
    press(page, "New scenario", "link")
    text = page.get_by_label("in TOML")
    page.get_by_label("Name", exact=True).fill("<b>mine")
    toml = text.input_value() + RIVAL
    text.fill(toml + "yeers = 1")
    press(page, "Check and save")
    expect(page.get_by_role("alert")).to_contain_text("yeers")
    assert text.input_value() == toml + "yeers = 1"
    text.fill(toml)
    press(page, "Check and save")
    press(page, "Schedule it", "link")
    page.get_by_label("Time zone").fill("Europe/Berln")
    press(page, "Save the schedule")
    expect(page.get_by_role("alert")).to_contain_text("did you mean 'Europe/Berlin'")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Save the schedule")
    expect(page.locator("time")).to_have_count(3)
    for _ in range(2):
        press(page, "Run now")
        expect(main).to_contain_text("Since the last run")
        press(page, "nightly", "link")
    expect(page.locator(".legendtext").nth(1)).to_have_text(HOSTILE)
    press(page, "Run 2", "link")
    press(page, "Open the report", "link")
    expect(page.locator(".conclusion")).to_contain_text("greedy")
    expect(page.locator(".chart .trace").first).to_be_attached()
    page.go_back()
    page.get_by_label("Policy").select_option(HOSTILE)
    press(page, "Adopt as the live policy")
    expect(main).to_contain_text(f"The live policy is {HOSTILE}")
    press(page, "Today", "link")
    expect(page.locator(".track text")).to_have_text(HOSTILE)
    press(page, "Sign out")
    page.goto(service.url)
    expect(page.locator("h1")).to_have_text("Sign in")


def test_the_demonstrations_link_opens_it_and_every_page_fits_a_phone(serve, page, tmp_path):
    service = serve("--demo", "--workers", 0)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(eventually(lambda: re.search(r"Open (\S+)", service.log.read_text()))[1])
    expect(page.locator("h1")).to_have_text("Today")
    order = service.all("/v1/work-orders", status="open")[0]
    addresses = [
        "/",
        "/sections",
        "/section?name=Junction",
        "/work",
        "/gang-sheet",
        "/upload",
        "/studies",
        "/run/1",
    ]
    addresses += [
        f"/order/{order['id']}",
        f"/decision/{order['decision']}",
        "/scenario",
        "/new-schedule",
    ]
    defect = service.all("/v1/defects")[0]
    addresses += [
        "/restrictions",
        "/defects",
        "/defects?view=not-judged",
        f"/defect/{defect['id']}",
        "/concerns",
    ]
    for address in [*addresses, "/schedule?name=nightly", "/scenario?name=demonstration"]:
        assert page.goto(service.url + address).ok
        expect(page.locator(".banner")).to_contain_text("Demonstration")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
        unnamed = "[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]"
        assert (
            page.evaluate(
                f"{unnamed}.filter(field => !field.labels.length && !field.ariaLabel).length",
            )
            == 0
        )
    assert not list(tmp_path.glob("*.db"))
