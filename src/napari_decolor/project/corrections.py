"""All of a project's hand edits, and the SQLite file that they are saved in.

SQLite makes an action over many frames one atomic write.
"""

import json
import sqlite3
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from napari_decolor.errors import StorageError
from napari_decolor.project.edits import NO_EDITS, FrameEdits

EDITS_FILE = "edits.sqlite"

TrackEdits = tuple[Mapping[str, Any], ...]
_State = tuple[dict[int, FrameEdits], TrackEdits]

_TABLES = (
    "frames (frame INTEGER PRIMARY KEY, edits BLOB NOT NULL)",
    "track_edits (position INTEGER PRIMARY KEY, edit TEXT NOT NULL)",
)


class Corrections:
    """Safe to change on one thread while another saves."""

    def __init__(
        self, frames: Mapping[int, FrameEdits] | None = None, track_edits: TrackEdits = ()
    ) -> None:
        """The given edits count as saved."""
        self._frames, self.track_edits = dict(frames or {}), track_edits
        self._saved = dict(self._frames), track_edits
        self._lock, self._saving = threading.Lock(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Corrections, (self.frames, self.track_edits)

    def __bool__(self) -> bool:
        return bool(self._frames or self.track_edits)

    def __getitem__(self, t: int) -> FrameEdits:
        return self._frames.get(t, NO_EDITS)

    @property
    def frames(self) -> dict[int, FrameEdits]:
        """A snapshot of the edited frames."""
        with self._lock:
            return dict(self._frames)

    @property
    def checked(self) -> tuple[int, ...]:
        return tuple(sorted(t for t, edits in self.frames.items() if edits.checked is not None))

    @property
    def unsaved(self) -> bool:
        return (self.frames, self.track_edits) != self._saved

    def change(self, t: int, update: Callable[[FrameEdits], FrameEdits]) -> None:
        with self._lock:
            if edits := update(self[t]):
                self._frames[t] = edits
            else:
                self._frames.pop(t, None)

    def put(self, t: int, edits: FrameEdits) -> None:
        if edits is not self[t]:
            self.change(t, lambda _: edits)

    def copy(self) -> "Corrections":
        """An independent copy, all of it still to be saved."""
        copy = Corrections(self.frames, self.track_edits)
        copy._saved = {}, ()
        return copy

    def save(self, folder: Path) -> None:
        """Write what has changed. It counts as unsaved until it is on the disk."""
        file = folder / EDITS_FILE
        with self._saving:
            if (state := (self.frames, self.track_edits)) == self._saved:
                return
            try:
                saved = self._saved if file.exists() and file.stat().st_size else ({}, ())
                _write(file, state, saved)
            except (sqlite3.Error, OSError) as error:
                raise StorageError(f"Cannot save the edits in {folder}: {error}.") from error
            self._saved = state

    @classmethod
    def load(cls, folder: Path, expected: bool = False) -> "Corrections":
        """With `expected`, a missing or emptied file is damage rather than a lack of edits."""
        file = folder / EDITS_FILE
        try:
            rows = _read(file) if file.exists() else None
            if rows is None and expected:
                raise ValueError("the file is missing or empty")
            frames, tracks = rows or ([], [])
            edits = {t: FrameEdits.from_bytes(content) for t, content in frames}
            return cls(edits, tuple(json.loads(edit) for (edit,) in tracks))
        except Exception as error:  # SQLite, zip, zlib and numpy each have their own
            raise StorageError(
                f"Cannot read the hand edits in {file}: {error}. Restore the file from a backup. "
                'To go on without them, move it away and set "has_edits" to false in project.json.'
            ) from error


def _read(file: Path) -> tuple[list[Any], list[Any]] | None:
    """Both tables' rows; None if nothing was ever committed."""
    with closing(sqlite3.connect(file)) as database:
        database.execute("BEGIN")
        if not database.execute("SELECT name FROM sqlite_master").fetchall():
            return None
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise ValueError("the database is damaged")
        return (
            database.execute("SELECT frame, edits FROM frames").fetchall(),
            database.execute("SELECT edit FROM track_edits ORDER BY position").fetchall(),
        )


def _write(file: Path, state: _State, saved: _State) -> None:
    """Write where `state` differs from what is `saved` in the file."""
    (frames, tracks), (old_frames, old_tracks) = state, saved
    changed = [t for t in frames | old_frames if frames.get(t) is not old_frames.get(t)]
    rows = [(int(t), frames[t].to_bytes()) for t in changed if t in frames]
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("BEGIN IMMEDIATE")
        for table in _TABLES:
            database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
        database.executemany("DELETE FROM frames WHERE frame = ?", [(int(t),) for t in changed])
        database.executemany("INSERT INTO frames VALUES (?, ?)", rows)
        if tracks != old_tracks:
            database.execute("DELETE FROM track_edits")
            numbered = enumerate(json.dumps(dict(edit)) for edit in tracks)
            database.executemany("INSERT INTO track_edits VALUES (?, ?)", numbered)
