"""An H.264 video of the images, with each object outlined."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from napari_decolor.errors import StorageError
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.overlay import overlays
from napari_decolor.frame_times import UNTIMED, write_note
from napari_decolor.units import seconds_in

_TICKS_PER_SECOND = 90_000
_BT709 = 1  # Untagged, players guess the colour matrix from the picture's size.


def write(content: ExportData, path: Path) -> None:
    import av
    from av.video.reformatter import ColorRange, Colorspace

    ticks, interval = _timing(content)
    time_base = Fraction(1, _TICKS_PER_SECOND)
    try:
        with av.open(str(path), "w", format="mp4", options={"movflags": "+faststart"}) as video:
            if note := _times_note(content):
                video.metadata["comment"] = note
            # Without B-frames, uneven frame times come back as they went in.
            options = {"crf": "18", "preset": "veryfast", "bf": "0"}
            stream = video.add_stream("libx264", Fraction(_TICKS_PER_SECOND, interval), options)
            height, width = content.stack.size("Y"), content.stack.size("X")
            # The colour layout that all players know needs even sizes.
            codec = stream.codec_context
            codec.height, codec.width = height + height % 2, width + width % 2
            codec.pix_fmt = "yuv420p"
            codec.colorspace = codec.color_primaries = codec.color_trc = _BT709
            codec.color_range = ColorRange.MPEG
            _, y_step, x_step = content.stack.spacing
            aspect = min(max(x_step / y_step, 0.001), 1000)
            codec.sample_aspect_ratio = Fraction(aspect).limit_denominator(1000)
            stream.time_base = codec.time_base = time_base
            for tick, picture in zip(ticks, overlays(content), strict=True):
                even = np.pad(picture, ((0, height % 2), (0, width % 2), (0, 0)), mode="edge")
                frame = av.VideoFrame.from_ndarray(even, format="rgb24").reformat(
                    format="yuv420p",
                    dst_colorspace=Colorspace.ITU709,
                    src_color_range=ColorRange.JPEG,
                    dst_color_range=ColorRange.MPEG,
                )
                frame.pts, frame.time_base = tick, time_base
                video.mux(stream.encode(frame))
            video.mux(stream.encode())
    except av.FFmpegError as error:
        raise StorageError(f"Cannot encode {path.name}: {error.strerror}.") from error


def _times_note(content: ExportData) -> str:
    """What keeps the rate of playing from being taken for that of recording."""
    times, unit = content.times()
    seconds = times * seconds_in(unit)
    if np.isnan(seconds).any():
        return UNTIMED
    if np.allclose(np.diff(seconds), content.playback()[0]):
        return ""
    content.warn_if_uneven("a sped-up video with even steps")
    return write_note(seconds, "s")


def _timing(content: ExportData) -> tuple[list[int], int]:
    """Each frame's tick, and the usual ticks between two."""
    steps, usual = content.playback()
    # Timestamps that stall or run backwards cannot be stored.
    steps = np.maximum(np.where(steps > 0, steps, usual) * _TICKS_PER_SECOND, 1)
    ticks = np.floor(np.r_[0, steps.cumsum()] + 0.5).astype(int).tolist()
    return ticks, max(round(usual * _TICKS_PER_SECOND), 1)
