"""Scripts are written against these names. They may be added to, but never changed."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_decolor as nd

WATCHED = "progress=None, cancel=None"
CALIBRATION = "pixel_size=None, frame_interval=None, z_step=None"
FUNCTIONS = {
    "align": "(source, *, motion='auto', reference_frame=None, channels=None, axes=None, "
    f"crop=False, transforms=None, labels=False, {WATCHED})",
    "export": "(data, path, *, format=None, what=None, checked_only=False, frames=None, "
    f"source=None, overwrite=False, polygons=False, validation=0, annotate=False, {WATCHED})",
    "learn": f"(result, *, checked=None, scribbles=None, {WATCHED})",
    "load": f"(path, *, source=None, check_source=True, {CALIBRATION})",
    "open_stack": f"(path, *, axes=None, series=0, join=False, {CALIBRATION})",
    "segment": f"(source, *, output=None, overwrite=False, axes=None, {CALIBRATION}, "
    f"settings=None, background=None, corrections=None, {WATCHED}, **changes)",
    "stream": "(frames, *, axes=None, settings=None, background=None, **changes)",
    "track": "(mask, *, split_touching=False, divisions=False, max_distance=None, max_gap=None, "
    f"min_length=None, min_size=0, count=None, keep_ids=False, transforms=None, edits=None, "
    f"{WATCHED})",
}
METHODS = {
    "Alignment.save": "(self, path)",
    "Result.save": "(self, path)",
    "Result.save_objects": "(self, labels)",
    "Result.save_track_edits": "(self, edits)",
    "Settings.load": "(path)",
    "Settings.replace": "(self, **changes)",
    "Settings.save": "(self, path)",
    "Stack.from_array": "(array, axes=None, *, scale=None, units=None, name='stack')",
    "TrackedLabels.accept_edits": "(self, ids=None)",
    "TrackedLabels.class_edit": "(self, ids, name)",
    "TrackedLabels.delete_edit": "(self, ids)",
    "TrackedLabels.join_edit": "(self, first, second)",
    "TrackedLabels.likely_mistakes": "(self)",
    "TrackedLabels.parent_edit": "(self, daughters, mother)",
    "TrackedLabels.swap_edit": "(self, a, b, frame)",
    "TrackedLabels.split_edit": "(self, label, frame)",
    "TrackedLabels.summary": "(self, stack=None)",
    "TrackedLabels.with_edits": "(self, edits)",
}
ATTRIBUTES = {
    "Alignment": "drift frames motion origin stack transforms unaligned valid",
    "Result": "background checked complete mask motion path residual settings stack track_edits "
    "transforms unaligned",
    "Settings": "background_complexity channels ignore inside memory_gb method motion "
    "plane_by_plane polarity reference_frame remove_shadows sensitivity smallest_object smoothness "
    "temporal_smoothness window",
    "Stack": "axes channel_names data frame_names name notes scale series_names timestamps units",
    "TrackedLabels": "class_names classes dtype edits graph left_out options parents shape "
    "suggested_classes tracks",
}
ERRORS = {
    "Cancelled": (nd.DecolorError,),
    "DecolorError": (Exception,),
    "DecolorWarning": (UserWarning,),
    "InputError": (nd.DecolorError, ValueError),
    "StorageError": (nd.DecolorError, OSError),
}


def test_the_names():
    assert sorted(nd.__all__) == sorted({*FUNCTIONS, *ATTRIBUTES, *ERRORS})
    assert set(dir(nd)) == {*nd.__all__, "__version__"}
    assert nd.__version__[0].isdigit()
    assert not hasattr(nd, "segmnet")


def test_editors_see_the_names_that_are_loaded_lazily():
    tree = ast.parse(Path(nd.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert sorted(homes) == sorted(nd.__all__)
    for name, home in homes.items():
        assert getattr(nd, name) is getattr(sys.modules[home], name)


@pytest.mark.parametrize(("name", "expected"), {**FUNCTIONS, **METHODS}.items())
def test_signatures(name, expected):
    function = nd
    for part in name.split("."):
        function = getattr(function, part)
    parameters = inspect.signature(function).parameters.values()
    assert str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])) == expected


def test_attributes(square_clip):
    frames, truth = square_clip
    stack = nd.Stack.from_array(frames)
    made = nd.align(stack), nd.segment(stack), nd.Settings(), stack, nd.track(truth)
    for (name, attributes), instance in zip(ATTRIBUTES.items(), made, strict=True):
        assert isinstance(instance, getattr(nd, name))
        assert [word for word in attributes.split() if not hasattr(instance, word)] == []
    np.testing.assert_array_equal(np.asarray(stack), frames, strict=True)


@pytest.mark.parametrize(("name", "bases"), ERRORS.items())
def test_errors(name, bases):
    assert getattr(nd, name).__bases__ == bases


def test_the_version_is_printed_without_loading_numpy():
    code = (
        "import sys; from napari_decolor.cli import main; main(['--version']); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert nd.__version__ in done.stdout.split()
    assert "numpy" not in done.stdout.split()
