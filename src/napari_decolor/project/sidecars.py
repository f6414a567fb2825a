"""Small optional files beside the manifest: what the viewer showed, and where edits came from."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, ValidationError

from napari_decolor.errors import StorageError
from napari_decolor.files import read_text, write_json

_ORIGIN_FILE = "origin.json"
TRACKING_FILE = "tracking.json"
IMPORTS_FILE = "imported.json"


@dataclass(frozen=True)
class Origin:
    """What a viewer knows of a project's stack, beyond its manifest."""

    is_mask: bool = False
    """The stack is a mask from elsewhere, which the edits apply to."""
    reader: str | None = None
    """The napari plugin that read the stack from `path`, if it was not this one."""
    path: str | None = None
    channel_names: Sequence[str] = ()
    """Those of a stack that has no file."""

    def save(self, folder: Path) -> None:
        if self != Origin():
            write_json(folder / _ORIGIN_FILE, asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Origin":
        file = folder / _ORIGIN_FILE
        try:
            return cls(**json.loads(read_text(file))) if file.exists() else cls()
        except (ValueError, TypeError) as error:
            raise StorageError(f"{file} is damaged ({error}). Restore or delete it.") from error


class TrackingOptions(BaseModel):
    """The keyword arguments of `track` that a mask was last tracked with in napari."""

    model_config = ConfigDict(frozen=True)

    split_touching: bool = False
    divisions: bool = False
    max_distance: PositiveInt | None = None
    max_gap: NonNegativeInt | None = None
    min_length: PositiveInt | None = None
    min_size: float = Field(default=0, ge=0, allow_inf_nan=False)
    count: PositiveInt | None = None

    def save(self, folder: Path) -> None:
        write_json(folder / TRACKING_FILE, self.model_dump())

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        file = folder / TRACKING_FILE
        try:
            return cls.model_validate_json(read_text(file)) if file.exists() else None
        except ValidationError as error:
            first = error.errors()[0]
            cause = ": ".join([*map(str, first["loc"]), first["msg"]])
            raise StorageError(
                f"{file} is damaged ({cause}). Tracking again in napari replaces it; or delete it."
            ) from error
