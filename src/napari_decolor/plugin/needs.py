"""What a command needs. Each check returns why it cannot run now, or None if it can."""

from collections.abc import Callable, Iterable

from napari_decolor.plugin.workbench import Workbench

Need = Callable[[Workbench], str | None]


def first_unmet(bench: Workbench, needs: Iterable[Need]) -> str | None:
    return next(filter(None, (need(bench) for need in needs)), None)


def idle(bench: Workbench) -> str | None:
    task = bench.runner.active
    return f"{task.title} is under way. Wait for it, or cancel it." if task else None


def images(bench: Workbench) -> str | None:
    if bench.current is None:
        return "Open a stack first."
    if bench.current.origin.is_mask:
        return "This is an imported mask. Choose a stack of images at the top."
    return None if bench.current.has_images else "The images are missing. Locate them first."


def untouched(bench: Workbench) -> str | None:
    has_work = bench.session is not None
    return "The axes are fixed once there is a mask. Open the stack again." if has_work else None


def project(bench: Workbench) -> str | None:
    if bench.current is None:
        return "Open a stack first."
    return "An imported mask is saved by exporting it." if bench.current.origin.is_mask else None


def mask(bench: Workbench) -> str | None:
    has_mask = bench.current is not None and bench.current.has_mask
    return None if has_mask else "There is no mask yet. Segment a stack, or open a mask."


def exportable(bench: Workbench) -> str | None:
    return None if bench.current and bench.current.alignment else mask(bench)


def settled_frame(bench: Workbench) -> str | None:
    dataset = bench.current
    if dataset is not None and not bench.view.shows_one_frame(dataset):
        return f"No single frame of {dataset.name} is in view. Go to one, with time on a slider."
    if dataset is None or dataset.session is None or dataset.origin.is_mask:
        return mask(bench)
    t, session = bench.frame(dataset), dataset.session
    if t in session.drafts or session.project.layers.newest(t) is None:
        return "This frame's mask is not finished yet."
    return None


def flat_view(bench: Workbench) -> str | None:
    return None if bench.viewer.dims.ndisplay == 2 else "Switch to the 2D view to point at objects."


def finished_run(bench: Workbench) -> str | None:
    session = bench.session
    return "Resume segmenting first." if session and session.is_unfinished else mask(bench)


def corrections(bench: Workbench) -> str | None:
    session = bench.session
    if session is None or session.origin.is_mask or session.has_edits:
        return mask(bench)
    if bench.current and bench.current.learned_from in bench.datasets:
        return None
    return "There is nothing to learn from yet. Correct, scribble on or check a frame."


def doubt(bench: Workbench) -> str | None:
    is_imported = bench.current is not None and bench.current.origin.is_mask
    return "An imported mask has no measure of doubt." if is_imported else mask(bench)


def lesson(bench: Workbench) -> str | None:
    session = bench.session
    return None if session and len(session.project.runs) > 1 else "Nothing has been learned yet."


def alignment(bench: Workbench) -> str | None:
    is_aligned = any(dataset.alignment for dataset in bench.datasets)
    return None if is_aligned else "Align a stack first."


def tracking(bench: Workbench) -> str | None:
    return None if bench.current and bench.current.tracking else "Track the mask first."


def track_edit(bench: Workbench) -> str | None:
    session = bench.session
    has_edits = session is not None and session.project.corrections.track_edits
    return None if has_edits else "No track has been joined or split."
