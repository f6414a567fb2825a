"""Detect a truncated video by its container's byte counts. Header frame counts are unreliable."""

import os
from pathlib import Path
from typing import BinaryIO
from uuid import UUID

_ASF_FILE_PROPERTIES = UUID("8cabdca1-a947-11cf-8ee4-00c00c205365").bytes_le


def is_truncated(path: Path, container: str) -> bool:
    """Whether the file is shorter than its container, as FFmpeg names it, says it should be."""
    size, container = path.stat().st_size, container.split(",", maxsplit=1)[0]
    with path.open("rb") as file:
        if container == "mpegts":
            return all(size % length for length in (188, 192, 204))
        if container == "gif":
            return not _tail(file, 64).rstrip(b"\0\r\n").endswith(b"\0;")
        if container == "flv":
            return not _flv_is_whole(_tail(file, 1 << 24))
        if container == "ogg":
            return not _ogg_is_whole(_tail(file, 1 << 16))
        return container in _ENDS and _ENDS[container](file) > size


def _program_stream_end(file: BinaryIO) -> int:
    """Where the last packet of an MPEG program stream says that it ends."""
    tail = _tail(file, 1 << 18)
    start = file.tell() - len(tail)
    end = max(tail.find(b"\0\0\1\xba"), 0)
    while (header := tail[end : end + 14]).startswith(b"\0\0\1"):
        header = header.ljust(14, b"\0")
        if header[3] == 0xB9:  # the end code
            return start + end + 4
        if header[3] == 0xBA:  # a pack header, of MPEG-2 or MPEG-1
            end += 14 + (header[13] & 7) if header[4] >> 6 == 1 else 12
        else:
            end += 6 + int.from_bytes(header[4:6])
    # One or two zeros are the beginning of the next start code.
    return start + end + (3 if tail[end:] in (b"\0", b"\0\0") else 0)


def _flv_is_whole(tail: bytes) -> bool:
    """Each tag is followed by its length, which its own header must confirm."""
    length = int.from_bytes(tail[-4:])
    return length >= 11 and tail[-4 - length :][1:4] == (length - 11).to_bytes(4)[1:]


def _ogg_is_whole(tail: bytes) -> bool:
    """The last page is marked as the end of a stream, and has all its segments."""
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _tail(file: BinaryIO, length: int) -> bytes:
    file.seek(max(file.seek(0, os.SEEK_END) - length, 0))
    return file.read()


def _asf_end(file: BinaryIO) -> int:
    """The size in an ASF's File Properties object; 0 for a broadcast, where it is not valid."""
    _, _, properties = file.read(1 << 20).partition(_ASF_FILE_PROPERTIES)
    if len(properties) < 76 or properties[72] & 1:
        return 0
    return int.from_bytes(properties[24:32], "little")


def _riff_end(file: BinaryIO) -> int:
    """Where the last top-level chunk of an AVI says that it ends."""
    end = 0
    while (header := file.read(8)).startswith(b"RIFF"):
        end = file.seek(end + end % 2 + 8 + int.from_bytes(header[4:], "little"))
    return end


def _box_end(file: BinaryIO) -> int:
    """Where the last top-level box of an MP4 or MOV says that it ends."""
    end = 0
    while (header := file.read(16))[4:8].isalnum():
        length = int.from_bytes(header[:4])
        length = int.from_bytes(header[8:]) if length == 1 else length
        if not 8 <= length < 1 << 42:
            break
        end = file.seek(end + length)
    return end


def _segment_end(file: BinaryIO) -> int:
    """Where a Matroska segment says that it ends; 0 if it was written as a live stream."""
    header = file.read(256)
    start = header.find(b"\x18\x53\x80\x67") + 4
    width = 9 - header[start].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(header[start : start + width]) & unknown
    return 0 if length == unknown else start + width + length


_ENDS = {
    "mpeg": _program_stream_end,
    "asf": _asf_end,
    "avi": _riff_end,
    "matroska": _segment_end,
    "mov": _box_end,
}
