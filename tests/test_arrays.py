import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from types import SimpleNamespace

import dask.array as da
import numpy as np

from napari_decolor.arrays import as_lazy, compute_locally

SLOW_IMPORT = """
import gates
gates.begun.set()
gates.may_end.wait(60)
def futures_of(data):
    return []
"""


def test_computing_waits_for_another_thread_s_import_of_distributed(tmp_path, monkeypatch):
    gates = SimpleNamespace(begun=threading.Event(), may_end=threading.Event())
    (tmp_path / "distributed.py").write_text(SLOW_IMPORT)
    data = da.ones(3)
    data.compute(scheduler="threads")  # dask binds the real package now.
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "gates", gates)
    monkeypatch.setitem(sys.modules, "distributed", None)  # to be restored afterwards
    del sys.modules["distributed"]
    with ThreadPoolExecutor(2) as threads:
        threads.submit(import_module, "distributed")
        gates.begun.wait(60)
        computed = threads.submit(compute_locally, data)
        threading.Timer(0.2, gates.may_end.set).start()
        assert computed.result().tolist() == [1, 1, 1]


def test_a_long_clip_of_small_frames_is_not_one_chunk():
    assert as_lazy(np.zeros((3000, 4, 4), np.uint8)).chunksize[0] < 300
