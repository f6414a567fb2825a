"""Atomic placement of an export, and the rules on what it may replace."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from napari_decolor.errors import StorageError
from napari_decolor.exporters.staging import abandoned_folders, new_token
from napari_decolor.files import is_file_manager_entry, move, storage_errors

_LONGEST_NAME = 200
"""In bytes. It leaves room for a token."""


class AlreadyExists(StorageError, FileExistsError):
    """The export could go ahead with `overwrite=True`."""


def entries_of(folder: Path) -> list[Path]:
    """A folder's entries, without those that file managers create."""
    return [entry for entry in folder.iterdir() if not is_file_manager_entry(entry)]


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
        if self._is_protected(path):
            raise StorageError(f"{path} holds the source or a project. Choose another name.")
        if self.is_export is not None and not self.is_export(path):
            raise StorageError(
                f"{path} holds files that are not an export in this format, so it is left alone. "
                "Choose a new or empty folder."
            )
        if not self.overwrite:
            raise AlreadyExists(f"{path} already exists. Choose another name, or overwrite it.")

    def _is_protected(self, path: Path) -> bool:
        return any(_contains(path, kept) or _contains(kept, path) for kept in self.protected)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A path to write to, which takes the destination's place if all goes well."""
        for folder in abandoned_folders(self.path.parent, ".", ".partial"):
            if not self._is_protected(folder):
                shutil.rmtree(folder, ignore_errors=True)
        staging = self.path.with_name(f".{new_token()}.partial")
        with storage_errors(f"write {self.path}"):
            staging.mkdir(parents=True)
            try:
                yield staging / self.path.name
                self.check()  # Something may have appeared there meanwhile.
                for old in self._move_into_place(staging / self.path.name):
                    with suppress(OSError):  # Hidden first, so that no half of it stays in view.
                        move(old, staging / new_token())
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _move_into_place(self, finished: Path) -> list[Path]:
        """Returns the folders that it replaces, with any that a killed overwrite had set aside."""
        name = os.fsencode(self.path.name)[:_LONGEST_NAME].decode(errors="ignore")
        earlier = [
            folder
            for folder in abandoned_folders(self.path.parent, f"{self.path.name}.old-")
            if self.is_export and self.is_export(folder) and not self._is_protected(folder)
        ]
        if not self.path.is_dir():
            move(finished, self.path)
            return earlier
        # Folders cannot swap in one step, so the old one stays in view until the new one is there.
        old = self.path.with_name(f"{name}.old-{new_token()}")
        move(self.path, old)
        try:
            move(finished, self.path)
        except BaseException:
            move(old, self.path)
            raise
        return [*earlier, old]


def _contains(outer: Path, inner: Path) -> bool:
    """Compares files, not paths, since links and letter case give a file several paths."""
    if not (outer.exists() and inner.exists()):
        return False
    inner = inner.resolve()
    return any(outer.samefile(place) for place in (inner, *inner.parents))
