import re
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_decolor as nd
from napari_decolor.cli.batch import project_names
from napari_decolor.project.run import Run
from tests.project.support import clip, write_clip

SEGMENT = "segment --method paper --motion none"


def projects_in(folder):
    return sorted(path.name.removesuffix(".decolor") for path in Path(folder).iterdir())


def write_frames(folder, suffix=".png"):
    Path(folder).mkdir(parents=True)
    for t, frame in enumerate(clip()[0]):
        Image.fromarray(frame).save(f"{folder}/{t}{suffix}")


def test_one_input_makes_one_project_and_one_line(command):
    done = command(f"{SEGMENT} clip.tif -o p")
    summary = r"clip\.tif: 12 frames of 32x24, motion none, 6\.4% foreground, [\d.]+ s -> p\n"
    assert re.fullmatch(summary, done.out)
    assert np.array_equal(nd.load("p").mask, clip()[1])
    assert "--overwrite" in command(f"{SEGMENT} clip.tif -o p --smoothness 2", code=1).err
    command(f"{SEGMENT} clip.tif -o p --smoothness 2 --overwrite")


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert re.search(r"clip\.tif +\d+%\|", command(f"{SEGMENT} clip.tif -o p").err)


def test_a_log_gets_lines_of_progress(command, monkeypatch):
    monkeypatch.setattr("napari_decolor.cli.console._LOG_EVERY_SECONDS", 0)
    assert command(f"{SEGMENT} clip.tif -o p").err.endswith("\nclip.tif 100%, Finished\n")


def test_flags_go_over_the_preset_and_that_over_the_file(command):
    saved = nd.Settings(smoothness=9, sensitivity=1.2, window=5, smallest_object=3)
    saved.save("s.json")
    flags = "--settings s.json --preset small-particles --window auto --remove-shadows --channels 0"
    command(
        f"{SEGMENT} clip.tif -o p {flags} --ignore", "0,0 0,4.5 3,4", "--inside", "0,0 0,30 20,9"
    )
    assert nd.load("p").settings == saved.replace(
        method="paper",
        motion="none",
        smoothness=1,
        window=None,
        channels=0,
        ignore=[[(0, 0), (0, 4.5), (3, 4)]],
        inside=[[(0, 0), (0, 30), (20, 9)]],
    )


def test_notes_and_warnings_are_plain_lines(command):
    with tifffile.TiffWriter("cut.tif") as file:
        for frame in clip()[0]:
            file.write(frame, metadata=None, contiguous=False)
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[:-1500])
    lines = command(f"{SEGMENT} cut.tif -o p").err.splitlines()
    assert {line.split(":")[0] for line in lines} == {"warning", "note"}
    assert len(lines) == len({line.partition("cut.tif")[2] for line in lines})


def test_one_bad_file_does_not_stop_a_folder_of_recordings(command):
    for name in ("in/b.tif", "in/day 2/b.tif"):
        write_clip(Path(name))
    write_frames("in/frames")
    for name in ("a.tif", "c.mp4", "notes.txt", "._b.tif"):
        Path("in", name).write_text("not pixels")
    for _ in range(2):
        done = command(f"{SEGMENT} in -o in/out", code=3)
        assert projects_in("in/out") == ["day 2_b", "frames", "in_b"]
        assert len(done.out.splitlines()) == 3
        assert "2 of 5 recordings failed" in done.err
    command(f"{SEGMENT} in/a.tif in/c.mp4 -o none", code=1)
    assert "cannot hold" in command(f"{SEGMENT} in -o in/out/frames.decolor", code=1).err


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_folder_or_pattern_of_frames_is_one_recording(command, suffix):
    write_frames("frames", suffix)
    for source, output in (("frames", "p"), (f"frames/*{suffix}", "q")):
        command(f"{SEGMENT} {source} -o {output}")
        assert np.array_equal(nd.load(output).mask, clip()[1])


def test_frames_named_one_by_one_are_explained(command):
    write_frames("frames")
    assert "quotes" in command(f"{SEGMENT} frames/0.png frames/1.png -o p", code=1).err


def test_untagged_stacks_are_recordings_unless_the_axes_say_volumes(command):
    Path("in").mkdir()
    for t in range(3):
        tifffile.imwrite(f"in/{t}.tif", clip(6, t)[0])
    assert "--axes TZYX" in command(f"{SEGMENT} in/*.tif -o each").err
    assert projects_in("each") == ["0", "1", "2"]
    command(f"{SEGMENT} in -o one --axes TZYX")
    assert nd.load("one").mask.shape == (3, 6, 24, 32)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("x/a.ome.tif x/b.v2.mp4", "a b.v2"),
        ("x/a.tif y/A.tif x/b.tif", "x_a y_A b"),
        ("x/a.tif x/a.mp4", "a.tif a.mp4"),
        ("1/x/a.tif 2/x/a.tif 3/a_2.tif", "a a_2 a_2_2"),
        ("x/*.png y/*.png", "x y"),
    ],
)
def test_names_never_clash(paths, names):
    expected = [f"{name}.decolor" for name in names.split()]
    assert project_names([Path(path) for path in paths.split()]) == expected


def test_ctrl_c_leaves_a_project_to_go_on_with(command, monkeypatch):
    add = Run.add

    def interrupted(run, index, solution):
        if index == 0:  # the window that is being stored is still finished
            signal.raise_signal(signal.SIGINT)
        add(run, index, solution)

    line = f"{SEGMENT} clip.tif -o p --window 8"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in background jobs
    with monkeypatch.context() as patch:
        patch.setattr(Run, "add", interrupted)
        assert "saved in p. Run the same command again" in command(line, code=130).err
    signal.signal(signal.SIGINT, before)
    assert "6 of 12 frames" in command("info p").out
    command(line)
    assert np.array_equal(nd.load("p").mask, clip()[1])


def test_a_micro_manager_folder_is_one_recording(command, tmp_path):
    write_clip(tmp_path / "run" / "run_MMStack_Pos0.tif")
    command("segment run -o p")
    assert nd.load("p").complete


def test_an_output_named_like_a_file_gets_a_note(command):
    assert "mask.tif will be a project folder" in command("segment clip.tif -o mask.tif").err


def test_a_split_recording_is_joined_and_its_project_opens_again(command):
    frames = tifffile.imread("clip.tif")
    for number, part in enumerate(np.array_split(frames, 2)):
        tifffile.imwrite(f"part{number}.tif", part, imagej=True, metadata={"axes": "TYX"})
    assert "in quotes" in command("segment part0.tif part1.tif -o p --join", code=2).err
    assert f"{len(frames)} frames" in command("segment part*.tif -o p --join").out
    assert np.array_equal(nd.load("p").stack, frames)
