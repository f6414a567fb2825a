"""Recovery folders: the projects of work that has not been saved under a name."""

import math
import shutil
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from platformdirs import user_data_path

from napari_decolor.errors import DecolorError
from napari_decolor.files import MANIFEST, storage_errors
from napari_decolor.project.database import EDITS_FILE
from napari_decolor.project.manifest import folder_lock, read_manifest
from napari_decolor.project.project import Project
from napari_decolor.project.source import stand_in

_SUFFIX = ".decolor"
_SETTING_UP_SECONDS = 60
"""A folder this young may belong to a viewer that has yet to lock it."""
_LONG_RUN_PIXELS = 30_000_000
"""The masks of a stack this large take too long to make for them to be dropped unasked."""


@dataclass(frozen=True)
class Unsaved:
    """Hand edits or a long run that were left in a recovery folder."""

    folder: Path
    name: str
    edited_frames: int
    last_change: datetime


def home() -> Path:
    return user_data_path("napari-decolor", appauthor=False) / "recovery"


def new_folder() -> Path:
    return home() / f"{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:8]}{_SUFFIX}"


def is_recovery(folder: Path) -> bool:
    return folder.parent == home()


def is_worth_keeping(project: Project) -> bool:
    is_large = math.prod(project.stack.mask_shape) >= _LONG_RUN_PIXELS
    return bool(project.corrections or (project.history.solved.runs and is_large))


def discard(folder: Path) -> None:
    """Delete a recovery folder; raises `ProjectInUse` if a viewer has it open."""
    with _without_source(folder).locked(), storage_errors(f"delete {folder}"):
        # These go first: what Windows keeps us from deleting now is then swept up later.
        for name in (MANIFEST, EDITS_FILE):
            (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def sweep() -> list[Unsaved]:
    """Delete abandoned folders that are not worth keeping, and list the others, newest first."""
    found = []
    for folder in home().glob(f"*{_SUFFIX}"):
        # A folder that is in use is left alone, and so is one that this release cannot read.
        with suppress(DecolorError, OSError):
            if unsaved := _inspect(folder):
                found.append(unsaved)
    return sorted(found, key=lambda unsaved: unsaved.last_change, reverse=True)


def _inspect(folder: Path) -> Unsaved | None:
    edits = folder / EDITS_FILE
    is_young = not edits.exists() and time.time() - folder.stat().st_mtime < _SETTING_UP_SECONDS
    if not (folder / MANIFEST).exists() and not edits.exists():  # as `discard` may leave it
        if not is_young:
            with folder_lock(folder).acquire(blocking=False):  # raises if it is in use
                pass
            shutil.rmtree(folder, ignore_errors=True)
        return None
    project = _without_source(folder)
    if is_young and not project.runs:
        return None
    with project.locked():
        if is_worth_keeping(project):
            changed = edits if edits.exists() else folder / MANIFEST
            when = datetime.fromtimestamp(changed.stat().st_mtime)
            return Unsaved(folder, project.stack.name, len(project.corrections.frames), when)
    if not is_young:
        shutil.rmtree(folder, ignore_errors=True)
    return None


def _without_source(folder: Path) -> Project:
    entry = read_manifest(folder).source.model_dump()
    return Project.open(folder, stand_in(entry, "The source was not looked for."))
