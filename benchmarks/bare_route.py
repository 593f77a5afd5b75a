"""The baseline for the service: a FastAPI route that commits its body as one row, as durably as Permway does."""

import os
import sqlite3
import threading
from typing import Annotated

from fastapi import Body, FastAPI

app, turn = FastAPI(), threading.Lock()
database = sqlite3.connect(os.environ["BARE_DB"], check_same_thread=False)
database.executescript(
    "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE IF NOT EXISTS rows (body TEXT)",
)


@app.post("/v1/events", status_code=201)
def add(event: Annotated[dict, Body()]) -> dict:
    with turn, database:
        return {"row": database.execute("INSERT INTO rows VALUES (?)", [str(event)]).lastrowid}
