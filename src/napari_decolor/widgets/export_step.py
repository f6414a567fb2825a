"""Choosing what to export, and in which format."""

from magicgui.widgets import CheckBox, FloatSpinBox

from napari_decolor.exporters.formats import FORMATS, Format
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.steps.export import Request, export_current
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import Choice, field, row, wrapped
from napari_decolor.widgets.step import Step

_CONTENTS = {
    "labels": "objects",
    "mask": "mask",
    "background": "background",
    "subtracted": "subtracted",
    "aligned": "aligned",
}
_WORDS = {"tracks-csv": "tracks", "geff": "tracks", "report": "report", "video": "overlay"}
"""For the suggested name, where the content's word would mislead."""
_CONTENTS_TIP = (
    "The mask is 0 and 1; objects have an id each. TIFF and OME-Zarr also hold the background, "
    "the stack with the background subtracted, and the aligned stack."
)


class ExportStep(Step):
    def __init__(self, controller: Controller) -> None:
        super().__init__(controller, "6  Export")
        self.what = Choice("What", _CONTENTS_TIP)
        self.format = Choice("Format", "", lambda _: self.refresh())
        self.checked_only = field(
            CheckBox, "Checked only", "Export only the frames that you have checked."
        )
        self.polygons = field(
            CheckBox, "Polygons", "Write outlines instead of run lengths, as Label Studio needs."
        )
        self.validation = field(
            FloatSpinBox, "", "The share of the frames, from the end, to set aside.", max=90, step=5
        )
        self.validation.native.setDecimals(0)
        self.validation.native.setSuffix(" % validation")
        self.annotate = field(
            CheckBox, "Ids and time", "Write them on each frame of the video.", value=True
        )
        self._choices = {
            name: getattr(self, name) for name in ("polygons", "validation", "annotate")
        }
        self._choices_row = row(*self._choices.values())
        self.export = self.command(
            "Export…",
            "Write the objects as they are shown, for another tool.",
            self._export,
            preconditions.exportable,
            preconditions.idle,
            is_main=True,
        )
        self.add(row(self.format.widget, self.what.widget), self._choices_row)
        self.add(row(self.export, self.checked_only))

    def refresh(self) -> None:
        super().refresh()
        dataset = self.controller.current
        is_volume = dataset is not None and dataset.stack.size("Z") > 1
        formats = [
            f for f in FORMATS.values() if _kinds(dataset, f) and (f.volumes or not is_volume)
        ]
        self.format.offer([(format_.name, format_) for format_ in formats])
        self.format.widget.tooltip = wrapped(f"{self.format.value.description}.")
        self.what.offer([(_CONTENTS[kind], kind) for kind in _kinds(dataset, self.format.value)])
        self._choices_row.setVisible(bool(self.format.value.options))
        for name, widget in self._choices.items():
            widget.native.setVisible(name in self.format.value.options)

    def _export(self) -> None:
        chosen, what = self.format.value, self.what.value
        word = _WORDS.get(chosen.name) or (_CONTENTS[what] if chosen.suffix else chosen.name)
        path = dialogs.ask_new_path(self, "Export", self.controller.current, word, chosen.suffixes)
        if path and dialogs.may_write(self, path):
            options = {name: self._choices[name].value for name in chosen.options}
            if "validation" in options:
                options["validation"] /= 100
            request = Request(path, chosen, what, self.checked_only.value, path.exists(), options)
            export_current(self.controller, request)


def _kinds(dataset: Dataset | None, chosen: Format) -> list[str]:
    """What the dataset has that the format can hold, the usual first."""
    offered = list(_CONTENTS)
    if dataset is not None and dataset.alignment is not None and not dataset.has_mask:
        offered = ["aligned"]
    elif dataset is not None and dataset.session and dataset.has_mask:
        offered = offered if dataset.session.project.history.solved.runs else ["labels", "mask"]
    wanted = ("labels",) if chosen.needs_objects else chosen.holds
    return [kind for kind in offered if kind in wanted]
