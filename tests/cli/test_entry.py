import re
import socket
import sys
from pathlib import Path

import pytest

import napari_decolor as nd
from napari_decolor.cli import gui

FLAGS = {
    "segment": "output overwrite axes series join settings preset background corrections scheduler "
    "sensitivity smallest-object polarity motion method background-complexity smoothness "
    "temporal-smoothness remove-shadows no-remove-shadows ignore inside channels plane-by-plane "
    "no-plane-by-plane reference-frame memory-gb window pixel-size frame-interval z-step",
    "align": "output save-transforms transforms crop labels overwrite axes series join motion "
    "reference-frame channels pixel-size frame-interval z-step",
    "tracks": "join break swap mother delete undo save split-touching no-split-touching divisions "
    "no-divisions max-distance max-gap min-length min-size count keep-ids",
    "classify": "assign remove accept",
    "export": "polygons validation annotate pixel-size frame-interval z-step "
    "output format what source no-check-source checked-only frames overwrite axes series "
    "join split-touching no-split-touching divisions no-divisions max-distance max-gap "
    "min-length min-size count keep-ids",
    "info": "axes series join",
    "gui": "",
}


@pytest.mark.parametrize("name", FLAGS)
def test_the_flags_are_pinned_and_documented(command, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    flags = set(re.findall(r"--([a-z][a-z-]*)", command(f"{name} --help").out))
    assert flags == {"help", *FLAGS[name].split()}
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")
    assert flags <= set(re.findall(r"--([a-z][a-z-]*)", manual))


def test_version_and_help(command):
    assert command("--version").out == f"napari-decolor {nd.__version__}\n"
    assert all(name in command("--help").out for name in FLAGS)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "COMMAND"),
        ("segment clip.tif", 2, "--output"),
        ("segment clip.tif -o p --smooth 2", 2, "--smooth"),
        ("segment clip.tif -o p --window few", 2, "number nor auto"),
        ("segment clip.tif -o p --ignore 1,2", 2, "corners"),
        ("segment clip.tif -o p --channels red", 2, "0,2"),
        ("segment clip.tif -o p --sensitivity 0", 1, "sensitivity cannot be 0"),
        ("segment clip.tif -o p --settings none.json", 1, "none.json"),
        ("segment clip.tif -o p --background none", 1, "none is not a napari-decolor project"),
        ("segment clip.tif -o p --axes TCYX", 1, "4 dimensions"),
        ("segment clip.tif -o p --series 1", 1, "no series 1"),
        ("segment none.tif -o p", 1, "no such file"),
        ("segment clip.tif -o clip.tif --overwrite", 1, "is not a project"),
        ("segment clip.tif -o clip.tif/p", 1, "Cannot create"),
        ("align clip.tif", 2, "--save-transforms"),
        ("align clip.tif -o a.png", 2, ".ome.tif"),
        ("align clip.tif -o a.tif --transforms none.csv", 1, "none.csv"),
        ("align clip.tif -o clip.tif --overwrite", 1, "holds the source"),
        ("align clip.tif --save-transforms clip.tif --overwrite", 1, "holds the source"),
        ("export clip.tif -o out", 1, "does not tell the format"),
        ("export clip.tif -o a.tif --frames 5-2", 2, "10-19"),
        ("export clip.tif -o a.tif --frames 5-12", 1, "0 to 11"),
        ("export clip.tif -o a.tif --what mask --divisions", 2, "tracking"),
        ("info none.tif", 1, "no such file"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(command, tmp_path, line, code, message):
    assert message in command(line, code=code).err.splitlines()[-1]
    assert [file.name for file in tmp_path.iterdir()] == ["clip.tif"]


def test_a_scheduler_that_does_not_answer(command, monkeypatch):
    monkeypatch.setattr("napari_decolor.cli.segment._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        line = f"segment clip.tif -o p --scheduler 127.0.0.1:{ours.getsockname()[1]}"
        assert "Cannot reach a dask scheduler" in command(line, code=1).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "napari-decolor[distributed]" in command(line, code=1).err


def test_gui_says_what_it_lacks(command, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(gui, "find_spec", lambda name: name)
    assert "no display" in command("gui clip.tif", code=1).err
    monkeypatch.setattr(gui, "find_spec", lambda name: None)
    assert "napari-decolor[pyqt6]" in command("gui", code=1).err
