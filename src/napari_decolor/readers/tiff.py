"""TIFF in its kinds, through tifffile. No file stays open between reads."""

import glob
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, cast
from xml.etree.ElementTree import Element

import numpy as np
from natsort import natsorted
from tifffile import TiffFile, read_ndtiff_index

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.files import LABELS_MARK, read_text
from napari_decolor.readers import guards, tiff_metadata
from napari_decolor.readers.guards import Stamp, reading, stamp, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges, read_planes
from napari_decolor.readers.recording import Recording
from napari_decolor.readers.tiff_metadata import NDTIFF_INDEX
from napari_decolor.readers.tiff_series import (
    MISSING,
    Page,
    Series,
    check_page,
    find_series,
    is_truncated,
    split_positions,
)

_SMALLEST_PAGE_BYTES = 50
_SINGLE_FILE: dict[str, Any] = dict.fromkeys(("is_ome", "is_mmstack", "is_ndtiff", "is_stk"), False)

# tifffile logs every oddity of every file. What matters reaches the user as an error or warning.
_parsing: ContextVar[bool] = ContextVar("parsing", default=False)
logging.getLogger("tifffile").addFilter(lambda record: not _parsing.get())


@contextmanager
def _without_logging(path: Path) -> Iterator[None]:
    token = _parsing.set(True)
    try:
        with reading(path):
            yield
    finally:
        _parsing.reset(token)


@dataclass
class Layout:
    """Where every plane of a TIFF, or of the set of files that it belongs to, lies."""

    series: list[Series]
    stamps: dict[Path, Stamp]
    damage: list[str]
    lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def files(self) -> list[Path]:
        return natsorted(self.stamps, key=str)

    def plane(self, series: Series, index: tuple[int, ...]) -> Array:
        number = int(series.grid[index])
        if number == MISSING:
            return np.zeros(series.plane_shape, series.dtype)
        in_one_file = series.offset is not None or series.unchecked
        page = series.keyframe if in_one_file else series.pages[number]
        assert page is not None
        handle = page.parent.filehandle
        path = Path(handle.path)
        with _without_logging(path):
            if stamp(path) != self.stamps[path]:
                raise _FileChanged(f"Cannot read {path}: it changed while it was being read.")
            if series.offset is not None:
                stored = series.dtype.newbyteorder(page.parent.byteorder)
                start = series.offset + number * page.nbytes
                values = np.fromfile(path, stored, page.size, offset=start)
                return values.reshape(series.plane_shape)
            with self.lock:
                handle.open()
                try:
                    if series.unchecked:
                        page = cast(Page, series.pages[number]).aspage()
                        check_page(path, series.keyframe, page)
                    return page.asarray(maxworkers=1).reshape(series.plane_shape)
                finally:
                    handle.close()


class _FileChanged(InputError):
    """One file of a set is no longer the one that was indexed."""


def read_layout(path: Path, single_file: bool = False) -> Layout:
    """Index a file, with the set that it belongs to unless `single_file`."""
    with _without_logging(path), ExitStack() as stack:
        path = path.resolve()  # As tifffile does, to look for the rest of a set.
        stamps, damage = {path: stamp(path)}, []
        tiff = stack.enter_context(TiffFile(path, **(_SINGLE_FILE if single_file else {})))
        root = tiff_metadata.parse_ome(tiff.ome_metadata)
        if master := tiff_metadata.ome_master(path, root):
            if master.is_file():
                stamps[master] = stamp(master)
                is_xml = master.suffix.lower() in (".ome", ".xml")
                tiff = TiffFile(path, omexml=read_text(master)) if is_xml else TiffFile(master)
                stack.enter_context(tiff)
                root = tiff_metadata.parse_ome(tiff.ome_metadata)
            else:
                damage.append(f"{path} is read on its own, as {master.name} is missing.")
        if tiff_metadata.ome_images(root) and glob.escape(str(path)) != str(path):
            # tifffile finds Micro-Manager's files by an unescaped pattern; OME-XML names them too.
            tiff.is_mmstack = False
        _check_header(path, tiff, root)
        series = _described_series(path, tiff, root)
        if not series:
            raise unreadable(path, "it is cut short before the end of its first plane")
        if not any(one.missing or one.offset for one in series) and is_truncated(tiff):
            damage.append(f"{path} is cut short. The frames before the cut are read.")
        spread = (page for one in series if not one.unchecked for page in one.pages if page)
        handles = {page.parent.filehandle for page in spread}
        files = {Path(handle.path) for handle in (tiff.filehandle, *handles)}
        if tiff.is_ndtiff and path.with_name(NDTIFF_INDEX).is_file():
            files.add(path.with_name(NDTIFF_INDEX))
        return Layout(series, {file: stamp(file) for file in files} | stamps, damage)


def _check_header(path: Path, tiff: TiffFile, root: Element) -> None:
    if not tiff.pages:
        raise unreadable(path, "it is empty or cut short, and holds no image")
    page = tiff.pages.first
    guards.check_size(path, (page.imagelength, page.imagewidth, *page.shape[3:]))
    if page.dtype is None or page.dtype.kind not in "buif":
        raise unreadable(path, "its pixels are not plain integers or floats")
    tiff_metadata.check_ome(path, root)
    if tiff.is_mmstack:
        summary = tiff_metadata.micromanager_summary(tiff)
        sizes = [summary.get(name, 1) for name in ("Frames", "Slices", "Channels", "Positions")]
        guards.check_size(path, page.shape, math.prod(max(int(size), 1) for size in sizes))
    if tiff.is_ndtiff and path.with_name(NDTIFF_INDEX).is_file():
        for name in {entry[1] for entry in read_ndtiff_index(path.with_name(NDTIFF_INDEX))}:
            guards.referenced_file(path, name)
    if not (tiff.is_imagej or tiff.is_ndtiff):
        most = min(tiff.filehandle.size // _SMALLEST_PAGE_BYTES + 128, guards.MAX_PLANES)
        with suppress(IndexError):
            tiff.pages[most]
            raise unreadable(path, f"its pages run in a circle, or number over {most:,}")


def _described_series(path: Path, tiff: TiffFile, root: Element) -> list[Series]:
    images, described = tiff_metadata.ome_images(root), []
    for number, whole in enumerate(find_series(path, tiff)):
        parts = split_positions(whole)
        for series in parts:
            place = series.position if tiff.is_mmstack else number
            named = [image for image in images if image.get("Name") == series.name]
            image = named[0] if len(named) == 1 else next(iter(images[place:]), None)
            series.metadata = tiff_metadata.describe(tiff, image, series.shape[0])
            if whole.grid.ndim > series.grid.ndim:
                label = None if image is None else image.find("{*}StageLabel")
                position = f"Position {series.position}"
                series.name = position if label is None else label.get("Name", position)
            series.name = series.name or f"Series {number}"
        described += parts
    return described


@lru_cache(maxsize=8)
def _layout(path: Path, version: Stamp) -> Layout:
    return read_layout(path)


def current_layout(path: Path) -> Layout:
    """The layout of the files as they are on disk now."""
    layout = _layout(path, stamp(path))
    changed = any(not file.exists() or stamp(file) != old for file, old in layout.stamps.items())
    if changed or layout.damage or any(series.missing for series in layout.series):
        _layout.cache_clear()  # Missing files may have arrived, too.
    return _layout(path, stamp(path))


@dataclass(frozen=True)
class _TiffPixels(Pixels):
    path: Path
    series: int

    def read(self, ranges: Ranges) -> Array:
        with reading(self.path):
            try:
                return self._read(_layout(self.path, stamp(self.path)), ranges)
            except _FileChanged:
                return self._read(current_layout(self.path), ranges)

    def _read(self, layout: Layout, ranges: Ranges) -> Array:
        series = next(iter(layout.series[self.series :]), None)
        # A recording that has grown since still holds the frames that it had.
        if (
            series is None
            or (series.shape[1:], series.dtype) != (self.shape[1:], self.dtype)
            or series.shape[0] < self.shape[0]
        ):
            raise guards.changed(self.path)
        return read_planes(self, ranges, lambda *index: layout.plane(series, index))


def read(path: Path, series: int) -> Recording:
    layout = current_layout(path)
    guards.check_series(path, series, len(layout.series))
    chosen = layout.series[series]
    return Recording(
        _TiffPixels(chosen.shape, chosen.dtype, len(chosen.plane_shape), path, series),
        chosen.axes,
        sorted(layout.stamps.values()),
        chosen.metadata,
        [one.name for one in layout.series],
        damage=[*layout.damage, *([f"{path} {chosen.missing}."] if chosen.missing else [])],
        present=chosen.grid != MISSING,
    )


def series_names(path: Path) -> list[str]:
    return [series.name for series in current_layout(path).series]


def holds_labels(path: Path) -> bool:
    with _without_logging(path), TiffFile(path) as tiff:
        root = tiff_metadata.parse_ome(tiff.ome_metadata)
        names = [image.get("Name") for image in tiff_metadata.ome_images(root)]
        info = (tiff.imagej_metadata or {}).get("Info")
        return any(LABELS_MARK in str(text) for text in (*names, info))
