"""One stack in the viewer, and the tags that identify its layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal
from weakref import WeakKeyDictionary

from napari.layers import Layer
from napari.utils.notifications import show_warning

from napari_decolor.errors import StorageError
from napari_decolor.objects.edits import Edit
from napari_decolor.objects.summary import Observations, size_of_pixel
from napari_decolor.objects.tracked import TrackedLabels, observations_of
from napari_decolor.pipeline.align import Alignment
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
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin, TrackingOptions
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
    "objects",
    "tracks",
    "ids",
    ShapesRole,
]
TRACKED: tuple[Role, ...] = ("objects", "tracks", "ids")
SOLVED: tuple[Role, ...] = ("mask", "background", "residual")
"""The layers that a run changes."""
TAG_KEY = "napari-decolor"


@dataclass(frozen=True, eq=False)
class Tracking:
    labels: TrackedLabels
    options: TrackingOptions
    mask_state: object
    """What the mask was made of; if that has changed, the labels are out of date."""
    earlier_edits: tuple[Sequence[Edit], ...] = ()
    """The labels' edits before each command, for Undo."""

    @cached_property
    def observations(self) -> Observations:
        return observations_of(self.labels)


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
    learned_from: "Dataset | None" = None
    """The imported mask whose corrections this stack's mask was last learned from."""
    tracking: Tracking | None = None
    was_tracked: bool = False
    """A reopened project whose tracks are still to be brought back."""
    learned: object = None
    """The run that Learn last made, and the edits that it learned from."""

    def __post_init__(self) -> None:
        self.placement = self.placement or placement_for(self.stack)

    @property
    def name(self) -> str:
        return self.stack.name

    @property
    def source_role(self) -> Role:
        """The role of the layers that show `stack` itself."""
        return "mask" if self.origin.is_mask else "image"

    @property
    def has_images(self) -> bool:
        is_lost = self.session is not None and self.session.project.source_problem is not None
        return not self.origin.is_mask and not is_lost

    @property
    def has_mask(self) -> bool:
        project = self.session and self.session.project
        return bool(project and (self.origin.is_mask or project.runs or project.corrections))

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

    def mask_state(self) -> object:
        """All that tracks depend on. The pixel size counts only if there is a least size."""
        session, (depth, _, width) = self.started(), self.stack.spacing
        runs = [(run, run.finished) for run in session.project.runs]
        aspect = round(depth / width, 6) if "Z" in self.stack.axes else 1
        least = session.tracking_options.min_size if session.tracking_options else 0
        return session.edits()[0], runs, aspect, least / size_of_pixel(self.stack)[1]

    def has_learned_its_edits(self) -> bool:
        """As far as they are flushed."""
        project = self.started().project
        return bool(project.runs) and self.learned == (project.runs[-1], project.corrections.frames)

    def has_current_tracks(self) -> bool:
        return self.tracking is not None and self.tracking.mask_state == self.mask_state()

    def move_to(self, copy: Project) -> None:
        """Go on in a copy of the project, for which the tracks and what was learned still hold."""
        tracking = self.tracking if self.has_current_tracks() else None
        has_learned = self.has_learned_its_edits()
        self.started().move_to(copy)
        if has_learned:
            self.learned = copy.runs[-1], copy.corrections.frames
        if tracking is not None:
            self.tracking = replace(tracking, mask_state=self.mask_state())

    def follow(self, layer: Layer) -> None:
        """Take over what the user may have changed on the stack's layer."""
        if not self.is_laid_out:
            self.stack = stack_from_layer(*layer.as_layer_data_tuple()[:2])
            return
        self.placement = placement_of(layer)
        self.stack = calibrated(self.stack, shown_axes(self.stack), self.placement)
        tag = tag_of(layer)
        if len(self.channel_names) == 1 and tag and tag.role == self.source_role:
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
            self.session = self.tracking = None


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
