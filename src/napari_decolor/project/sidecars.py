"""Small optional files beside the manifest."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, ValidationError

from napari_decolor.errors import StorageError
from napari_decolor.files import read_text, write_json

_ORIGIN_FILE = "origin.json"
TRACKING_FILE = "tracking.json"


@dataclass(frozen=True)
class Origin:
    """What is known of a project's stack, beyond its manifest."""

    is_mask: bool = False
    """The stack is labels from another tool, so the project has no images."""
    reader: str | None = None
    """The napari plugin that read the stack from `path`, if it was not this one."""
    path: str | None = None
    channel_names: Sequence[str] = ()
    """Those of a stack that has no file."""

    def save(self, folder: Path) -> None:
        if self != Origin() or (folder / _ORIGIN_FILE).exists():
            write_json(folder / _ORIGIN_FILE, asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Origin":
        file = folder / _ORIGIN_FILE
        try:
            return cls(**json.loads(read_text(file))) if file.exists() else cls()
        except (ValueError, TypeError) as error:
            raise StorageError(f"{file} is damaged ({error}). Restore or delete it.") from error


class _TrackingOptions(BaseModel):
    split_touching: bool = False
    divisions: bool = False
    max_distance: PositiveInt | None = None
    max_gap: NonNegativeInt | None = None
    min_length: PositiveInt | None = None
    min_size: float = Field(default=0, ge=0, allow_inf_nan=False)
    count: PositiveInt | None = None


def read_tracking_options(folder: Path) -> dict[str, Any] | None:
    """Those that a project of format 2 was last tracked with in napari."""
    if not (file := folder / TRACKING_FILE).exists():
        return None
    try:
        return _TrackingOptions.model_validate_json(read_text(file)).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join([*map(str, first["loc"]), first["msg"]])
        raise StorageError(f"{file} is damaged ({cause}). Restore or delete it.") from error
