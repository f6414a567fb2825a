"""A stack's runs and hand edits, in a folder or in memory."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from filelock import Timeout

from napari_decolor.errors import ProjectInUse, StorageError
from napari_decolor.files import PathLike, absolute, atomic_file, move, storage_errors
from napari_decolor.objects.store import Basis
from napari_decolor.project import database, manifest, source
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.folder_run import FolderRun
from napari_decolor.project.history import RunHistory
from napari_decolor.project.leases import delete_when_unread, keep
from napari_decolor.project.run import Plan, Run, new_name
from napari_decolor.project.sidecars import TRACKING_FILE, Origin
from napari_decolor.project.source import FRAMES_FILE
from napari_decolor.stack import Stack

Runs = tuple[Run, ...]
Entry = dict[str, Any]

SUCCESSOR = "successor"
"""A project inside the folder, for another source. It is adopted once it is complete."""

_COPIED = (FRAMES_FILE, TRACKING_FILE)
_KEPT_LEARNED_RUNS = 3
"""How many rounds of learning can be taken back one by one."""


class Project:
    """Reading needs no lock; whatever changes a folder holds its lock."""

    def __init__(self, stack: Stack) -> None:
        """A project in memory."""
        self.stack = stack
        self.folder: Path | None = None
        self.files: Path | None = None
        """The folder; for a snapshot, that of the project which it was taken from."""
        self.runs: Runs = ()
        """Those in force: a segmented or imported run, then those learned or imported since."""
        self.unfinished: Runs = ()
        """At most one run of each kind that comes into force once it is complete."""
        self._running: Run | None = None
        self.corrections = self._saved = Corrections()
        self.origin = Origin()
        self.source_problem: str | None = None
        """Why the stack's pixels cannot be read, if they cannot."""
        self.source_entry: Entry = {}
        self._lock: Any = None
        self._locking = threading.RLock()
        self._has_edits, self._version = False, manifest.FORMAT_VERSION
        self._skip_damaged = False

    @classmethod
    def create(
        cls, stack: Stack, path: PathLike, entry: Entry | None = None, origin: Origin | None = None
    ) -> Self:
        """An empty project in a new or empty folder. `entry` describes the source, if known."""
        folder, project = absolute(path), cls(stack)
        project._attach(folder, entry or source.describe(stack, folder))
        manifest.create_folder(folder, project.source_entry)
        names = () if stack.source else stack.channel_names
        project.set_origin(replace(origin or Origin(), channel_names=names))
        return project

    @classmethod
    def open(cls, path: PathLike, stack: Stack | None = None, skip_damaged: bool = False) -> Self:
        """Open a folder. Without a `stack` its source is looked for, and may be missing.

        `skip_damaged` is for a caller that will replace the runs.
        """
        folder = absolute(path)
        entry = manifest.read_manifest(folder).source.model_dump()
        found = stack or source.find(entry, folder)
        project = cls(source.stand_in(entry, found) if isinstance(found, str) else found)
        project.source_problem = found if isinstance(found, str) else None
        project._skip_damaged = skip_damaged
        project.origin = Origin.load(folder)
        if names := tuple(project.origin.channel_names):
            project.stack = replace(project.stack, channel_names=names)
        project._attach(folder, entry)
        project._reload()
        return project

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_locking": None, "_running": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _locking=threading.RLock())
        if self.folder is not None:
            self._attach(self.folder, self.source_entry)

    @property
    def history(self) -> RunHistory:
        """What a viewer shows: the runs in force, beneath the one that is under way."""
        running, runs = self._running, self.runs
        sizes = [self.stack.size(axis) for axis in "TZYXCS"]
        shown = runs if running is None or running in runs else (*runs, running)
        return RunHistory(shown, (*sizes[:4], sizes[4] * sizes[5]))

    @property
    def resumable(self) -> Run | None:
        """The segmented run that was cut short, if this release can go on with it."""
        runs = (run for run in (*self.unfinished, *self.runs) if run.plan.kind == "segmented")
        return next((run for run in runs if run.pending and not run.plan.is_outdated), None)

    def run_for(self, plan: Plan) -> Run | None:
        """The newest run, finished or not, that was begun for the same request."""
        runs = (*self.unfinished, *self.runs[:1])
        return next((run for run in runs if run.plan.asks_the_same_as(plan)), None)

    @property
    def basis(self) -> Basis:
        """Identifies the masks in force, with their hand edits."""
        runs = self.runs
        return Basis(runs[-1].version if runs else "", self.corrections.digest)

    @property
    def has_current_objects(self) -> bool:
        saved, objects = self.corrections, self.corrections.objects
        return bool(objects and objects.basis == self.basis and objects.edits == saved.track_edits)

    @property
    def has_unsaved_corrections(self) -> bool:
        return self.corrections is not self._saved

    def set_origin(self, origin: Origin) -> None:
        self.origin = origin
        if self.folder is not None:
            origin.save(self.folder)

    def lock(self) -> None:
        """Become the folder's one writer, until as many calls of `unlock`."""
        if self._lock is None:
            return
        with self._locking:
            try:
                self._lock.acquire(blocking=False)
            except Timeout:
                raise ProjectInUse(
                    f"{self.folder} is in use by another viewer or run. Close that first, or save "
                    "a copy under another name."
                ) from None
            except OSError as error:
                cause = error.strerror or error
                raise StorageError(f"Cannot write in {self.folder}: {cause}.") from error
            if self._lock.lock_counter == 1:
                try:
                    self._reload()  # another writer may have changed the folder
                except BaseException:
                    self.unlock()
                    raise

    def unlock(self) -> None:
        if self._lock is not None:
            with self._locking:
                self._lock.release()

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.lock()
        try:
            yield
        finally:
            self.unlock()

    @contextmanager
    def showing(self, run: Run) -> Iterator[None]:
        """Meanwhile `history` shows the run's finished windows, even if it is not in force."""
        self._running = run
        try:
            yield
        finally:
            self._running = None

    def new_run(self, plan: Plan, spill: bool = False, name: str | None = None) -> Run:
        """A run that is listed only after `publish`. With `spill` it never lives in memory."""
        name = name or new_name(plan)
        if self.folder is not None:
            return FolderRun.create(self.folder / name, plan, self.stack)
        if not spill:
            return Run(plan, name)
        scratch = Path(tempfile.mkdtemp(prefix="napari-decolor-"))
        run = FolderRun.create(scratch / name, plan, self.stack)
        weakref.finalize(run, shutil.rmtree, scratch, ignore_errors=True)
        return run

    def publish(self, run: Run) -> None:
        """Record a run that has finished a window. Until complete it displaces no complete run.

        A segmented run replaces all runs; any other goes on top of them.
        """
        if run in self.runs:
            return
        others = tuple(other for other in self.unfinished if other.plan.kind != run.plan.kind)
        if run.pending and any(not held.pending for held in self.runs):
            if run not in self.unfinished:
                self._set_runs(self.runs, (*others, run))
        elif run.plan.kind == "segmented" or not self.runs:
            self._set_runs((run,), ())
        else:
            learned = (*(held for held in self.runs[1:] if not held.pending), run)
            self._set_runs((self.runs[0], *learned[-_KEPT_LEARNED_RUNS:]), others)

    def restore_runs(self, runs: Runs) -> None:
        """Put runs back in force that are still on disk. Hand edits stay."""
        with self.locked(), storage_errors(f"write in {self.folder}"):
            for run in _on_disk(runs):
                keep(run.folder)
            self._set_runs(runs, ())

    def save_corrections(self) -> None:
        """Write what has changed, in one transaction. One thread at a time may call this."""
        if self.folder is not None and (corrections := self.corrections) is not self._saved:
            with self.locked():
                # Before the file changes, so that no earlier release misreads it.
                self._update_manifest(self._has_edits)
                database.write(self.folder, corrections, self._saved)
                self._saved = corrections
                self._update_manifest(has_edits=True)

    def _update_manifest(self, has_edits: bool) -> None:
        with self._locking:
            if (self._has_edits, self._version) != (has_edits, manifest.FORMAT_VERSION):
                self._has_edits, self._version = has_edits, 0  # until it is written
                self._write_manifest(self.runs, self.unfinished)

    def calibrate(self, stack: Stack) -> None:
        """Take the same pixels with another name, scale or units, and save those."""
        if self.folder is not None and stack.axes == self.source_entry["axes"]:
            self._record(stack, source.calibration_of(stack))
        self.stack = stack

    def point_to(self, stack: Stack) -> None:
        """Record `stack` as the source from now on."""
        self.stack, self.source_problem = stack, None
        if self.folder is not None:
            self._record(stack, source.describe(stack, self.folder))

    def _record(self, stack: Stack, changes: Mapping[str, Any]) -> None:
        if self.source_entry | dict(changes) == self.source_entry:
            return
        with self.locked(), self._locking:
            entry = self.source_entry | dict(changes)
            self._write_manifest(self.runs, self.unfinished, entry)
            self.stack, self.source_entry = stack, entry
            for run in _on_disk((*self.runs, *self.unfinished)):
                run.write_calibration(stack)

    def adopt(self, successor: "Project") -> None:
        """Take the source and the runs of the project in `SUCCESSOR`, in place of this one's."""
        assert self.folder is not None
        with self.locked(), storage_errors(f"write in {self.folder}"):
            if self.corrections.objects is not None:
                self.corrections = Corrections()
                self.save_corrections()
            runs = list(_on_disk(successor.runs))
            for run in runs:
                move(run.folder, self.folder / run.folder.name)
            count = successor.stack.size("T")
            entry = source.relative_to(successor.source_entry, self.folder)
            moved = tuple(FolderRun.open(self.folder / run.folder.name, count) for run in runs)
            self._set_runs(moved, (), entry)
            self.stack, self.source_entry = successor.stack, entry
            self.set_origin(successor.origin)
            (self.folder / FRAMES_FILE).unlink(missing_ok=True)

    def save_as(self, path: PathLike) -> "Project":
        """Copy everything to a new folder, and return the project there.

        It needs neither the source nor the lock. After a failure, nothing is left there.
        """
        folder = absolute(path)
        entry = self.source_entry and self._entry_for(folder)
        copy = Project.create(self.stack, folder, entry, self.origin)
        copy.source_problem = self.source_problem
        with copy.locked():
            try:
                for file in (self.files / name for name in _COPIED if self.files):
                    if file.exists():
                        with file.open("rb") as old, atomic_file(folder / file.name) as new:
                            shutil.copyfileobj(old, new)
                copy.copy_from(self)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
        return copy

    def snapshot(self) -> "Project":
        """A copy in memory that shares the runs, and keeps them on disk while it lives."""
        copy = Project(self.stack)
        for name in ("runs", "corrections", "origin", "files", "source_problem", "source_entry"):
            setattr(copy, name, getattr(self, name))
        if self.files is not None:
            copy.history.hold(copy)
        return copy

    def _entry_for(self, folder: Path) -> dict[str, Any]:
        entry = self.source_entry
        if self.stack.axes == entry["axes"]:
            entry = entry | source.calibration_of(self.stack)
        if entry["file"] is not None and self.stack.source is not None:
            entry = {**entry, "file": vars(self.stack.source)}  # where it was found
        return source.relative_to(entry, folder)

    def copy_from(self, other: "Project") -> None:
        """Give this empty project all runs and edits of another, of the same stack."""

        def copied(run: Run) -> Run:
            copy = self.new_run(replace(run.plan, training_set=run.training_set()), name=run.name)
            for index in sorted(run.finished):
                copy.add(index, run.result(index, self.history.shape[1:4]))
            return copy

        self.corrections = other.corrections
        self.save_corrections()
        # All at once, so that a copy which is cut short never passes for complete.
        self._set_runs(tuple(map(copied, other.runs)), tuple(map(copied, other.unfinished)))

    def _attach(self, folder: Path, entry: Entry) -> None:
        self.folder = self.files = folder
        self.source_entry = entry
        self._lock = manifest.folder_lock(folder)

    def _reload(self) -> None:
        assert self.folder is not None
        listed = manifest.read_manifest(self.folder)
        entry = listed.source.model_dump()
        if any(entry[key] != self.source_entry[key] for key in ("fingerprint", "axes", "shape")):
            raise StorageError(f"{self.folder} has been given another source. Open it again.")
        if any(entry[key] != self.source_entry[key] for key in ("name", "scale", "units")):
            self.stack = source.as_recorded(self.stack, entry)
        self.source_entry, self._has_edits = entry, listed.has_edits
        self._version = listed.format_version
        sizes = dict(zip(entry["axes"], entry["shape"], strict=True))
        count = sizes.get("T", 1)
        runs: Runs = ()
        with suppress(StorageError) if self._skip_damaged else nullcontext():
            runs = tuple(FolderRun.open(self.folder / name, count) for name in listed.runs)
        self.runs, self.unfinished = runs, ()
        for name in listed.unfinished:
            with suppress(StorageError):  # nothing depends on it yet
                self.unfinished += (FolderRun.open(self.folder / name, count),)
        if self.corrections is self._saved:
            shape = (count, *(sizes[axis] for axis in "ZYX" if axis in sizes))
            self.corrections = self._saved = database.read(self.folder, shape, self._has_edits)

    def _write_manifest(
        self, runs: Runs, unfinished: Runs, entry: Entry | None = None
    ) -> list[str]:
        """Returns the runs' names."""
        assert self.folder is not None
        names = [[run.folder.name for run in _on_disk(group)] for group in (runs, unfinished)]
        manifest.write_manifest(
            self.folder, entry or self.source_entry, names[0], names[1], self._has_edits
        )
        self._version = manifest.FORMAT_VERSION
        return names[0] + names[1]

    def _set_runs(self, runs: Runs, unfinished: Runs, entry: Entry | None = None) -> None:
        if self.folder is None:
            self.runs, self.unfinished = runs, unfinished
            return
        with self._locking:  # the saving thread writes the manifest too
            names = self._write_manifest(runs, unfinished, entry)
            is_replaced = runs[:1] != self.runs[:1]
            self.runs, self.unfinished = runs, unfinished
        for child in self.folder.iterdir():
            if manifest.RUN_NAME.fullmatch(child.name) and child.name not in names:
                delete_when_unread(child)
        if is_replaced:
            shutil.rmtree(self.folder / SUCCESSOR, ignore_errors=True)


def _on_disk(runs: Iterable[Run]) -> Iterator[FolderRun]:
    return (run for run in runs if isinstance(run, FolderRun))
