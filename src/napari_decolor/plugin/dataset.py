"""One stack in the viewer, and the tags that identify its layers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal
from weakref import WeakKeyDictionary

from napari.layers import Layer
from napari.utils.notifications import show_warning

from napari_decolor.errors import StorageError
from napari_decolor.objects.tracked import TrackedLabels, objects_of
from napari_decolor.pipeline.align import Alignment
from napari_decolor.pipeline.track import Options
from napari_decolor.plugin.notify import report_failed_save
from napari_decolor.plugin.placement import (
    Placement,
    calibrated,
    placement_for,
    placement_of,
    shown_axes,
    stack_from_layer,
)
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.sidecars import Origin
from napari_decolor.regions import RegionName
from napari_decolor.stack import Stack

ShapesRole = Literal[RegionName, "ruler"]
Role = Literal[
    "image",
    "background",
    "residual",
    "mask",
    "scribbles",
    "preview",
    "left out",
    "tracks",
    "ids",
    ShapesRole,
]
SOLVED: tuple[Role, ...] = ("mask", "background", "residual")
"""The layers that a run changes."""
TAG_KEY = "napari-decolor"


@dataclass(eq=False)
class Dataset:
    """A stack and the work on it. It holds no layers, so that a deleted layer is freed."""

    stack: Stack
    origin: Origin = field(default_factory=Origin)
    session: EditSession | None = None
    placement: Placement = field(default_factory=dict)
    is_laid_out: bool = True
    """False for another plugin's layer whose axes a mask would not line up with."""
    alignment: Alignment | None = None
    """The transforms that made this stack out of `aligned_from`."""
    aligned_from: "Dataset | None" = None
    tracking_options: Options | None = None
    """Those of the form, for the next tracking."""
    had_trails: bool = False
    """So that a Tracks layer which the user has deleted stays deleted."""
    _labels: TrackedLabels | None = None

    def __post_init__(self) -> None:
        self.placement = self.placement or placement_for(self.stack)

    @property
    def name(self) -> str:
        return self.stack.name

    @property
    def has_images(self) -> bool:
        is_lost = self.session is not None and self.session.project.source_problem is not None
        return not self.origin.is_mask and not is_lost

    @property
    def has_mask(self) -> bool:
        project = self.session and self.session.project
        return bool(project and (project.runs or project.corrections))

    @property
    def needs_tracking(self) -> bool:
        """Whether its masks are finished, and newer than its objects."""
        session = self.session if self.has_mask else None
        return bool(session and not (session.is_unfinished or session.project.has_current_objects))

    @property
    def labels(self) -> TrackedLabels | None:
        """The stored objects, if there are any yet."""
        objects = self.session.project.corrections.objects if self.session else None
        if self.session is None or objects is None:
            return None
        if self._labels is None or objects_of(self._labels) is not objects:
            self._labels = TrackedLabels(objects, self.stack, self.session.stats.transforms)
        return self._labels

    @property
    def channel_names(self) -> tuple[str, ...]:
        """One name for each image layer."""
        stack = self.stack
        count = stack.size("C") * stack.size("S") // self.samples
        named = len(stack.channel_names) == count
        return stack.channel_names if named else tuple(f"channel {c}" for c in range(count))

    @property
    def selectable_channels(self) -> tuple[str, ...]:
        """Colours count as channels in the settings, but are not offered one by one."""
        return self.channel_names if self.samples == 1 else ()

    @property
    def samples(self) -> int:
        """How many of the stack's values one layer shows: 3 or 4 for colour, else 1."""
        return self.stack.size("S") if self.stack.size("S") in (3, 4) else 1

    def started(self) -> EditSession:
        """The session, begun now if there is none. That reads the source, so it may be slow."""
        if self.session is None:
            self.session = EditSession.start(self.stack, report_failed_save, self.origin)
        return self.session

    def follow(self, layer: Layer) -> None:
        """Take over what the user may have changed on the stack's layer."""
        if not self.is_laid_out:
            self.stack = stack_from_layer(*layer.as_layer_data_tuple()[:2])
            return
        self.placement = placement_of(layer)
        self.stack = calibrated(self.stack, shown_axes(self.stack), self.placement)
        tag = tag_of(layer)
        if len(self.channel_names) == 1 and tag and tag.role == "image":
            self.stack = replace(self.stack, name=layer.name)
        if self.session is not None:
            try:
                self.session.project.calibrate(self.stack)
            except StorageError as error:  # Saving elsewhere must stay possible.
                self.session.project.stack = self.stack
                show_warning(str(error))

    def close(self) -> None:
        if self.session is not None:
            self.session.close_or_recover()
            self.session = self._labels = None


@dataclass(frozen=True, eq=False)
class Tag:
    dataset: Dataset
    role: Role
    channel: int = 0
    data: Any = None
    """If given, the tag holds only while the layer shows this very array."""

    def __deepcopy__(self, memo: object) -> "Tag":
        return self


_TAGS: WeakKeyDictionary[Layer, Tag] = WeakKeyDictionary()


def tag_of(layer: Layer) -> Tag | None:
    """A tag arrives in the metadata, and is taken out so that other plugins never see it."""
    if TAG_KEY in layer.metadata:
        set_tag(layer, layer.metadata.pop(TAG_KEY))
    tag = _TAGS.get(layer)
    return tag if tag and (tag.data is None or tag.data is layer.data) else None


def set_tag(layer: Layer, tag: Tag) -> None:
    _TAGS[layer] = tag


def layers_of(everything: Iterable[Layer], dataset: Dataset, *roles: Role) -> list[Layer]:
    tagged = ((layer, tag_of(layer)) for layer in everything)
    return [
        layer
        for layer, tag in tagged
        if tag and tag.dataset is dataset and (not roles or tag.role in roles)
    ]


def layer_of(
    everything: Iterable[Layer], dataset: Dataset, role: Role, channel: int
) -> Layer | None:
    tagged = ((layer, tag_of(layer)) for layer in layers_of(everything, dataset, role))
    return next((layer for layer, tag in tagged if tag and tag.channel == channel), None)


def tag_of_data(data: Any, metadata: dict[str, Any]) -> Tag | None:
    """For napari's writers, which are given a layer's parts."""
    tags = (metadata.get(TAG_KEY), *_TAGS.values())
    return next((tag for tag in tags if tag and tag.data is data), None)
