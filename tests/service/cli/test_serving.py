"""`serve`, and the commands that use a running service or its database."""

import json
import re
import signal
import socket

import pytest

from tests.support.live import PAPER_FAILURES, TOKEN, Client, crack
from tests.support.servers import (
    PATIENCE_SECONDS,
    eventually,
    free_port,
    listens,
    needs_posix_signals,
)


@needs_posix_signals
def test_a_new_users_day(serve, command, write, tmp_path):
    # With no token in its environment, the service makes one for the administrator and prints it.
    service = serve("--scenario", "regional", token="")
    admin_token = eventually(lambda: re.search(r"pw_\S+", service.log.read_text()))[0]
    patrol_token = command("token", "add", "patrol", "--role", "reporter").stdout.strip()
    as_patrol = ("--url", service.url, "--token", patrol_token)

    # The patrol sends a survey that lists only the failed sleepers.
    rows = "".join(f"Moor,{sleeper}\n" for sleeper in PAPER_FAILURES)
    survey = write("walk.csv", "Section,Sleeper\n" + rows)
    assert "--failed-only" in command("send", survey, *as_patrol, status=2).stderr
    assert "preview" in command("send", survey, "--failed-only", "--preview", *as_patrol).stdout
    assert "Replace sleepers" in command("send", survey, "--failed-only", *as_patrol).stdout

    # Then it sends events, one a line, as Windows might write them. The second is refused.
    small_crack = crack(3000, subject="Moor")
    on_no_section = crack(3000, subject="Nowhere")
    large_crack = crack(3001, "x2", subject="Moor")
    lines = [json.dumps(event) + "\r\n" for event in (small_crack, on_no_section, large_crack)]
    json_lines = write("events.jsonl", "".join(lines), "utf-16")
    process = command("send", json_lines, *as_patrol, status=2)
    assert "2 new, 0 sent before, 1 refused" in process.stdout
    assert "line 2: subject is 'Nowhere'" in process.stderr

    json_array = write("events.json", json.dumps([small_crack, large_crack], indent=1))
    assert command.json("send", json_array, *as_patrol)["events"] == {"new": 0, "repeated": 2}
    cut_short = write("cut.jsonl", json.dumps(crack(5, subject="Moor")) + '\n{"specversion": "1.')
    assert "line 2 is not valid JSON" in command("send", cut_short, *as_patrol, status=2).stderr

    # The administrator backs up, revokes the patrol's token, and restores the backup.
    assert command.json("db", "backup", "saved.db")["events"] == 10
    assert command.json("db", "verify")["events"] == 10
    command("token", "revoke", "patrol")
    assert "revoked" in command("send", json_array, *as_patrol, status=2).stderr
    assert "--replace" in command("db", "restore", "saved.db", status=2).stderr
    safety_copy = command.json("db", "restore", "saved.db", "--replace")["replaced"]
    assert (tmp_path / safety_copy).exists()
    assert "changed 0 sections" in command("db", "rebuild").stdout
    tokens = command.json("token", "list")["items"]
    assert [bool(token["revoked"]) for token in tokens] == [False, True]

    # After a restart the order is still there, and the administrator's token is not shown again.
    assert service.stop(signal.SIGINT) == 0
    service.start()
    admin = Client(service.http, admin_token)
    assert len(admin.all("/v1/work-orders", status="open", kind="repair-rail")) == 1
    assert service.log.read_text().count("pw_") == 1


@needs_posix_signals
def test_a_register_that_conflicts_is_held_back_and_an_upload_is_withdrawn(serve, command, write):
    service = serve("--scenario", "regional", "--workers", 0)

    def send(*arguments, status=0):
        return command("send", *arguments, "--url", service.url, "--token", TOKEN, status=status)

    send(write("first.csv", "section,line,from_km,to_km\nWest,Branch,0,2\n"))
    overlapping = write("second.csv", "section,line,from_km,to_km\nEast,Branch,1,3\n")
    assert "Conflict: " in send(overlapping, "--preview").stdout
    assert "--accept-conflicts" in send(overlapping, status=2).stderr
    assert "This is upload 2" in send(overlapping, "--accept-conflicts").stdout

    # Upload 3 reports a broken rail, which is restricted for as long as the upload stands.
    header = "section,rail,chainage_km,state,date\n"
    breaks = write("breaks.csv", header + "West,left,0.5,broken,2020-03-01\n")
    send(breaks)
    assert "--reason" in send("--withdraw", 3, status=2).stderr
    withdrawal = ("--withdraw", 3, "--reason", "the wrong file")
    assert "would be withdrawn" in send(*withdrawal, "--preview").stdout
    assert len(service.all("/v1/restrictions")) == 1

    result = json.loads(send(*withdrawal, "--json").stdout)
    assert result["defects_withdrawn"] == 1
    assert service.all("/v1/restrictions") == []

    assert "1 new" in send(breaks).stdout
    assert len(service.all("/v1/restrictions")) == 1


def test_a_request_in_hand_is_finished_on_shutdown_and_logged_as_json(serve):
    service = serve("--scenario", "regional")
    body = json.dumps(crack(3000, subject="Moor")).encode()
    head = (
        "POST /v1/events HTTP/1.1\r\n"
        "Host: x\r\n"
        f"Authorization: Bearer {TOKEN}\r\n"
        "Expect: 100-continue\r\n"
        f"Content-Length: {len(body)}\r\n"
        "\r\n"
    )

    # The service is told to stop between the request's head and its body.
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        connection.sendall(head.encode())
        assert b"100 Continue" in connection.recv(100)
        service.process.terminate()
        eventually(lambda: not listens(service.port))
        connection.sendall(body)
        assert b"201 Created" in connection.recv(100)
    assert service.process.wait(30) == 0

    log = service.log.read_text()
    records = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    ending = [
        (record["message"], record.get("status"), record.get("by")) for record in records[-2:]
    ]
    assert ending == [("request", 201, "admin"), ("stopped", None, None)]
    assert TOKEN not in log


def test_the_api_docs_work_with_no_outside_request(serve, browser):
    service = serve()
    page = browser.new_page()
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    requested_urls = []
    console_messages = []
    page.on("request", lambda request: requested_urls.append(request.url))
    page.on("console", lambda message: console_messages.append(message))

    page.goto(f"{service.url}/docs")
    page.get_by_text("Send Events").click()
    page.get_by_text("walk-0412").first.wait_for()  # from the route's example
    page.close()

    assert [message.text for message in console_messages if message.type == "error"] == []
    assert all(url.startswith((service.url, "data:")) for url in requested_urls)


@pytest.mark.parametrize(
    ("command_line", "message"),
    [
        ("serve --port 0 --db mysql://x/y", "--db must be"),
        ("serve --port 0 --db postgresql://u:secret@127.0.0.1:{free}/x", "cannot be opened"),
        ("serve --port 0 --mqtt http://127.0.0.1", "--mqtt must be"),
        ("serve --port {taken}", "choose another --host or --port"),
        ("db backup x.db", "no such database"),
        ("send zhao_survey --token t --url 127.0.0.1:{free}", "start `permway serve`"),
    ],
)
def test_bad_options_are_refused_without_showing_a_password(command, command_line, message):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, taken_port = listener.getsockname()
        arguments = command_line.format(free=free_port(), taken=taken_port).split()
        stderr = command(*arguments, status=2).stderr

    assert message in stderr
    assert "secret" not in stderr
