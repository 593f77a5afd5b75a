import json
import re
import signal
import socket

import pytest

from tests.support.live import PAPER, TOKEN, Client, crack
from tests.support.servers import (
    PATIENCE_SECONDS,
    eventually,
    free_port,
    listens,
    needs_posix_signals,
)


@needs_posix_signals
def test_a_new_users_day(serve, command, write, tmp_path):
    service = serve("--scenario", "regional", token="")
    token = eventually(lambda: re.search(r"pw_\S+", service.log.read_text()))[0]
    sending = (
        "--url",
        service.url,
        "--token",
        command("token", "add", "patrol", "--role", "reporter").stdout.strip(),
    )
    survey = write("walk.csv", "Section,Sleeper\n" + "".join(f"Moor,{n}\n" for n in PAPER))
    assert "--failed-only" in command("send", survey, *sending, status=2).stderr
    assert "preview" in command("send", survey, "--failed-only", "--preview", *sending).stdout
    assert "Replace sleepers" in command("send", survey, "--failed-only", *sending).stdout

    events = [
        crack(3000, subject="Moor"),
        crack(3000, subject="Nowhere"),
        crack(3001, "x2", subject="Moor"),
    ]
    lines = write("events.jsonl", "".join(json.dumps(sent) + "\r\n" for sent in events), "utf-16")
    done = command("send", lines, *sending, status=2)
    assert "2 new, 0 sent before, 1 refused" in done.stdout
    assert "line 2: subject is 'Nowhere'" in done.stderr
    listed = write("events.json", json.dumps(events[::2], indent=1))
    assert command.json("send", listed, *sending)["events"] == {"new": 0, "repeated": 2}
    cut = write("cut.jsonl", json.dumps(crack(5, subject="Moor")) + '\n{"specversion": "1.')
    assert "line 2 is not valid JSON" in command("send", cut, *sending, status=2).stderr

    assert (
        command.json("db", "backup", "saved.db")["events"]
        == command.json("db", "verify")["events"]
        == 10
    )
    command("token", "revoke", "patrol")
    assert "revoked" in command("send", listed, *sending, status=2).stderr
    assert "--replace" in command("db", "restore", "saved.db", status=2).stderr
    assert (tmp_path / command.json("db", "restore", "saved.db", "--replace")["replaced"]).exists()
    assert "changed 0 sections" in command("db", "rebuild").stdout
    assert [bool(entry["revoked"]) for entry in command.json("token", "list")["items"]] == [
        False,
        True,
    ]

    assert service.stop(signal.SIGINT) == 0
    service.start()
    assert (
        len(Client(service.http, token).all("/v1/work-orders", status="open", kind="repair-rail"))
        == 1
    )
    assert service.log.read_text().count("pw_") == 1


@needs_posix_signals
def test_a_register_that_conflicts_is_held_back_and_an_upload_is_withdrawn(serve, command, write):
    service = serve("--scenario", "regional", "--workers", 0)
    sending = ("--url", service.url, "--token", TOKEN)
    command("send", write("first.csv", "section,line,from_km,to_km\nWest,Branch,0,2\n"), *sending)
    overlapping = write("second.csv", "section,line,from_km,to_km\nEast,Branch,1,3\n")
    assert "Conflict: " in command("send", overlapping, "--preview", *sending).stdout
    assert "--accept-conflicts" in command("send", overlapping, *sending, status=2).stderr
    assert "This is upload 2" in command("send", overlapping, "--accept-conflicts", *sending).stdout

    breaks = write(
        "breaks.csv",
        "section,rail,chainage_km,state,date\nWest,left,0.5,broken,2020-03-01\n",
    )
    command("send", breaks, *sending)
    assert "--reason" in command("send", "--withdraw", 3, *sending, status=2).stderr
    withdrawing = ("send", "--withdraw", 3, "--reason", "the wrong file", *sending)
    assert "would be withdrawn" in command(*withdrawing, "--preview").stdout
    assert len(service.all("/v1/restrictions")) == 1
    assert command.json(*withdrawing)["defects_withdrawn"] == 1
    assert service.all("/v1/restrictions") == []
    assert "1 new" in command("send", breaks, *sending).stdout
    assert len(service.all("/v1/restrictions")) == 1


def test_a_request_in_hand_is_finished_on_shutdown_and_logged_as_json(serve):
    service, body = (
        serve("--scenario", "regional"),
        json.dumps(crack(3000, subject="Moor")).encode(),
    )
    head = f"POST /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\nExpect: 100-continue\r\n"
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode())
        assert b"100 Continue" in connection.recv(100)
        service.process.terminate()
        eventually(lambda: not listens(service.port))
        connection.sendall(body)
        assert b"201 Created" in connection.recv(100)
    assert service.process.wait(30) == 0
    lines = [
        json.loads(line) for line in service.log.read_text().splitlines() if line.startswith("{")
    ]
    assert [(line["message"], line.get("status"), line.get("by")) for line in lines[-2:]] == [
        ("request", 201, "admin"),
        ("stopped", None, None),
    ]
    assert TOKEN not in service.log.read_text()


def test_the_api_docs_work_with_no_outside_request(serve, browser):
    service, page, asked, errors = serve(), browser.new_page(), [], []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(f"{service.url}/docs")
    page.get_by_text("Send Events").click()
    page.get_by_text("walk-0412").first.wait_for()
    page.close()
    assert errors == []
    assert all(url.startswith((service.url, "data:")) for url in asked)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("serve", "--port", "0", "--db", "mysql://x/y"), "--db must be"),
        (
            ("serve", "--port", "0", "--db", "postgresql://u:secret@127.0.0.1:{port}/x"),
            "cannot be opened",
        ),
        (("serve", "--port", "0", "--mqtt", "http://127.0.0.1"), "--mqtt must be"),
        (("serve", "--port", "{taken}"), "choose another --host or --port"),
        (("db", "backup", "x.db"), "no such database"),
        (
            ("send", "zhao_survey", "--token", "t", "--url", "127.0.0.1:{port}"),
            "start `permway serve`",
        ),
    ],
)
def test_bad_options(command, arguments, words):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"port": free_port(), "taken": taken.getsockname()[1]}
        said = command(*(argument.format(**ports) for argument in arguments), status=2).stderr
    assert words in said
    assert "secret" not in said
