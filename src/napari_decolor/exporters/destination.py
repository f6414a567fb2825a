"""Atomic placement of an export, and the rules on what it may replace."""

import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from napari_decolor.errors import StorageError
from napari_decolor.files import move, storage_errors

_FILE_MANAGER_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}


class AlreadyExists(StorageError, FileExistsError):
    """The export could go ahead with `overwrite=True`."""


def entries_of(folder: Path) -> list[Path]:
    """A folder's entries, without those that file managers create."""
    return [entry for entry in folder.iterdir() if entry.name not in _FILE_MANAGER_FILES]


@dataclass(frozen=True)
class Destination:
    path: Path
    """With links resolved."""
    is_export: Callable[[Path], bool] | None
    """For a format that is a folder: whether a folder holds such an export and nothing else."""
    overwrite: bool
    protected: Sequence[Path]
    """The files and folders that the export is made from."""

    def check(self) -> None:
        """Raise `StorageError` if writing here would lose anything that it should not."""
        with storage_errors(f"write {self.path}"):
            if self.path.exists():
                self._check_replaceable()

    def _check_replaceable(self) -> None:
        path = self.path
        if path.is_dir() != (self.is_export is not None):
            found, needed = ("folder", "file") if path.is_dir() else ("file", "folder")
            raise StorageError(f"{path} is a {found}, but this format is a {needed}. Rename one.")
        if path.is_dir() and path.samefile(Path.cwd()):
            raise StorageError(f"{path} is the working folder. Name a new folder inside it.")
        if path.is_dir() and not entries_of(path):
            return
        if any(_contains(path, kept) or _contains(kept, path) for kept in self.protected):
            raise StorageError(f"{path} holds the source or a project. Choose another name.")
        if self.is_export is not None and not self.is_export(path):
            raise StorageError(
                f"{path} holds files that are not an export in this format, so it is left alone. "
                "Choose a new or empty folder."
            )
        if not self.overwrite:
            raise AlreadyExists(f"{path} already exists. Choose another name, or overwrite it.")

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A path to write to, which takes the destination's place if all goes well."""
        staging = self.path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
        with storage_errors(f"write {self.path}"):
            staging.mkdir(parents=True)
            try:
                yield staging / self.path.name
                self.check()  # Something may have appeared there meanwhile.
                self._move_into_place(staging / self.path.name)
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _move_into_place(self, finished: Path) -> None:
        if not self.path.is_dir():
            move(finished, self.path)
            return
        old = finished.parent.with_suffix(".replaced")
        move(self.path, old)
        try:
            move(finished, self.path)
        except BaseException:
            move(old, self.path)
            raise
        shutil.rmtree(old, ignore_errors=True)


def _contains(outer: Path, inner: Path) -> bool:
    """Compares files, not paths, since links and letter case give a file several paths."""
    if not (outer.exists() and inner.exists()):
        return False
    inner = inner.resolve()
    return any(outer.samefile(place) for place in (inner, *inner.parents))
