import queue
import threading
import time

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.errors import ProjectInUse, StorageError
from napari_decolor.project import database, track_tools
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from tests.project.children import paint_for_ever, stroke
from tests.project.support import QUICK, child, contents, full_disk, received


@pytest.fixture
def folder(folder):
    return nd.load(folder).save_objects(nd.track(folder)).path


@pytest.fixture
def failures():
    return queue.Queue()


@pytest.fixture
def editor(folder, failures):
    editor = EditSession(Project.open(folder), failures.put)
    yield editor
    editor.close()


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_every_kind_of_edit_is_there_on_reopening(folder, editor):
    solver_output = contents(folder)
    editor.mask[2, :2, :3] = 7
    editor.scribbles[3, 5, :4] = 2
    editor.editor.apply("", lambda work: work.set_checked(4, True))
    editor.editor.apply("", lambda work: track_tools.set_class(work, [7], "fly"))
    shown = np.asarray(editor.mask)
    editor.close()

    result = nd.load(folder)
    assert np.array_equal(nd.track(result), shown) and result.mask[2, :2, :3].all()
    assert result.checked == (4,) and nd.track(result).classes == {7: "fly"}
    constraints = Project.open(folder).corrections[3].constraints((24, 32))
    assert constraints[5, :5].tolist() == [-1] * 4 + [0]
    changed = {name for name, now in contents(folder).items() if solver_output.get(name) != now}
    assert changed == {"edits.sqlite"}


def test_strokes_and_their_undoing_are_saved_unasked(folder, editor):
    editor.mask[0, 0, 0] = 1
    wait_until(lambda: Project.open(folder).corrections)
    editor.editor.undo()
    wait_until(lambda: not Project.open(folder).corrections)


def test_painted_and_checked_frames_outlast_another_run(folder, editor):
    editor.mask[2, :2, :3] = 1
    editor.editor.apply("", lambda work: work.set_checked(4, True))
    checked = editor.mask[4]
    editor.close()
    again = nd.segment(
        folder.with_suffix(".tif"), output=folder, overwrite=True, smallest_object=500, **QUICK
    )
    assert checked.any()
    assert np.array_equal(again.mask[4], checked > 0)
    assert again.mask[2, :2, :3].all()
    assert not again.mask[5].any()


def test_a_failed_save_is_reported_once_and_made_up_for(folder, editor, failures):
    editor.mask[0, 0, 0] = 3
    editor.save()
    with full_disk():
        editor.mask[1, 0, 0] = 4
        assert "Cannot save the edits" in str(failures.get(timeout=30))
        with pytest.raises(StorageError):
            editor.close()
        assert editor.mask[1, 0, 0] == 4
    assert failures.empty()
    wait_until(lambda: editor.failure is None)
    assert nd.track(folder)[:2, 0, 0].tolist() == [3, 4]


def test_closing_notices_a_save_that_fails_meanwhile(folder, editor, monkeypatch):
    writing, write = threading.Event(), database.write

    def fail_slowly_once(*arguments):
        monkeypatch.setattr(database, "write", write)
        writing.set()
        time.sleep(0.2)
        raise OSError("no room")

    monkeypatch.setattr(database, "write", fail_slowly_once)
    editor.mask[0, 0, 0] = 3
    assert writing.wait(30)
    editor.close()
    assert nd.track(folder)[0, 0, 0] == 3


def test_an_edits_file_deleted_while_editing_is_written_whole_again(folder, editor):
    editor.mask[0, 0, 0] = 3
    editor.save()
    (folder / "edits.sqlite").unlink()
    editor.mask[1, 0, 0] = 4
    editor.close()
    assert nd.track(folder)[:2, 0, 0].tolist() == [3, 4]


def test_a_second_writer_is_refused_but_can_read_and_save_a_copy(folder, editor, tmp_path):
    second = Project.open(folder)
    with pytest.raises(ProjectInUse, match="in use by another viewer"):
        EditSession(second, print)
    with pytest.raises(ProjectInUse):
        nd.segment(folder.with_suffix(".tif"), output=folder, overwrite=True, **QUICK)
    assert nd.load(folder).save(tmp_path / "copy").complete

    editor.mask[0, 0, 0] = 3
    editor.close()
    later = EditSession(second, print)
    assert later.mask[0, 0, 0] == 3
    later.close()


def test_a_killed_editor_loses_no_edit_older_than_two_seconds(folder):
    with child(paint_for_ever, folder, False) as pipe:
        with pytest.raises(ProjectInUse):
            Project.open(folder).lock()
        time.sleep(np.random.default_rng(0).uniform(2.3, 2.8))
        killed = time.time()
    old = [number for number, when in received(pipe) if when < killed - 2]
    mask = nd.track(folder)
    assert old
    assert all((mask[stroke(number)[0]] >= 2).all() for number in old)


def test_a_kill_in_the_middle_of_saving_damages_nothing(folder, tmp_path):
    for attempt, delay in enumerate(np.random.default_rng(1).uniform(0, 0.15, 8)):
        copy = nd.load(folder).save(tmp_path / str(attempt)).path
        with child(paint_for_ever, copy, True) as pipe:
            time.sleep(delay)
        saved = received(pipe)[:-1]
        project = Project.open(copy)
        with project.locked():
            mask = nd.track(nd.Result(project))
        assert all((mask[stroke(number)[0]] >= 2).all() for number, _ in saved)
