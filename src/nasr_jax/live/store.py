"""The state folder: one SQLite database, which the threads and processes of a server share."""

import json
import os
import sqlite3
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from nasr_jax.errors import NasrError, StorageError

STATE_VERSION = 1
DATABASE = "state.db"

_APPLICATION_ID = int.from_bytes(b"nasr")
_BUSY_S = 30
# Times are Unix milliseconds where their names say so, and degrees are in ten-millionths.
_SCHEMA = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value)",
    "CREATE TABLE closures (id INTEGER PRIMARY KEY AUTOINCREMENT, asked TEXT, roads TEXT, expires_s REAL)",
    """CREATE TABLE positions (
        user TEXT, time_ms INTEGER, lon INTEGER, lat INTEGER, ends_trip INTEGER, PRIMARY KEY (user, time_ms)
    ) WITHOUT ROWID""",
    """CREATE TABLE vehicles (
        user TEXT PRIMARY KEY,
        heard_s REAL,  -- by the server's clock
        latest_ms INTEGER,
        positions INTEGER,
        news_ms INTEGER,  -- the earliest position that has not been looked at
        open_ms INTEGER,  -- from where positions may belong to an unfinished trip
        timed_ms INTEGER DEFAULT 0  -- until when its driving is in today's traffic
    )""",
    "CREATE INDEX vehicles_heard ON vehicles (heard_s)",
    """CREATE TABLE trips (
        id INTEGER PRIMARY KEY AUTOINCREMENT, user TEXT, start_ms INTEGER, end_ms INTEGER, routes TEXT
    )""",
    "CREATE INDEX trips_user ON trips (user, start_ms)",
    "CREATE TABLE traffic (id INTEGER PRIMARY KEY, snapshot BLOB)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {STATE_VERSION}",
)


class LimitError(NasrError):
    """More than the store takes. The same may be offered again after `retry_s`."""

    def __init__(self, message: str, retry_s: float = 60) -> None:
        super().__init__(message)
        self.retry_s = retry_s


def state_beside(run: Path) -> Path:
    """A run's state folder unless another is named. A symbolic link has its own, wherever it points."""
    return Path(f"{os.path.abspath(run)}.state")  # noqa: PTH100


class Store:
    """What has been written is on the disk when a `writing` block ends."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        """With `create`, a folder that is missing or empty becomes a state folder."""
        self.folder, self._path, self._local = folder, folder / DATABASE, threading.local()
        if not self._path.exists():
            if not create:
                raise StorageError(f"{folder} has no {DATABASE}. Pass the --state folder of `nasr serve`.")
            if folder.is_file() or any(path.name != "lost+found" for path in folder.glob("[!.]*")):
                raise StorageError(f"{folder} is not a state folder. Pass a new or empty one to --state.")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path.touch(mode=0o600)
        with self.writing() as database:
            if not self.rows("SELECT 1 FROM sqlite_master"):
                for statement in _SCHEMA:
                    database.execute(statement)
            elif self.value("PRAGMA application_id") != _APPLICATION_ID:
                raise StorageError(f"{self._path} is not nasr-jax's. Pass another folder to --state.")
            elif (version := self.value("PRAGMA user_version")) > STATE_VERSION:
                raise StorageError(
                    f"{self._path} has format version {version}, and this release reads up to "
                    f"{STATE_VERSION}. Upgrade nasr-jax."
                )
        self.rows("PRAGMA journal_mode = WAL")

    def rows(self, query: str, *values: object) -> list[Any]:
        """Those that a query selects."""
        with self._connected() as database:
            return database.execute(query, values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        """The one value that a query selects, or None."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def many_rows(self, columns: str, source: str, *values: object) -> list[Any]:
        """As `rows`, in one step. Row by row, a thread would wait for Python's lock after each."""
        return list(
            json.loads(self.value(f"SELECT json_group_array(json_array({columns})) {source}", *values))
        )

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction, during which nobody else writes."""
        with self._connected() as database, database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    def fact(self, name: str) -> Any:
        """A named value, or None. The facts "closures", "trips" and "traffic" count changes to those."""
        return json.loads(self.value("SELECT value FROM facts WHERE name = ?", name) or "null")

    def note(self, name: str, value: object) -> None:
        """Set a fact."""
        self.rows("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def changed(self, table: str) -> None:
        """Tell every process that this transaction changes a table."""
        self.note(table, (self.fact(table) or 0) + 1)

    def traffic_lock(self) -> FileLock:
        """For reading, changing and writing the traffic. Unlike a transaction, it holds up no positions."""
        return FileLock(self.folder / ".traffic.lock")

    def users(self) -> list[str]:
        """Everyone of whom something is stored."""
        return [user for (user,) in self.many_rows("user", "FROM vehicles")]

    def forget(self, users: Collection[str]) -> int:
        """Delete some drivers' positions and trips beyond recovery, and return how many positions went.

        If their driving is in today's traffic, that goes too, since it cannot be taken out.
        """
        named = [(user,) for user in users]
        with self.traffic_lock(), self.writing() as database:
            if any(self.value("SELECT timed_ms FROM vehicles WHERE user = ?", user) for user in users):
                database.execute("DELETE FROM traffic")
                self.changed("traffic")
            removed = {
                table: database.executemany(f"DELETE FROM {table} WHERE user = ?", named).rowcount
                for table in ("positions", "vehicles", "trips")
            }
            self.changed("trips")
        # The write-ahead log still holds the pages as they were.
        if self.value("PRAGMA wal_checkpoint(TRUNCATE)"):
            raise StorageError(f"{self._path} is being read, so its log was not wiped. Repeat the command.")
        return removed["positions"]

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            if not hasattr(self._local, "database"):
                database = sqlite3.connect(self._path, timeout=_BUSY_S, isolation_level=None)
                database.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")
                self._local.database = database
            yield self._local.database
        except sqlite3.DatabaseError as error:
            raise StorageError(
                f"{self._path} cannot be used ({error}). Check its permissions and the free space, or "
                "restore it from a backup."
            ) from error
