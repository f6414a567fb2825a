"""edits.sqlite, which holds a project's hand edits and objects.

SQLite makes a change to many frames one atomic write. docs/project.md describes the tables.
"""

import json
import sqlite3
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import StorageError
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.store import Basis, FrameObjects, Objects, Patch, Regions
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import FrameEdits

EDITS_FILE = "edits.sqlite"

_TABLES = {
    "frames": "frame INTEGER PRIMARY KEY, edits BLOB NOT NULL",
    "track_edits": "position INTEGER PRIMARY KEY, edit TEXT NOT NULL",
    "regions": "frame INTEGER PRIMARY KEY, pixels BLOB, geometry BLOB, features BLOB, crc INTEGER",
    "ids": "frame INTEGER PRIMARY KEY, ids BLOB NOT NULL",
    "tracks": "position INTEGER PRIMARY KEY, facts TEXT NOT NULL",
    "journal": "position INTEGER PRIMARY KEY, entry BLOB NOT NULL",
}


def read(folder: Path, shape: tuple[int, ...], expected: bool) -> Corrections:
    """For masks of this shape. With `expected`, a missing or emptied file is damage."""
    file = folder / EDITS_FILE
    try:
        saved = _read(file, shape) if file.exists() else None
        if saved is None and expected:
            raise ValueError("the file is missing or empty")
    except StorageError:
        raise
    except Exception as error:  # SQLite, zip, zlib and numpy each have their own
        raise StorageError(
            f"Cannot read the hand edits in {file}: {error}. Restore the file from a backup. "
            'To go on without them, move it away and set "has_edits" to false in project.json.'
        ) from error
    return Corrections() if saved is None else saved


def write(folder: Path, new: Corrections, saved: Corrections) -> None:
    """Write where `new` differs from what is `saved` in the file."""
    file = folder / EDITS_FILE
    try:
        saved = saved if file.exists() and file.stat().st_size else Corrections()
        with closing(sqlite3.connect(file)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            before, after = _contents(saved), _contents(new)
            for table, columns in _TABLES.items():
                database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
                _update(database, table, before[table], after[table])
    except (sqlite3.Error, OSError) as error:
        raise StorageError(f"Cannot save the edits in {folder}: {error}.") from error


def _contents(corrections: Corrections) -> dict[str, Mapping[int, Any]]:
    """What each row of each table is made from."""
    objects = corrections.objects
    frames = objects.frames if objects else ()
    return {
        "frames": corrections.frames,
        "track_edits": dict(enumerate(corrections.track_edits)),
        "regions": {t: frame.regions for t, frame in enumerate(frames)},
        "ids": dict(enumerate(frames)),
        "tracks": {0: objects} if objects else {},
        "journal": dict(enumerate(objects.journal if objects else ())),
    }


def _update(
    database: sqlite3.Connection, table: str, old: Mapping[int, Any], new: Mapping[int, Any]
) -> None:
    gone = [(int(key),) for key in old.keys() - new.keys()]
    database.executemany(f"DELETE FROM {table} WHERE rowid = ?", gone)
    marks = ", ".join("?" for _ in _TABLES[table].split(","))
    changed = (key for key, value in new.items() if value is not old.get(key))
    rows = ((int(key), *_ENCODERS[table](new[key])) for key in changed)
    database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)


def _encode_regions(regions: Regions) -> tuple[Any, ...]:
    pixels = bytes(regions.pixels)
    tables = (
        _packed(np.hstack([regions.geometry, regions.bodies]), "<f8"),
        _packed(regions.features, "<f4"),
    )
    return pixels, *tables, zlib.crc32(pixels)


def _encode_tracks(objects: Objects) -> tuple[str]:
    names = "next_id", "mothers", "classes", "class_names", "options", "basis"
    return (json.dumps({name: getattr(objects, name) for name in names}, default=dict),)


def _packed(table: Array, dtype: str) -> bytes:
    return zlib.compress(table.astype(dtype).tobytes(), 1)


def _unpacked(content: bytes, dtype: str) -> Array:
    return np.frombuffer(zlib.decompress(content), dtype)


_ENCODERS: dict[str, Callable[[Any], Sequence[Any]]] = {
    "frames": lambda edits: [edits.to_bytes()],
    "track_edits": lambda edit: [json.dumps(dict(edit))],
    "regions": _encode_regions,
    "ids": lambda frame: [_packed(np.array([frame.ids, frame.flags]), "<i8")],
    "tracks": _encode_tracks,
    "journal": lambda entry: [zlib.compress(json.dumps(entry).encode(), 1)],
}


def _read(file: Path, shape: tuple[int, ...]) -> Corrections | None:
    """None if nothing was ever committed."""
    with closing(sqlite3.connect(file)) as database:
        database.execute("BEGIN")
        if not (tables := database.execute("SELECT name FROM sqlite_master").fetchall()):
            return None
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise ValueError("the database is damaged")
        rows = database.execute("SELECT frame, edits FROM frames")
        frames = {t: FrameEdits.from_bytes(content, shape[1:]) for t, content in rows}
        if not all(0 <= t < shape[0] for t in frames):
            raise ValueError("it holds edits of a larger stack")
        rows = database.execute("SELECT edit FROM track_edits ORDER BY position")
        edits = tuple(json.loads(edit) for (edit,) in rows)
        objects = _read_objects(database, shape) if len(tables) > 2 else None
        return Corrections(frames, edits, objects)


def _read_objects(database: sqlite3.Connection, shape: tuple[int, ...]) -> Objects | None:
    store, frames = FrameStore(shape[1:]), list[FrameObjects]()
    rows = database.execute(
        "SELECT frame, pixels, geometry, features, crc, ids FROM regions JOIN ids USING (frame) "
        "ORDER BY frame"
    )
    for t, pixels, geometry, features, crc, content in rows:
        if t != len(frames) or crc != zlib.crc32(pixels):
            raise ValueError(f"the objects of frame {len(frames)} are missing or damaged")
        ids, flags = _unpacked(content, "<i8").reshape(2, -1)
        table = _unpacked(geometry, "<f8").reshape(len(ids), 2 * len(shape) + 1)
        regions = Regions(
            store.spill(pixels),
            table[:, : len(shape)],
            table[:, len(shape) :],
            _unpacked(features, "<f4").reshape(len(ids), -1 if len(ids) else 0),
        )
        frames.append(FrameObjects(regions, ids, flags.astype(np.uint8)))
    described = database.execute("SELECT facts FROM tracks").fetchone()
    if described is None and not frames:
        return None
    if described is None or len(frames) != shape[0]:
        raise ValueError("some of the objects are missing")
    facts = json.loads(described[0])
    rows = database.execute("SELECT entry FROM journal ORDER BY position")
    entries = (json.loads(zlib.decompress(entry)) for (entry,) in rows)
    return Objects(
        shape,
        tuple(frames),
        facts["next_id"],
        {int(daughter): mother for daughter, mother in facts["mothers"].items()},
        {int(label): name for label, name in facts["classes"].items()},
        tuple(facts["class_names"]),
        facts["options"],
        facts["basis"] and Basis(*facts["basis"]),
        tuple((edit, Patch(*patch)) for edit, patch in entries),
    )
