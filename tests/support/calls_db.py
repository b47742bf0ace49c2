"""Rows put straight into a daemon's calls.db, which must exist."""
import sqlite3
import time
from contextlib import closing

from support.daemon import REALM


def add_records(daemon, call_ids, age=60):
    end = int(time.time()) - age
    texts = REALM, "alice", "", "", "alice", "0123", "192.0.2.7:5060"
    rows = [(*texts, call_id, "caller", end - 30, end - 20, end, 200) for call_id in call_ids]
    with closing(sqlite3.connect(daemon.state_dir / "calls.db")) as db, db:
        db.executemany(f"INSERT INTO records VALUES (NULL{', ?' * 13})", rows)


def add_dialog(daemon):
    with closing(sqlite3.connect(daemon.state_dir / "calls.db")) as db, db:
        db.execute("INSERT INTO dialogs VALUES (randomblob(16), ?, x'00')", [2**32 - 1])


def rows_of(directory, table):
    with closing(sqlite3.connect(directory / "calls.db")) as db:
        return db.execute(f"SELECT * FROM {table}").fetchall()
