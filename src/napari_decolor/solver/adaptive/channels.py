"""The channels in which frames are compared."""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.solver.aligned_clip import AlignedClip

# Brightness, then two colour differences, stretched since they vary less and say more.
OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1, 0, -1], [-0.5, 1, -0.5]])
_FAINTEST_COLOUR = 0.01


@dataclass(frozen=True, eq=False)
class ChannelTransform:
    """An invertible mix of all channels, whose first `deciding` ones decide the mask."""

    matrix: Floats
    deciding: int
    in_colour: bool

    @classmethod
    def of(cls, aligned: AlignedClip) -> "ChannelTransform":
        count = aligned.clip.frames.shape[-1]
        others = [c for c in range(count) if c not in aligned.channels]
        matrix = np.eye(count, dtype=np.float32)[aligned.channels + others]
        if len(aligned.channels) == 1:
            return cls(matrix, 1, False)
        grid = np.nan_to_num(aligned.pick(aligned.grid()))
        if aligned.in_colour:
            matrix[:3, :3] = OPPONENT
            colours = OPPONENT[1:] @ grid.reshape(3, -1)
            # Grey video is often stored as RGB.
            in_colour = bool(np.quantile(np.abs(colours), 0.9999) > _FAINTEST_COLOUR)
            return cls(matrix, 3 if in_colour else 1, in_colour)
        # Equal noise, so that a channel with nothing in it does not drown the others.
        noise = np.median(np.abs(np.diff(grid, axis=1)).reshape(len(grid), -1), axis=1) + 1e-3
        matrix[: len(grid)] *= (noise.min() / noise)[:, None]
        return cls(matrix, len(grid), False)

    def grouped(self, planes: Floats) -> Floats:
        """Deciding (..., C, Y, X) planes as the network's images: one in colour, or each alone."""
        return planes[..., None, :, :, :] if self.in_colour else planes[..., None, :, :]

    def for_each_channel(self, planes: Floats) -> Floats:
        """(deciding C, Y, X) from one plane for each of those images."""
        return np.broadcast_to(planes, (self.deciding, *planes.shape[1:]))

    @property
    def deciding_rows(self) -> Floats:
        return self.matrix[: self.deciding]

    def convert(self, planes: Floats) -> Floats:
        """(C, ...) planes in the transform's channels."""
        return np.asarray(np.tensordot(self.matrix, planes, 1))

    def restore(self, basis: Floats) -> Floats:
        """The reverse of `convert`, for a (rank, C, ...) basis."""
        restored = np.linalg.inv(self.matrix) @ basis.reshape(*basis.shape[:2], -1)
        return np.asarray(restored, np.float32).reshape(basis.shape)
