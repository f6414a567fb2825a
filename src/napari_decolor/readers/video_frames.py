"""Random access to video frames, through a pool of decoders and a frame cache."""

import atexit
import bisect
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import av
from av.video.reformatter import VideoReformatter

from napari_decolor.readers import stand_ins
from napari_decolor.readers.guards import Stamp, stamp, unreadable
from napari_decolor.readers.video_decoder import BadKeyframe, Decoder
from napari_decolor.readers.video_index import MAX_REORDERING, check_frame_size, index_video

MAX_DECODERS = 4
CACHE_BYTES = 64 << 20
_QUICK_BYTES = 12 << 20  # About so much is decoded in a hundredth of a second.
_SMALLEST_FRAME_BYTES = 64 << 10  # What a tiny frame may pin of the decoder's buffers.


class Video:
    """One version of one file, shared by all threads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.index = index_video(path)
        planes = self.index.first_frame.planes
        self.frame_bytes = max(sum(plane.buffer_size for plane in planes), _SMALLEST_FRAME_BYTES)
        self._reformatter = VideoReformatter()
        self._reformatting = threading.Lock()

    def frame(self, number: int) -> av.VideoFrame:
        return _pool.cached(self, number) or _pool.cursor_for(self, number).advance_to(number)

    def stand_in(self, number: int) -> av.VideoFrame | None:
        """The nearest decoded frame, if that is allowed and this one is a long way off."""
        if not stand_ins.are_allowed() or _pool.cached(self, number):
            return None
        start = max(self.start_for(number), _pool.position_before(self, number))
        if (number - start) * self.frame_bytes <= _QUICK_BYTES:
            return None
        if nearest := _pool.nearest(self, number):
            stand_ins.put_off(partial(self.frame, number))
        return nearest

    def reformat(self, frame: av.VideoFrame, pixel_format: str) -> av.VideoFrame:
        """Convert with one lasting scaler, which is costly to set up and not thread-safe."""
        with self._reformatting:
            return self._reformatter.reformat(frame, format=pixel_format)

    @property
    def lookahead(self) -> int:
        """How many frames can be passed over and still be in the cache when they are asked for."""
        return min(CACHE_BYTES // self.frame_bytes * 3 // 4, MAX_REORDERING)

    def start_for(self, number: int) -> int:
        starts = self.index.starts
        return starts[bisect.bisect_right(starts, number) - 1]


class _Cursor:
    """A decoder and its position."""

    def __init__(self, video: Video) -> None:
        self.video = video
        self.position = 0
        self.thread = threading.get_ident()
        self.lock = threading.Lock()
        self._start = 0
        self._decoder: Decoder | None = None
        self._frames: Iterator[av.VideoFrame] | None = None

    def advance_to(self, number: int) -> av.VideoFrame:
        with self.lock:
            try:
                # Another thread may have passed this frame while this one waited.
                return _pool.cached(self.video, number) or self._find(number)
            except BaseException:
                self.close()
                raise

    def _find(self, number: int) -> av.VideoFrame:
        while True:
            if self._frames is None or not self._can_continue(number):
                start = self.video.start_for(number)
                self._decoder = self._decoder or Decoder(self.video.path)
                self._frames = self.video.index.frames_from(self._decoder, start)
                self._start = self.position = start
            try:
                return self._decode_to(number, self._frames)
            except BadKeyframe:
                if self._start == 0:
                    raise self._damaged(number) from None
                index = self.video.index
                index.starts = [frame for frame in index.starts if frame != self._start]
                self._frames = None

    def _can_continue(self, number: int) -> bool:
        """Dask shuffles neighbouring chunks, so frames passed over are likely to be wanted next."""
        video, ahead = self.video, number - self.position
        if ahead < 0:
            return False
        in_mid_group = video.start_for(self.position) != self.position
        in_this_group = video.start_for(number) <= self.position
        return in_this_group or (in_mid_group and ahead <= video.lookahead)

    def _decode_to(self, number: int, frames: Iterator[av.VideoFrame]) -> av.VideoFrame:
        index = self.video.index
        for frame in frames:
            check_frame_size(self.video.path, index.first_frame, frame)
            # Damaged packets give no frame. Those after them keep their numbers.
            expected = index.order[self.position : self.position + MAX_REORDERING].tolist()
            if frame.pts not in expected:
                raise BadKeyframe
            reached = self.position + expected.index(frame.pts)
            self.position = reached + 1
            _pool.cache(self.video, reached, frame)
            if reached == number:
                return frame
            if reached > number:
                break
        raise self._damaged(number)

    def _damaged(self, number: int) -> Exception:
        cause = f"frame {number} is damaged. Re-encode the video, or leave that frame out"
        return unreadable(self.video.path, cause)

    def close(self) -> None:
        if self._decoder is not None:
            self._decoder.close()
        self._decoder = self._frames = None
        self.position = 0


class _Pool:
    """The process's decoders and decoded frames, the least recently used first."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cursors: list[_Cursor] = []
        self._frames: OrderedDict[tuple[Video, int], av.VideoFrame] = OrderedDict()
        self._bytes = 0

    def cached(self, video: Video, number: int) -> av.VideoFrame | None:
        with self._lock:
            return self._frames.get((video, number))

    def nearest(self, video: Video, number: int) -> av.VideoFrame | None:
        with self._lock:
            numbers = [other for own, other in self._frames if own is video]
            best = min(numbers, key=lambda other: abs(other - number), default=-1)
            return self._frames.get((video, best))

    def position_before(self, video: Video, number: int) -> int:
        """That of the nearest cursor that `cursor_for` would give, and that is not in use."""
        with self._lock:
            idle = (c.position for c in self._cursors if c.video is video and not c.lock.locked())
            return max((p for p in idle if 0 <= number - p <= video.lookahead), default=0)

    def cache(self, video: Video, number: int, frame: av.VideoFrame) -> None:
        with self._lock:
            if self._frames.pop((video, number), None) is None:
                self._bytes += video.frame_bytes
            self._frames[video, number] = frame
            while self._bytes > CACHE_BYTES:
                (oldest, _), _ = self._frames.popitem(last=False)
                self._bytes -= oldest.frame_bytes

    def cursor_for(self, video: Video, number: int) -> _Cursor:
        """A cursor just short of the frame, or else this thread's own.

        So scrubbing never moves the decoder with which another thread reads in order.
        """
        thread = threading.get_ident()
        with self._lock:
            cursors = [cursor for cursor in self._cursors if cursor.video is video]
            near = [c for c in cursors if 0 <= number - c.position <= video.lookahead]
            own = [cursor for cursor in cursors if cursor.thread == thread]
            if near or own:
                cursor = max(near, key=lambda c: c.position) if near else own[-1]
                self._cursors.remove(cursor)
            else:
                cursor = _Cursor(video)
            if cursor.position == number:
                cursor.thread = thread
            self._cursors.append(cursor)
            self._trim(MAX_DECODERS)
            return cursor

    def _trim(self, keep: int) -> None:
        for cursor in self._cursors[: max(len(self._cursors) - keep, 0)]:
            if cursor.lock.acquire(blocking=False):
                cursor.close()
                cursor.lock.release()
                self._cursors.remove(cursor)

    def close(self) -> None:
        with self._lock:
            self._trim(0)
            self._frames.clear()
            self._bytes = 0


_pool = _Pool()
_inherited: list[_Pool] = []


def _reset_after_fork() -> None:
    """A forked child shares its parent's file offsets, and lacks the decoders' threads."""
    global _pool
    _inherited.append(_pool)
    _pool = _Pool()
    _video.cache_clear()


@lru_cache(maxsize=MAX_DECODERS)
def _video(path: Path, version: Stamp) -> Video:
    return Video(path)


def current_video(path: Path) -> Video:
    """The file as it is on disk now, indexed once in each process."""
    return _video(path, stamp(path))


atexit.register(lambda: _pool.close())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
