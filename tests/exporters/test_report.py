"""The report needs no other file, and says what was measured and how."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import napari_decolor as nd

NAME = '<script>"a" & b</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts += [text] if text.strip() else []

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def test_a_report_on_a_project(square_clip, tmp_path):
    frames, truth = square_clip
    stack = nd.Stack.from_array(frames, scale=(2, 0.5, 0.5), units=("s", "mm", "mm"), name=NAME)
    result = nd.learn(nd.segment(stack, smallest_object=7), checked={3: truth[3], 4: truth[4]})
    labels = nd.track(result, max_gap=3)
    page = Page(nd.export(labels.with_edits([labels.class_edit(1, NAME)]), tmp_path / "a.html"))
    assert "script" not in page.tags and page.tags.count("svg") == 2
    assert page.texts[page.texts.index("Median speed") + 1 :][:6] == [
        NAME, "16", "1", "1", "22.5 mm", "0.75 mm/s"
    ]  # fmt: skip
    facts = {"Smallest object": "7", "Max gap": "3", "Checked frames": "3–4", "Learned from": "yes"}
    assert {name: page.after(name) for name in facts} == facts
    assert any(nd.__version__ in text for text in page.texts)
    assert len(page.links) == 7
    pictures = [
        base64.b64decode(link.removeprefix("data:image/jpeg;base64,")) for link in page.links
    ]
    with Image.open(io.BytesIO(pictures[-1])) as paths:
        y, x = np.nonzero(np.ptp(np.asarray(paths), axis=-1) > 100)
        scale = 64 / paths.width
    assert (y.mean() * scale, x.min() * scale, x.max() * scale) == pytest.approx(
        (24, 8, 53), abs=0.5
    )


def test_a_report_on_a_batch_names_what_it_cannot_read(square_clip, tmp_path):
    clip = nd.export(square_clip[0], tmp_path / "clip.ome.tif", what="image")
    result = nd.segment(clip, output=tmp_path / "all/a.decolor")
    for name in "bc":
        result.save(tmp_path / f"all/{name}.decolor")
    (tmp_path / "all/b.decolor/edits.sqlite").write_text("damaged")
    with pytest.warns(nd.DecolorWarning, match="lacks b"):
        page = Page(nd.export(tmp_path / "all", tmp_path / "all/report.html"))
    assert [link for link in page.links if link[0] == "#"] == ["#r0", "#r1", "#r2"]
    assert page.tags.count("svg") == 4 and any("edits.sqlite" in text for text in page.texts)
    assert Page(nd.export([result, nd.track(result)], tmp_path / "two.html")).tags.count("h2") == 2
    with pytest.raises(nd.InputError, match="only into a report"):
        nd.export([result, result], tmp_path / "a.csv")
    masks = nd.export(result, tmp_path / "masks", format="png")
    result.save(masks / "a.decolor")
    assert nd.export(masks, tmp_path / "a.csv").exists()
    with pytest.raises(nd.StorageError, match="hand edits"):
        nd.export([tmp_path / "all/b.decolor"], tmp_path / "none.html")
