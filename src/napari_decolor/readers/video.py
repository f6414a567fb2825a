"""Video, through PyAV."""

from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import warn
from napari_decolor.frame_times import UNTIMED
from napari_decolor.readers.guards import changed, check_series, reading, stamp
from napari_decolor.readers.lazy import Pixels, Ranges, read_planes
from napari_decolor.readers.recording import Recording
from napari_decolor.readers.video_frames import Video, current_video
from napari_decolor.readers.video_index import VideoIndex

_LISTED_FRAMES = 10


@dataclass(frozen=True)
class _Conversion:
    """How decoded frames become arrays."""

    pixel_format: str
    swap_axes: bool
    row_step: int
    column_step: int

    def array(self, video: Video, frame: av.VideoFrame) -> Array:
        if frame.format.name != self.pixel_format:
            frame = video.reformat(frame, self.pixel_format)
        if self.pixel_format == "pal8":
            indices, palette = frame.to_ndarray()
            image = palette[:, 1][indices]
        else:
            image = frame.to_ndarray()
        image = image.swapaxes(0, 1) if self.swap_axes else image
        upright: Array = image[:: self.row_step, :: self.column_step]
        return upright


def _conversion(index: VideoIndex) -> _Conversion:
    matrix = index.first_frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = (1, 0, 0, 0, 1) if matrix is None else memoryview(bytes(matrix)).cast("i")[:5]
    # The matrix takes a stored (x, y) to (ax + cy, bx + dy) on screen.
    swap = abs(b) > abs(a)
    down, right = (b, c) if swap else (d, a)
    return _Conversion(_pixel_format(index), swap, -1 if down < 0 else 1, -1 if right < 0 else 1)


def _pixel_format(index: VideoIndex) -> str:
    stored = index.first_frame.format
    if stored.name == "pal8":
        colours = index.first_frame.to_ndarray()[1][:, 1:]
        return "pal8" if index.fixed_palette and (colours == colours[:, :1]).all() else "rgb24"
    deep = stored.components[0].bits > 8
    if stored.name.startswith("gray"):
        return stored.name  # Converting 10 or 12 bits to 16 would rescale the values.
    if stored.name.startswith(("ya", "mono")):
        return "gray16le" if deep else "gray"
    return "rgb48le" if deep and stored.is_rgb else "rgb24"


@dataclass(frozen=True)
class _VideoPixels(Pixels):
    path: Path
    conversion: _Conversion

    def read(self, ranges: Ranges) -> Array:
        with reading(self.path):
            video = current_video(self.path)
            if ranges[0][-1] >= len(video.index.order):
                raise changed(self.path)
            return read_planes(self, ranges, lambda number: self._plane(video, number))

    def _plane(self, video: Video, number: int) -> Array:
        if (nearby := video.stand_in(number)) is not None:
            return self.conversion.array(video, nearby)
        frame, known = video.frame(number), video.index.corrupt
        if frame.is_corrupt and number not in known and not video.index.is_cut_at(number):
            known.add(number)
            if len(known) <= _LISTED_FRAMES:
                warn(_corruption(self.path, {number}))
        image = self.conversion.array(video, frame)
        if image.shape != self.shape[1:]:
            raise changed(self.path)
        return image


def read(path: Path, series: int = 0) -> Recording:
    check_series(path, series, 1)
    video = current_video(path)
    index, conversion = video.index, _conversion(video.index)
    first, count = conversion.array(video, index.first_frame), len(index.order)
    dtype = first.dtype.newbyteorder("=")
    pixels = _VideoPixels((count, *first.shape), dtype, first.ndim, path, conversion)
    recording = Recording(pixels, "TYXS"[: first.ndim + 1], stamp(path))
    _add_times(recording, index)
    aspect = (1, index.pixel_aspect) if conversion.swap_axes else (index.pixel_aspect, 1)
    recording.metadata.set_pixel_aspect(*aspect)
    if index.corrupt:
        recording.damage.append(_corruption(path, index.corrupt))
    if index.cut_short:
        recording.damage.append(f"{path} is cut short. Its first {count} frames are read.")
    elif index.undecodable:
        lost = f"{index.undecodable} of its frames cannot be decoded"
        recording.damage.append(f"{path} is damaged: {lost}. The other {count} are read.")
    return recording


def _corruption(path: Path, frames: set[int]) -> str:
    listed = ", ".join(map(str, sorted(frames)[:_LISTED_FRAMES]))
    more = f" and {len(frames) - _LISTED_FRAMES} more" * (len(frames) > _LISTED_FRAMES)
    return (
        f"{path} is damaged at frame {listed}{more}. The picture may be wrong from there to the "
        "next keyframe, and so may its masks."
    )


def _add_times(recording: Recording, index: VideoIndex) -> None:
    metadata, gaps = recording.metadata, np.diff(index.times)
    metadata.set_noted_times(index.comment, len(index.order))
    if metadata.timestamps:
        recording.notes.append("The video is sped up. Its times are those of the recording.")
        return
    if index.comment == UNTIMED:
        recording.notes.append("The frame rate is only for playing. Give the frame interval.")
    if not (gaps > 0).any():
        if not index.rate:
            recording.notes.append("The video states no frame rate. Give the frame interval.")
        metadata.calibrate("T", index.rate and 1 / index.rate, "s")
        return
    usual = float(np.median(gaps[gaps > 0]))
    if (gaps <= 0).any():
        recording.notes.append(
            "Timestamps repeat or run backwards; the usual interval is assumed there."
        )
        gaps = np.where(gaps > 0, gaps, usual)
    # Containers round times to their tick, so a steady rate may wobble by one.
    if np.ptp(gaps) <= min(1.01 * index.tick, 0.4 * usual):
        nominal = 1 / index.rate if index.rate else 0
        agrees = abs(nominal * len(gaps) - gaps.sum()) <= min(index.tick, 0.4 * usual)
        metadata.calibrate("T", nominal if agrees else gaps.mean(), "s")
    else:
        recording.notes.append("The frame rate varies; the frame interval is the median one.")
    metadata.set_times([0.0, *np.cumsum(gaps).round(9).tolist()])
