"""A finished result stays in force, and readable, until another is complete."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_decolor as nd
from napari_decolor.pipeline.result import project_of
from napari_decolor.pipeline.schedule import run_plan
from napari_decolor.pipeline.segment import plan_for
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project
from tests.project.support import QUICK, clip, write_clip

SETTINGS = {**QUICK, "window": 10}
BLIND = {**SETTINGS, "smallest_object": 500}
TRUTH = clip(40)[1]
WIDER = TRUTH | np.roll(TRUTH, 2, axis=1)


@pytest.fixture
def source(tmp_path):
    return write_clip(tmp_path / "clip.tif", 40)


@pytest.fixture
def output(source):
    return nd.segment(source, output=source.with_suffix(".decolor"), **SETTINGS).path


def windows(folder):
    while True:
        with suppress(FileNotFoundError):  # a replaced run may be deleted meanwhile
            files = (*folder.glob("*/windows/*.npz"), *folder.glob("successor/*/windows/*.npz"))
            return {(f.parts[-3], f.name, f.stat().st_mtime_ns) for f in files}


@contextmanager
def cut_short(folder):
    """Yields a `cancel` that turns true after one more window."""
    before = windows(folder)
    with pytest.raises(nd.Cancelled):
        yield lambda: bool(windows(folder) - before)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("seed", [0, 1], ids=["same source", "another source"])
def test_a_cancelled_replacement_changes_nothing_and_resumes(source, output, seed, overwrite):
    learned = nd.learn(nd.load(output), checked={5: WIDER[5]}) if seed == 0 else nd.load(output)
    before, old = np.array(learned.mask), windows(output)
    del learned
    source = write_clip(source.with_name("other.tif"), 40, seed) if seed else source
    with cut_short(output) as cancel:
        nd.segment(source, output=output, overwrite=True, cancel=cancel, **BLIND)
    assert_array_equal(nd.load(output).mask, before)
    assert nd.load(output).settings == nd.Settings(**SETTINGS)
    begun = windows(output) - old
    result = nd.segment(source, output=output, overwrite=overwrite, **BLIND)
    assert begun < windows(output) and not old & windows(output)
    for each in (result, nd.load(output)):
        assert each.complete and not each.mask[6:].any()
        assert_array_equal(each.stack.data, clip(40, seed)[0])


def test_a_replacement_shows_only_while_it_runs(output):
    project, shown = Project.open(output), []
    plan = plan_for(project.stack, nd.Settings(**BLIND))

    def look(window):
        shown.append((project.history.mask(0).any(), nd.Result(project).mask[0].any()))

    with pytest.raises(nd.Cancelled):
        run_plan(project, plan, Monitor(cancel=lambda: bool(shown)), on_window=look)
    assert shown[0] == (False, True) and project.history.mask(0).any()
    assert project.resumable.plan == plan
    assert project.save_as(output.with_name("copy")).resumable.plan == plan


def test_a_damaged_window_of_a_replacement_is_solved_again(source, output):
    (old,) = output.glob("segmented-*")
    with cut_short(output) as cancel:
        nd.segment(source, output=output, overwrite=True, cancel=cancel, **SETTINGS)
    (new,) = set(output.glob("segmented-*")) - {old}
    (new / "masks.ome.zarr/0/c/2/0/0").unlink()
    assert_array_equal(nd.segment(source, output=output, **SETTINGS).mask, TRUTH)


def test_cancelled_learning_changes_nothing_and_resumes(output):
    good = np.array(nd.learn(nd.load(output), checked={5: WIDER[5]}).mask)
    for t in range(4):
        old = windows(output)
        with cut_short(output) as cancel:
            nd.learn(nd.load(output), checked={t: WIDER[t]}, cancel=cancel)
    after, begun = nd.load(output), windows(output) - old
    assert after.complete and len(project_of(after).runs) == 2
    assert_array_equal(after.mask[4:], good[4:])
    unbroken = nd.learn(after.save(output.with_name("copy")))
    assert_array_equal(nd.learn(after).mask, unbroken.mask)
    assert begun < windows(output)


def test_learning_that_an_earlier_release_cut_short_is_not_complete(output):
    nd.learn(nd.load(output), checked={5: WIDER[5]})
    next(output.glob("learned-*/windows/000002.npz")).unlink()
    with pytest.warns(nd.DecolorWarning, match="Learn again"):
        mixed = nd.load(output)
    assert not mixed.complete and nd.learn(mixed).complete


@pytest.mark.parametrize("where", ["here", "in another process"])
def test_a_result_outlasts_its_run(source, output, where):
    stale = nd.load(output)
    background = stale.background
    if where == "here":
        nd.segment(source, output=output, overwrite=True, **BLIND)
    else:
        code = "import sys; from napari_decolor.cli import main; sys.exit(main(sys.argv[1:]))"
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in BLIND.items()]
        command = ["segment", source, "-o", output, "--overwrite", *flags]
        subprocess.run([sys.executable, "-c", code, *command], check=True)
    assert not nd.load(output).mask.any()
    assert_array_equal(stale.mask, TRUTH)
    del stale
    assert np.asarray(background).all()


def test_a_replaced_run_is_deleted_with_its_last_reader(source, output):
    first, second = nd.load(output), nd.load(output)
    nd.segment(source, output=output, overwrite=True, **BLIND)
    del first
    assert len(list(output.glob("segmented-*"))) == 2
    del second
    assert len(list(output.glob("segmented-*"))) == 1


def test_an_unfinished_run_of_an_older_method_starts_afresh(source, tmp_path, monkeypatch):
    settings = {"motion": "none", "window": 10}
    finished, unfinished = tmp_path / "a", tmp_path / "b"
    nd.segment(source, output=finished, **settings)
    with cut_short(unfinished) as cancel:
        nd.segment(source, output=unfinished, cancel=cancel, **settings)
    old = windows(finished), windows(unfinished)
    monkeypatch.setattr("napari_decolor.project.run.ADAPTIVE_REVISION", 99)
    assert Project.open(unfinished).resumable is None
    with pytest.warns(nd.DecolorWarning, match="starts afresh"):
        assert nd.segment(source, output=unfinished, **settings).complete
    assert not windows(unfinished) & old[1]
    assert json.loads(next(unfinished.glob("*/run.json")).read_text())["revision"] == 99
    nd.segment(source, output=finished, **settings)
    assert windows(finished) == old[0]


def test_the_paper_s_method_resumes_in_any_release(source, tmp_path, monkeypatch):
    with cut_short(tmp_path / "a") as cancel:
        nd.segment(source, output=tmp_path / "a", cancel=cancel, **SETTINGS)
    begun = windows(tmp_path / "a")
    monkeypatch.setattr("napari_decolor.project.run.ADAPTIVE_REVISION", 99)
    nd.segment(source, output=tmp_path / "a", **SETTINGS)
    assert begun < windows(tmp_path / "a")
