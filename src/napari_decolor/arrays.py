"""Array types, and the ways from any array-like to a dask array, and back to frames."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from itertools import groupby
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Matrices = NDArray[np.float64]
Mask = NDArray[np.bool_]

CHUNK_BYTES = 8 << 20
_CHUNK_FRAMES = 256
"""Or a clip of small frames would be one chunk, and be held whole at each step of reading it."""
_LARGEST_READ = 16 * CHUNK_BYTES


class _Borrowed:
    """Hides `copy`, which dask would call, doubling an array or reading a whole memory map."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = tuple(array.shape)
        self.dtype = np.dtype(array.dtype)
        self.ndim = len(self.shape)

    def __getitem__(self, key: Any) -> Array:
        return np.asarray(self._array[key])


def frames_in_chunk(frame_bytes: int) -> int:
    return max(min(CHUNK_BYTES // frame_bytes, _CHUNK_FRAMES), 1)


def as_lazy(array: Any, time_axis: int = 0, frames_per_chunk: int | None = None) -> da.Array:
    """View an array-like as a dask array of whole frames, without reading or copying it."""
    if isinstance(array, da.Array):
        return array
    borrowed = _Borrowed(array)
    chunks = [max(size, 1) for size in borrowed.shape]
    frame_bytes = int(np.prod(chunks)) // chunks[time_axis] * borrowed.dtype.itemsize
    chunks[time_axis] = frames_per_chunk or frames_in_chunk(frame_bytes)
    meta = np.empty((0,) * borrowed.ndim, borrowed.dtype)
    lazy: da.Array = da.from_array(borrowed, tuple(chunks), name=False, meta=meta, fancy=False)
    return lazy


def loaded_distributed() -> Any:
    """dask.distributed, or None if nothing has imported it.

    dask imports it on any thread's first computation, and `import_module` waits for that to end.
    """
    return sys.modules.get("distributed") and import_module("distributed")


def compute_locally(data: da.Array) -> Array:
    """Compute in this process even if a dask Client is active: its workers may lack the files.

    Only an array that was persisted on the cluster is left to the Client.
    """
    distributed = loaded_distributed()
    if distributed is None:
        return np.asarray(data)
    return np.asarray(data.compute(scheduler=None if distributed.futures_of(data) else "threads"))


def read_frames(data: da.Array, frames: Sequence[int]) -> Iterator[Array]:
    """The chosen frames in turn, read in blocks so that no chunk is computed once per frame."""
    frame_bytes = max(int(data.nbytes) // max(len(data), 1), 1)
    whole_chunks = data.chunksize[0] * max(frames_in_chunk(frame_bytes) // data.chunksize[0], 1)
    block = max(min(whole_chunks, _LARGEST_READ // frame_bytes), 1)
    groups = (list(group) for _, group in groupby(frames, lambda frame: frame // block))

    def read(wanted: list[int]) -> list[Array]:
        pixels = compute_locally(data[wanted[0] : wanted[-1] + 1])
        return [pixels[frame - wanted[0]] for frame in wanted]

    # The next block is decoded while the caller uses this one.
    with ThreadPoolExecutor(1, "decolor-read") as reader:
        waiting: deque[Future[list[Array]]] = deque()
        for group in groups:
            waiting.append(reader.submit(read, group))
            if len(waiting) > 1:
                yield from waiting.popleft().result()
        if waiting:
            yield from waiting.pop().result()


def cast_to(values: Array, dtype: np.dtype[Any]) -> Array:
    """Floats in another dtype: rounded and clipped for integers, so that nothing wraps around."""
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # The largest 64-bit integers round up to a float that no longer fits.
        highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        exact = values if dtype.itemsize < 4 else values.astype(np.float64, copy=False)
        values = np.rint(exact)
        np.copyto(values, 0, where=np.isnan(values))
        values.clip(limits.min, highest, out=values)
    return values.astype(dtype, copy=False)
