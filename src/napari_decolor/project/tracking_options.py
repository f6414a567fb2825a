"""tracking.json: the options that a project's mask was last tracked with in napari."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, ValidationError

from napari_decolor.errors import StorageError
from napari_decolor.files import read_text, write_json

TRACKING_FILE = "tracking.json"


class TrackingOptions(BaseModel):
    """The keyword arguments of `track` that the dock offers."""

    model_config = ConfigDict(frozen=True)

    split_touching: bool = False
    divisions: bool = False
    max_distance: PositiveInt | None = None
    max_gap: NonNegativeInt | None = 5

    def save(self, folder: Path) -> None:
        write_json(folder / TRACKING_FILE, self.model_dump())

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        file = folder / TRACKING_FILE
        try:
            return cls.model_validate_json(read_text(file)) if file.exists() else None
        except ValidationError as error:
            raise StorageError(
                f"{file} is damaged. Tracking again in napari replaces it; or delete it."
            ) from error
