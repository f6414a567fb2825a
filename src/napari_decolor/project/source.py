"""Records which stack a project belongs to, and finds it again."""

import hashlib
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn
from warnings import catch_warnings

import numpy as np

from napari_decolor.arrays import CHUNK_BYTES
from napari_decolor.errors import InputError, StorageError, warn
from napari_decolor.files import atomic_file
from napari_decolor.frame_array import FrameArray
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.readers import open_stack, source_files
from napari_decolor.readers.guards import reading
from napari_decolor.readers.name_templates import NamesInDoubt
from napari_decolor.stack import Source, Stack, recorded_times
from napari_decolor.units import seconds_in

FRAMES_FILE = "frames.npy"
"""A copy of the frames inside a project, for a stack that has no file to be opened from."""

_HASHED_BYTES = 256 << 20
"""A larger source is hashed in evenly spread pieces that add up to this."""
_PIECE = 1 << 16
_TIME_LISTS = ("timestamps", "frame_offsets")


def describe(stack: Stack, folder: Path) -> dict[str, Any]:
    """The manifest's entry for a stack."""
    entry: dict[str, Any] = {
        **calibration_of(stack),
        "axes": stack.axes,
        "shape": [int(size) for size in stack.data.shape],
        "dtype": str(stack.data.dtype),
        "fingerprint": fingerprint(stack, by_files=stack.source is not None),
        "file": stack.source and dict(vars(stack.source)),
    }
    return relative_to(entry, folder)


def calibration_of(stack: Stack) -> dict[str, Any]:
    """The part of the entry that the user may change."""
    entry = {"name": stack.name, "scale": list(map(float, stack.scale)), "units": list(stack.units)}
    times = recorded_times(stack)
    counted = np.arange(len(stack.timestamps)) * abs(stack.step("T")) * seconds_in(stack.unit("T"))
    if not times["frame_offsets"] and np.allclose(stack.timestamps, counted, rtol=1e-9, atol=1e-9):
        return entry
    # As text, since the manifest would give each number of a list a line.
    lists = {name: " ".join(map(repr, times[name])) for name in _TIME_LISTS}
    return entry | {"times": times | lists}


def _times_in(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry's `recorded_times`, which outlast a source that is lost or was an array."""
    if not (saved := entry.get("times")):
        return {}
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        lists = {name: tuple(map(float, saved[name].split())) for name in _TIME_LISTS}
        stated = saved["recorded_interval"]
        if all(np.isfinite(values).all() for values in lists.values()):
            return lists | {"recorded_interval": None if stated is None else float(stated)}
    warn(f"The frame times that the project keeps for {entry['name']} are damaged, and not used.")
    return {}


def as_recorded(stack: Stack, entry: Mapping[str, Any]) -> Stack:
    """The stack with the entry's name and calibration, which need not be those of its file."""
    if stack.axes != entry["axes"]:
        return stack
    scale, units = tuple(entry["scale"]), tuple(entry["units"])
    return replace(stack, name=entry["name"], scale=scale, units=units, **_times_in(entry))


def with_newest_calibration(stack: Stack, entry: Mapping[str, Any]) -> Stack:
    """The caller's calibration outranks the entry's, and that the file's."""
    if stack.axes == entry["axes"] and not (len(stack.timestamps) or len(stack.frame_offsets)):
        stack = replace(stack, **_times_in(entry))
    recorded, given = as_recorded(stack, entry), _steps(stack)
    if given == _steps(recorded):
        return stack
    untouched: list[tuple[float, str | None]] = [(1.0, None)] * len(given)
    if stack.source is not None:
        with suppress(InputError), catch_warnings(action="ignore"):  # it has warned before
            untouched = _steps(reopen({"file": vars(stack.source)}, stack.source.path))
    return recorded if given == untouched else stack


def _steps(stack: Stack) -> list[tuple[float, str | None]]:
    return list(zip(stack.scale, stack.units, strict=True))


def relative_to(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The entry with the source's path relative to `folder`, so that both can move together."""
    if entry["file"] is None:
        return dict(entry)
    relative = None
    with suppress(ValueError):  # another drive
        relative = Path(os.path.relpath(entry["file"]["path"], folder)).as_posix()
    file = dict(entry["file"])
    if not file.get("join") and Path(file["path"]).is_file():  # See `reopen` for folders.
        file.pop("join", None)
    return {**entry, "file": {**file, "relative": relative}}


def fingerprint(stack: Stack, by_files: bool) -> str:
    """Files are hashed as stored, since video decoders differ in their last bit."""
    if by_files and stack.source is not None:
        with reading(Path(stack.source.path)):
            return f"files:{_hash_files(source_files(stack.source.path))}"
    digest, frames = hashlib.sha256(), stack.to_frames()
    count = min(len(frames), max(3, _HASHED_BYTES * len(frames) // max(int(frames.nbytes), 1)))
    for t in _spread(len(frames) - 1, count):
        digest.update(frames[t].compute(scheduler="synchronous").tobytes())
    return f"pixels:{digest.hexdigest()}"


def _hash_files(files: Sequence[Path]) -> str:
    sizes = [file.stat().st_size for file in files]
    digest = hashlib.sha256(",".join(map(str, sizes)).encode())
    allowed, total = _HASHED_BYTES // _PIECE, sum(sizes)
    for number in _spread(len(files) - 1, min(len(files), allowed)):
        pieces = -(-sizes[number] // _PIECE)
        if total > _HASHED_BYTES:
            pieces = min(pieces, max(1, allowed * sizes[number] // total))
        with files[number].open("rb") as content:
            for start in _spread(max(sizes[number] - _PIECE, 0), pieces):
                content.seek(start)
                digest.update(content.read(_PIECE))
    return digest.hexdigest()


def _spread(last: int, count: int) -> list[int]:
    """From 0 to `last`, in whole numbers, which no library's rounding can change."""
    return [last * step // max(count - 1, 1) for step in range(count)]


def difference(stack: Stack, entry: Mapping[str, Any], compare_pixels: bool = True) -> str | None:
    """In what way `stack` is not the one that `entry` describes, if any."""
    axes, shape = entry["axes"], tuple(entry["shape"])
    if (stack.axes, stack.data.shape) != (axes, shape):
        return f"it is {stack.axes} {stack.data.shape}, not {axes} {shape}"
    by_files = entry["fingerprint"].startswith("files:")
    if not compare_pixels:
        return None
    if by_files and stack.source is None:
        return "it is an array, which cannot be compared with a file"
    if by_files and stack.source and stack.source.series != entry["file"]["series"]:
        return f"it is series {stack.source.series}, not {entry['file']['series']}"
    return None if fingerprint(stack, by_files) == entry["fingerprint"] else "its content differs"


def reopen(entry: Mapping[str, Any], path: str | os.PathLike[str]) -> Stack:
    """Open `path` as the project's source was opened."""
    file = entry["file"] or {"series": 0, "axes": entry["axes"]}
    opened = partial(open_stack, path, axes=file["axes"], series=file["series"])
    if "join" in file:
        return opened(join=file["join"])
    # Earlier releases took more names for frames in natural order, which the masks then follow.
    stack = None
    with suppress(InputError):
        try:
            stack = opened()
        except NamesInDoubt as doubt:  # Or they took such parts for series.
            stack = open_stack(doubt.as_series, axes=file["axes"], series=file["series"])
    fits = stack is not None and stack.data.shape == tuple(entry["shape"])
    if stack is None or not fits or stack.frame_names:
        with suppress(InputError), catch_warnings(action="ignore"):
            plain = opened(join=True)
            is_same = fits and stack is not None and stack.frame_names == plain.frame_names
            if plain.frame_names and plain.data.shape == tuple(entry["shape"]) and not is_same:
                return plain
    return stack or opened()


def find(entry: Mapping[str, Any], folder: Path) -> Stack | str:
    """The source, from its old place or its old place beside the project; or else why not."""
    again = "Point to it with nd.load(project, source=...) or --source."
    if entry["file"] is None:
        cause = f"{folder} was made from an array, which it does not hold."
        if (folder / FRAMES_FILE).exists():
            cause = f"{folder / FRAMES_FILE}, the copy of the frames, is cut short or damaged."
        return kept_frames(entry, folder) or f"{cause} {again}"
    old = entry["file"]["path"]
    beside = os.path.normpath(folder / (entry["file"]["relative"] or old))
    reason = f"The source of {folder} is missing or unreadable: {old}. {again}"
    for path in dict.fromkeys((beside, old)):
        with suppress(InputError):
            stack = reopen(entry, path)
            changed = difference(stack, entry)
            if changed is None:
                return as_recorded(stack, entry)
            reason = f"The source of {folder} has changed: {path} ({changed}). {again}"
    return reason


def keep_frames(stack: Stack, folder: Path, monitor: Monitor = SILENT) -> None:
    """Starts no threads, so that it also works while Python shuts down."""
    data = stack.data
    if data.nbytes > shutil.disk_usage(folder).free / 2:
        raise StorageError(
            f"There is no room in {folder} for a copy of {stack.name} ({data.nbytes / 1e9:.1f} GB)."
        )
    header = {"descr": data.dtype.str, "fortran_order": False, "shape": tuple(map(int, data.shape))}
    step = max(1, 4 * CHUNK_BYTES * len(data) // int(data.nbytes))
    with atomic_file(folder / FRAMES_FILE) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, len(data), step):
            monitor.report(start / len(data), "Copying the frames")
            block = data[start : start + step].compute(scheduler="synchronous")
            file.write(np.ascontiguousarray(block, data.dtype).data)


def kept_frames(entry: Mapping[str, Any], folder: Path) -> Stack | None:
    """The copy that `keep_frames` made, if it is there and whole."""
    file = folder / FRAMES_FILE
    try:
        frames = np.load(file, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return None
    is_whole = frames.shape == tuple(entry["shape"])
    return as_recorded(Stack.from_array(frames, entry["axes"]), entry) if is_whole else None


def _refuse(reason: str, t: int) -> NoReturn:
    raise InputError(reason)


def stand_in(entry: Mapping[str, Any], reason: str) -> Stack:
    """A stack with the source's shape and calibration, whose pixels raise `reason`."""
    data = FrameArray(partial(_refuse, reason), tuple(entry["shape"]), entry["dtype"])
    file = entry["file"]
    source = file and Source(file["path"], file["series"], file["axes"], file.get("join", False))
    return as_recorded(Stack(data.to_dask(), entry["axes"], (), (), source=source), entry)
