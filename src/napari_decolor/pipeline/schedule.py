"""Plans a run's windows, solves them here or on a dask cluster, and stores them."""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

import dask
import numpy as np

from napari_decolor.arrays import Array, loaded_distributed
from napari_decolor.errors import DecolorError, warn
from napari_decolor.pipeline.flow_warning import warn_of_flow
from napari_decolor.pipeline.jobs import WindowJob, job_for, solve_window
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Kind, Plan, Run, current_revision
from napari_decolor.settings import Settings
from napari_decolor.solver.budget import fit_to_budget
from napari_decolor.solver.clip import WindowResult
from napari_decolor.stack import Stack
from napari_decolor.threads import set_cores
from napari_decolor.windows import Window, split_into_windows

OnWindow = Callable[[Window], None]
Results = Generator[tuple[Window, WindowResult], None, None]

_POLL_SECONDS = 0.1


def new_plan(kind: Kind, stack: Stack, settings: Settings) -> Plan:
    """Choose the windows and the reduction that fit the memory budget."""
    frames = stack.with_gaps().to_frames()
    factor, length = fit_to_budget(frames.shape[1:], frames.itemsize, settings)
    windows = split_into_windows(len(frames), settings.window or length)
    return Plan(kind, settings, windows, revision=current_revision(settings), reduction=factor)


def run_plan(
    project: Project,
    plan: Plan,
    monitor: Monitor,
    *,
    resume: bool = True,
    on_window: OnWindow | None = None,
    first_frame: int = 0,
    fitted: dict[Window, WindowJob] | None = None,
) -> None:
    """Solve and store the plan's pending windows, from the one that holds `first_frame` on.

    Without `resume`, the run in force is replaced even if it has this plan. Jobs that have been
    through `fit_window` are taken out of `fitted`, so that their frames are freed once solved.
    """

    def store(window: Window, result: WindowResult) -> None:
        run.add(run.plan.windows.index(window), result)
        project.publish(run)
        if on_window is not None:
            on_window(window)

    with project.locked():
        run = _run_for(project, plan, resume)
        nearest = run.plan.window_of(first_frame)
        pending = sorted(run.pending, key=lambda index: (index < nearest, index))
        stack, edits = project.stack.with_gaps(), project.corrections.frames
        jobs = [job_for(stack, plan, run.plan.windows[index], edits) for index in pending]
        if fitted:
            if jobs and jobs[0].window in fitted:
                jobs[0] = replace(fitted[jobs[0].window], classifier=plan.classifier)
            fitted.clear()
        monitor = replace(monitor, frame_in_view=first_frame)
        remaining = monitor.part(len(run.finished) / len(run.plan.windows), 1)
        if (client := _active_client()) is None:
            results = _solve_here(jobs, remaining)
        else:
            results = _solve_on_cluster(client, jobs, project.stack, remaining)
        # A window is stored while the next is read, since neither keeps all cores busy.
        with project.showing(run), closing(results), ThreadPoolExecutor(1) as writer:
            stored = writer.submit(lambda: None)
            try:
                for window, result in results:
                    stored.result()
                    stored = writer.submit(store, window, result)
                    del result  # before the next window is solved
            finally:
                stored.result()
        project.publish(run)  # it may have been killed just after its last window
        if pending and plan.kind == "segmented":
            warn_of_flow(stack, run)
    if monitor.progress is not None:
        monitor.progress(1.0, "Finished")


def _run_for(project: Project, plan: Plan, resume: bool) -> Run:
    """The run that was begun for this plan, if it can be carried on; else a new one."""
    run, stack = project.run_for(plan), project.stack
    if run is not None and run.pending and run.plan.is_outdated:
        warn(
            f"The unfinished run for {stack.name} was begun by another release, whose method "
            "differs. It starts afresh, so that all masks come from one method."
        )
    elif run is not None and run in project.unfinished:
        run.drop_damaged(project.history.shape[1:4])  # or a damaged run would replace a sound one
        return run
    elif run is not None and resume:
        return run
    return project.new_run(plan, must_spill(stack, plan))


def must_spill(stack: Stack, plan: Plan) -> bool:
    """Whether masks and backgrounds would take so much memory that they go to temporary files."""
    voxels, basis = int(np.prod(stack.mask_shape[1:])), 32 * stack.size("C") * stack.size("S")
    held = voxels * sum(window.stop - window.start + basis for window in plan.windows)
    return len(plan.windows) > 1 and held > plan.settings.memory_gb * 1e9 / 8


def _solve_here(jobs: list[WindowJob], monitor: Monitor) -> Results:
    """Empties `jobs`. Frames that a window shares with the one before are not read again."""
    count = len(jobs)
    shared: dict[int, Array] = {}
    for number in range(count):
        job = jobs.pop(0)
        step = monitor.part(number / count, (number + 1) / count).drafting(job.window)
        job, shared = job.loaded(step.part(0, 0.1), shared), {}
        yield job.window, solve_window(job, step.part(0.1, 1))
        if jobs:
            again = set(jobs[0].numbers).intersection(range(job.window.start, job.window.stop))
            shared = {t: job.frames[job.numbers.index(t)].copy() for t in again}


def _active_client() -> Any:
    distributed = loaded_distributed()
    try:
        return distributed and distributed.default_client()
    except ValueError:
        return None


def _solve_on_cluster(
    client: Any, waiting: list[WindowJob], stack: Stack, monitor: Monitor
) -> Results:
    """Workers read the source and send their results back; only this process writes."""
    from distributed import KilledWorker, wait

    count = len(waiting)
    running: dict[Any, Window] = {}
    try:
        while waiting or running:
            workers = len(client.nthreads())
            step = "Segmenting on the cluster" if workers else "Waiting for a worker"
            monitor.report(1 - (len(waiting) + len(running)) / count, step)
            while waiting and len(running) <= workers:
                job = waiting.pop(0)
                if stack.source is None:  # a slice would drag the whole array along
                    job = job.loaded(SILENT)
                # Frames travel in the task, since scattered data is lost when its worker dies.
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                    running[client.submit(_solve_on_worker, job, pure=False)] = job.window
            try:
                done, _ = wait(list(running), _POLL_SECONDS, return_when="FIRST_COMPLETED")
            except TimeoutError:
                continue
            for future in done:
                yield running.pop(future), future.result()
    except KilledWorker as error:
        raise DecolorError(
            "Workers keep dying on one window, most likely for lack of memory. Give each worker "
            "one thread and more memory than the memory budget."
        ) from error
    finally:
        client.cancel(list(running))


def _solve_on_worker(job: WindowJob) -> WindowResult:
    from distributed import get_worker

    worker = get_worker()
    if not worker.address.startswith("inproc:"):  # which would limit the caller's own process
        set_cores(worker.state.nthreads)
    return solve_window(job)
