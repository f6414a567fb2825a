"""The settings, and the button that finds the moving objects."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import FunctionGui

from napari_decolor.errors import InputError
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.opening import project_folder
from napari_decolor.plugin.steps import regions, segment
from napari_decolor.settings import Settings, warn_of_other_frame_size, with_frame_size
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import Choice, Fold, row, rows_of
from napari_decolor.widgets.settings_form import SEGMENT_FIELDS, SettingsForm, create_fields
from napari_decolor.widgets.step import Step

_SEGMENT_TIP = "Find the moving objects in all frames. Your edits are kept."
_RESUME_TIP = "Go on where the last run stopped. Changing a setting starts afresh."
_REFERENCE_TIPS = {
    "background": "Another project's background to use as it is, so that a parked object shows.",
    "corrections": "Another project of the same set-up, whose corrections to learn from.",
}
_BROWSE = "choose…"


class SegmentStep(Step):
    """With a `function`, its fields and call button take the place of the step's own."""

    def __init__(
        self, controller: Controller, function: FunctionGui[..., Any] | None = None
    ) -> None:
        super().__init__(controller, "3  Segment")
        ready = preconditions.images, preconditions.idle
        self._fields = create_fields(SEGMENT_FIELDS) if function is None else function
        self.form = SettingsForm(self._fields, controller.changed.emit)
        self.segment = self.command("Segment", _SEGMENT_TIP, self._segment, *ready, is_main=True)
        if function is not None:
            self.segment.use_call_button(function)
        self.preview = self.command(
            "Preview",
            f"Try the settings on the {segment.PREVIEW_FRAMES} frames around this one.",
            self._preview,
            *ready,
        )
        self.ignore = self.command(
            "Ignore",
            "Draw shapes in which nothing is marked, in any frame.",
            partial(regions.draw_region, controller, "ignore"),
            *ready,
        )
        self.inside = self.command(
            "Only inside",
            "Draw shapes, such as an arena or a well, outside which nothing is marked.",
            partial(regions.draw_region, controller, "inside"),
            *ready,
        )
        self.save = self.command(
            "Save settings…", "For another day, or for the command's --settings.", self._save
        )
        self.load = self.command("Load settings…", "Read a file of settings.", self._load)
        self.reference_choices = {
            name: Choice(f"{name.capitalize()} from", tip, partial(self._choose_reference, name))
            for name, tip in _REFERENCE_TIPS.items()
        }
        self.references: dict[str, Path] = {}
        self._show_references()
        self.more = Fold("More settings")
        references = [choice.widget for choice in self.reference_choices.values()]
        self._fields.extend(references)
        self.more.add(rows_of(*self.form.advanced, *references), row(self.save, self.load))
        buttons = row(self.segment, self.preview, self.ignore, self.inside, stretch=(5, 4, 4, 5))
        self.add(self.form.preset_row, rows_of(*self.form.basic), self.more, buttons)
        self.form.fit(None)
        for widget in self.form.fields.values():
            widget.changed.connect(controller.wake)  # Resume is only for the same settings.
        self._shown: Dataset | None = None

    def settings(self) -> Settings:
        """The form's, with the regions that are drawn on the current stack."""
        dataset = self.controller.current
        drawn = regions.drawn_regions(self.controller, dataset) if dataset else {}
        return self.form.settings.replace(**drawn)

    def refresh(self) -> None:
        dataset = self.controller.current
        if dataset is not self._shown:
            self._shown = dataset
            self.form.fit(dataset)
            if dataset and dataset.session and (runs := dataset.session.project.runs):
                self.form.settings = runs[0].plan.settings
        is_paused = dataset and dataset.session and dataset.session.project.resumable
        resumes = bool(dataset and is_paused and segment.would_resume(dataset, self.settings()))
        resumes &= self.controller.runner.active is None
        self.segment.native.setText("Resume" if resumes else "Segment")
        self.segment.tip = _RESUME_TIP if resumes else _SEGMENT_TIP
        super().refresh()

    def _segment(self) -> None:
        segment.segment_current(self.controller, self.settings(), **self.references)

    def _preview(self) -> None:
        segment.preview_current(self.controller, self.settings(), **self.references)

    def _save(self) -> None:
        near = self.controller.current
        path = dialogs.ask_new_path(self, "Save settings", near, "settings", (".json",))
        if path and dialogs.may_write(self, path):
            settings = self.settings()
            (with_frame_size(settings, near.stack.mask_shape[-2:]) if near else settings).save(path)
            self.controller.say(f"Saved {path.name}.")

    def _load(self) -> None:
        path = dialogs.ask_file(self, "Load settings", "Settings (*.json)", self.controller.current)
        if path is not None:
            loaded = Settings.load(path)
            if (dataset := self.controller.current) and dataset.has_images:
                warn_of_other_frame_size(loaded, dataset.stack.mask_shape[-2:])
                regions.show_regions(self.controller, loaded)
            elif loaded.ignore or loaded.inside:
                raise InputError(f"{path.name} has a region. Open a stack for it first.")
            self.form.settings = loaded
            self.controller.say(f"Loaded {path.name}.")

    def _choose_reference(self, name: str, choice: object) -> None:
        try:
            if choice is None:
                self.references.pop(name, None)
            elif choice == _BROWSE:
                self._ask_reference(name)
        finally:
            self._show_references()

    def _ask_reference(self, name: str) -> None:
        if path := dialogs.ask_folder(self, f"Take the {name} from", self.controller.current):
            if project_folder(path) is None:
                raise InputError(f"{path} is not a project. Choose a folder made by Save project.")
            self.references[name] = path

    def _show_references(self) -> None:
        for name, choice in self.reference_choices.items():
            reference = self.references.get(name)
            chosen = [(reference.name, reference)] if reference else []
            choice.offer([("none", None), *chosen, (_BROWSE, _BROWSE)], reference)
