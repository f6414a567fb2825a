import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_decolor as nd
from napari_decolor.errors import InputError, StorageError
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from tests.project.children import segment_and_report
from tests.project.support import QUICK, child, contents, full_disk, write_clip

SETTINGS = {**QUICK, "window": 10}


@pytest.fixture
def source(tmp_path):
    return write_clip(tmp_path / "clip.tif", 40)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "clip.decolor"


@pytest.fixture
def expected(source):
    return nd.segment(source, **SETTINGS)


def cancel_at(share, source, output, **more):
    seen = [0.0]
    watching = {
        "progress": lambda done, step: seen.append(done),
        "cancel": lambda: seen[-1] > share,
    }
    with pytest.raises(nd.Cancelled):
        nd.segment(source, output=output, **watching, **SETTINGS, **more)


def assert_finishes_as(expected, source, output):
    result = nd.segment(source, output=output, **SETTINGS)
    assert result.complete
    assert np.array_equal(result.mask, expected.mask)
    assert_array_equal(result.background, expected.background)
    assert len(list(output.glob("segmented-*"))) == 1


def test_a_cancelled_run_goes_on_where_it_stopped(source, output, expected):
    cancel_at(0.5, source, output)
    with pytest.warns(nd.DecolorWarning, match="unfinished"):
        mask = nd.load(output).mask
    assert np.array_equal(mask[:10], expected.mask[:10])
    assert not mask[-10:].any()
    finished = {file: file.stat().st_mtime_ns for file in output.glob("*/windows/*")}
    assert_finishes_as(expected, source, output)
    assert 2 <= len(finished) < len(list(output.glob("*/windows/*")))
    assert finished == {file: file.stat().st_mtime_ns for file in finished}


def test_a_killed_run_ends_with_the_same_masks(source, output, expected):
    for share, delay in ((0, 0), (0.3, 0.004), (0.55, 0.012)):
        with child(segment_and_report, source, output, SETTINGS) as pipe:
            while pipe.recv() < share:
                pass
            time.sleep(delay)
        pipe.close()
        Project.open(output)
    assert_finishes_as(expected, source, output)


@pytest.mark.parametrize("room", [0, 2000])
def test_a_full_disk_is_explained_and_the_run_can_go_on(source, output, expected, room):
    with full_disk(room), pytest.raises(StorageError, match=r"Cannot write .*clip\.decolor"):
        nd.segment(source, output=output, **SETTINGS)
    assert_finishes_as(expected, source, output)


def test_an_overwrite_that_gets_nowhere_keeps_the_old_result(source, output, expected):
    nd.segment(source, output=output, **SETTINGS)
    cancel_at(0.05, source, output, overwrite=True, smallest_object=500)
    with full_disk(2000), pytest.raises(StorageError):
        nd.segment(source, output=output, overwrite=True, smallest_object=500, **SETTINGS)
    assert np.array_equal(nd.load(output).mask, expected.mask)


def test_a_read_only_project_opens_and_refuses_writing(source, output):
    if sys.platform == "win32" or (os.geteuid() == 0 and not shutil.which("setpriv")):
        pytest.skip("permissions do not bind here")
    nd.segment(source, output=output, **SETTINGS)
    editor = EditSession(Project.open(output), print)
    editor.mask[0, 0, 0] = 9
    editor.close()
    before = contents(output)
    code = (
        "import sys, napari_decolor as nd; from napari_decolor.cli import main\n"
        "source, output = sys.argv[1:]\n"
        "print(nd.load(output, source=source).mask[0, 0, 0])\n"
        "print(main(['segment', source, '-o', output, '--overwrite']))\n"
        "print(main(['segment', source, '-o', output + '/new']))"
    )
    # Root gives up its right to ignore permissions.
    plain = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    subprocess.run(["chmod", "-R", "a-w", output], check=True)
    try:
        command = [*plain, sys.executable, "-c", code, source, output]
        done = subprocess.run(command, capture_output=True, text=True)
    finally:
        subprocess.run(["chmod", "-R", "u+w", output], check=True)
    assert done.stdout.split() == ["1", "1", "1"], done.stderr
    assert done.stderr.count("Permission denied") == len(done.stderr.splitlines()) == 2
    assert contents(output) == before


def test_nothing_is_overwritten_unasked(source, output, tmp_path):
    nd.segment(source, output=output, **SETTINGS)
    other = write_clip(tmp_path / "other.tif", 40, seed=1)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="other settings"):
        nd.segment(source, output=output, smoothness=2, **SETTINGS)
    with pytest.raises(InputError, match="another source"):
        nd.segment(other, output=output, **SETTINGS)
    for taken in (source, tmp_path):
        with pytest.raises(InputError, match="is not a project"):
            nd.segment(source, output=taken, overwrite=True, **SETTINGS)
    assert contents(tmp_path) == before
    nd.segment(other, output=output, overwrite=True, **SETTINGS)
    assert nd.load(output).stack.name == "other"


def test_hand_edits_are_not_lost_to_another_source(source, output, tmp_path):
    nd.segment(source, output=output, **SETTINGS)
    editor = EditSession(Project.open(output), print)
    editor.editor.apply("", lambda work: work.set_checked(0, True))
    editor.close()
    with pytest.raises(InputError, match="hand edits"):
        nd.segment(write_clip(tmp_path / "b.tif"), output=output, overwrite=True, **SETTINGS)
