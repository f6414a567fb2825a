"""The plugin shares its process with napari and with other plugins."""

import gc
import subprocess
import sys
import warnings

import pytest

ADD_LAYERS_AT_ONCE = """
import threading, numpy, pint
from qtpy.QtTest import QTest
from napari_decolor.widgets.launch import open_viewer

built_on, build = [], pint.UnitRegistry._after_init
pint.UnitRegistry._after_init = lambda self: (built_on.append(threading.get_ident()), build(self))
viewer, dock = open_viewer()
for _ in range(3):
    QTest.qWait(500)
    viewer.add_image(numpy.zeros((3, 8, 8)))
viewer.close()
assert built_on == [threading.get_ident()], built_on
"""


def process_state():
    return gc.get_freeze_count(), gc.isenabled(), sys.getswitchinterval()


def test_the_interpreter_s_settings_are_left_alone(start, clip_file, request):
    request.addfinalizer(gc.unfreeze)
    gc.freeze()
    _, *settings = process_state()
    hook = warnings.showwarning
    user = start(clip_file)
    user.press(user.dock.segment.segment, wait=False)
    assert [*process_state()[1:]] == settings
    user.wait()
    frozen, *after = process_state()
    assert frozen and after == settings and warnings.showwarning is hook
    assert not [entry for entry in warnings.filters if entry[2].__name__ == "DecolorWarning"]


@pytest.mark.usefixtures("qapp")
def test_a_layer_can_be_added_while_the_dock_warms_up(tmp_path, monkeypatch):
    """In a process of its own, since pint's registry is built only once."""
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    run = subprocess.run([sys.executable, "-c", ADD_LAYERS_AT_ONCE], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
