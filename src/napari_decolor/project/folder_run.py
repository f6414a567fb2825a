"""A run on disk: masks as OME-Zarr, and an .npz of plain arrays for each finished window."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from imagecodecs import zstd_decode
from numcodecs import Zstd

from napari_decolor.arrays import Array
from napari_decolor.errors import StorageError
from napari_decolor.files import atomic_file, read_text, storage_errors, write_json
from napari_decolor.learning.examples import TrainingSet
from napari_decolor.ome_zarr import multiscales, write_group
from napari_decolor.project.run import FIRST_REVISION, Plan, Run, Summary
from napari_decolor.settings import Settings
from napari_decolor.solver.background import Background
from napari_decolor.solver.clip import WindowResult
from napari_decolor.stack import Stack
from napari_decolor.windows import Window, cover_exactly

_PLAN_FILE = "run.json"
_MASKS = "masks.ome.zarr"
_WINDOWS = "windows"
_TRAINING_FILE = "training.npz"

Record = TypeVar("Record", Background, TrainingSet)


class FolderRun(Run):
    """A window's file is written after its masks, and so marks them as complete."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        super().__init__(plan, folder.name)
        self.folder = folder
        self._areas: dict[int, Array] = {}

    @classmethod
    def create(cls, folder: Path, plan: Plan, stack: Stack) -> Self:
        import zarr
        from zarr.codecs import ZstdCodec

        axes, shape = stack.mask_axes, stack.mask_shape
        with storage_errors(f"write {folder}"):
            (folder / _WINDOWS).mkdir(parents=True)
            zarr.create_array(
                folder / _MASKS / "0",
                shape=shape,
                chunks=(1, *shape[1:]),
                dtype="uint8",
                compressors=ZstdCodec(checksum=True),
                dimension_names=list(axes.lower()),
            )
        run = cls(folder, replace(plan, frozen=(), classifier=None, training_set=None))
        run.write_calibration(stack)
        if (inherited := plan.training_set) is not None:
            _save_arrays(folder / _TRAINING_FILE, _arrays_of(inherited, "examples"))
        described: dict[str, object] = {
            "kind": plan.kind,
            "settings": plan.settings.to_dict(),
            "windows": [astuple(window) for window in plan.windows],
            "borrowed": plan.transferred,
        }
        if plan.revision != FIRST_REVISION:
            described["revision"] = plan.revision
        if plan.trained_on is not None:
            described["trained_on"] = plan.trained_on
        write_json(folder / _PLAN_FILE, described)
        return run

    @classmethod
    def open(cls, folder: Path, count: int) -> Self:
        """Open a run over `count` frames."""
        with _reading(folder / _PLAN_FILE):
            saved = json.loads((folder / _PLAN_FILE).read_bytes())
            windows = tuple(Window(*window) for window in saved["windows"])
            if not cover_exactly(windows, count):
                raise ValueError(f"its windows do not cover {count} frames")
            settings = Settings.from_dict(saved["settings"])
            origin = saved.get("revision", FIRST_REVISION), saved.get("trained_on")
            run = cls(folder, Plan(saved["kind"], settings, windows, saved["borrowed"], *origin))
        run.finished = frozenset(i for i in range(len(windows)) if run._file(i).exists())
        return run

    def write_calibration(self, stack: Stack) -> None:
        """Write the masks' OME-Zarr metadata, which only other programs read."""
        axes = stack.mask_axes
        calibration = [stack.step(axis) for axis in axes], [stack.unit(axis) for axis in axes]
        ome = multiscales(f"{stack.name} mask", axes, *calibration)
        ome["image-label"] = {}
        write_group(self.folder / _MASKS, {"ome": ome})

    def training_set(self) -> TrainingSet | None:
        if not (file := self.folder / _TRAINING_FILE).exists():
            return None
        with _saved_arrays(file) as saved:
            return _record(TrainingSet, saved, "examples")

    def mask(self, t: int) -> Array:
        index = self.plan.window_of(t)
        if index not in self._areas:
            self._areas[index] = self.summary(index).area
        with _reading(self.folder / _MASKS):
            mask = np.zeros(self._frame_shape, np.uint8)
            # An empty chunk has no file.
            with suppress(FileNotFoundError), open(self._chunk(t), "rb") as chunk:  # noqa: PTH123
                pixels = np.frombuffer(zstd_decode(chunk.read()), np.uint8)
                mask = pixels.reshape(mask.shape).copy()
            if np.count_nonzero(mask) != self._areas[index][t - self.plan.windows[index].start]:
                raise ValueError(f"the mask of frame {t} is missing or was changed")
        return mask

    def summary(self, index: int) -> Summary:
        with _saved_arrays(self._file(index)) as saved:
            motion, unaligned = saved["motion"].item(), tuple(saved["unaligned"].tolist())
            return Summary(saved["transforms"], motion, unaligned, saved["area"], saved["doubt"])

    def backgrounds(self, index: int) -> tuple[Background, ...]:
        return _read_backgrounds(self._file(index))

    def _store(self, index: int, result: WindowResult) -> None:
        window = self.plan.windows[index]
        masks = result.mask[window.kept_within].view(np.uint8)
        with storage_errors(f"write {self.folder / _MASKS}"):
            for leftover in (self.folder / _WINDOWS).glob(".*.partial"):
                leftover.unlink()
            for t, mask in enumerate(masks, window.keep_start):
                (chunk := Path(self._chunk(t))).unlink(missing_ok=True)
                if mask.any():
                    chunk.parent.mkdir(parents=True, exist_ok=True)
                    chunk.write_bytes(Zstd(checksum=True).encode(np.ascontiguousarray(mask)))
        arrays = dict(vars(Summary.of(result)), backgrounds=len(result.backgrounds))
        arrays["unaligned"] = np.array(result.unaligned, np.int64)
        for number, background in enumerate(result.backgrounds):
            arrays |= _arrays_of(background, f"background{number}")
        _save_arrays(self._file(index), arrays)

    @cached_property
    def _frame_shape(self) -> tuple[int, ...]:
        return tuple(json.loads(read_text(self.folder / _MASKS / "0" / "zarr.json"))["shape"][1:])

    def _chunk(self, t: int) -> str:
        """A frame's file. zarr takes many times as long to find it as to decode or encode it.

        It is no `Path`, which would intern each frame's number and so take memory.
        """
        zeros = "0" * len(self._frame_shape)
        return os.path.join(self.folder, _MASKS, "0", "c", str(t), *zeros)  # noqa: PTH118

    def _file(self, index: int) -> Path:
        return self.folder / _WINDOWS / f"{index:06}.npz"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in reading a part of a run as damage to that part."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:  # json, zarr, zip and numpy each have their own
        if isinstance(error, FileNotFoundError):
            cause = "is missing. If a newer run has replaced it, open the project again. If not,"
        else:
            cause = f"is damaged or unreadable ({error}). To mend it,"
        raise StorageError(
            f"{path} {cause} segment into the project and overwrite it; hand edits are kept."
        ) from error


@contextmanager
def _saved_arrays(file: Path) -> Iterator[Any]:
    with _reading(file), file.open("rb") as content, np.load(content) as saved:
        yield saved


@lru_cache(maxsize=3)  # the windows that a frame can lie in; a run's name is never reused
def _read_backgrounds(file: Path) -> tuple[Background, ...]:
    with _saved_arrays(file) as saved:
        names = (f"background{number}" for number in range(saved["backgrounds"]))
        return tuple(_record(Background, saved, name) for name in names)


def _save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def _arrays_of(record: object, prefix: str) -> dict[str, Any]:
    return {f"{prefix}_{name}": value for name, value in vars(record).items()}


def _record(kind: type[Record], saved: Any, prefix: str) -> Record:
    """The reverse of `_arrays_of`."""
    return kind(**{each.name: saved[f"{prefix}_{each.name}"][()] for each in fields(kind)})
