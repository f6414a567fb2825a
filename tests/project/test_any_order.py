"""Edits, undo, redo, Learn, tracking, saving and reopening agree with a model, in any order."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pytest
import tifffile

import napari_decolor as nd
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.pipeline.track import DEFAULT_OPTIONS, project_objects
from napari_decolor.progress import SILENT
from napari_decolor.project import track_tools
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project

COUNT, LANES = 8, 3


def centre(t, lane):
    return t, 10 + 20 * lane, 9 + 6 * t


def tab(t, lane):
    """Just below the object."""
    _, y, x = centre(t, lane)
    return t, slice(y + 5, y + 7), slice(x - 1, x + 2)


@dataclass
class Model:
    ids: np.ndarray
    """By frame and lane; negative once deleted."""
    tabs: dict = field(default_factory=dict)
    mothers: dict = field(default_factory=dict)
    classes: dict = field(default_factory=dict)
    checked: frozenset = frozenset()
    runs: int = 1

    def frames(self, label):
        return np.flatnonzero((self.ids == label).any(axis=1))

    def exchange(self, a, b, t):
        later = self.ids[t:]
        heirs = {own: a + b - own for own in (a, b) if own in later}
        self.mothers = {child: heirs.get(own, own) for child, own in self.mothers.items()}
        later[:] = np.where(np.isin(abs(later), (a, b)), np.sign(later) * (a + b) - later, later)

    def lineage(self):
        pairs = [(c, m) for c, m in self.mothers.items() if c in self.ids and m in self.ids]
        return {c: m for c, m in pairs if self.frames(m)[-1] < self.frames(c)[0]}


class Trial:
    def __init__(self, folder, random):
        self.folder, self.random, self.copies = folder, random, 0
        self.session = EditSession(Project.open(folder), print)
        shown = [[self.session.mask[centre(t, n)] for n in range(LANES)] for t in range(COUNT)]
        self.past, self.future = [Model(np.array(shown, int))], []
        self.highest = LANES

    def step(self):
        self.past.append(copy.deepcopy(self.past[-1]))
        self.future = []
        return self.past[-1]

    def apply(self, command):
        self.session.editor.apply("", command)
        return self.step()

    def new_id(self):
        self.highest += 1
        return self.highest

    def paint(self, t, lane, label):
        model = self.past[-1]
        if label > 0 and (t, lane) not in model.tabs and not self.session.mask[tab(t, lane)].any():
            self.session.mask[tab(t, lane)] = label
            self.step().tabs[t, lane] = True

    def erase(self, t, lane, label):
        if label > 0 and self.past[-1].tabs.get((t, lane)):
            self.session.mask[tab(t, lane)] = 0
            self.step().tabs[t, lane] = False

    def split(self, t, lane, label):
        if label > 0 and self.past[-1].frames(label)[0] < t:
            model, new = self.apply(lambda work: track_tools.split(work, label, t)), self.new_id()
            model.exchange(label, new, t)
            if label in model.classes:
                model.classes[new] = model.classes[label]

    def join(self, t, lane, label):
        model = self.past[-1]
        other = int(self.random.choice(model.ids.ravel()))
        if min(label, other) > 0 and model.frames(label)[-1] < model.frames(other)[0]:
            model = self.apply(lambda work: track_tools.join(work, [other, label]))
            model.ids[model.ids == other], model.ids[model.ids == -other] = label, -label
            model.mothers = {c: label if m == other else m for c, m in model.mothers.items()}
            if other in model.classes:
                model.classes.setdefault(label, model.classes.pop(other))

    def swap(self, t, lane, label):
        other = int(self.past[-1].ids[t, lane - 1])
        if min(label, other) > 0:
            self.apply(lambda w: track_tools.swap(w, [label, other], t)).exchange(label, other, t)

    def mother(self, t, lane, label):
        model, mother = self.past[-1], int(self.past[-1].ids[t - 1, lane - 1])
        if t and min(label, mother) > 0 and model.frames(mother)[-1] < model.frames(label)[0]:
            points = centre(t, lane), centre(t - 1, (lane - 1) % LANES)
            self.apply(lambda w: track_tools.set_mother(w, *points)).mothers[label] = mother

    def name(self, t, lane, label):
        if label > 0:
            name = f"class {self.random.integers(3)}"
            self.apply(lambda w: track_tools.set_class(w, [label], name)).classes[label] = name

    def delete(self, t, lane, label):
        model = self.past[-1]
        # A checked frame loses what is hidden, and Learn is then taught that it is no object.
        if not model.checked and label > 0:
            model = self.apply(lambda work: track_tools.delete(work, [label]))
            model.ids[model.ids == label] *= -1
        elif label < 0:
            model = self.apply(lambda work: track_tools.restore(work, centre(t, lane)))
            model.ids[model.ids == label] *= -1

    def check(self, t, lane, label):
        if (self.past[-1].ids[t] > 0).all():
            wanted = t not in self.past[-1].checked
            self.apply(lambda work: work.set_checked(t, wanted)).checked ^= {t}

    def undo(self, *_):
        if self.session.editor.undo() is not None:
            self.future.append(self.past.pop())
        else:
            assert len(self.past) == 1
        self.update()

    def redo(self, *_):
        assert (self.session.editor.undo(redo=True) is not None) == bool(self.future)
        self.past += self.future[-1:]
        del self.future[-1:]
        self.update()

    def learn(self, *_):
        if self.past[-1].checked and self.past[-1].runs < 3:
            learn_project(self.session.project, SILENT)
            self.step().runs += 1
            self.update()

    def track(self, *_):
        self.update(relink=True)
        self.step()

    def update(self, relink=False):
        project = self.session.project
        if relink or not project.has_current_objects:
            objects = project_objects(nd.Result(project), DEFAULT_OPTIONS, SILENT, relink=relink)
            assert self.session.editor.adopt(objects, project.corrections, "" if relink else None)
            self.session.editor.announce()

    def save_as(self, *_):
        self.copies += 1
        self.folder = self.folder.with_name(f"copy{self.copies}")
        self.session.move_to(self.session.copy_to(self.folder, SILENT))
        runs = self.past[-1].runs  # The copy lacks the runs that only undo had kept.
        self.past, self.future = (
            [m for m in ms if m.runs == runs] for ms in (self.past, self.future)
        )

    def reopen(self, *_):
        shown = np.asarray(self.session.mask)
        self.session.close()
        assert np.array_equal(nd.track(self.folder), shown)
        self.session = EditSession(Project.open(self.folder), print)
        self.past, self.future = self.past[-1:], []

    def verify(self):
        model, project = self.past[-1], self.session.project
        labels, shown = nd.track(nd.Result(project)), np.asarray(self.session.mask)
        assert np.array_equal(labels, shown)
        found = [[shown[centre(t, lane)] for lane in range(LANES)] for t in range(COUNT)]
        np.testing.assert_array_equal(found, model.ids.clip(0))
        for (t, lane), is_painted in model.tabs.items():
            assert (shown[tab(t, lane)] == max(model.ids[t, lane], 0) * is_painted).all()
        assert labels.parents == model.lineage()
        assert labels.classes == {i: name for i, name in model.classes.items() if i in model.ids}
        assert (set(project.corrections.checked), len(project.runs)) == (model.checked, model.runs)


ACTIONS = (
    "paint erase split split join join swap mother mother name delete check undo undo redo learn "
    "track save_as reopen"
)


@pytest.mark.parametrize("seed", range(4))
def test_any_order_agrees_with_the_model(tmp_path, seed):
    random = np.random.default_rng(seed)
    frames = random.normal(60, 2, (COUNT, 62, 64))
    for t, y, x in (centre(*each) for each in np.ndindex(COUNT, LANES)):
        frames[t, y - 4 : y + 5, x - 4 : x + 5] += 120
    tifffile.imwrite(tmp_path / "clip.tif", frames.astype(np.uint8), metadata={"axes": "TYX"})
    result = nd.segment(tmp_path / "clip.tif", output=tmp_path / "p", motion="none")
    trial, done = Trial(result.save_objects(nd.track(result)).path, random), []
    try:
        for action in random.choice(ACTIONS.split(), 80):
            t, lane = random.integers((COUNT, LANES)).tolist()
            done.append(f"{action} {t} {lane}")
            getattr(trial, action)(t, lane, int(trial.past[-1].ids[t, lane]))
            trial.verify()
    except AssertionError as error:
        error.add_note(", ".join(done))
        raise
    finally:
        trial.session.close()
