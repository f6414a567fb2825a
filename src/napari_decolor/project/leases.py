"""Keeps a replaced run's folder on disk for as long as a `Result` or undo needs it.

A lease is an empty file in the temporary folder, named after the run and the reading process. So
it holds across this machine's processes, needs no right to write in the project, and keeps no
file open.
"""

import hashlib
import os
import shutil
import tempfile
import uuid
import weakref
from contextlib import suppress
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

_REPLACED = "replaced"


def lease(folder: Path, reader: object) -> None:
    """Put off `delete_when_unread(folder)` until `reader` is garbage or its process ends."""
    with suppress(OSError):  # reading must work without a temporary folder
        file = Path(tempfile.gettempdir(), f"{_prefix(folder)}-{uuid.uuid4().hex}.{os.getpid()}")
        file.touch()
        weakref.finalize(reader, _release, file, folder, os.getpid())


def delete_when_unread(folder: Path) -> None:
    """Delete a run's folder now, or leave that to its last reader."""
    with suppress(OSError):
        (folder / _REPLACED).touch()
    if not _is_leased(folder):
        shutil.rmtree(folder, ignore_errors=True)


def keep(folder: Path) -> None:
    """Take `delete_when_unread` back."""
    (folder / _REPLACED).unlink(missing_ok=True)


def _prefix(folder: Path) -> str:
    return f"napari-decolor-lease-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:16]}"


def _is_leased(folder: Path) -> bool:
    with suppress(OSError):
        for file in Path(tempfile.gettempdir()).glob(f"{_prefix(folder)}-*"):
            if psutil.pid_exists(int(file.suffix[1:])):
                return True
            file.unlink(missing_ok=True)
    return False


def _release(file: Path, folder: Path, process: int) -> None:
    if process != os.getpid():  # a forked child does not own its parent's leases
        return
    with suppress(OSError):
        file.unlink(missing_ok=True)
        if (folder / _REPLACED).exists():
            delete_when_unread(folder)
