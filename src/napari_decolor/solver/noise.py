"""The robust statistics that set the published method's β."""

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.solver.soft_impute import LowRank
from napari_decolor.threads import kernel

_SAMPLES = 20_000
_MEDIAN_SQUARE = 0.455
"""The median of a squared standard normal value."""


def typical_contrast(data: Floats) -> float:
    """The median frame's standard deviation, since the first frame may be black."""
    step = len(data[0]) // 20_000 | 1
    frames = (frame[::step][~np.isnan(frame[::step])] for frame in data)
    deviations = [float(frame.std()) for frame in frames if frame.size and np.ptp(frame)]
    return float(np.median(deviations)) if deviations else 0.0


def residual_sigma(data: Floats, hidden: Mask, model: LowRank, robust: bool) -> float:
    """The standard deviation of the visible residuals, less the top and bottom 0.5 %.

    With `robust`, it is taken from their median instead.
    """
    sample = np.empty(data.size // _step(data) + 1, np.float32)
    count = _sample_residuals(data, hidden, model.weights, model.basis, _step(data), sample)
    sample = sample[:count]
    if robust and count:
        return float(np.sqrt(_variance(sample[:, None])[0]))
    trim = count // 200
    return float(np.sort(sample)[trim : count - trim].std()) if count else 0.0


def safe_beta(data: Floats, model: LowRank, width: int, contrast: float) -> float:
    """How low β may go while nothing is marked, so that noise alone never starts a mask."""
    run = min(width, 16)
    starts = np.arange(0, data.shape[1] - run + 1, run * _step(data))
    columns = (starts[:, None] + np.arange(run)).ravel()
    residual = data[:, columns] - model.weights @ model.basis[:, columns]
    residual = residual.reshape(len(data), -1, run)
    energies = np.mean(residual**2, axis=2)
    energies = energies[~np.isnan(energies)]
    # The quietest tenth of the runs is surely free of objects.
    everywhere = 3 * np.quantile(energies, 0.1) if energies.size else 0
    if run == 1:
        return float(everywhere)
    # Differences in time and space keep the noise, and drop most of a slow object.
    grain = np.diff(np.diff(residual, axis=0), axis=2) / 2
    noisiest = np.quantile(_variance(grain.transpose(0, 2, 1).reshape(-1, len(starts))), 0.99)
    usual = 4.5 * _variance(residual.reshape(-1, 1))[0]
    # What is as rough as the scene itself is more likely a textured object than noise.
    return float(max(everywhere, min(max(noisiest, usual), contrast**2 / 8)))


def _variance(samples: Array) -> Floats:
    """Each column's, from its median square; 0 for a column of NaN."""
    seen = np.count_nonzero(~np.isnan(samples), axis=0)
    squares = np.sort(samples**2, axis=0)  # NaN sorts last
    return np.asarray(np.nan_to_num(squares[seen // 2, np.arange(len(seen))]) / _MEDIAN_SQUARE)


def _step(data: Floats) -> int:
    """A stride that shares no factor with the frame's size, so that it visits other pixels."""
    step = max(1, data.size // _SAMPLES)
    while np.gcd(step, data.shape[1]) > 1:
        step -= 1
    return step


@kernel
def _sample_residuals(
    data: Floats, hidden: Mask, weights: Floats, basis: Floats, step: int, sample: Floats
) -> int:
    count, size = 0, data.shape[1]
    for t in range(len(data)):
        for p in range(-t * size % step, size, step):
            residual = data[t, p]
            for k in range(len(basis)):
                residual -= weights[t, k] * basis[k, p]
            sample[count] = residual
            count += not hidden[t, p]
    return count
