import threading

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import napari_decolor as nd
from napari_decolor.cli import main
from napari_decolor.frame_array import FrameArray
from napari_decolor.pipeline.jobs import WindowJob
from tests.project.support import QUICK, clip, write_clip

SETTINGS = {**QUICK, "window": 10}


def test_windows_read_each_frame_once_and_progress_only_rises():
    (frames, truth), read, shares = clip(40), [], []
    watched = FrameArray(lambda t: read.append(t) or frames[t], frames.shape, frames.dtype)
    result = nd.segment(
        watched.to_dask(1), progress=lambda done, step: shares.append(done), **SETTINGS
    )
    assert np.array_equal(result.mask, truth)
    assert sorted(read) == list(range(40))
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == 1


def test_a_small_budget_makes_windows_and_keeps_results_out_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    frames, truth = clip(40)
    result = nd.segment(frames, memory_gb=0.0005, **QUICK)
    assert len(list(tmp_path.glob("*/*/windows/*.npz"))) > 1
    assert np.array_equal(result.mask, truth)
    del result
    assert not list(tmp_path.iterdir())


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def test_a_cluster_that_loses_a_worker_gives_the_local_masks(tmp_path, cluster):
    from distributed import Client

    source = write_clip(tmp_path / "clip.tif", 80)
    local, killed, steps = nd.segment(source, **SETTINGS), tmp_path / "killed", set()

    def die_on_the_first_window():
        def read(job, monitor):
            killed.touch()
            psutil.Process().kill()

        WindowJob.read = read

    with Client(cluster) as client:
        client.wait_for_workers(2)
        client.run(die_on_the_first_window, workers=list(client.nthreads())[:1])
        watch = {"progress": lambda done, step: steps.add(step)}
        shared = nd.segment(source, output=tmp_path / "a", **watch, **SETTINGS)
        from_array = nd.segment(clip(80)[0], **SETTINGS)
        threads = client.run(lambda: [thread.name for thread in threading.enumerate()])
    assert not any(
        name.startswith("decolor-kernel") for names in threads.values() for name in names
    )
    assert killed.exists()
    assert "Segmenting on the cluster" in steps
    assert np.array_equal(shared.mask, local.mask)
    assert_array_equal(shared.background, local.background)
    assert np.array_equal(from_array.mask, local.mask)

    solved = cluster.scheduler.n_tasks
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    flags += ["--scheduler", cluster.scheduler_address, "-o", str(tmp_path / "b")]
    assert main(["segment", str(source), *flags]) == 0
    assert cluster.scheduler.n_tasks > solved
    assert np.array_equal(nd.load(tmp_path / "b").mask, local.mask)
