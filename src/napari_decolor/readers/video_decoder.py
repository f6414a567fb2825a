"""Decode a video from its start or from a keyframe, telling which packet each frame came from."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias, cast

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from napari_decolor.arrays import Array
from napari_decolor.readers.guards import check_size, unreadable

Packet: TypeAlias = "av.Packet[av.VideoStream]"
NO_TIME = np.iinfo(np.int64).min

# Playlists and the like name other files or addresses, so only plain containers are allowed.
_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,avi,matroska,mpegts,mpeg,mpegvideo,gif,asf,flv,ogg,mxf,m4v,h264,hevc",
}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)


class BadKeyframe(Exception):
    """Decoding from a keyframe does not give what decoding from the start would."""


class Decoder:
    """An open video. The `pts` of the frames that it yields is their packet's number."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.corrupt_packets: set[int] = set()
        """The packets whose frames the codec has marked as corrupt so far."""
        self._open()

    def _open(self) -> None:
        self.container: InputContainer = av.open(
            str(self.path), "r", container_options=_OPTIONS, **_LENIENT_TAGS
        )
        try:
            self.stream = self._video_stream()
        except BaseException:
            self.close()
            raise
        self._used = False

    def _video_stream(self) -> av.VideoStream:
        for stream in self.container.streams.video:
            if stream.disposition & Disposition.attached_pic:
                continue
            if (codec := stream.codec_context) is None:
                raise unreadable(self.path, "there is no decoder for its video codec")
            check_size(self.path, (codec.height or 1, codec.width or 1))
            return stream
        raise unreadable(self.path, "it holds no video")

    def close(self) -> None:
        self.container.close()

    def packets(self) -> Iterator[Packet]:
        """Every packet from the start."""
        if self._used:
            self.close()
            self._open()
        self._used = True
        return self._demux()

    def _demux(self) -> Iterator[Packet]:
        try:
            yield from (packet for packet in self.container.demux(self.stream) if packet.size)
        except (av.InvalidDataError, av.EOFError):
            return  # The file breaks off here.

    def frames(self) -> Iterator[av.VideoFrame]:
        """A straight decode, which passes over packets that cannot be decoded."""
        return self._decode(enumerate(self.packets()))

    def frames_from(self, key: int, table: Array) -> Iterator[av.VideoFrame]:
        """Decode from packet number `key` on. `table` has a row for each packet, in file order."""
        if not self._used:
            # Palettes and codec headers may come with the first frame only.
            next(self.frames(), None)
        return self._decode(self._packets_from(key, table))

    def _decode(self, packets: Iterator[tuple[int, Packet]]) -> Iterator[av.VideoFrame]:
        previous = None
        for number, packet in packets:
            packet = previous = self._completed(packet, previous)
            packet.pts, packet.dts = number, None
            yield from self._send(packet)
        yield from self._send(None)

    def _completed(self, packet: Packet, previous: "Packet | None") -> Packet:
        """FFmpeg fills the rest of a cut palette frame with uninitialized memory."""
        context = self.stream.codec_context
        cut = packet.is_corrupt and (context.name, context.pix_fmt) == ("rawvideo", "pal8")
        if cut and previous is not None:
            return cast(Packet, av.Packet(bytes(packet) + bytes(previous)[packet.size :]))
        return packet

    def _send(self, packet: "Packet | None") -> list[av.VideoFrame]:
        try:
            frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError as error:
            if isinstance(error, MemoryError):
                raise
            return []
        self.corrupt_packets.update(frame.pts or 0 for frame in frames if frame.is_corrupt)
        return frames

    def _packets_from(self, key: int, table: Array) -> Iterator[tuple[int, Packet]]:
        found = self._seek(key, table) or self._skip_to(key)
        self.stream.codec_context.flush_buffers()
        first, rest = found
        yield key, first
        for number, packet in zip(range(key + 1, len(table["size"])), rest, strict=False):
            if packet.size != table["size"][number]:
                raise BadKeyframe
            yield number, packet

    def _seek(self, key: int, table: Array) -> tuple[Packet, Iterator[Packet]] | None:
        """Seeking by timestamp is approximate, so the packet is identified by its offset."""
        position = table["position"][key]
        if position < 0 or (table["position"] == position).sum() > 1:
            return None
        times = np.where(table["dts"] == NO_TIME, table["pts"], table["dts"])
        for margin in (0, 16, 256):
            try:
                self.container.seek(int(times[max(key - margin, 0)]), stream=self.stream)
            except av.FFmpegError:
                return None
            packets = self._demux()
            packet = next((p for p in packets if (p.pos or 0) >= position), None)
            if packet is not None and (packet.pos, packet.size) == (position, table["size"][key]):
                return packet, packets
        return None

    def _skip_to(self, key: int) -> tuple[Packet, Iterator[Packet]]:
        packets = self.packets()
        for number, packet in enumerate(packets):
            if number == key:
                return packet, packets
            if number == 0:
                self._send(packet)
        raise BadKeyframe
