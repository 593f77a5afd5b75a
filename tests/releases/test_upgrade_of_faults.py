"""What the upgrade makes of a database in which the first release lost safety orders.

`histories.faulty_history` says what was done on each section.
"""

import pytest

from permway_service.intake.rebuilding import verify_copy
from tests.releases.release import Release

FIRST = Release("ff37a5b")


@pytest.fixture
def upgraded(tmp_path, open_railway):
    return open_railway(FIRST.unpack("faults.db", tmp_path))


def test_each_lost_order_is_in_force_again_and_shown(upgraded):
    shown = {concern["section"] for concern in upgraded.all("/v1/concerns", kind="upgrade")}
    assert shown == {f"case-{number}" for number in (1, 2, 3, 5, 6, 8, 12, 13, 14)}
    assert "safety orders that the earlier rules" in " ".join(upgraded.notes)
    restricted = {
        (restriction["section"], round(restriction["from_km"], 2), restriction["speed_kmh"])
        for restriction in upgraded.all("/v1/restrictions")
    }
    assert restricted == {
        *((f"case-{number}", 10.5, 0) for number in (1, 2, 3, 12, 13)),
        ("case-5-west", 10.5, 0),
        ("case-5", 11.49, 0),
        ("case-5", 11.5, 0),
        ("case-6", 11.0, 0),
        ("case-8", 10.07, 0),
        ("case-14", 10.5, 16.1),  # 10 mph
    }
    assert upgraded.all("/v1/work-orders", section="sound")[0]["status"] == "done"
    assert verify_copy(upgraded.database)["sound"]


def test_the_log_is_untouched_and_the_administrator_is_told_until_each_is_acknowledged(
    upgraded,
    open_railway,
):
    before = FIRST.read("faults")["events"]
    assert upgraded.all("/v1/events")[: len(before)] == before

    def notes_at_next_start():
        return " ".join(open_railway(upgraded.place).notes)

    concerns = upgraded.all("/v1/concerns", kind="upgrade")
    assert f"found {len(concerns)} safety orders" in notes_at_next_start()
    for concern in concerns:
        upgraded.post(f"/v1/concerns/{concern['id']}/acknowledge")
    assert "safety orders" not in notes_at_next_start()
