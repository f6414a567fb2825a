"""The fields for `Settings`, built from the model's own titles, tooltips and limits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, SpinBox
from qtpy.QtWidgets import QLabel

from napari_decolor.plugin.dataset import Dataset
from napari_decolor.regions import REGIONS
from napari_decolor.settings import BASIC_SETTINGS, MOTION_MODELS, PRESETS, Settings
from napari_decolor.widgets.parts import (
    LARGEST_NUMBER,
    ChannelList,
    Choice,
    OptionalSpinBox,
    narrowed,
    row,
    show_if,
    wrapped,
)

FieldOptions = Mapping[str, Mapping[str, Any]]
"""magicgui's options for each parameter, with its `widget_type` and its default `value`."""

_NO_PRESET, _OWN_SETTINGS = "any footage", "custom"


def _options_for(name: str, schema: dict[str, Any]) -> dict[str, Any]:
    rules = schema.get("anyOf", [schema])[0]
    options: dict[str, Any]
    if name == "channels":
        options = {"widget_type": ChannelList}
    elif "enum" in rules:
        options = {"widget_type": ComboBox, "choices": tuple(rules["enum"])}
    elif rules["type"] == "boolean":
        options = {"widget_type": CheckBox}
    elif rules["type"] == "integer":
        kind = OptionalSpinBox if schema["default"] is None else SpinBox
        high = rules.get("maximum", LARGEST_NUMBER)
        options = {"widget_type": kind, "min": rules["minimum"], "max": high}
    else:
        low = rules["minimum"] if "minimum" in rules else rules["exclusiveMinimum"] + 0.01
        high = rules.get("maximum", 9999)
        options = {"widget_type": FloatSpinBox, "min": low, "max": high, "step": 0.1}
    tooltip = wrapped(schema["description"])
    return options | {"label": schema["title"], "tooltip": tooltip, "value": schema["default"]}


SEGMENT_FIELDS: FieldOptions = {
    name: _options_for(name, schema)
    for name, schema in Settings.model_json_schema()["properties"].items()
    if name not in REGIONS  # They are drawn on the canvas.
}
ALIGN_FIELDS: FieldOptions = {
    "motion": {**SEGMENT_FIELDS["motion"], "choices": ("auto", *MOTION_MODELS[1:])},
    "reference_frame": SEGMENT_FIELDS["reference_frame"],
    "channels": {
        **SEGMENT_FIELDS["channels"],
        "label": "Measure on",
        "tooltip": wrapped("The channels that show the motion. All are moved."),
    },
    "crop": {
        "widget_type": CheckBox,
        "label": "Crop to the common area",
        "tooltip": wrapped(
            "Keep only what every frame shows. Otherwise the edges are black: Segment "
            "skips them here, but not in an exported copy."
        ),
        "value": True,
    },
}


def create_fields(fields: FieldOptions) -> Container[Any]:
    """The fields that `magic_factory` makes from these options, without a function."""
    container: Container[Any] = Container()
    for name, options in fields.items():
        rest = dict(options)
        container.append(rest.pop("widget_type")(name=name, **rest))
    return container


class SettingsForm:
    """Holds the settings themselves, so that a loaded value is not rounded by its field."""

    def __init__(self, container: Container[Any], on_change: Callable[[], None]) -> None:
        self.fields = {name: narrowed(container[name]) for name in SEGMENT_FIELDS}
        self._settings = Settings(**{name: widget.value for name, widget in self.fields.items()})
        self._on_change = on_change
        for name, widget in self.fields.items():
            widget.changed.connect(partial(self._on_field, name))
            if type(widget) is FloatSpinBox:
                widget.native.setDecimals(2)
        self.preset = Choice("Preset", "Settings that suit a kind of footage.", self._on_preset)
        # The presets' names need more room than the other fields have.
        self.preset_row = row(QLabel(" Preset "), self.preset.widget, stretch=(0, 1))
        self.basic = [self.fields[name] for name in ("channels", *BASIC_SETTINGS)]
        self.advanced = [widget for widget in self.fields.values() if widget not in self.basic]
        self._show_preset()

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings.replace(ignore=(), inside=())
        for name, widget in self.fields.items():
            with widget.changed.blocked():
                widget.value = _within(widget, getattr(settings, name))
        self._show_preset()

    def fit(self, dataset: Dataset | None) -> None:
        """Offer only what this stack has."""
        show_if(self.fields["plane_by_plane"], dataset is not None and dataset.stack.size("Z") > 1)
        channels, names = self.fields["channels"], dataset.selectable_channels if dataset else ()
        if names != channels.names:
            self._settings = self._settings.replace(channels=None)
        with channels.changed.blocked():
            channels.offer(names)

    def _on_field(self, name: str, _: object) -> None:
        self._settings = self._settings.replace(**{name: self.fields[name].value})
        self._show_preset()
        self._on_change()

    def _on_preset(self, name: str) -> None:
        if name != _OWN_SETTINGS:
            self.settings = Settings(**PRESETS.get(name, {}), channels=self._settings.channels)
            self._on_change()

    def _show_preset(self) -> None:
        presets, own = {_NO_PRESET: {}, **PRESETS}, self._settings.replace(channels=None)
        name = next((n for n, changes in presets.items() if Settings(**changes) == own), None)
        names = [*presets] if name else [*presets, _OWN_SETTINGS]
        self.preset.offer([(entry, entry) for entry in names], name or _OWN_SETTINGS)


def _within(widget: Any, value: Any) -> Any:
    is_limited = value is not None and hasattr(widget, "max")
    return min(max(value, widget.min), widget.max) if is_limited else value
