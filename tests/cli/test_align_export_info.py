import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from tests.project.support import QUICK, clip, write_clip


@pytest.fixture
def project(command):
    return nd.segment("clip.tif", output="p", **QUICK)


def test_align_measures_saves_and_applies(command):
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(70, 100)), 2) * 200 + 120
    frames = np.array([scene[:, 3 * t : 3 * t + 80] for t in range(5)], np.uint8)
    for name, pixels in (("drift.tif", frames), ("ids.tif", (frames > 120) * np.uint8(40))):
        tifffile.imwrite(name, pixels, imagej=True, metadata={"axes": "TYX"})

    line = "align drift.tif -o a.ome.tif --save-transforms t.csv --crop --motion translation"
    assert "motion translation, drift up to 6.0 px" in command(line).out
    aligned = tifffile.imread("a.ome.tif")
    assert aligned.dtype == np.uint8
    assert 66 <= aligned.shape[2] <= 68
    assert np.ptp(aligned, axis=0).max() <= 2
    assert "already exists" in command(line, code=1).err
    command(f"{line} --overwrite")

    command("align ids.tif -o b.tif --transforms t.csv --crop --labels")
    labels = tifffile.imread("b.tif")
    assert np.unique(labels).tolist() == [0, 40]
    assert (labels == labels[0]).all()


def test_export_writes_every_format(command, project):
    for name, form in FORMATS.items():
        command(f"export p -o {name}{form.suffix} --format {name}")
        assert Path(name + form.suffix).exists()
    assert np.array_equal(tifffile.imread("ome-tiff.ome.tif"), project.mask)
    assert "already exists" in command("export p -o csv.csv --max-gap 0", code=1).err


def test_export_takes_frames_kinds_and_tracking_options(command, project):
    command("export p -o b.ome.tif --what background --frames 0,3-4")
    assert_array_equal(tifffile.imread("b.ome.tif"), project.background[[0, 3, 4]])
    for distance, objects in ((1, 12), (100, 1)):
        command(f"export p -o l.tif --max-distance {distance} --max-gap 0 --overwrite")
        assert tifffile.imread("l.tif").max() == objects


def test_export_takes_a_mask_file_with_its_images(command):
    nd.export(clip()[1], "mask.ome.tif")
    command("export mask.ome.tif -o m.csv --source clip.tif --max-gap 0")
    assert pd.read_csv("m.csv").filter(like="mean").iloc[:, 0].between(215, 225).all()
    command("export mask.ome.tif -o mask.ome.tif --max-gap 0 --overwrite", code=1)


def test_export_is_pointed_to_a_moved_source(command, project):
    Path("clip.tif").rename("moved.tif")
    assert command("export p -o m.tif").err.startswith("warning: The source of")
    assert "--source" in command("export p -o v.mp4", code=1).err.splitlines()[-1]
    assert not command("export p -o v.mp4 --source moved.tif").err


def test_info_describes_files_and_projects(command, project):
    done = command("info clip.tif none.tif p", code=3)
    for fact in ("TYX", "12 x 24 x 32", "T 2 s, Y 0.5", "12 of 12 frames", "method=paper"):
        assert fact in done.out
    assert "none.tif" in done.err


def test_info_describes_each_recording_and_project_of_a_batch(command, tmp_path):
    for name in ("a", "b"):
        write_clip(tmp_path / "in" / f"{name}.tif")
    (tmp_path / "in" / "bad.tif").write_bytes(b"II*")
    assert command("info in", code=3).out.count("axes:") == 2
    command("segment in -o out", code=3)
    assert command("info out").out.count("segmented:") == 2


def test_export_tracks_with_the_options_saved_in_the_project(command):
    frames = np.random.default_rng(0).integers(58, 63, (16, 32, 64), np.uint8)
    for t in {*range(16)} - {8}:
        frames[t, 12:20, 3 * t : 3 * t + 8] = 200
    tifffile.imwrite("gap.tif", frames)
    result = nd.segment("gap.tif", output="p", **QUICK)

    def ids(line):
        command(f"export {line} -o ids.tif --what labels --overwrite")
        return tifffile.imread("ids.tif")

    joined = ids("p")
    options = {"split_touching": False, "divisions": False, "max_distance": None, "max_gap": 0}
    Path("p/tracking.json").write_text(json.dumps(options))
    parted = np.asarray(nd.track(result))
    assert parted.max() > joined.max()
    for line in ("p", "p --no-divisions"):
        assert_array_equal(ids(line), parted)
    assert_array_equal(ids("p --max-gap 5"), joined)
    nd.export(result.mask, "own.tif", what="labels", source=result)
    assert_array_equal(tifffile.imread("own.tif"), parted)
