"""Each contestant: frames in, a uint8 strength for each pixel out (0 or 1 if it gives a mask).

Libraries are imported where they are used, so that each process holds only its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.peers.images import as_bytes, enlarged, median_filtered, reduced_grey
from benchmarks.peers.proxflow import SIDE, proxflow

PCP_SIDE = 160
PCP_TOLERANCE = 1e-4
"""Far below the step of 8-bit data; the default of 1e-7 would only cost PCP time."""
FEW_FRAMES = 3


def ours(frames: np.ndarray, method: str) -> np.ndarray:
    import napari_decolor as nd

    return nd.segment(frames, method=method).mask


def median(frames: np.ndarray) -> np.ndarray:
    import cv2

    frames = as_bytes(frames)
    background = np.median(frames, axis=0).round().astype(np.uint8)
    differences = (np.atleast_3d(cv2.absdiff(frame, background)) for frame in frames)
    return median_filtered(np.maximum.reduce(cv2.split(each)) for each in differences)


def after_one_pass(model: Any, frames: np.ndarray) -> np.ndarray:
    """The masks of a second pass, without the shadows that OpenCV marks with 127."""
    frames = as_bytes(frames)
    for frame in frames:
        model.apply(frame)
    return median_filtered((model.apply(frame) == 255).astype(np.uint8) for frame in frames)


def mog2(frames: np.ndarray) -> np.ndarray:
    import cv2

    return after_one_pass(cv2.createBackgroundSubtractorMOG2(), frames)


def knn(frames: np.ndarray) -> np.ndarray:
    import cv2

    return after_one_pass(cv2.createBackgroundSubtractorKNN(), frames)


def pcp(frames: np.ndarray) -> np.ndarray:
    from pyrpca import rpca_pcp_ialm

    small = reduced_grey(frames, PCP_SIDE)
    data = small.reshape(len(small), -1).T
    _, sparse = rpca_pcp_ialm(data, max(data.shape) ** -0.5, tol=PCP_TOLERANCE, verbose=False)
    return median_filtered(enlarged(np.abs(sparse.T).reshape(small.shape), frames.shape[1:3]))


@dataclass(frozen=True)
class Peer:
    title: str
    library: str
    run: Callable[..., np.ndarray]
    remark: str
    one_thread: bool = False
    """For peers that load several BLAS libraries, whose threads would fight for the cores."""
    few_frames: bool = False
    """Whether `run` also takes the frames to solve, and returns only those."""
    our_background: bool = False
    """Whether `run` takes that as well."""

    @property
    def is_ours(self) -> bool:
        return self.library == "napari_decolor"


_ONLINE = "defaults, after one learning pass; 5×5 median filter"
_TUNED = "5×5 median filter; **threshold chosen from each clip's truth**"
_FEW = f"**{FEW_FRAMES} frames a clip**, grey, at most {SIDE} pixels a side; {_TUNED}"

PEERS = {
    "adaptive": Peer(
        "Ours, adaptive", "napari_decolor", partial(ours, method="adaptive"), "defaults"
    ),
    "paper": Peer("Ours, paper", "napari_decolor", partial(ours, method="paper"), "defaults"),
    "median": Peer("Temporal median", "cv2", median, f"largest channel difference; {_TUNED}"),
    "mog2": Peer("MOG2", "cv2", mog2, f"{_ONLINE}; shadows dropped"),
    "knn": Peer("KNN", "cv2", knn, f"{_ONLINE}; shadows dropped"),
    "pcp": Peer(
        "PCP", "pyrpca", pcp, f"grey, at most {PCP_SIDE} pixels a side; {_TUNED}", one_thread=True
    ),
    "proxflow": Peer(
        "ProxFlow",
        "spams",
        proxflow,
        f"other frames as its basis; {_FEW}",
        one_thread=True,
        few_frames=True,
    ),
    "proxflow-ours": Peer(
        "ProxFlow on our background",
        "spams",
        proxflow,
        f"our time not counted; {_FEW}",
        one_thread=True,
        few_frames=True,
        our_background=True,
    ),
}
