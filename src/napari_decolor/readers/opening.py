"""Dispatch a path to the reader of its format."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_decolor.calibration import Amount, Calibration
from napari_decolor.errors import InputError, warn
from napari_decolor.files import PathLike, absolute, is_project
from napari_decolor.readers import paths
from napari_decolor.readers.file_series import file_grids, joined_grid
from napari_decolor.readers.guards import check_series, reading
from napari_decolor.readers.joining import join_in_time
from napari_decolor.readers.recording import Recording, as_stack
from napari_decolor.stack import Source, Stack


def open_stack(
    path: PathLike,
    *,
    axes: str | None = None,
    series: int = 0,
    join: bool = False,
    pixel_size: Amount | None = None,
    frame_interval: Amount | None = None,
    z_step: Amount | None = None,
) -> Stack:
    """Open a TIFF, OME-Zarr, GEFF, ND2, CZI, LIF, video or folder of images, lazily.

    Parameters
    ----------
    path : path
        A file, a folder, or a pattern such as ``"run/frame_*.png"``. In a pattern, ``{t}``,
        ``{z}``, ``{c}`` and ``{s}`` mark the time, depth, channel and series.
    axes : str, optional
        One letter of TCZYXS for each dimension that the stack has by default. Needed when the
        file is tagged wrongly, or is a single volume, whose Z would be taken as time.
    series : int
        Which of `Stack.series_names` to open, if there are several positions or images.
    join : bool
        The files of a folder or pattern follow one another in time, in natural order. Use it
        for a recording that is split over several videos or TIFFs, which are otherwise series.
    pixel_size, frame_interval, z_step : str or (float, str), optional
        A calibration in place of the file's, each with its unit: "0.65 um", (5, "min"), "30 fps",
        or "450/612 mm" for a line of 612 pixels that is 450 mm long.

    Returns
    -------
    Stack
        Lazy pixels with their axes and calibration. Its `notes` list what had to be assumed.

    Raises
    ------
    InputError
        If the path cannot be read. A file that can be read in part gives a `DecolorWarning`.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> stack = nd.open_stack("sample_data/cells.tif")
    >>> stack.axes, stack.units
    ('TYX', ('s', 'µm', 'µm'))
    """
    calibration = Calibration.parse(pixel_size, frame_interval, z_step)
    location = _absolute(path)
    with reading(location):
        recording = _read(location, series, join)
    source = Source(str(location), series, axes.upper() if axes else None, bool(join))
    stack = as_stack(recording, source, _name(location))
    for message in recording.warnings(source.path):
        warn(message)
    return calibration.apply(stack)


def source_files(path: PathLike) -> list[Path]:
    """The files that hold the pixels of all the series at `path`, in a stable order."""
    location = _absolute(path)
    with reading(location):
        if folder := paths.zarr_folder(location):
            from napari_decolor.readers import ome_zarr

            return ome_zarr.source_files(folder)
        files, _ = paths.list_files(location)
        if not paths.is_tiff(files[0]):
            return files
        sets = _tiff_sets(location, files)
        return list(dict.fromkeys(file for members in sets.values() for file in members)) or files


def holds_labels(path: PathLike) -> bool:
    """Whether `path` is marked as labels: an export, OME-Zarr labels, or a tracking result."""
    location = _absolute(path)
    try:
        with reading(location):
            if folder := paths.zarr_folder(location):
                from napari_decolor.readers import ome_zarr

                return ome_zarr.holds_labels(folder)
            from napari_decolor.readers import picture, tiff

            first = paths.list_files(location)[0][0]
            if paths.track_file(location):
                return True
            if paths.is_tiff(first):
                return tiff.holds_labels(first)
            return first.suffix.lower() == ".png" and picture.holds_labels(first)
    except InputError:
        return False


def _absolute(path: PathLike) -> Path:
    text = os.fspath(path)
    if not text or "://" in text:
        raise InputError(f"Cannot read {text!r}: give the path of a local file or folder.")
    location = absolute(text)
    is_table = location.name.lower() in paths.TRACK_FILES and location.is_file()
    return location.parent if is_table else location


def _name(location: Path) -> str:
    if not location.exists():
        location = paths.existing_parent(location)
    location = (paths.zarr_folder(location) or location).resolve()
    has_suffix = location.is_file() or location.suffix.lower() in (*paths.ZARR_SUFFIXES, ".geff")
    name = location.stem if has_suffix else location.name
    return (name[:-4] if name.lower().endswith(".ome") else name) or "stack"


def _read(location: Path, series: int, join: bool) -> Recording:
    if is_project(location):
        raise InputError(
            f"{location} is a project, not a recording. Open it with `load`, or give its source, "
            "which `napari-decolor info` names."
        )
    if folder := paths.zarr_folder(location):
        from napari_decolor.readers import ome_zarr

        return ome_zarr.read(folder, series)
    files, others = paths.list_files(location)
    recording = _read_files(location, files, series, join)
    if others:
        recording.notes.append(
            f"Only the {files[0].suffix} files are read, not {len(others)} of other kinds, "
            f"such as {others[0].name}. A pattern such as *{others[0].suffix} opens those."
        )
    return recording


def _read_files(location: Path, files: list[Path], series: int, join: bool) -> Recording:
    if paths.is_video(files[0]):
        from napari_decolor.readers import video

        return _read_recordings(location, files, video.read, lambda _: [""], series, join)
    if paths.is_vendor(files[0]):
        from napari_decolor.readers import vendor

        return _read_recordings(location, files, vendor.read, vendor.series_names, series, join)
    from napari_decolor.readers import sequence, tiff

    single_file = False
    if paths.is_tiff(files[0]):
        if sets := _tiff_sets(location, files):
            return _read_recordings(location, [*sets], tiff.read, tiff.series_names, series, join)
        single_file = len(tiff.current_layout(files[0]).files) > 1
    grids = [joined_grid(files)] if join else file_grids(files, location)
    check_series(location, series, len(grids))
    recording = sequence.read(grids[series], single_file)
    recording.series_names = [grid.name for grid in grids]
    if location.is_file():
        # A single picture has no time axis; marking it unnamed lets it be dropped.
        recording.axes = "Q" + recording.axes[1:]
    return recording


def _read_recordings(
    location: Path,
    files: list[Path],
    read: Callable[[Path, int], Recording],
    series_names: Callable[[Path], list[str]],
    series: int,
    join: bool,
) -> Recording:
    """Files that each hold a recording: one series of one file, or that series of all, joined."""

    def read_one(file: Path, number: int) -> Recording:
        with reading(file):
            return read(file, number)

    if len(files) == 1:
        return read_one(files[0], series)
    if join:
        return join_in_time(files, [read_one(file, series) for file in files])
    choices = [
        (file, number, f"{file.name}: {name}" if names[1:] else file.name)
        for file in files
        for names in [series_names(file)]
        for number, name in enumerate(names)
    ]
    check_series(location, series, len(choices))
    file, number, _ = choices[series]
    recording = replace(read_one(file, number), series_names=[name for *_, name in choices])
    recording.notes.append(
        f"Only {file.name} is read, of {len(files)} files. If they are parts of one recording, "
        "join=True (--join) reads them all."
    )
    return recording


def _tiff_sets(location: Path, files: list[Path]) -> dict[Path, list[Path]]:
    """The recordings among `files`, each with all its files; none if each file is one frame."""
    from napari_decolor.readers import tiff

    first = tiff.current_layout(files[0])
    members = [file for file in first.files if paths.is_tiff(file)]
    if location.is_file():
        return {location: first.files}
    if len(members) > 1:
        if not location.is_dir() and not set(members) <= {file.resolve() for file in files}:
            return {}  # The pattern picks a part of a set, such as one channel.
    elif len(files) > 1 and not (first.series[0].has_time or len(first.series) > 1):
        return {}
    sets: dict[Path, list[Path]] = {}
    covered: set[Path] = set()
    for file in files:
        if file.resolve() not in covered:
            sets[file] = tiff.current_layout(file).files
            covered.update(sets[file])
    return sets
