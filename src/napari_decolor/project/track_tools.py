"""The commands on tracks that the dock gives. Each returns what it did."""

from collections.abc import Sequence

from napari_decolor.errors import InputError
from napari_decolor.objects import pointing
from napari_decolor.objects.commands import Draft
from napari_decolor.project.painting import Work
from napari_decolor.project.tools import Point


class SeenApart(InputError):
    """Two tracks that were to be joined are two objects in some frames. It can be forced."""

    def __init__(self, cause: str, first: int, second: int) -> None:
        super().__init__(cause)
        self.ids = first, second


def shown_ids(work: Work, *points: Point) -> list[int]:
    """The ids under the points. A hidden object there is brought back first."""
    for point in points:
        if work.ids_at(point)[0] < 0:
            work.edit_tracks({"action": "restore", "at": [point]})
    return work.ids_at(*points)


def restore(work: Work, point: Point) -> str:
    return f"Brought back object {shown_ids(work, point)[0]}"


def delete(work: Work, ids: Sequence[int]) -> str:
    work.edit_tracks(pointing.delete_record(work.objects, ids))
    return f"Deleted {_named(ids)}"


def delete_in_frame(work: Work, point: Point) -> str:
    (label,) = shown_ids(work, point)
    work.edit_tracks({"action": "delete", "at": [point], "frames": [[point[0]] * 2]})
    return f"Deleted object {label} in frame {point[0]}"


def join(work: Work, ids: Sequence[int], force: bool = False, across_time: bool = False) -> str:
    """`across_time` says that one is meant to continue the other, and not to be a part of it."""
    first, *others = pointing.in_order_of_start(work.objects, ids)
    for label in others or [first]:
        record = pointing.join_record(work.objects, first, label)
        doubt = None if force else pointing.doubt_about_joining(work.objects, first, label)
        if across_time and (count := len(pointing.shared_frames(work.objects, first, label))):
            doubt = doubt or f"Objects {first} and {label} are both in {count} of the frames."
        if doubt:
            raise SeenApart(doubt, first, label)
        work.edit_tracks(record)
    return f"Joined {_named(others)} to {first}"


def split(work: Work, label: int, t: int) -> str:
    work.edit_tracks(record := pointing.split_record(work.objects, label, t))
    return f"Object {label} is {record['id']} from frame {t} on"


def swap(work: Work, ids: Sequence[int], t: int) -> str:
    first, second = ids
    work.edit_tracks(pointing.swap_record(work.objects, first, second, t))
    return f"Swapped {first} and {second} from frame {t} on"


def set_mother(work: Work, daughter: Point, mother: Point | None) -> str:
    if mother is None:
        (child,) = shown_ids(work, daughter)
        if child not in work.objects.lineage():
            raise InputError(f"Object {child} has no mother.")
        work.edit_tracks(pointing.parent_record(work.objects, [child], None))
        return f"Object {child} has no mother now"
    child, parent = shown_ids(work, daughter, mother)
    # A track that is there already where the mother was clicked is the daughter only from here on.
    if Draft(work.objects).frames_of(child)[0] <= mother[0] < daughter[0]:
        split(work, child, daughter[0])
        (child,) = work.ids_at(daughter)
    work.edit_tracks(pointing.parent_record(work.objects, [child], parent))
    daughters = [label for label, own in work.objects.lineage().items() if own == parent]
    return f"Object {parent} is the mother of {' and '.join(map(str, daughters))}"


def set_class(work: Work, ids: Sequence[int], name: str | None) -> str:
    work.edit_tracks(pointing.class_record(work.objects, ids, name))
    return f"Gave {_named(ids)} {'no class' if name is None else f'the class {name.strip()}'}"


def rename_class(work: Work, old: str, new: str | None) -> str:
    work.edit_tracks(pointing.rename_record(work.objects, old, new))
    return f"Removed the class {old}" if new is None else f"Renamed the class {old} to {new}"


def _named(ids: Sequence[int]) -> str:
    return f"object {ids[0]}" if len(ids) == 1 else f"{len(ids):,} objects"
