"""The preconditions of commands. Each returns why it is not met, or None."""

from collections.abc import Callable, Iterable

from napari_decolor.plugin.controller import Controller

Precondition = Callable[[Controller], str | None]


def first_unmet(controller: Controller, preconditions: Iterable[Precondition]) -> str | None:
    return next(filter(None, (need(controller) for need in preconditions)), None)


def idle(controller: Controller) -> str | None:
    task = controller.runner.active
    return f"{task.title} is under way. Wait for it, or cancel it." if task else None


def stack(controller: Controller) -> str | None:
    return "Open a stack first." if controller.current is None else None


def images(controller: Controller) -> str | None:
    if controller.current is None:
        return "Open a stack first."
    return None if controller.current.has_images else "There are no images. Open or locate them."


def no_session(controller: Controller) -> str | None:
    has_work = controller.session is not None
    return "The axes are fixed once there is a mask. Open the stack again." if has_work else None


def mask(controller: Controller) -> str | None:
    has_mask = controller.current is not None and controller.current.has_mask
    return None if has_mask else "There is no mask yet. Segment a stack, or open a mask."


def exportable(controller: Controller) -> str | None:
    return None if controller.current and controller.current.alignment else mask(controller)


def finished_frame(controller: Controller) -> str | None:
    dataset = controller.current
    if dataset is not None and not controller.view.shows_one_frame(dataset):
        return f"No single frame of {dataset.name} is in view. Go to one, with time on a slider."
    if dataset is None or dataset.session is None:
        return mask(controller)
    t, session = controller.frame(dataset), dataset.session
    if t in session.editor.drafts or session.project.history.newest(t) is None:
        return "This frame's mask is not finished yet."
    return None


def view_2d(controller: Controller) -> str | None:
    return (
        None
        if controller.viewer.dims.ndisplay == 2
        else "Switch to the 2D view to point at objects."
    )


def finished_run(controller: Controller) -> str | None:
    session = controller.session
    return "Resume segmenting first." if session and session.is_unfinished else mask(controller)


def corrections(controller: Controller) -> str | None:
    """Imported labels may be the examples themselves."""
    session = controller.session
    if (
        session is None
        or session.project.corrections.frames
        or not session.project.history.solved.runs
    ):
        return mask(controller)
    return "There is nothing to learn from yet. Correct or check a frame."


def learned_run(controller: Controller) -> str | None:
    session = controller.session
    return None if session and len(session.project.runs) > 1 else "Nothing has been learned yet."


def alignment(controller: Controller) -> str | None:
    is_aligned = any(dataset.alignment for dataset in controller.datasets)
    return None if is_aligned else "Align a stack first."


def objects(controller: Controller) -> str | None:
    has_objects = controller.current is not None and controller.current.labels is not None
    return None if has_objects else mask(controller) or "There are no tracks yet. Press Track."
