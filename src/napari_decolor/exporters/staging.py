"""Names for an export's temporary folders, which tell whether their process still runs.

The name holds the machine and the process. A lock would not do: many network drives keep locks
for each machine apart.
"""

import os
import platform
import re
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

_TOKEN = r"[0-9a-f]{12}(?:-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,10}))?"
"""Earlier releases wrote only the first part."""
_IDLE_SECONDS = 24 * 3600


def new_token() -> str:
    return f"{uuid.uuid4().hex[:12]}-{_machine()}-{os.getpid()}"


def abandoned_folders(parent: Path, prefix: str, suffix: str = "") -> Iterator[Path]:
    """The folders named prefix, token, suffix whose export no longer runs."""
    pattern = re.compile(re.escape(prefix) + _TOKEN + re.escape(suffix))
    names = []
    with suppress(OSError):
        names = os.listdir(parent)  # noqa: PTH208 - the folder may hold very many frames
    for match in filter(None, map(pattern.fullmatch, names)):
        folder = parent / match[0]
        if folder.is_dir() and not folder.is_symlink():
            is_local = match["machine"] == _machine()
            if _has_ended(int(match["process"])) if is_local else _is_idle(folder):
                yield folder


def _machine() -> str:
    """Containers may share a host's name, but number their processes apart."""
    name = platform.node()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").readlink())
    return f"{zlib.crc32(os.fsencode(name)):08x}"


def _has_ended(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _is_idle(folder: Path) -> bool:
    """Whether nothing in it has changed for a day."""
    since = time.time() - _IDLE_SECONDS
    try:
        return all(path.stat().st_mtime < since for path in (folder, *folder.rglob("*")))
    except OSError:
        return False
