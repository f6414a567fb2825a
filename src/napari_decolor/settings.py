"""The one settings model behind the form, the command's flags and the saved file."""

import difflib
import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PositiveInt,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    field_validator,
)

from napari_decolor.errors import InputError, warn
from napari_decolor.files import PathLike, read_text, write_json
from napari_decolor.regions import REGIONS, Polygon, RegionName, polygons_of

SETTINGS_VERSION = 1

Method = Literal["adaptive", "paper"]
MotionModel = Literal["none", "translation", "rigid", "similarity", "affine", "projective"]
Motion = Literal["auto", MotionModel]
Polarity = Literal["either", "brighter", "darker"]

MOTION_MODELS: tuple[MotionModel, ...] = get_args(MotionModel)
"""From the simplest to the richest."""

PAPER_SMOOTHNESS = 5.0

_DRAWN_ON = "drawn_on"
_Sizes = dict[RegionName, tuple[PositiveInt, PositiveInt]]


class Settings(BaseModel):
    """Everything that decides a mask. None means that the value is chosen from the data.

    Parameters
    ----------
    **values
        Any fields by name. `Settings.model_fields` describes each; a bad one raises `InputError`.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> settings = nd.Settings(polarity="brighter", smallest_object=20)
    >>> nd.segment("sample_data/cells.tif", settings=settings).settings.smallest_object
    20
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sensitivity: float = Field(
        1.0,
        ge=0.05,
        le=20,
        title="Sensitivity",
        description="Raise it to find fainter objects; lower it if background gets marked.",
    )
    smallest_object: int = Field(
        0,
        ge=0,
        title="Smallest object",
        description="Objects with fewer pixels than this are dropped from each frame.",
    )
    polarity: Polarity = Field(
        "either",
        title="Objects are",
        description="Whether objects are brighter or darker than the background, or either.",
    )
    motion: Motion = Field(
        "auto",
        title="Camera motion",
        description="How the camera or stage moves; auto picks the simplest model that fits.",
    )
    method: Method = Field(
        "adaptive",
        title="Method",
        description="adaptive is more accurate on most footage; paper is DECOLOR as published.",
    )
    background_complexity: int | None = Field(
        None,
        ge=1,
        le=100,
        title="Background complexity",
        description="How many independent ways the background can change (the paper's K). "
        "Lower it if slow objects vanish; raise it if changing light gets marked.",
    )
    smoothness: float = Field(
        PAPER_SMOOTHNESS,
        ge=0,
        le=100,
        title="Smoothness",
        description="The cost of an outline (the paper's λ). Raise it for solid shapes and "
        "fewer specks; lower it to keep small or thin objects.",
    )
    temporal_smoothness: float = Field(
        0.0,
        ge=0,
        le=100,
        title="Temporal smoothness",
        description="The cost of a pixel changing between frames, on the scale of smoothness. "
        "Steadies the masks of slow objects, but takes several times longer.",
    )
    remove_shadows: bool = Field(
        True,
        title="Remove shadows",
        description="Leave cast shadows out of the mask. Needs the adaptive method.",
    )
    ignore: tuple[Polygon, ...] = Field(
        (),
        title="Region to ignore",
        description="Polygons of (y, x) corners in which nothing is marked, in any frame.",
    )
    inside: tuple[Polygon, ...] = Field(
        (),
        title="Only inside",
        description="Polygons of (y, x) corners, such as an arena or a well, outside which "
        "nothing is marked.",
    )
    channels: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] | None = (
        Field(
            None,
            title="Channels",
            description="The channels to segment together, counted from 0; all by default.",
        )
    )
    plane_by_plane: bool = Field(
        False,
        title="Plane by plane",
        description="Segment each Z plane as its own sequence, instead of whole volumes.",
    )
    reference_frame: int | None = Field(
        None,
        ge=0,
        title="Reference frame",
        description="The frame that the others are aligned to; the middle one by default.",
    )
    memory_gb: float = Field(
        1.5,
        gt=0,
        title="Memory budget (GB)",
        description="Longer stacks are solved in windows over time that fit this much memory.",
    )
    window: int | None = Field(
        None,
        ge=3,
        title="Frames per window",
        description="How many frames are solved together; by default set by the memory budget.",
    )

    _drawn_on: dict[str, tuple[int, ...]] = PrivateAttr(default_factory=dict)
    """The (Y, X) size of the frames that each region was drawn on, where that is known."""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error)) from None
        self._note_sizes({n: values[n].shape for n in REGIONS if _is_image(values.get(n))})

    def __eq__(self, other: object) -> bool:
        """Where a region was drawn does not change the mask, so it is not compared."""
        return isinstance(other, Settings) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def _note_sizes(self, sizes: Mapping[Any, Sequence[int]]) -> None:
        new = {name: tuple(size) for name, size in sizes.items() if getattr(self, name)}
        self._drawn_on = new | self._drawn_on

    @field_validator(*REGIONS, mode="before")
    @classmethod
    def _accept_an_image(cls, region: Any) -> Any:
        if region is None:
            return ()
        if _is_image(region):
            return polygons_of(region != 0)
        is_corners = isinstance(region, np.ndarray) and region.ndim == 2
        return (region.tolist(),) if is_corners else region

    @field_validator("channels", mode="before")
    @classmethod
    def _accept_one_channel(cls, channels: Any) -> Any:
        return (channels,) if isinstance(channels, int | np.integer) else channels

    def replace(self, **changes: Any) -> Self:
        """Make a validated copy with some values changed.

        Parameters
        ----------
        **changes
            New values by the fields' names.

        Returns
        -------
        Settings

        Examples
        --------
        >>> import napari_decolor as nd
        >>> nd.Settings().replace(sensitivity=2).sensitivity
        2.0
        """
        copy = type(self)(**{**dict(self), **changes})
        kept = [name for name in self._drawn_on if getattr(copy, name) == getattr(self, name)]
        copy._note_sizes({name: self._drawn_on[name] for name in kept})  # noqa: SLF001
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with the format's version."""
        values = {"version": SETTINGS_VERSION, **self.model_dump(mode="json")}
        sizes = {name: list(size) for name, size in self._drawn_on.items()}
        return values | {_DRAWN_ON: sizes} if sizes else values

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The reverse of `to_dict`; a missing key takes its default."""
        values = dict(saved)
        version = values.pop("version", SETTINGS_VERSION)
        if version not in (SETTINGS_VERSION, str(SETTINGS_VERSION)):
            raise InputError(
                f"The settings have version {version!r}, and this release reads version "
                f"{SETTINGS_VERSION}. Upgrade napari-decolor."
            )
        sizes = values.pop(_DRAWN_ON, {})
        settings = cls(**values)
        try:
            settings._note_sizes(TypeAdapter(_Sizes).validate_python(sizes) if sizes else {})
        except ValidationError:
            raise InputError(
                f'{_DRAWN_ON} cannot be {sizes!r}. It should be like {{"inside": [240, 320]}}.'
            ) from None
        return settings

    def save(self, path: PathLike) -> None:
        """Write the settings as JSON.

        Parameters
        ----------
        path
            The file to write or replace.

        Examples
        --------
        >>> import napari_decolor as nd
        >>> nd.Settings(smoothness=2).save("lab.json")
        """
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`, or by hand.

        Parameters
        ----------
        path
            A JSON file. Settings that it leaves out take their defaults.

        Returns
        -------
        Settings

        Examples
        --------
        >>> import napari_decolor as nd
        >>> nd.Settings(smoothness=2).save("lab.json")
        >>> nd.Settings.load("lab.json").smoothness
        2.0
        """
        try:
            saved = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}).") from None
        if not isinstance(saved, dict):
            raise InputError(f'{path} should hold settings by name, like {{"smoothness": 2}}.')
        try:
            return cls.from_dict(saved)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


BASIC_SETTINGS = ("sensitivity", "smallest_object", "polarity", "motion")
"""Shown at once in the form; the others are folded away."""

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "people and vehicles": {"smallest_object": 20},
    "fluorescent cells": {"polarity": "brighter", "remove_shadows": False},
    "bright-field": {"remove_shadows": False},
    "small particles": {"smoothness": 1.0, "remove_shadows": False},
    "animals in an arena": {"motion": "none", "background_complexity": 1, "smoothness": 2.5},
}
"""Changes to the defaults that suit a kind of footage."""


def with_frame_size(settings: Settings, shape: Sequence[int]) -> Settings:
    """Regions that do not say what they were drawn on count as drawn on frames of this (Y, X)."""
    saved = settings.to_dict()
    sizes = dict.fromkeys(REGIONS, shape) | saved.get(_DRAWN_ON, {})
    return Settings.from_dict(saved | {_DRAWN_ON: sizes})


def warn_of_other_frame_size(settings: Settings, shape: Sequence[int]) -> None:
    """Regions are not scaled, since the frames may as well be cropped or show another view."""
    for name, (height, width) in settings.to_dict().get(_DRAWN_ON, {}).items():
        if (height, width) != tuple(shape):
            warn(
                f'The region "{Settings.model_fields[name].title}" ({name}) was drawn on frames '
                f"of {width}×{height} pixels, but these have {shape[1]}×{shape[0]}. It is not "
                "scaled, so objects may be lost. Draw it again on this recording."
            )


def _is_image(region: Any) -> bool:
    """As opposed to a table of corners."""
    is_table = isinstance(region, np.ndarray) and region.ndim == 2
    return is_table and (region.shape[1] != 2 or region.dtype == bool)


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    name = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name, Settings.model_fields, n=1)
        known = ", ".join(Settings.model_fields)
        hint = f"Did you mean {close[0]!r}?" if close else f"The settings are {known}."
        return f"Unknown setting {name!r}. {hint}"
    rule = problem["msg"].replace("Input should", "It should")
    return f"The setting {name} cannot be {problem['input']!r}. {rule}."
