import numba
import pytest

from napari_decolor.plugin import warmup
from napari_decolor.progress import SILENT


@pytest.mark.parametrize("settings", warmup.SETTINGS)
def test_the_warm_up_clip_has_its_object(settings):
    """Its failure would go unreported, and only make the first run slow."""
    assert all(0 < mask.mean() < 0.1 for mask in warmup.segment_small_clip(SILENT, **settings))


def test_compiling_is_told_with_the_share_of_the_kernels_that_is_ready(monkeypatch):
    shares = []

    def fresh():
        return 1

    @numba.extending.overload(fresh)
    def typed():
        shares.append(warmup.compiling())
        return fresh

    kernels = [numba.njit(lambda: 2), numba.njit(lambda: fresh())]
    monkeypatch.setattr(warmup, "KERNELS", kernels)
    monkeypatch.setattr(warmup, "_GAP_SECONDS", 0)
    assert [kernel() for kernel in kernels] == [2, 1]
    assert 0 < shares[0] < 1 and warmup.compiling() is None
