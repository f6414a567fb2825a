"""Tracking again, and the tools that mend tracks."""

from collections.abc import Callable, Sequence
from functools import partial

from napari_decolor.errors import InputError
from napari_decolor.pipeline.track import Options
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.learn import learn_first
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.tracking import update_objects
from napari_decolor.project import tools, track_tools
from napari_decolor.project.painting import Work
from napari_decolor.project.tools import Point
from napari_decolor.project.track_tools import SeenApart, shown_ids

JOIN, SWAP, MOTHER = "Join", "Swap", "Mother"

Ask = Callable[[str, Sequence[str]], str | None]
"""Gives the answer that the user chooses, or None."""


def track_current(controller: Controller, options: Options) -> None:
    """Link all objects again, but for the links that the user has made."""
    if learn_first(controller, partial(track_current, controller, options)):
        return
    dataset = controller.prepare_current()
    dataset.tracking_options = options
    warn_of_unapplied_region(controller, dataset)

    def done(summary: str) -> None:
        controller.show(layers.tracks(dataset))
        controller.show(layers.mask(dataset, dataset.started()))
        controller.show_mask(dataset)
        controller.say(summary)

    controller.run("Tracking", dataset, partial(update_objects, dataset, relink=True), done)


class TrackTools:
    """Each use is one step of undo. With Shift, Delete, Join and Break change only one frame."""

    def __init__(self, controller: Controller, corrector: Corrector, ask: Ask) -> None:
        self._controller, self._corrector, self._ask = controller, corrector, ask
        self._review = TrackReview.of(controller)

    def click(self, point: Point, adds: bool) -> None:
        """With no tool, a click selects an object, or brings a grey one back."""
        label = int(self._corrector.mask_layer().data[point])
        if not label and self._is_grey(point):
            self._edit(partial(track_tools.restore, point=point))
            label = int(self._corrector.mask_layer().data[point])
        self._review.select(sorted(({label} - {0}) ^ set(self._review.selected if adds else ())))

    def delete_at(self, point: Point) -> None:
        tools.object_at(self._corrector.mask_layer().data[point[0]], point)  # or it says why not
        if self._controller.picker.with_shift:
            self._edit(partial(track_tools.delete_in_frame, point=point))
        else:
            self._edit(lambda work: track_tools.delete(work, shown_ids(work, point)))

    def delete(self, ids: Sequence[int]) -> None:
        self._edit(partial(track_tools.delete, ids=ids))

    def break_at(self, point: Point) -> None:
        self._check(point)
        if self._controller.picker.with_shift:
            changes = list(tools.detach(self._corrector.mask_layer().data, point))
            self._corrector.edit("Made that part an object", lambda work: work.paint(changes))
        else:
            self._edit(lambda work: track_tools.split(work, shown_ids(work, point)[0], point[0]))

    def start_joining(self) -> None:
        prompts = "Click an object to join.", "Now click the other, in any frame."
        self._ask_for_pair(JOIN, *prompts, self.join_at)

    def join_at(self, first: Point, second: Point) -> None:
        if self._controller.picker.with_shift:
            changes = list(tools.merge(self._corrector.mask_layer().data, first, second))
            self._corrector.edit("Joined in this frame", lambda work: work.paint(changes))
        else:
            t, across_time = max(first[0], second[0]), first[0] != second[0]
            self._join(lambda work: shown_ids(work, first, second), t, across_time)

    def join(self, ids: Sequence[int]) -> None:
        self._join(lambda _: ids, self._controller.frame(self._controller.prepare_current()), False)

    def start_swapping(self) -> None:
        prompts = "Click one of two objects, in their first wrong frame.", "Now click the other."
        self._ask_for_pair(SWAP, *prompts, self.swap_at)

    def swap_at(self, first: Point, second: Point) -> None:
        t = max(first[0], second[0])
        self._edit(lambda work: track_tools.swap(work, shown_ids(work, first, second), t))

    def start_mothering(self) -> None:
        def mother_clicked(mother: Point) -> None:
            self._check(mother)
            if self._controller.picker.with_shift:
                self.mother_at(None, mother)
            else:
                self._select_at(mother)
                self._corrector.at_click(
                    "Now click a daughter.", partial(daughter_clicked, mother), MOTHER
                )

        def daughter_clicked(mother: Point, daughter: Point) -> None:
            self._check(daughter)
            self.start_mothering()
            self.mother_at(mother, daughter)
            labels, status = self._review.labels, self._controller.status
            assert labels is not None
            if [*labels.parents.values()].count(labels.parents[int(labels[daughter])]) < 2:
                again = partial(daughter_clicked, mother)
                self._corrector.at_click("Now click the other daughter.", again, MOTHER)
                self._controller.say(status)

        prompt = "Click a mother. Or Shift-click a daughter to remove its mother."
        self._corrector.at_click(prompt, mother_clicked, MOTHER)

    def mother_at(self, mother: Point | None, daughter: Point) -> None:
        self._edit(partial(track_tools.set_mother, daughter=daughter, mother=mother))

    def assign(self, ids: Sequence[int], name: str | None) -> None:
        self._edit(partial(track_tools.set_class, ids=ids, name=name))

    def accept(self) -> None:
        """The suggestions for the selected tracks, or all if those have none."""
        assert self._review.labels is not None
        edits = self._review.labels.accept_edits(self._review.selected_suggestions or None)

        def command(work: Work) -> None:
            for edit in edits:
                work.edit_tracks(edit)

        self._corrector.edit("Accepted the suggested classes", command)

    def rename_class(self, old: str, new: str | None) -> None:
        self._edit(partial(track_tools.rename_class, old=old, new=new))

    def _edit(self, command: Callable[[Work], str]) -> None:
        self._corrector.edit("", command)

    def _join(self, ids_in: Callable[[Work], Sequence[int]], t: int, across_time: bool) -> None:
        try:
            self._edit(lambda work: track_tools.join(work, ids_in(work), across_time=across_time))
        except SeenApart as doubt:
            swap, join = f"Swap from frame {t} on", "Join anyway"
            answer = self._ask(f"{doubt} Did you mean to swap their ids?", (swap, join))
            if answer == swap:
                self._edit(partial(_swap, ids_in, doubt.ids, t))
            elif answer == join:
                self._edit(lambda work: track_tools.join(work, ids_in(work), force=True))

    def _ask_for_pair(
        self, tool: str, first: str, second: str, command: Callable[[Point, Point], None]
    ) -> None:
        def first_clicked(one: Point) -> None:
            self._check(one)
            self._select_at(one)
            self._corrector.at_click(second, partial(second_clicked, one), tool)

        def second_clicked(one: Point, other: Point) -> None:
            self._check(other)
            self._ask_for_pair(tool, first, second, command)
            self._review.select(())
            command(one, other)

        self._corrector.at_click(first, first_clicked, tool)

    def _select_at(self, point: Point) -> None:
        self._review.select({int(self._corrector.mask_layer().data[point])} - {0})

    def _check(self, point: Point) -> None:
        if not (self._corrector.mask_layer().data[point] or self._is_grey(point)):
            raise InputError("There is no object under the cursor. Point at one.")

    def _is_grey(self, point: Point) -> bool:
        grey = self._controller.layer(self._controller.prepare_current(), "left out")
        return bool(grey is not None and grey.visible and grey.data[point])


def _swap(ids_in: Callable[[Work], Sequence[int]], pair: Sequence[int], t: int, work: Work) -> str:
    ids_in(work)  # which brings grey objects back, as for the join
    return track_tools.swap(work, pair, t)
