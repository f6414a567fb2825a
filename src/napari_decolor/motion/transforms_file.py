"""Transforms as CSV: a row for each frame, with its matrix's nine entries row by row."""

import csv
import math
from typing import Any

import numpy as np

from napari_decolor.arrays import Matrices
from napari_decolor.errors import InputError
from napari_decolor.files import PathLike, read_text, write_atomically

_COLUMNS = ("frame", *(f"m{row}{column}" for row in range(3) for column in range(3)))


def save_transforms(transforms: Matrices, path: PathLike) -> None:
    """Write (T, 3, 3) matrices with every digit, so that they load back exactly."""
    rows = [(t, *matrix.ravel().tolist()) for t, matrix in enumerate(transforms)]
    text = "".join(",".join(map(str, row)) + "\n" for row in [_COLUMNS, *rows])
    write_atomically(path, text.encode())


def load_transforms(path: PathLike) -> Matrices:
    """Read a file written by `save_transforms`, perhaps by way of a spreadsheet."""
    lines = read_text(path).split("\n")
    start, delimiter, columns = _find_header(lines, path)
    decimal_mark = "," if delimiter == ";" else "."  # as spreadsheets pair them
    matrices: dict[float, list[float]] = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or line.lstrip().startswith("#"):
            continue
        where = f"{path}, line {number}"
        if len(cells) <= max(columns) or any(cells[len(_cells(lines[start], delimiter)) :]):
            raise InputError(f"{where}: its {len(cells)} values do not match the header.")
        frame, *entries = (_number(cells[column], decimal_mark, where) for column in columns)
        if frame in matrices:
            raise InputError(f"{where}: frame {frame:g} comes twice.")
        matrices[frame] = entries
    for t in range(max(len(matrices), 1)):
        if t not in matrices:
            raise InputError(f"{path} has no row for frame {t}. Frames are counted from 0.")
    return np.array([matrices[t] for t in range(len(matrices))]).reshape(-1, 3, 3)


def checked_transforms(transforms: Any, count: int) -> Matrices:
    """A copy as (count, 3, 3) floats, or an error that says why there is none."""
    try:
        matrices = np.array(transforms, np.float64)
    except (TypeError, ValueError):
        raise InputError("transforms should be a (T, 3, 3) array, or a saved file.") from None
    if matrices.shape[1:] != (3, 3):
        raise InputError(f"transforms should have the shape (T, 3, 3), not {matrices.shape}.")
    if len(matrices) != count:
        raise InputError(f"There are {len(matrices)} transforms, but the stack has {count} frames.")
    for t, matrix in enumerate(matrices):
        if not np.isfinite(matrix).all() or matrix[2, 2] == 0 or np.linalg.det(matrix) == 0:
            raise InputError(f"Frame {t}'s transform is not invertible: {matrix.tolist()}.")
    return matrices / matrices[:, 2:, 2:]


def _find_header(lines: list[str], path: PathLike) -> tuple[int, str, list[int]]:
    for index, line in enumerate(lines):
        for delimiter in ",;\t|":
            names = [cell.lower() for cell in _cells(line, delimiter)]
            if all(names.count(name) == 1 for name in _COLUMNS):
                return index, delimiter, [names.index(name) for name in _COLUMNS]
    raise InputError(f"{path} is not a transforms file: it lacks the header {','.join(_COLUMNS)}.")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _number(cell: str, decimal_mark: str, where: str) -> float:
    try:
        value = float(cell.replace("−", "-").replace(decimal_mark, "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {cell[:40]!r} is not a number. Write numbers like -1234.5.")
    return value
