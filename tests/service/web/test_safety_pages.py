"""A planner looks after defects, restrictions and the register in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.dashboard import HOSTILE, press, upload
from tests.support.live import TOKEN, today
from tests.support.safety import broken, cracked

KM_PER_MILE = 1.609344
REGISTER = "section,line,from_km,to_km,track_class,tonnage_mgt\nMoor,Main,10,12,4,100\n"
SCENARIO = """
[[sections]]
section = "Yard"
length_km = 1
sleepers_per_km = 1500
sleeper_age_years = 8
[sleepers]
life = { shape = 3.0, scale_years = 20.0 }
[policies.plain]
inspection_months = 6
major_months = 12
rule_packs = ["us"]
"""


@pytest.fixture
def service(serve, page, write):
    """A service with the section Moor, whose dashboard is open in `page`."""
    service = serve("--scenario", write("line.toml", SCENARIO), "--workers", 0)
    page.goto(service.url)
    page.get_by_label("Token").fill(TOKEN)
    press(page, "Sign in")
    upload(page, "register.csv", REGISTER)
    press(page, "Confirm and enter it")
    expect(page.locator("main")).to_contain_text("It added 1 event")
    return service


def restrictions_in_force(service):
    """Return the section, chainage and speed of each restriction in force."""
    return [
        (restriction["section"], restriction["from_km"], restriction["speed_kmh"])
        for restriction in service.all("/v1/restrictions")
    ]


def test_a_break_is_restricted_through_a_split_and_joint_bars_until_it_is_closed(service, page):
    main = page.locator("main")
    service.send(broken(11.5, today() + 3, "Moor"))  # dated ahead, which raises a concern
    press(page, "Today", "link")
    expect(main).to_contain_text("0 km/h")
    page.get_by_label("What you found").fill(HOSTILE)
    press(page, "I have looked")
    expect(page.get_by_label("What you found")).to_have_count(0)

    press(page, "Moor", "link")
    page.get_by_text("Change the register").click()
    page.get_by_label("Split at km").fill("11")
    page.get_by_label("Second part").fill(HOSTILE)
    press(page, "Split")
    press(page, "Safety", "link")
    expect(page.locator("tbody")).to_contain_text(HOSTILE)
    assert restrictions_in_force(service) == [(HOSTILE, 11.5, 0)]

    press(page, "A break in the left rail.", "link")
    press(page, "Record it")
    expect(page.locator("h1")).to_contain_text("joint bars")
    joint_bar_speed_kmh = pytest.approx(50 * KM_PER_MILE, abs=0.1)  # from the US rule pack
    assert restrictions_in_force(service) == [(HOSTILE, 11.5, joint_bar_speed_kmh)]

    page.get_by_label("It was").select_option("mended")
    page.get_by_label("Note").first.fill(HOSTILE)
    press(page, "Close the defect")
    expect(main).to_contain_text(f": {HOSTILE}")
    assert restrictions_in_force(service) == []
    assert service.all("/v1/work-orders", status="open", kind="repair-rail") == []


@pytest.mark.parametrize("button", ["Lift", "Close the defect", "Record it"])
def test_a_page_that_shows_a_crack_does_not_speak_for_the_break_since(service, page, button):
    service.send(cracked(10.5, today(), "Moor"))
    page.goto(f"{service.url}/defect/{service.all('/v1/defects')[0]['id']}")
    service.send(broken(10.5, today(), "Moor"))

    page.get_by_label("Reason for lifting").fill("Nothing there")
    page.get_by_label("It was").select_option("not-found")
    press(page, button)
    expect(page.locator("main")).to_contain_text("has changed since its page was opened")
    assert restrictions_in_force(service) == [("Moor", 10.5, 0)]


def test_a_restriction_is_imposed_and_lifted(service, page):
    main = page.locator("main")
    for section, expected_text in (("Mor", "check its name"), ("Moor", HOSTILE)):
        page.goto(f"{service.url}/restrictions")
        page.get_by_label("Section").fill(section)
        page.get_by_label("From km").fill("10.2")
        page.get_by_label("To km").fill("10.4")
        page.get_by_label("Speed in km/h").fill("30")
        page.get_by_label("Reason", exact=True).fill(HOSTILE)
        press(page, "Impose")
        expect(main).to_contain_text(expected_text)
    assert restrictions_in_force(service) == [("Moor", 10.2, 30)]
    page.get_by_label("Reason for lifting").fill("The bank has dried")
    press(page, "Lift")
    expect(main).to_contain_text("No restriction is in force")


def test_an_overlap_is_shown_first_and_an_upload_is_withdrawn(service, page):
    main = page.locator("main")
    upload(page, "more.csv", "section,line,from_km,to_km\nFen,Main,11,13\n")
    expect(main).to_contain_text("overlap")
    assert len(service.all("/v1/sections")) == 2

    one_break = "section,rail,chainage_km,state,date\nMoor,left,10.5,broken,2020-03-01\n"
    upload(page, "<b>breaks.csv", one_break)
    press(page, "Confirm and enter it")
    expect(main).to_contain_text("It added 1 event")
    assert restrictions_in_force(service) == [("Moor", 10.5, 0)]

    press(page, "Upload", "link")
    page.get_by_label("Reason for withdrawing").first.fill("The wrong file")
    press(page, "Withdraw...")
    expect(main).to_contain_text("Nothing has been changed yet")
    assert restrictions_in_force(service) == [("Moor", 10.5, 0)]
    press(page, "Withdraw it")
    expect(page.locator("h1")).to_have_text("<b>breaks.csv is withdrawn")
    assert restrictions_in_force(service) == []
