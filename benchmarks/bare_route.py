"""The baseline for the service's speed: a FastAPI route that commits its body as one row.

It commits as durably as Permway does. `benchmarks.service` starts it, and names its SQLite file in
the environment variable BARE_DB.
"""

import os
import sqlite3
import threading
from typing import Annotated

from fastapi import Body, FastAPI

app = FastAPI()
write_lock = threading.Lock()
database = sqlite3.connect(os.environ["BARE_DB"], check_same_thread=False)
database.executescript(
    "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE IF NOT EXISTS rows (body TEXT)",
)


@app.post("/v1/events", status_code=201)
def add(event: Annotated[dict, Body()]) -> dict:
    with write_lock, database:
        inserted = database.execute("INSERT INTO rows VALUES (?)", [str(event)])
        return {"row": inserted.lastrowid}
