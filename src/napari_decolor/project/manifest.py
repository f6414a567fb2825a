"""A project's folder, its lock, and project.json, which names the source and the current runs."""

import json
import math
import re
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock
from pydantic import BaseModel, PositiveInt, ValidationError

from napari_decolor.errors import InputError, StorageError
from napari_decolor.files import (
    MANIFEST,
    PROJECT_FORMAT,
    absolute,
    is_file_manager_entry,
    is_project,
    move,
    read_text,
    storage_errors,
    write_json,
)
from napari_decolor.stack import check_axes

FORMAT_VERSION = 3
"""A folder of an earlier version is a valid one of this, so migrating rewrites only the number."""
RUN_NAME = re.compile(r"(segmented|learned|imported)-[0-9a-f]+")
_LOCK_FILE = ".lock"


class _File(BaseModel, extra="allow"):
    """Also has `join`, where that is true."""

    path: str
    series: int
    axes: str | None
    relative: str | None = None


class _Source(BaseModel):
    name: str
    axes: str
    shape: list[PositiveInt]
    dtype: str
    scale: list[float]
    units: list[str | None]
    fingerprint: str
    file: _File | None
    times: dict[str, Any] | None = None


class Manifest(BaseModel):
    format_version: int
    source: _Source
    runs: list[str]
    """The names of the runs in force, oldest first."""
    has_edits: bool
    """Whether edits were ever saved here, so that their file must exist."""
    unfinished: list[str] = []
    """The names of runs that come into force once they are complete."""


def folder_lock(folder: Path) -> BaseFileLock:
    return FileLock(folder / _LOCK_FILE, thread_local=False)


def create_folder(folder: Path, source: dict[str, Any]) -> None:
    """That of an empty project. If it does not exist yet, it appears only with its manifest."""
    with storage_errors(f"create {folder}"):
        if folder.is_file() or (folder.is_dir() and not all(map(_is_leftover, folder.iterdir()))):
            what = "holds a project" if is_project(folder) else "exists and is not a project"
            raise InputError(f"{folder} already {what}. Choose another name.")
        if folder.is_dir():
            write_manifest(folder, source, [], [], False)
            return
        partial = folder.with_name(f".{folder.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
        partial.mkdir(parents=True)
        try:
            write_manifest(partial, source, [], [], False)
            move(partial, folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _is_leftover(path: Path) -> bool:
    """A file manager's own file, or that of a run which was killed during its first write."""
    return path.suffix == ".partial" or path.name == _LOCK_FILE or is_file_manager_entry(path)


def write_manifest(
    folder: Path, source: dict[str, Any], runs: list[str], unfinished: list[str], has_edits: bool
) -> None:
    heading = {"format": PROJECT_FORMAT, "format_version": FORMAT_VERSION}
    source = {key: value for key, value in source.items() if value or key != "times"}
    content = {**heading, "source": source, "runs": runs, "has_edits": has_edits}
    write_json(folder / MANIFEST, content | ({"unfinished": unfinished} if unfinished else {}))


def read_manifest(folder: Path) -> Manifest:
    file = absolute(folder) / MANIFEST
    if not file.is_file():
        cause = f"it has no {MANIFEST}" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder} is not a napari-decolor project: {cause}.")
    text = read_text(file)
    try:
        saved = json.loads(text)
        if saved["format_version"] > FORMAT_VERSION:
            raise StorageError(
                f"{folder} has format version {saved['format_version']}, from a newer release; "
                f"this one reads up to version {FORMAT_VERSION}. Upgrade napari-decolor."
            )
        return _checked(Manifest.model_validate(saved))
    except ValidationError as error:
        cause = f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}"
    except KeyError as error:
        cause = f"it has no {error}"
    except (ValueError, TypeError) as error:
        cause = str(error)
    raise StorageError(f"{file} is damaged ({cause}). Restore it from a backup.")


def _checked(manifest: Manifest) -> Manifest:
    source = manifest.source
    check_axes(source.axes, tuple(source.shape))
    if np.dtype(source.dtype).kind not in "buif":
        raise ValueError(f"the source cannot be {source.dtype}")
    if not len(source.axes) == len(source.scale) == len(source.units):
        raise ValueError("the source needs one scale and one unit for each axis")
    if not all(map(math.isfinite, source.scale)):
        raise ValueError("the source's scale must be finite")
    # Runs get deleted, so a name must not lead out of the folder.
    if not all(map(RUN_NAME.fullmatch, names := manifest.runs + manifest.unfinished)):
        raise ValueError(f"unexpected run names {names}")
    return manifest
