"""Records that can be read in two ways. The safer reading must hold, and a person be asked."""

import pytest

from permway_service.store import backup
from tests.support.live import correction, event, walk, withdrawal
from tests.support.safety import (
    KMH_PER_MPH,
    NO_PACK,
    TODAY,
    TRACK,
    broken,
    complete,
    concern_words,
    cracked,
    date,
    mph_at,
    open_defects,
    out_of_level,
)

MORNING = TODAY + 0.25
LATER = TODAY + 0.3
AT_THE_CHANGE = TODAY + 0.4
AFTER_THE_CHANGE = TODAY + 0.45


def work(when=LATER, **data):
    return event("work.completed", "S", when, **data)


def mending(when=LATER, **place):
    return work(when, kind="mend-broken-rail", rail="left", **place)


def change(kind, **data):
    return event(f"section.{kind}", "S", AT_THE_CHANGE, **data)


@pytest.mark.parametrize("by_order", [True, False])
def test_finding_nothing_at_one_of_two_places_does_not_clear_the_other(railway, by_order):
    two_places = event("rail.broken", "S", MORNING, rail="left", chainage_km=10.5, distance_km=1.5)
    (order,) = railway.orders_for(two_places)
    if by_order:
        complete(railway, order, status=None, nothing_found=True)
    else:
        railway.send(mending(chainage_km=11.5, nothing_found=True))
    assert mph_at(railway, 10.5) == 0
    assert "gave two places" in concern_words(railway)

    railway.post(f"/v1/defects/{order['defects'][0]}/close", {"outcome": "not-found"}, 200)
    assert mph_at(railway, 10.5) is None


def test_a_renewal_from_before_a_merge_does_not_mend_the_other_part(railway):
    railway.send(event("section.registered", "N", 1, from_km=12, to_km=14, **TRACK))
    railway.send(broken(13, subject="N"))
    railway.send(change("merged", sections=["N"]))
    railway.send(work(kind="renew-section"))
    assert open_defects(railway) == [("break", "S", 13)]
    assert "dated before the section's ends" in concern_words(railway)


def test_work_from_before_a_rechaining_does_not_close_the_break_now_at_its_chainage(railway):
    railway.send(broken(10.7))
    railway.send(broken(11))
    railway.send(change("rechained", from_km=10.3))
    railway.send(mending(chainage_km=11))
    assert open_defects(railway) == [("break", "S", 11), ("break", "S", 11.3)]

    railway.send(mending(AFTER_THE_CHANGE, chainage_km=11))
    assert open_defects(railway) == [("break", "S", 11.3)]


@pytest.mark.parametrize(("place", "is_closed"), [("chainage_km", True), ("distance_km", False)])
def test_only_a_chainage_places_work_from_before_a_split(railway, place, is_closed):
    railway.send(broken(11.5))
    railway.send(change("split", at_km=11, into=["West", "S"]))
    railway.send(mending(**{place: {"chainage_km": 11.5, "distance_km": 0.5}[place]}))
    assert (open_defects(railway) == []) == is_closed


@pytest.mark.parametrize(
    ("report", "is_questioned"),
    [
        (event("rail.broken", "S", MORNING, rail="left", distance_km=0.5), True),
        (event("rail.broken", "S", MORNING, rail="left", element=3), True),
        (walk("S", MORNING, [4, 5]), True),
        (broken(11.5), False),
        (event("rail.broken", "S", AFTER_THE_CHANGE, rail="left", distance_km=0.5), False),
    ],
)
def test_a_report_that_may_count_from_the_old_start_is_questioned(railway, report, is_questioned):
    railway.send(change("split", at_km=11, into=["West", "S"]))
    railway.send(report)
    assert ("counted from the new start" in concern_words(railway)) == is_questioned


def test_a_correction_across_a_rechaining_is_questioned(railway):
    railway.send(report := cracked(11))
    railway.send(change("rechained", from_km=10.3))
    railway.send(correction(report, AFTER_THE_CHANGE, data=cracked(11.3, head_percent=70)["data"]))
    assert "against the register as it was then" in concern_words(railway)


def test_work_on_gauge_that_is_both_wide_and_narrow_closes_neither(railway):
    railway.send(out_of_level(10.5, measure="gauge", size_mm=36))
    railway.send(out_of_level(10.5, measure="gauge", size_mm=-40))
    railway.send(work(kind="correct-geometry", measure="gauge", chainage_km=10.5))
    assert open_defects(railway) == [("gauge", "S", 10.5)] * 2
    assert "both wide and narrow" in concern_words(railway)


@pytest.mark.parametrize(("line", "status"), [("Branch", 422), ("m", 201), ("Main line", 201)])
def test_a_row_whose_section_is_on_another_line_is_refused(railway, line, status):
    branch = TRACK | {"line": "Branch", "from_km": 10, "to_km": 12}
    railway.send(event("section.registered", "B", 1, **branch))
    railway.upload(f"section,line,km,rail,state\nS,{line},10.5,left,broken\n", status=status)
    assert ("not the line of the row's section" in concern_words(railway)) == (status == 422)


def test_a_row_whose_section_is_on_another_track_is_refused(railway):
    for name, track in (("Up", "1"), ("Down", "2")):
        figures = TRACK | {"line": "N", "track": track, "from_km": 0, "to_km": 2}
        railway.send(event("section.registered", name, 1, **figures))
    answer = railway.upload("section,track,km,rail,state\nUp,2,0.5,left,broken\n", status=422)
    assert "row 2, column track" in answer["detail"]


@pytest.mark.parametrize("report", [cracked(10.5, 5), out_of_level(10.5, 5), walk("S", 5, [7, 8])])
def test_a_report_misdated_before_a_known_renewal_is_not_taken_as_mended(railway, report):
    railway.send(work(70, kind="renew-section"))
    railway.send(report)
    assert len(open_defects(railway)) == 1
    assert "arrived after the work" in concern_words(railway)


def test_a_refused_correction_is_shown(railway):
    railway.send(report := cracked(10.5))
    misspelt = {"findings": [{"rail": "left", "chainage": 10.5, "state": "broken"}]}
    railway.send(correction(report, AFTER_THE_CHANGE, data=misspelt), 422)
    assert "chainage" in concern_words(railway, kind="refused")


@pytest.mark.parametrize(("from_km", "is_questioned"), [(101, True), (10.1, False)])
def test_a_rechaining_that_moves_a_stop_far_is_questioned(railway, from_km, is_questioned):
    railway.send(broken(10.5))
    railway.send(change("rechained", from_km=from_km))
    assert ("have moved as far" in concern_words(railway)) == is_questioned


def test_lifting_the_restriction_on_a_crack_that_has_grown_is_questioned(railway):
    railway.send(cracked(10.5, TODAY - 2, head_percent=10))
    (restriction,) = railway.all("/v1/restrictions")
    railway.send(cracked(10.5, head_percent=90))
    lifting = event("restriction.lifted", "S", LATER, restriction=restriction["id"], reason="10%")
    railway.send(lifting)
    assert "has grown since it was first reported" in concern_words(railway)

    railway.send(withdrawal(lifting, AT_THE_CHANGE))
    assert mph_at(railway, 10.5) == 10


@pytest.mark.parametrize(("speed_kmh", "is_questioned"), [(120, True), (48, False)])
def test_a_speed_over_that_of_the_class_is_questioned(railway, speed_kmh, is_questioned):
    railway.send(change("changed", track_class=2, speed_kmh=speed_kmh))  # 30 mph is 48.3 km/h
    assert ("over what class 2 allows" in concern_words(railway)) == is_questioned


@pytest.mark.usefixtures("clock")
def test_a_speed_over_a_break_that_nothing_can_check_is_questioned(open_railway):
    railway = open_railway(NO_PACK)
    (order,) = railway.orders_for(broken(10.5))
    railway.post(f"/v1/defects/{order['defects'][0]}/ease", {"speed_kmh": 400}, 200)
    assert "at 400 km/h" in concern_words(railway)


def test_warnings_outlast_any_number_of_restores(railway, tmp_path):
    database = railway.ingestor.database
    backup.back_up(database, tmp_path / "before.db")
    railway.send(broken(11.6) | {"type": "permway.rail.borken"}, 422)
    railway.send(broken(10.5))
    for number in range(2):
        with backup.checked_backup(tmp_path / "before.db") as source:
            backup.restore(source, database, "before.db", tmp_path / f"replaced-{number}.db")
        kinds = sorted(concern["kind"] for concern in railway.all("/v1/concerns"))
        assert kinds == ["possible-loss", "refused"]


def test_a_report_that_arrives_after_its_deadline_is_answered_with_the_lower_speed(railway):
    (order,) = railway.orders_for(cracked(10.5, TODAY - 8))  # it had 7 days to be barred
    table = f"line,km,rail,head_percent,date\nM,11,left,30,{date(TODAY - 8)}\n"
    (uploaded,) = railway.upload(table)["work_orders"]
    for answered in (order, uploaded):
        assert round(answered["speed_restriction"]["speed_kmh"] / KMH_PER_MPH) == 10
