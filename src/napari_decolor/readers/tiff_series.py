"""Sort the pages of a TIFF into series, each a grid of the planes that exist."""

import json
import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFileError, TiffFrame, TiffPage, TiffPageSeries

from napari_decolor.arrays import Array
from napari_decolor.readers.guards import ABSENT, CHECKED_ON_OPENING, check_size, unequal_frames
from napari_decolor.readers.recording import Metadata
from napari_decolor.readers.tiff_metadata import scanimage_settings, scanimage_slices

Page = TiffPage | TiffFrame
MISSING = -1
_POSITION_AXES = "RMPAVL"
_CUT_HEADER = (TiffFileError, struct.error)
_LARGEST_PADDING = 16


@dataclass
class Series:
    axes: str
    grid: Array
    """Over the leading axes, each plane's number in `pages` or after `offset`, or `MISSING`."""
    plane_shape: tuple[int, ...]
    keyframe: TiffPage
    pages: Sequence[Page | None] = ()
    offset: int | None = None
    """Where the pixels begin, if they lie uncompressed in one run. Then `pages` is not needed."""
    name: str = ""
    position: int = 0
    unchecked: bool = False
    """The pages are all in one file, and only a sample has shown that they are of one size."""
    missing: str = ""
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.shape, *self.plane_shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.keyframe.dtype)

    @property
    def has_time(self) -> bool:
        return "T" in self.axes and self.shape[self.axes.index("T")] > 1


def with_channels(axes: str, page: TiffPage) -> str:
    """Samples that are not colours are channels, and so is a spectral axis."""
    colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    for letter in "E" if colour or page.samplesperpixel == 1 else "SE":
        if "C" not in axes:
            axes = axes.replace(letter, "C")
    return "".join(axis if axis in f"TCZYXS{_POSITION_AXES}" else "Q" for axis in axes)


def run_grid(tiff: TiffFile, offset: int, shape: Sequence[int]) -> Array:
    grid = np.arange(math.prod(shape))
    grid[max(tiff.filehandle.size - offset, 0) // tiff.pages.first.nbytes :] = MISSING
    return grid.reshape(shape)


def page_grid(pages: Sequence[Page | None], shape: Sequence[int]) -> Array:
    grid = np.full(math.prod(shape), MISSING)
    whole = [number for number, page in enumerate(pages[: grid.size]) if is_whole(page)]
    grid[whole] = whole
    return grid.reshape(shape)


def is_whole(page: Page | None) -> bool:
    if page is None or not any(page.dataoffsets):
        return False
    return page.dataoffsets[-1] + page.databytecounts[-1] <= page.parent.filehandle.size


def check_page(path: Path, first: TiffPage, page: TiffPage) -> None:
    if (page.shape, page.dtype) != (first.shape, first.dtype):
        sizes = [f"page {p.index} is {p.shape} {p.dtype}" for p in (first, page)]
        raise unequal_frames(path, *sizes)


def split_positions(series: Series) -> list[Series]:
    """One series for each stage position, tile or view that has any pixels."""
    lead = series.axes[: series.grid.ndim]
    split = [index for index, axis in enumerate(lead) if axis in _POSITION_AXES]
    axes = "".join(axis for axis in series.axes if axis not in _POSITION_AXES)
    grid = np.moveaxis(series.grid, split, range(len(split)))
    grids = grid.reshape(-1, *grid.shape[len(split) :])
    return [
        _trim_missing_end(replace(series, axes=axes, grid=np.asarray(part), position=position))
        for position, part in enumerate(grids)
        if (part != MISSING).any()
    ]


def _trim_missing_end(series: Series) -> Series:
    """Stop after the last whole time point. Planes that are missing before it read as zeros."""
    grid = series.grid
    if (grid != MISSING).all():
        return series
    time = max(series.axes[: grid.ndim].find("T"), 0)
    planned = grid.shape[time]
    present = np.moveaxis(grid != MISSING, time, 0).reshape(planned, -1)
    # Channels may be taken at fewer slices or time points, so whole means as full as the last.
    count = int(np.flatnonzero(present.any(axis=1))[-1]) + 1
    if count > 1 and present[count - 1].sum() < present[: count - 1].sum(axis=1).min():
        count -= 1
    missing = []
    if count < planned:
        missing.append(f"is cut short: {count} of {planned} frames are read")
    if holes := int((~present[:count]).sum()):
        missing.append(f"lacks {holes} planes, {ABSENT}")
    return replace(series, grid=grid.take(range(count), time), missing=", and ".join(missing))


def find_series(path: Path, tiff: TiffFile) -> list[Series]:
    """The images in a file, without thumbnails and lower resolutions."""
    try:
        if _is_plain(tiff):
            return [_from_uniform_pages(path, tiff)]
        found = tiff.series
    except RuntimeError:  # A page unlike those that tifffile sampled.
        return [_from_loose_pages(path, tiff)]
    except _CUT_HEADER:
        if not is_truncated(tiff) and not tiff.is_imagej:
            raise
        found = []
    if series := _from_truncated(path, tiff, found):
        return [series]
    if not found or found[0].kind == "generic" or (found[1:] and all(map(_is_single_page, found))):
        return [_from_loose_pages(path, tiff)]
    if found[0].kind == "scanimage" and (series := _from_scanimage(tiff, found[0])):
        return [series]
    whole = [series for series in found if not series.keyframe.is_reduced] or found
    return [_from_tifffile(path, tiff, series) for series in whole]


def _is_plain(tiff: TiffFile) -> bool:
    """Whether the file is a whole run of like pages, with no metadata that would arrange them."""
    untagged = tiff.flags <= {"uniform", "multipage"}
    return untagged and tiff.is_uniform and len(tiff.pages) > 1 and not is_truncated(tiff)


def _from_uniform_pages(path: Path, tiff: TiffFile) -> Series:
    """Plain pages are parsed only when they are read, as there may be a great many."""
    first, count = tiff.pages.first, len(tiff.pages)
    check_size(path, first.shape, count)
    grid = np.arange(count)
    for number in reversed(range(count)):
        if is_whole(tiff.pages[number]):
            break
        grid[number] = MISSING
    axes = with_channels("Q" + first.axes, first)
    series = Series(axes, grid, first.shape, first, tiff.pages)
    _check_sample(path, series)
    return series


def _check_sample(path: Path, series: Series) -> None:
    series.unchecked = True
    for page in filter(None, series.pages[:: len(series.pages) // CHECKED_ON_OPENING + 1]):
        check_page(path, series.keyframe, page.aspage())


def _is_single_page(series: TiffPageSeries) -> bool:
    """What writing frame after frame with tifffile makes of each."""
    return series.kind == "shaped" and not series.name and series.size == series.keyframe.size


def _from_tifffile(path: Path, tiff: TiffFile, found: TiffPageSeries) -> Series:
    keyframe, shape = found.keyframe, found.shape
    lead = next(i for i in range(len(shape), -1, -1) if math.prod(shape[i:]) >= keyframe.size)
    lead = min(lead, len(shape) - 2)
    count = math.prod(shape[:lead])
    check_size(path, shape[lead:], count)
    series = Series(_axes(found), np.empty(0), shape[lead:], keyframe, name=found.name)
    if found.kind in ("imagej", "shaped", "stk") and found.dataoffset is not None:
        series.offset = found.dataoffset
        series.grid = run_grid(tiff, series.offset, shape[:lead])
        return series
    pages: list[Page | None] = []
    with suppress(IndexError):  # Where the chain of pages breaks off, the rest are missing.
        pages.extend(found)
    series.pages, series.grid = pages, page_grid(pages, shape[:lead])
    if found.kind == "uniform":
        _check_sample(path, series)
    return series


def _axes(found: TiffPageSeries) -> str:
    axes, page = found.axes, found.keyframe
    # Unless told otherwise, tifffile stores three or four frames as one planar RGB page.
    if found.kind == "shaped" and axes == "SYX" and '"axes"' not in page.description:
        return "QYX"
    return with_channels(axes, page)


def _from_loose_pages(path: Path, tiff: TiffFile) -> Series:
    """Pages that no metadata ties together are frames."""
    every = _readable_pages(tiff)
    pages = [p for p in every if p.shape and not (p.is_reduced or p.is_mask)] or every
    first = pages[0]
    check_size(path, first.shape, len(pages))
    for page in pages:
        if is_whole(page):
            check_page(path, first, page)
    lead = (len(pages),) if len(pages) > 1 else ()
    axes = with_channels("Q" * len(lead) + first.axes, first)
    return Series(axes, page_grid(pages, lead), first.shape, first, pages)


def _from_scanimage(tiff: TiffFile, found: TiffPageSeries) -> Series | None:
    """Time series and fast volumes, whose length the header does not give."""
    settings = scanimage_settings(tiff)
    slices = scanimage_slices(settings)
    if not settings or (slices > 1 and settings.get("hStackManager.framesPerSlice") != 1):
        return None
    stored = settings.get("hStackManager.numFramesPerVolumeWithFlyback")
    stored = stored or settings.get("hFastZ.numFramesPerVolume")
    stored = max(int(stored or 1), slices) if slices > 1 else 1
    channels = np.size(settings.get("hChannels.channelSave", 1))
    pages, page = list(found), found.keyframe
    check_size(Path(tiff.filehandle.path), page.shape, stored * channels)
    shape = (math.ceil(len(pages) / (stored * channels)), stored, channels)
    return Series("TZC" + page.axes, page_grid(pages, shape)[:, :slices], page.shape, page, pages)


def _readable_pages(tiff: TiffFile) -> list[TiffPage]:
    """The pages before the first one whose header is cut off."""
    pages: list[TiffPage] = []
    with suppress(*_CUT_HEADER):
        pages.extend(tiff.pages.get(number).aspage() for number in range(len(tiff.pages)))
    return pages


def _pointer(tiff: TiffFile, position: int) -> int | None:
    tiff.filehandle.seek(position)
    raw = tiff.filehandle.read(tiff.tiff.offsetsize)
    whole = len(raw) == tiff.tiff.offsetsize
    return int(struct.unpack(tiff.tiff.offsetformat, raw)[0]) if whole else None


def is_truncated(tiff: TiffFile) -> bool:
    """Whether the last page that can be read points on to one beyond the end of the file."""
    position = tiff.pages.next_page_offset
    following = 0 if position is None else _pointer(tiff, position)
    return following is None or following + tiff.tiff.tagnosize > tiff.filehandle.size


def _from_truncated(path: Path, tiff: TiffFile, found: Sequence[TiffPageSeries]) -> Series | None:
    """The series of a cut-short file, where tifffile gives up on its header."""
    page = tiff.pages.first
    understood = bool(found) and found[0].kind not in ("generic", "uniform")
    if understood and found[0].kind != "shaped":
        return None
    run = _run_length(tiff)
    sizes = _declared_sizes(tiff) or ([("Q", run)] if run > 1 and is_truncated(tiff) else [])
    lead = [size for _, size in sizes]
    if not sizes or (understood and math.prod(lead) * page.size <= found[0].size):
        return None
    check_size(path, page.shape, math.prod(lead))
    axes = with_channels("".join(axis for axis, _ in sizes) + page.axes, page)
    if run > 1 or (page.is_final and len(tiff.pages) == 1):
        offset = page.dataoffsets[0]
        return Series(axes, run_grid(tiff, offset, lead), page.shape, page, offset=offset)
    pages = _readable_pages(tiff)
    return Series(axes, page_grid(pages, lead), page.shape, page, pages)


def _declared_sizes(tiff: TiffFile) -> list[tuple[str, int]]:
    """The leading axes, by ImageJ's or tifffile's description in the first page."""
    page = tiff.pages.first
    if header := tiff.imagej_metadata:
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        sizes = [(axis, int(header.get(name, 1))) for axis, name in names.items()]
        count = int(header.get("images", len(tiff.pages)))
        return [(axis, size) for axis, size in sizes if size != 1] or [("Q", count)]
    header = json.loads(page.description) if page.is_shaped and page.description[0] == "{" else {}
    shape = tuple(header.get("shape", ()))
    if shape[-page.ndim :] != page.shape:
        return []
    return list(zip(header.get("axes", "Q" * len(shape)), shape[: -page.ndim], strict=False))


def _run_length(tiff: TiffFile) -> int:
    """How many planes fit exactly between the first one and the second page; else 0.

    ImageJ and tifffile put all pages but the first after the pixels, where a cut takes them.
    """
    page, form = tiff.pages.first, tiff.tiff
    if not page.is_final:
        return 0
    tiff.filehandle.seek(page.offset)
    (tags,) = struct.unpack(form.tagnoformat, tiff.filehandle.read(form.tagnosize))
    following = _pointer(tiff, page.offset + form.tagnosize + tags * form.tagsize) or 0
    count, padding = divmod(following - page.dataoffsets[0], page.nbytes)
    return count if count > 0 and padding < _LARGEST_PADDING else 0
