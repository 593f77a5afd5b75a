"""Uploads and large events: they hold up nobody, and a crash part-way loses nothing."""

import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from permway_service.intake import committing, housekeeping, replay, uploading
from permway_service.intake.committing import Commit
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.rebuilding import rebuild, verify_copy
from permway_service.store import long_text, snapshots
from tests.support.live import event, walk
from tests.support.safety import (
    MAIN_LINE,
    TODAY,
    TRACK,
    break_table,
    broken,
    complete,
    concern_words,
    date,
    mph_at,
    open_defects,
)
from tests.support.servers import PATIENCE_SECONDS

# A table of 450 breaks, 4 m apart, reported over 90 days.
MANY_DAYS = "line,km,rail,state,date\n" + "".join(
    f"M,{10 + row / 250:.3f},left,broken,{date(row % 90)}\n" for row in range(450)
)


def many_breaks(count=300):
    """Return one event that reports so many breaks, 5 m apart."""
    findings = [
        {"rail": "right", "distance_km": number / 200, "state": "broken"} for number in range(count)
    ]
    return event("rail.inspected", "S", TODAY, findings=findings)


@pytest.fixture
def short_transactions(monkeypatch):
    """Have a large change end each transaction as soon as it may."""
    monkeypatch.setattr(committing, "TRANSACTION_SECONDS", 0)


@pytest.mark.parametrize("section", ["S", "T"], ids=["the same section", "another"])
@pytest.mark.parametrize("slow", ["survey", "late event", "preview", "upload", "split"])
def test_a_break_is_answered_while_slow_work_is_stuck(
    open_railway,
    new_database,
    monkeypatch,
    slow,
    section,
):
    railway = open_railway(MAIN_LINE, new_database())
    railway.send_all(
        [event("section.registered", "T", 0, from_km=12, to_km=14, **TRACK), walk("S", 50, [1])],
    )
    requests = {
        "survey": lambda: railway.send(
            walk("S", 60, list(range(1, 3001, 3)), age_years=[5.25] * 3000),
        ),
        "late event": lambda: railway.send(walk("S", 40, [9])),
        "preview": lambda: railway.upload(MANY_DAYS, 200, preview=True),
        "upload": lambda: railway.upload(break_table(11.9)),
        "split": lambda: railway.send(event("section.split", "S", 70, at_km=11.5, into=["S", "E"])),
    }
    stuck = threading.Event()
    freed = threading.Event()
    work_out = replay.apply_entries

    def sticking(view, name, new):
        """Hold up all work but a break, until the test lets it go."""
        worked = work_out(view, name, new)
        if new[0].entry.kind != "rail.broken":
            stuck.set()
            assert freed.wait(PATIENCE_SECONDS)
        return worked

    monkeypatch.setattr(replay, "apply_entries", sticking)
    km = 11.0021 if section == "S" else 13
    with ThreadPoolExecutor(1) as pool:
        slow_work = pool.submit(requests[slow])
        assert stuck.wait(PATIENCE_SECONDS)
        railway.send(broken(km, subject=section, rail="right"))
        assert not slow_work.done()
        freed.set()
        slow_work.result()
    assert ("break", section, km) in open_defects(railway)
    assert not any(rebuild(railway.database).values())


def test_a_preview_takes_no_write_lock(railway):
    with railway.database.writing():
        assert railway.upload(MANY_DAYS, 200, preview=True)["work_orders_issued"] == 450


def test_a_crash_in_a_large_change_is_made_good_from_the_log(
    railway,
    short_transactions,
    monkeypatch,
):
    webhook = {"url": "http://127.0.0.1:9/", "types": ["permway.work-order.issued"]}
    railway.post("/v1/webhooks", webhook, 201)
    sent = many_breaks()
    with monkeypatch.context() as patch:
        patch.setattr(Commit, "carry_on", lambda *_: 1 / 0)
        railway.send(sent, 500)
    assert len(railway.all("/v1/restrictions")) == committing.ROWS_IN_FIRST_TRANSACTION

    railway.send(broken(11.9))
    housekeeping.catch_up(railway.ingestor.writer)

    assert len(railway.all("/v1/restrictions")) == len(railway.all("/v1/deliveries")) == 301
    answered_ids = {order["id"] for order in railway.send(sent, 200)["work_orders"]}
    stored_ids = {order["id"] for order in railway.all("/v1/work-orders")}
    assert len(answered_ids & stored_ids) == 300


def test_a_large_change_that_a_break_overtakes_is_still_whole(
    railway,
    short_transactions,
    monkeypatch,
):
    pauses = []

    def send_a_break_in_the_first_pause(seconds):
        pauses.append(seconds)
        if len(pauses) == 1:
            railway.ingestor.accept(broken(11.9), uploading.access.SERVICE)

    monkeypatch.setattr("permway_service.intake.writer.time.sleep", send_a_break_in_the_first_pause)
    railway.send(many_breaks())
    assert len(railway.all("/v1/work-orders")) == len(railway.all("/v1/restrictions")) == 301


@pytest.mark.parametrize("crashes", [False, True])
def test_a_late_event_drops_a_few_snapshots_at_a_time(railway, monkeypatch, crashes):
    monkeypatch.setattr(snapshots, "SNAPSHOT_EVERY", 3)
    railway.upload(MANY_DAYS)
    drop_snapshots = snapshots.drop_snapshots
    drop_sizes = []

    def count_and_drop(connection, name, after_us):
        if crashes and len(drop_sizes) == 3:
            raise OSError
        drop_sizes.append(len(snapshots.snapshot_times(connection, name, after_us)))
        drop_snapshots(connection, name, after_us)

    with monkeypatch.context() as patch, suppress(OSError):
        patch.setattr(snapshots, "drop_snapshots", count_and_drop)
        railway.ingestor.accept(broken(11.9, when=5), uploading.access.SERVICE)
    assert sum(drop_sizes) > 8
    assert max(drop_sizes) == 4

    railway.send(broken(11.95, when=80))
    assert len(open_defects(railway)) == (451 if crashes else 452)
    assert verify_copy(railway.database)["sound"]


@pytest.mark.parametrize("job", ["entering", "withdrawing"])
def test_an_upload_that_is_cut_short_is_finished(railway, open_railway, monkeypatch, job):
    enter = EventIngestor.enter

    def only_the_first(ingestor, groups, on_commit=None):
        enter(ingestor, groups[:1], on_commit)
        raise OSError

    railway.send(event("section.split", "S", 0, at_km=11, into=["S", "E"]))
    if job == "withdrawing":
        railway.upload(MANY_DAYS)
    with monkeypatch.context() as patch:
        patch.setattr(EventIngestor, "enter", only_the_first)
        if job == "entering":
            railway.upload(MANY_DAYS, 500)
        else:
            railway.post("/v1/uploads/1/withdraw", {"reason": "the wrong line"}, 500)
    assert 0 < len(railway.all("/v1/defects")) < 450

    restarted = open_railway(MAIN_LINE, railway.place)
    expected_defects = 450 if job == "entering" else 0
    expected_status = "entered" if job == "entering" else "withdrawn"
    assert len(restarted.all("/v1/defects")) == expected_defects
    assert [upload["status"] for upload in restarted.all("/v1/uploads")] == [expected_status]


def test_a_withdrawal_is_previewed_and_keeps_what_another_upload_reports(railway):
    north = railway.acting_as("reporter", "north")
    south = railway.acting_as("reporter", "south")
    one_break = break_table(10.5, TODAY - 2)
    two_breaks = one_break + f"M,11,left,broken,{date(TODAY - 1)}\n"
    first = north.upload(two_breaks)
    assert north.upload(one_break)["events"]["repeated"] == 1

    path = f"/v1/uploads/{first['id']}/withdraw"
    south.post(path, {"reason": "not mine"}, 403)
    preview = north.post(f"{path}?preview=true", {"reason": "the wrong line"})
    assert mph_at(railway, 11) == 0

    done = north.post(path, {"reason": "the wrong line"})
    counts = (
        "events_withdrawn",
        "events_kept",
        "defects_withdrawn",
        "restrictions_ended",
        "work_orders_voided",
    )
    for count in counts:
        assert done[count] == preview[count] == 1, count
    assert open_defects(railway) == [("break", "S", 10.5)]
    assert "is withdrawn" in north.post(path, {"reason": "again"}, 409)["detail"]


def test_sending_a_file_twice_makes_one_upload(railway):
    assert railway.upload(break_table(10.5))["id"] == railway.upload(break_table(10.5))["id"]
    railway.post("/v1/uploads/1/withdraw", {"reason": "a slip"})
    assert open_defects(railway) == []


def test_a_ledger_can_be_withdrawn_and_sent_with_other_figures(railway):
    ledger = "line,from_km,to_km,month,mgt\nM,10,12,2020-02,{}\n"
    mistaken = railway.upload(ledger.format(30))
    railway.post(f"/v1/uploads/{mistaken['id']}/withdraw", {"reason": "ten times too much"})
    railway.upload(ledger.format(3))
    assert railway.get("/v1/sections/S")["tonnage_mgt"] == 103


def test_a_register_whose_sections_have_reports_cannot_be_withdrawn(railway):
    upload = railway.upload("section,line,from_km,to_km\nT,M,12,13\nU,M,13,14\n")
    (order,) = railway.orders_for(broken(13.5, subject="U"))
    complete(railway, order)
    refusal = railway.post(f"/v1/uploads/{upload['id']}/withdraw", {"reason": "a slip"}, 409)
    assert "cannot be withdrawn from 'U'" in refusal["detail"]
    assert len(railway.all("/v1/sections")) == 3


def test_rows_that_are_skipped_are_shown_to_a_person(railway):
    railway.upload(break_table(10.5) + f"M,99,left,broken,{date(TODAY)}\n", skip_bad_rows=True)
    assert "Skipped as unreadable or unplaced: 1" in concern_words(railway)


def test_a_crack_larger_than_its_state_is_taken_by_its_size(railway):
    (order,) = railway.upload("line,km,rail,state,crack (mm)\nM,10.5,left,ok,40\n")["work_orders"]
    assert order["kind"] == "mend-broken-rail"


def cut_text_small(monkeypatch):
    """Treat every text as a very long one is treated."""
    monkeypatch.setattr(long_text, "COMPRESS_FROM", 0)
    monkeypatch.setattr(long_text, "PIECE_SIZE", 50)
    monkeypatch.setattr(long_text, "_COMPRESSED_BYTES_AT_A_TIME", 7)
    monkeypatch.setattr(long_text, "_LONG_LIST", 2)


def test_an_answer_and_a_state_that_are_stored_compressed_read_back_the_same(
    stored_railway,
    monkeypatch,
):
    cut_text_small(monkeypatch)
    railway = stored_railway
    sent = walk("B", 50, [5, 6, 7, 90])
    answer = railway.send(sent)
    assert railway.send(sent, 200) == answer
    decision = railway.get(f"/v1/decisions/{answer['decision']['id']}")
    assert decision["work_orders"] == answer["work_orders"] != []

    railway.send(walk("B", 40, [5, 6]))  # a late survey, so the first is decided again
    decisions = railway.all("/v1/decisions", source="tests", event=sent["id"])
    assert [decision["status"] for decision in decisions] == ["superseded", "current"]
    assert railway.get("/v1/sections/B")["failed"] == [5, 6, 7, 90]


def test_lines_that_are_stored_compressed_come_back_whole_across_the_pieces(monkeypatch):
    cut_text_small(monkeypatch)
    lines = [f"Älvsjö {number**5}" * (number % 4) for number in range(200)]
    stored = long_text.lines_for_storing(lines)
    assert list(long_text.stored_lines(stored)) == lines
    with pytest.raises(zlib.error):
        list(long_text.stored_lines(stored[:-8]))
