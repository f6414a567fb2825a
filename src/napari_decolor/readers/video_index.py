"""Map each frame of a sequential decode to its packet, and find the keyframes."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np
from av.video.frame import PictureType

from napari_decolor.arrays import Array
from napari_decolor.readers.guards import unequal_frames, unreadable
from napari_decolor.readers.video_decoder import NO_TIME, BadKeyframe, Decoder, Packet
from napari_decolor.readers.video_length import is_truncated

MAX_REORDERING = 32
_PROBED_FRAMES = 8
# Codecs that give one frame for each packet, but for the cases that `_may_yield_no_frame` spots.
_ONE_FRAME_A_PACKET = (
    *("h264", "hevc", "vp8", "vp9", "av1", "mpeg1video", "mpeg2video", "mpeg4", "h263", "flv1"),
    *("msmpeg4v1", "msmpeg4v2", "msmpeg4v3", "wmv1", "ffv1", "png", "rawvideo", "gif"),
)
# No header gives the length of these, so a cut shows only when their end is decoded.
_WITHOUT_LENGTH = ("mpegts", "mpeg", "mpegvideo", "m4v", "h264", "hevc")
_RAW = ("h264", "hevc")
_ROW = np.dtype(
    [(name, np.int64) for name in ("position", "size", "pts", "dts")]
    + [(name, bool) for name in ("key", "discard", "corrupt", "blank", "new_state")]
)


@dataclass
class VideoIndex:
    packets: Array
    order: Array
    """The number of each frame's packet."""
    starts: list[int]
    """The frames from which decoding can start, ascending. Frame 0 is reached by reopening."""
    first_frame: av.VideoFrame
    times: Array
    """Each frame's time in seconds as the file has it; empty if it has none."""
    tick: float
    rate: float | None
    fixed_palette: bool
    pixel_aspect: float
    """A stored pixel's width over its height."""
    comment: str
    cut_short: bool = False
    undecodable: int = 0
    corrupt: set[int] = field(default_factory=set)
    """The frames known to decode with errors. Reading may find more."""

    def is_cut_at(self, frame: int) -> bool:
        """Whether the frame comes from the packet in which the file breaks off."""
        return self.cut_short and int(self.order[frame]) == len(self.packets) - 1

    def frames_from(self, decoder: Decoder, start: int) -> Iterator[av.VideoFrame]:
        """Frames from number `start` on; raises `BadKeyframe` if that is no true keyframe."""
        if start == 0:
            yield from decoder.frames()
            return
        key = int(self.order[start])
        frames = decoder.frames_from(key, self.packets)
        # In an open group of pictures, frames that refer to the previous group come out first.
        leading = itertools.islice(frames, MAX_REORDERING)
        first = next((frame for frame in leading if frame.pts == key), None)
        intra = (PictureType.I, PictureType.NONE)
        if first is None or not (first.key_frame and first.pict_type in intra):
            raise BadKeyframe
        yield first
        yield from frames


def index_video(path: Path) -> VideoIndex:
    """Index by demuxing if the first frames confirm its order, and otherwise by decoding."""
    with closing(Decoder(path)) as decoder:
        codec = decoder.stream.codec_context.codec.canonical_name
        rows = np.fromiter((_row(packet, codec) for packet in decoder.packets()), _ROW)
        cut_short = rows["corrupt"][-1:].any() or is_truncated(path, decoder.container.format.name)
        frames = decoder.frames()
        first = next(frames, None)
        if first is None:
            raise unreadable(path, "it holds no frame that can be decoded")
        frames = itertools.chain([first], frames)
        probed = _packet_numbers(path, first, itertools.islice(frames, _PROBED_FRAMES))
        order = _predict_order(decoder, rows, probed) if not first.interlaced_frame else None
        if order is None:
            order = np.array(probed + _packet_numbers(path, first, frames))
        else:
            whole = bool(cut_short) or decoder.container.format.name in _WITHOUT_LENGTH
            order = _check_end(decoder, _build(decoder, rows, order, first), whole)
        index = _build(decoder, rows, order, first)
        last = len(rows) - 1
        broken_end = last in decoder.corrupt_packets or last not in index.order
        headerless = decoder.container.format.name in _WITHOUT_LENGTH and not rows["blank"][-1]
        cut_short = cut_short or (headerless and broken_end and not first.interlaced_frame)
        index.cut_short = bool(cut_short)
        marked = np.flatnonzero(np.isin(index.order, list(decoder.corrupt_packets))).tolist()
        index.corrupt = {frame for frame in marked if not index.is_cut_at(frame)}
        if not rows["blank"].any() and not first.interlaced_frame:
            lost = np.setdiff1d(np.flatnonzero(~rows["discard"]), index.order)
            # Those at the very start refer to frames from before the recording began.
            index.undecodable = int((lost > index.order[:2].max()).sum())
        return index


def _row(packet: Packet, codec: str) -> tuple[int, ...]:
    return (
        -1 if packet.pos is None else packet.pos,
        packet.size,
        NO_TIME if packet.pts is None else packet.pts,
        NO_TIME if packet.dts is None else packet.dts,
        packet.is_keyframe,
        packet.is_discard,
        packet.is_corrupt,
        _may_yield_no_frame(packet, codec),
        packet.has_sidedata("palette") or packet.has_sidedata("new_extradata"),
    )


def _may_yield_no_frame(packet: Packet, codec: str) -> bool:
    if codec == "vp8":
        return not memoryview(packet)[0] & 0x10  # The frame tag's show_frame bit.
    # Uncoded MPEG-4 frames, and the placeholders of a packed bitstream, are a bare header.
    return codec == "mpeg4" and packet.size < 12


def _packet_numbers(path: Path, first: av.VideoFrame, frames: Iterable[av.VideoFrame]) -> list[int]:
    numbers = []
    for frame in frames:
        check_frame_size(path, first, frame)
        numbers.append(frame.pts or 0)
    return numbers


def check_frame_size(path: Path, first: av.VideoFrame, frame: av.VideoFrame) -> None:
    if (frame.width, frame.height) != (first.width, first.height):
        later = f"later {frame.width} × {frame.height}"
        raise unequal_frames(path, f"at first {first.width} × {first.height}", later)


def _predict_order(decoder: Decoder, rows: Array, probed: list[int]) -> Array | None:
    """The order of the frames by their timestamps, or None where that is not to be trusted."""
    context = decoder.stream.codec_context
    known = context.codec.intra_only or context.codec.canonical_name in _ONE_FRAME_A_PACKET
    if not known or rows["blank"].any() or rows["corrupt"][:-1].any():
        return None
    order = np.arange(len(rows))
    if context.has_b_frames:
        # AVI stores no presentation times; the demuxer makes them up.
        if decoder.container.format.name == "avi" or not _timestamps_are_valid(rows):
            return None
        order = np.argsort(rows["pts"])
        if np.abs(order - np.arange(len(rows))).max() > MAX_REORDERING:
            return None
    elif (rows["pts"] != NO_TIME).all() and (np.diff(rows["pts"]) < 0).any():
        return None
    order = order[~rows["discard"][order]]
    # A recording that begins between keyframes shows nothing until the first one.
    order = order[np.argmax(order == probed[0]) :]
    return order if order[:_PROBED_FRAMES].tolist() == probed else None


def _timestamps_are_valid(rows: Array) -> bool:
    pts, dts = rows["pts"], rows["dts"][rows["dts"] != NO_TIME]
    distinct = (pts != NO_TIME).all() and len(np.unique(pts)) == len(pts)
    return bool(distinct and (np.diff(dts) >= 0).all())


def _check_end(decoder: Decoder, index: VideoIndex, whole: bool) -> Array:
    """See that the last keyframe has the first one's size; if `whole`, what follows it too."""
    # The last packet may be a B-frame that is shown before the last keyframe.
    starts = [start for start in index.starts if start <= index.order.argmax()]
    for start in [*starts[:-4:-1], 0]:
        if start == 0 and not whole:
            break
        with suppress(BadKeyframe):
            frames = itertools.islice(index.frames_from(decoder, start), None if whole else 1)
            numbers = _packet_numbers(decoder.path, index.first_frame, frames)
            return np.concatenate([index.order[:start], numbers]) if whole else index.order
    return index.order


def _build(decoder: Decoder, rows: Array, order: Array, first: av.VideoFrame) -> VideoIndex:
    stream = decoder.stream
    tick = float(stream.time_base or 0)
    stamps = np.where(rows["pts"] == NO_TIME, rows["dts"], rows["pts"])
    times = stamps[order]
    if decoder.container.format.name == "avi":
        times = np.sort(times)
    # A GIF's frames are drawn on the previous one, and a palette lasts until the next one.
    stateless = not rows["new_state"][1:].any()
    seekable = stateless and decoder.container.format.name != "gif"
    keys = np.flatnonzero((rows["key"] & ~rows["corrupt"] & seekable)[order])
    return VideoIndex(
        rows,
        order,
        sorted({0, *keys.tolist()}),
        first,
        times * tick if tick and (times != NO_TIME).all() else np.empty(0),
        tick,
        _stated_rate(stream, decoder.container.format.name),
        stateless,
        float(stream.sample_aspect_ratio or 1),
        decoder.container.metadata.get("comment", ""),
    )


def _stated_rate(stream: av.VideoStream, container: str) -> float | None:
    """For a raw stream that states no rate, FFmpeg's guess is only its default."""
    rate = stream.codec_context.framerate if container in _RAW else stream.guessed_rate
    return float(rate) if rate else None
