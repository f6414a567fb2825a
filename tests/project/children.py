"""What the tests run in processes that they then kill."""

import itertools
import time

import napari_decolor as nd
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project


def stroke(number):
    """Where stroke `number` goes, in frames 1 to 3, and its value."""
    return (slice(1, 4), *divmod(number % (24 * 32), 32)), 2 + number // (24 * 32)


def paint_for_ever(folder, save_each, pipe):
    editor = EditSession(Project.open(folder), print)
    for number in itertools.count():
        where, value = stroke(number)
        editor.mask[where] = value
        pipe.send((number, time.time()))
        editor.save() if save_each else time.sleep(0.01)


def segment_and_report(source, folder, settings, pipe):
    nd.segment(source, output=folder, progress=lambda done, step: pipe.send(done), **settings)
