"""A journal on disk: one SQLite file in a folder, whose transactions make each save atomic."""

import json
import os
import secrets
import sqlite3
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fastrel.errors import NO_LOCKS, CheckpointError, InputError, Notice, printable, shown
from fastrel.runtime.journal import Journal, Subject
from fastrel.runtime.kept_calls import KeptCalls
from fastrel.runtime.signals import interruptible

FORMAT = 1
FILE_NAME = "checkpoint.sqlite"
SAVE_SECONDS = 5.0  # what a kill may cost; each save waits for the disk

_APPLICATION = int.from_bytes(b"frel")
_SCHEMA = (
    "CREATE TABLE runs (method TEXT PRIMARY KEY, problem TEXT, seed TEXT, options TEXT)",
    "CREATE TABLE tasks (stream TEXT, start INTEGER, stop INTEGER, outcome BLOB, crc INTEGER, "
    "PRIMARY KEY (stream, start, stop))",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
_FIND = "SELECT stop, outcome, crc FROM tasks WHERE stream = ? AND start = ? AND stop <= ? ORDER BY stop DESC"
# Which method uses which stream, and whether it computed any of it. Each method also has a row with no stream.
# The first files of this format lack the table, and their readers ignore it.
_USES = "CREATE TABLE IF NOT EXISTS uses (method TEXT, stream TEXT, computed INTEGER, PRIMARY KEY (method, stream))"
_INHERIT = """INSERT INTO uses SELECT DISTINCT ?, stream, 0 FROM tasks WHERE stream NOT IN (SELECT stream FROM uses)
    AND NOT EXISTS (SELECT 1 FROM runs WHERE method NOT IN (SELECT method FROM uses))"""
_STOCK = """SELECT stream, count(*) FROM tasks JOIN uses USING (stream) WHERE method = ?
    GROUP BY stream ORDER BY min(tasks.rowid)"""
_REVISIONS = "CREATE TABLE IF NOT EXISTS revisions (model TEXT PRIMARY KEY, revision TEXT)"
_AFRESH = "To start afresh, name another folder, or remove this one"
_CAUSES = {
    "SQLITE_BUSY": "is in use by another job. Two jobs cannot share one checkpoint",
    "SQLITE_FULL": "cannot be saved, as the disk is full. Its last saved state is intact",
    "SQLITE_NOTADB": "is damaged, or is no checkpoint. Remove it to start afresh",
    "SQLITE_CORRUPT": "is damaged. Remove it to start afresh",
}


class Checkpoint(Journal):
    """It holds the file's lock while it is open, and turns a batch system's signals into an orderly exit."""

    def __init__(self, folder: object) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"checkpoint must be the name of a folder, got {shown(folder)}.")
        self._path = Path(folder) / FILE_NAME
        self._has_locks = True
        self._unsaved: list[tuple[str, int, int, bytes, int]] = []
        self._unsaved_uses: dict[str, bool] = {}
        self._visited: set[str] = set()
        self._held = ExitStack()

    def open(self, subject: Subject, fresh_seed: int) -> int:
        with ExitStack() as held, self._explained():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._has_locks = _has_locks(self._path.parent)
            address = self._path.absolute().as_uri() + "?vfs=unix-none" * (not self._has_locks)
            self._file = sqlite3.connect(address, timeout=0, isolation_level=None, uri=True)
            held.callback(self._file.close)
            self._file.execute("PRAGMA locking_mode = EXCLUSIVE")
            with self._transaction():
                self._check_format()
                seed = self._seed_for(subject, fresh_seed)
                self._take_stock(subject.method)
                self._file.execute(_REVISIONS)
                folder = self._folder_of_calls()
            self.calls: KeptCalls = KeptCalls(self._path.absolute().parent / folder)
            self.calls.folder.mkdir(exist_ok=True)
            held.callback(self._save)
            held.enter_context(interruptible())
            self._held = held.pop_all()
        self._saved = time.monotonic()
        return seed

    def find(self, stream: str, start: int, limit: int) -> tuple[int, bytes] | None:
        self._visited.add(stream)
        with self._explained():
            row = self._file.execute(_FIND, (stream, start, limit)).fetchone()
        if row is None:
            return None
        stop, outcome, crc = row
        if not isinstance(outcome, bytes) or crc != _crc(stream, start, stop, outcome):
            raise self._error(_CAUSES["SQLITE_CORRUPT"])
        if stream not in self._stock:
            self._unsaved_uses.setdefault(stream, False)
        return stop, outcome

    def add(self, stream: str, span: range, outcome: bytes) -> None:
        start, stop = span.start, span.stop
        self._unsaved.append((stream, start, stop, outcome, _crc(stream, start, stop, outcome)))
        self._unsaved_uses[stream] = self._has_computed = True
        self._has_new_stream |= stream not in self._stock
        if time.monotonic() - self._saved >= SAVE_SECONDS:
            self._save()

    def note_unrecorded(self) -> None:
        self._has_computed = self._has_new_stream = True

    def notices(self) -> list[Notice]:
        streams = list(self._stock)
        while streams and not self._has_new_stream and streams[-1] not in self._visited:
            streams.pop()  # a shorter run has no need of the last ones
        unused = sum(self._stock[stream] for stream in streams if stream not in self._visited)
        text = (
            f"This run could not use {unused:,} of the finished tasks in the checkpoint {printable(str(self._path))}, "
            "and computed others. Another budget or target, release of fastrel or CPU path chose other points. "
            "The result is not affected, and the tasks stay in the file."
        )
        notices = [Notice("checkpoint_unused", text)] if unused and self._has_computed else []
        text = (
            f"The file system of the checkpoint {printable(str(self._path))} has no locks, so a second job on it "
            "would not be noticed, and could damage it. Let one job use it at a time."
        )
        return notices + [Notice("checkpoint_unlocked", text)] * (not self._has_locks)

    def revision_of(self, model: str) -> str | None:
        with self._explained():
            row = self._file.execute("SELECT revision FROM revisions WHERE model = ?", [model]).fetchone()
        return row and str(row[0])

    def note_revision(self, model: str, revision: str) -> None:
        with self._explained(), self._transaction():
            self._file.execute("INSERT OR IGNORE INTO revisions VALUES (?, ?)", (model, revision))

    def changed(self, place: str, evidence: str) -> InputError:
        return InputError(
            str(self._error(f"is of the model for {place} before a change: {evidence} {_AFRESH}"))
        )

    def close(self) -> None:
        self._held.close()

    def _save(self) -> None:
        if self._unsaved_uses:
            uses = [(self._method, *each) for each in self._unsaved_uses.items()]
            with self._explained(), self._transaction():
                self._file.executemany("INSERT OR REPLACE INTO tasks VALUES (?, ?, ?, ?, ?)", self._unsaved)
                self._file.executemany("INSERT OR IGNORE INTO uses VALUES (?, ?, ?)", uses)
        self._unsaved, self._unsaved_uses, self._saved = [], {}, time.monotonic()

    def _take_stock(self, method: str) -> None:
        """Count the tasks of each of this method's streams, in the order in which they were first saved.

        A stream of no known method may be that of any which is yet to be resumed. The last of those inherits all
        that the others left, and answers for what they computed instead.
        """
        self._file.execute(_USES)
        self._file.execute("INSERT OR IGNORE INTO uses VALUES (?, '', 0)", (method,))
        inherits = self._file.execute(_INHERIT, (method,)).rowcount > 0
        others_computed = inherits and bool(self._value("SELECT max(computed) FROM uses"))
        self._has_computed = self._has_new_stream = others_computed
        self._method = method
        self._stock: dict[str, int] = dict(self._file.execute(_STOCK, (method,)))

    def _folder_of_calls(self) -> str:
        """The file names it, so that one which takes a removed file's place does not inherit its calls."""
        self._file.execute("CREATE TABLE IF NOT EXISTS calls (token INTEGER)")
        if not self._value("SELECT count(*) FROM calls"):
            self._file.execute("INSERT INTO calls VALUES (?)", [secrets.randbits(32)])
        return f"calls-{self._value('SELECT CAST(token AS INTEGER) FROM calls')}"

    def _check_format(self) -> None:
        application, version = (self._value(f"PRAGMA {name}") for name in ("application_id", "user_version"))
        if not self._value("SELECT count(*) FROM sqlite_master"):
            for statement in _SCHEMA:
                self._file.execute(statement)
        elif application != _APPLICATION or self._value("PRAGMA quick_check(1)") != "ok":
            raise self._error(_CAUSES["SQLITE_NOTADB"])
        elif version != FORMAT:
            raise self._error(f"has format {version}, from a later release of fastrel")

    def _seed_for(self, subject: Subject, fresh_seed: int) -> int:
        if self._value("SELECT count(*) FROM runs WHERE problem != ?", subject.problem):
            raise self._error(f"is of another problem: the model or its variables differ. {_AFRESH}")
        options = json.dumps(subject.options, sort_keys=True)
        fresh = subject.method, subject.problem, str(fresh_seed), options
        if self._file.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?)", fresh).rowcount:
            return fresh_seed
        row = self._file.execute("SELECT seed, options FROM runs WHERE method = ?", [subject.method])
        seed, stored = map(str, row.fetchone())
        if not seed.isdecimal():
            raise self._error(_CAUSES["SQLITE_CORRUPT"])
        if subject.seed not in (None, int(seed)):
            raise self._error(f"is of a run with the seed {seed}, and not {subject.seed}. {_AFRESH}")
        if stored != options:
            stored = printable(stored)
            raise self._error(f"is of a run with other options, {stored} and not {options}. {_AFRESH}")
        return int(seed)

    def _value(self, query: str, *values: object) -> object:
        return self._file.execute(query, values).fetchone()[0]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._file.execute("BEGIN EXCLUSIVE")
            yield
            self._file.execute("COMMIT")
        finally:
            if self._file.in_transaction:
                self._file.execute("ROLLBACK")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except CheckpointError:
            raise
        except OSError as error:
            raise self._error(f"cannot be used: {error.strerror}") from None
        except sqlite3.Error as error:
            guess = "The disk may be full or read-only; its last saved state is intact"
            cause = _CAUSES.get(getattr(error, "sqlite_errorname", ""), f"cannot be used: {error}. {guess}")
            raise self._error(cause) from None

    def _error(self, cause: str) -> CheckpointError:
        return CheckpointError(f"The checkpoint {printable(str(self._path))} {cause}.")


def _has_locks(folder: Path) -> bool:
    """Of the kind that SQLite takes. It would report their lack as another job's lock, or as a fault of the disk."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows, which has locks of its own
        return True
    except OSError as error:
        return error.errno not in NO_LOCKS
    return True


def _crc(stream: str, start: int, stop: int, outcome: bytes) -> int:
    return zlib.crc32(outcome, zlib.crc32(f"{stream} {start} {stop}".encode()))
