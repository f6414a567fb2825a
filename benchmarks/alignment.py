"""Alignment error on known warps, and time against pystackreg."""

import numpy as np
from scipy import ndimage
from skimage.transform import warp

from benchmarks.common import print_table, timed
from napari_decolor.motion.models import MODELS, corners, transform_points

SHAPE = (240, 320)


def texture(shape: tuple[int, int], seed: int) -> np.ndarray:
    """Detail at several scales, with mean 0 and deviation 1."""
    rng = np.random.default_rng(seed)
    layers = sum(size * ndimage.gaussian_filter(rng.normal(size=shape), size) for size in (1, 3, 8))
    return (layers - layers.mean()) / layers.std()


def random_warps(model: str, count: int, shape: tuple[int, int], seed: int = 0) -> np.ndarray:
    """A shaking camera; the middle frame has the identity."""
    rng = np.random.default_rng(seed)
    kind = MODELS.index(model)
    centre = np.array([[1, 0, shape[1] / 2], [0, 1, shape[0] / 2], [0, 0, 1]])
    warps = np.tile(np.eye(3), (count, 1, 1))
    for matrix in warps:
        turn = np.exp(1j * rng.normal(0, 0.02) * (kind >= 1) + rng.normal(0, 0.02) * (kind >= 2))
        matrix[:2, :2] = [[turn.real, -turn.imag], [turn.imag, turn.real]]
        matrix[:2, :2] += rng.normal(0, 0.012, (2, 2)) * (kind >= 3)
        matrix[:2, 2] = rng.normal(0, 6, 2)
        matrix[2, :2] = rng.normal(0, 0.02 / shape[1], 2) * (kind >= 4)
    warps[count // 2] = np.eye(3)
    return centre @ warps @ np.linalg.inv(centre)


def film(
    warps: np.ndarray, shape: tuple[int, int], *, block: bool = True, seed: int = 0
) -> np.ndarray:
    """Noisy frames of one scene under changing light. The block covers a sixth of the view."""
    reach = np.abs(transform_points(np.linalg.inv(warps), corners(shape)) - corners(shape)).max(
        axis=(0, 1)
    )
    left, top = np.ceil(reach).astype(int) + 4
    scene = 120 + 20 * texture((shape[0] + 2 * top, shape[1] + 2 * left), seed)
    into_scene = np.array([[1, 0, left], [0, 1, top], [0, 0, 1]])
    height, width = shape[0] // 2, shape[1] // 3
    cover = 120 + 35 * texture((height, width), seed + 1)
    rng = np.random.default_rng(seed)
    frames = np.empty((len(warps), *shape), np.float32)
    for t, matrix in enumerate(warps):
        frame = warp(scene, into_scene @ np.linalg.inv(matrix), output_shape=shape, order=3)
        if block:
            x = t * (shape[1] - width) // max(len(warps) - 1, 1)
            frame[height // 2 : height // 2 + height, x : x + width] = cover
        frames[t] = frame * (1 + 0.15 * np.sin(t / 3)) + 8 * np.cos(t) + rng.normal(0, 2, shape)
    return frames


def corner_errors(found: np.ndarray, truth: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each frame's mean distance between its corners under the two transforms."""
    misses = transform_points(found, corners(shape)) - transform_points(truth, corners(shape))
    return np.linalg.norm(misses, axis=-1).mean(axis=-1)


def main() -> None:
    from pystackreg import StackReg

    from napari_decolor.pipeline.align import align

    peers = {
        "translation": StackReg.TRANSLATION,
        "rigid": StackReg.RIGID_BODY,
        "similarity": StackReg.SCALED_ROTATION,
        "affine": StackReg.AFFINE,
        # Its nearest model; it has no projective one.
        "projective": StackReg.BILINEAR,
    }

    def ours(frames: np.ndarray, model: str) -> np.ndarray:
        aligned = align(frames, motion=model)
        aligned.frames.compute()
        return aligned.transforms

    def theirs(frames: np.ndarray, model: str) -> np.ndarray:
        peer, middle = StackReg(peers[model]), frames[len(frames) // 2]
        matrices = []
        for frame in frames:
            peer.register_transform(middle, frame)
            matrices.append(peer.get_matrix())
        return np.array(matrices)

    rows = []
    for model in MODELS:
        truth = random_warps(model, 30, SHAPE)
        frames = film(truth, SHAPE).clip(0, 255).astype(np.uint8)
        ours(frames[:3], model)  # compiles
        found, seconds = timed(ours, frames, model)
        peer_found, peer_seconds = timed(theirs, frames, model)
        error = corner_errors(found, truth, SHAPE).mean()
        peer_error = "" if model == "projective" else corner_errors(peer_found, truth, SHAPE).mean()
        chosen = align(frames).motion
        rows.append(
            (model, chosen, error, peer_error, seconds, peer_seconds, seconds / peer_seconds)
        )
    errors, times = ("Error (px)", "pystackreg (px)"), ("Time (s)", "pystackreg (s)", "Ratio")
    print_table(("Model", "auto picks", *errors, *times), rows)


if __name__ == "__main__":
    main()
