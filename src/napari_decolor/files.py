"""Text decoding, atomic writes, and the marks by which this package knows its own files."""

import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from napari_decolor.errors import InputError, StorageError

PathLike = str | os.PathLike[str]

MANIFEST = "project.json"
PROJECT_SUFFIX = ".decolor"
PROJECT_FORMAT = "napari-decolor project"
MARK = "napari-decolor"
"""Written into exports, so that they are recognized later."""
LABELS_MARK = f"{MARK} labels"

_FILE_MANAGER_NAMES = {
    *(".ds_store", ".localized", ".appledouble", "icon\r"),  # macOS
    *("thumbs.db", "ehthumbs.db", "desktop.ini"),  # Windows
    *(".directory", "@eadir"),  # KDE, and Synology's file servers
}
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_FILE_IN_USE = (5, 32, 33)  # Windows: access denied, sharing violation, lock violation


def absolute(path: PathLike) -> Path:
    """With ~ expanded, and no longer tied to the working folder."""
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 - Path's raises on ~name.


def read_text(path: PathLike) -> str:
    """Read UTF-8, -16 or -32, with or without a byte-order mark, with any line ends."""
    try:
        raw = absolute(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not Unicode text (byte {error.start}). Save it as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_project(folder: Path) -> bool:
    """Whether the folder has a project's manifest, of any version."""
    try:
        return PROJECT_FORMAT in read_text(folder / MANIFEST)
    except InputError:
        return False


def is_file_manager_entry(path: Path) -> bool:
    """Whether a file manager made it. On many drives macOS puts a `._` file beside each file."""
    return path.name.lower() in _FILE_MANAGER_NAMES or (
        path.name.startswith("._") and not path.is_dir()
    )


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    """Report a full disk, a read-only folder and the like as "Cannot <action>: <cause>"."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"Cannot {action}: {error.strerror or error}.") from error


def move(source: Path, target: Path) -> None:
    """`Path.replace`, retried for some seconds while a Windows scanner or indexer holds a file."""
    for pause in _RETRY_SECONDS:
        try:
            source.replace(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _FILE_IN_USE:
                raise
        time.sleep(pause)
    source.replace(target)


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """Replace `path`, so that a crash or a full disk leaves either the old or the new file."""
    target = absolute(path)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    with storage_errors(f"write {target}"):
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            move(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()
    _flush_folder(target.parent)


def _flush_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def write_atomically(path: PathLike, content: bytes) -> None:
    with atomic_file(path) as file:
        file.write(content)


def write_json(path: PathLike, values: object) -> None:
    write_atomically(path, (json.dumps(values, indent=2) + "\n").encode())
