"""Records that the service has not yet acknowledged, in order, in an SQLite file or in memory."""

import hashlib
import os
import sqlite3
from pathlib import Path

from coopnav.errors import CoopnavError

VERSION = 1
DEFAULT_BYTES = 2**30  # a day of 10 Hz epochs with 35 signals
_MEMORY_BYTES = 2**20


class Spool:
    """A file survives the agent. It is not safe for threads: its user holds a lock."""

    def __init__(self, path: Path | None = None, max_bytes: int | None = None) -> None:
        self.path = path
        self.max_bytes = max_bytes or (DEFAULT_BYTES if path else _MEMORY_BYTES)
        if path:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path or ":memory:", timeout=1, isolation_level=None, check_same_thread=False)
            self._prepare()
            self.count, self.bytes = self._db.execute("SELECT count(*), total(length(data)) FROM records").fetchone()
        except sqlite3.Error as error:
            remedy = "another agent has it for this vehicle" if "locked" in str(error) else "move it away"
            raise CoopnavError(f"{path}: the spool cannot be opened ({error}); {remedy}.") from None

    def put(self, data: bytes, lasting: bool) -> None:
        """A lasting record, such as an ephemeris, is never shed: later ones need it."""
        self._execute("INSERT INTO records (data, lasting) VALUES (?, ?)", data, lasting)
        self.count, self.bytes = self.count + 1, self.bytes + len(data)

    def after(self, number: int, count: int) -> list[tuple[int, bytes]]:
        """The next records, each with its number."""
        return self._execute("SELECT number, data FROM records WHERE number > ? ORDER BY number LIMIT ?", number, count)

    def remove_through(self, number: int) -> None:
        self._remove("number <= ?", number)

    def shed(self, count: int) -> int:
        """Remove the oldest measurements, and return how many went."""
        return self._remove("number IN (SELECT number FROM records WHERE NOT lasting ORDER BY number LIMIT ?)", count)

    def close(self) -> None:
        self._db.close()
        if self.path and not self.count:
            self.path.unlink(missing_ok=True)

    def _prepare(self) -> None:
        for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL"):
            self._db.execute(f"PRAGMA {pragma}")
        if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
            raise CoopnavError(f"{self.path}: a later coopnav wrote this spool; upgrade this one.")
        self._db.execute(f"PRAGMA user_version = {VERSION}")
        self._db.execute("CREATE TABLE IF NOT EXISTS records (number INTEGER PRIMARY KEY AUTOINCREMENT, lasting, data)")

    def _remove(self, condition: str, value: int) -> int:
        count, size = self._execute(f"SELECT count(*), total(length(data)) FROM records WHERE {condition}", value)[0]
        self._execute(f"DELETE FROM records WHERE {condition}", value)
        self.count, self.bytes = self.count - count, self.bytes - size
        return count

    def _execute(self, statement: str, *values: object) -> list:
        try:
            return self._db.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise CoopnavError(f"{self.path}: the spool failed ({error}); free some space, or give --spool.") from None


def spool_path(vehicle: str, server: str, folder: Path | None = None) -> Path:
    """The default folder is shared, so there the name tells servers apart too."""
    if folder:
        return folder / f"{vehicle}.spool"
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "coopnav" / f"{vehicle}-{hashlib.sha256(server.encode()).hexdigest()[:8]}.spool"
