import json
from pathlib import Path

import numpy as np
import pytest

from napari_decolor import load, segment, stream
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.regions import draw_polygons
from napari_decolor.settings import PRESETS, Settings

SAVED = Path(__file__).parent / "project" / "fixtures" / "settings-1.json"
IN_THE_FILE = {
    "sensitivity": 1.5,
    "smallest_object": 12,
    "polarity": "darker",
    "motion": "rigid",
    "method": "paper",
    "background_complexity": 2,
    "smoothness": 2.5,
    "temporal_smoothness": 0.5,
    "remove_shadows": False,
    "ignore": (((0, 0), (0, 9.5), (4, 9.5)),),
    "channels": (0, 2),
    "plane_by_plane": True,
    "reference_frame": 3,
    "memory_gb": 4,
    "window": 40,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_loads(tmp_path, encoding):
    (tmp_path / "s.json").write_text(SAVED.read_text(), encoding, newline="\r\n")
    assert Settings.load(tmp_path / "s.json") == Settings(**IN_THE_FILE)


def test_it_is_still_saved_as_version_1(tmp_path):
    Settings(**IN_THE_FILE).save(tmp_path / "s.json")
    written = json.loads((tmp_path / "s.json").read_text())
    assert written.items() >= json.loads(SAVED.read_text()).items()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"smothness": 2}', "Unknown setting 'smothness'. Did you mean 'smoothness'"),
        ('{"sensitivity": 0}', "sensitivity cannot be 0.*0.05"),
        ('{"smoothness": NaN}', "smoothness cannot be nan"),
        ('{"motion": "wobbly"}', "wobbly.*affine"),
        ('{"ignore": [[[0, 0], [1, 1]]]}', "ignore"),
        ('{"version": 2}', "Upgrade"),
        ('{"drawn_on": {"inside": 3}}', "drawn_on cannot be"),
        ("[1]", "by name"),
        ('{\n"smoothness" 2}', "line 2"),
        ("", "not JSON"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(InputError, match=rf"s\.json.*{message}"):
        Settings.load(tmp_path / "s.json")


def test_an_image_to_ignore_is_kept_exactly():
    region = np.random.default_rng(0).random((9, 11)) < 0.4
    settings = Settings.from_dict(Settings(ignore=region).to_dict())
    assert np.array_equal(draw_polygons(settings.ignore, region.shape), region)


def test_replace_checks_its_values():
    assert Settings(smoothness=2).replace(channels=1) == Settings(smoothness=2, channels=(1,))
    with pytest.raises(InputError, match="window"):
        Settings().replace(window=2)


def test_settings_have_tooltips_and_presets_change_something():
    assert all(field.title and field.description for field in Settings.model_fields.values())
    assert all(Settings(**changes) != Settings() for changes in PRESETS.values())


@pytest.mark.parametrize("name", ["inside", "ignore"])
def test_a_region_from_another_frame_size_is_warned_of(square_clip, tmp_path, name):
    frames, region = square_clip[0], [[(2, 2), (2, 45), (40, 45), (40, 2)]]
    larger = frames.repeat(2, axis=1).repeat(2, axis=2)
    segment(frames, output=tmp_path / "p", **{name: region})
    load(tmp_path / "p").settings.save(tmp_path / "s.json")
    assert Settings.load(tmp_path / "s.json") == Settings(**{name: region})
    assert hash(Settings.load(tmp_path / "s.json")) == hash(Settings(**{name: region}))
    with pytest.warns(DecolorWarning, match=rf"\({name}\).*64×48.*128×96"):
        segment(larger, settings=tmp_path / "s.json", sensitivity=2)
    with pytest.warns(DecolorWarning, match=rf"\({name}\).*64×48.*128×96"):
        next(stream(larger, settings=tmp_path / "s.json"))
    segment(frames, settings=tmp_path / "s.json")
    segment(larger, settings=tmp_path / "s.json", **{name: np.multiply(region, 2).tolist()})


def test_a_region_in_an_older_project_gets_its_frame_size(square_clip, tmp_path):
    segment(square_clip[0], output=tmp_path / "p", inside=[[(2, 2), (2, 45), (40, 45)]])
    (file,) = tmp_path.glob("p/*/run.json")
    saved = json.loads(file.read_text("utf-8"))
    del saved["settings"]["drawn_on"]
    file.write_text(json.dumps(saved), "utf-8")
    assert load(tmp_path / "p").settings.to_dict()["drawn_on"] == {"inside": [48, 64]}


def test_a_mask_as_a_region_knows_its_size(square_clip):
    with pytest.warns(DecolorWarning, match="32×24.*64×48"):
        segment(square_clip[0], inside=np.ones((24, 32), bool))
