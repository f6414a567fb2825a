"""Tiny clips, and the misfortunes that projects must survive."""

import multiprocessing
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.pipeline.track import read_objects
from napari_decolor.progress import SILENT
from napari_decolor.project.editor import Editor
from napari_decolor.project.importing import add_imported_run
from napari_decolor.project.project import Project

QUICK = {"method": "paper", "motion": "none"}


def clip(count=12, seed=0):
    """(count, 24, 32) frames in which a bright square moves, and their true masks."""
    rng = np.random.default_rng(seed)
    scene = 90 + 60 * ndimage.gaussian_filter(rng.normal(size=(24, 32)), 1.5)
    truth = np.zeros((count, 24, 32), bool)
    for t in range(count):
        y, x = 4 + t * 7 % 10, 4 + t * 7 % 18
        truth[t, y : y + 7, x : x + 7] = True
    frames = np.where(truth, 220, scene) + rng.normal(0, 2, truth.shape)
    return frames.astype(np.uint8), truth


def write_clip(path, count=12, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"axes": "TYX", "finterval": 2.0, "unit": "um"}
    tifffile.imwrite(path, clip(count, seed)[0], imagej=True, resolution=(2, 2), metadata=metadata)
    return path


def editor_on(ids):
    """An editor in memory, whose objects are these ids."""
    project = Project(nd.Stack.from_array(ids, "TYX" if ids.ndim == 3 else "TZYX"))
    objects = add_imported_run(project, read_objects(project.stack, SILENT), SILENT)
    project.corrections = project.corrections.with_objects(objects)
    return Editor(project)


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != ".lock")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@contextmanager
def full_disk(room=0):
    """No file of this process can grow past `room` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def child(target, *arguments):
    """Runs `target(*arguments, pipe)` in a process, and kills it on leaving. Yields the pipe."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    imported_once = ["napari_decolor.pipeline.segment", "zarr", "pytest"]
    context.set_forkserver_preload(imported_once)
    ours, theirs = context.Pipe()
    process = context.Process(target=target, args=(*arguments, theirs))
    process.start()
    theirs.close()
    try:
        assert ours.poll(120)
        yield ours
    finally:
        process.kill()
        process.join()
        process.close()


def received(pipe):
    """All that a killed child had sent."""
    messages = []
    with pipe:
        try:
            while True:
                messages.append(pipe.recv())
        except (EOFError, OSError):
            return messages
