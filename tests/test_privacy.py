"""onnxruntime's telemetry is off. A stand-in takes the library's place, so that it never runs."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from napari_decolor import DecolorError
from napari_decolor.pipeline.jobs import solve_window
from napari_decolor.solver.adaptive.network import session

VARIABLE = "ORT_DISABLE_TELEMETRY"
LOAD = "from napari_decolor.solver.adaptive.network import session; session('scoring')"
AS_A_WORKER = f"import pickle; pickle.loads({pickle.dumps(solve_window)!r}); import onnxruntime"


@pytest.mark.parametrize(
    ("code", "own", "seen"),
    [
        (LOAD, None, "1"),
        (LOAD, "0", "0"),
        ("import napari_decolor, onnxruntime", "", "1"),
        ("import training, onnxruntime", None, "1"),
        pytest.param(AS_A_WORKER, None, "1", id="worker"),
    ],
)
def test_the_variable_is_set_before_the_library_loads(tmp_path, code, own, seen):
    (tmp_path / "onnxruntime.py").write_text(
        f"import os\nprint(os.environ.get({VARIABLE!r}), flush=True)\nos._exit(0)"
    )
    environment = {name: value for name, value in os.environ.items() if name != VARIABLE}
    environment |= {} if own is None else {VARIABLE: own}
    folders = [str(tmp_path), str(Path(__file__).parents[1])]
    command = [sys.executable, "-c", f"import sys; sys.path[:0] = {folders!r}; {code}"]
    assert subprocess.check_output(command, env=environment, text=True).strip() == seen


@pytest.mark.parametrize(("value", "calls"), [("1", 1), ("0", 0)])
def test_a_library_that_is_already_loaded_is_told_too(monkeypatch, value, calls):
    monkeypatch.setitem(sys.modules, "onnxruntime", library := Mock())
    monkeypatch.setenv(VARIABLE, value)
    session.__wrapped__("scoring")
    assert library.disable_telemetry_events.call_count == calls


@pytest.mark.parametrize(
    ("cause", "binding", "cure"),
    [
        ("DLL load failed", "PyQt5", "pip install PyQt6"),
        ("DLL load failed", None, "Redistributable"),
        ("undefined symbol", "PyQt5", "reinstall"),
    ],
)
def test_a_library_that_cannot_load_names_the_cure(tmp_path, monkeypatch, cause, binding, cure):
    (tmp_path / "onnxruntime.py").write_text(f"raise ImportError({cause!r})")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("onnxruntime", "PyQt5"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    if binding:
        monkeypatch.setitem(sys.modules, binding, Mock())
    with pytest.raises(DecolorError, match=f"{cause}.*{cure}"):
        session.__wrapped__("scoring")
