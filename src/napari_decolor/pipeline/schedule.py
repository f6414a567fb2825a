"""Solves a run's windows: one after another here, or side by side on a dask cluster."""

import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import dask

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorError
from napari_decolor.pipeline.jobs import WindowJob, job_for
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Run
from napari_decolor.solver.problem import ClipSolver, Solution
from napari_decolor.solver.solve import solve
from napari_decolor.stack import Stack
from napari_decolor.threads import set_cores
from napari_decolor.windows import Window

OnWindow = Callable[[Window], None]

_POLL_SECONDS = 0.1


Solutions = Generator[tuple[WindowJob, Solution], None, None]


def finish_run(
    project: Project,
    run: Run,
    monitor: Monitor,
    solver: ClipSolver = solve,
    on_window: OnWindow | None = None,
    first_frame: int = 0,
) -> None:
    """Solve and store the pending windows, from the one that holds `first_frame` on."""
    nearest = run.plan.window_of(first_frame)
    pending = sorted(run.pending, key=lambda index: (index < nearest, index))
    stack, edits = project.stack.with_gaps(), project.corrections.frames
    jobs = [job_for(stack, run.plan.windows[i], run.plan.settings, edits, solver) for i in pending]
    remaining = monitor.part(len(run.finished) / len(run.plan.windows), 1)
    client = _active_client()
    if client is None:
        solutions = _solve_here(jobs, remaining)
    else:
        solutions = _solve_on_cluster(client, jobs, project.stack, remaining)
    # A window is stored while the next is read, since neither keeps all cores busy.
    with project.showing(run), closing(solutions), ThreadPoolExecutor(1) as writer:
        stored = writer.submit(lambda: None)
        try:
            for job, solution in solutions:
                stored.result()
                index = run.plan.window_of(job.window.first)
                stored = writer.submit(store_window, project, run, index, solution, on_window)
                del solution  # before the next window is solved
        finally:
            stored.result()
    project.publish(run)  # it may have been killed just after its last window
    if monitor.progress is not None:
        monitor.progress(1.0, "Finished")


def store_window(
    project: Project, run: Run, index: int, solution: Solution, on_window: OnWindow | None
) -> None:
    run.add(index, solution)
    project.publish(run)
    if on_window is not None:
        on_window(run.plan.windows[index])


def _solve_here(jobs: Sequence[WindowJob], monitor: Monitor) -> Solutions:
    """Each window uses all cores. The frames that it shares with the last are not read again."""
    shared: dict[int, Array] = {}
    for number, job in enumerate(jobs):
        watcher = monitor.part(number / len(jobs), (number + 1) / len(jobs)).drafting(job.window)
        loaded = job.loaded(watcher.part(0, 0.1), shared)
        shared = {}
        yield job, loaded.run(watcher.part(0.1, 1))
        for following in jobs[number + 1 : number + 2]:
            again = set(following.numbers).intersection(range(job.window.start, job.window.stop))
            shared = {t: loaded.frames[job.numbers.index(t)].copy() for t in again}
        del loaded


def _active_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return distributed and distributed.default_client()
    except ValueError:
        return None


def _solve_on_cluster(
    client: Any, jobs: Sequence[WindowJob], stack: Stack, monitor: Monitor
) -> Solutions:
    """Workers read the source and send their solutions back; only this process writes."""
    from distributed import KilledWorker, wait

    waiting = list(jobs)
    running: dict[Any, WindowJob] = {}
    try:
        while waiting or running:
            workers = len(client.nthreads())
            step = "Segmenting on the cluster" if workers else "Waiting for a worker"
            monitor.report(1 - (len(waiting) + len(running)) / len(jobs), step)
            while waiting and len(running) <= workers:
                job = waiting.pop(0)
                # Frames travel in the task, since scattered data is lost when its worker dies.
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                    running[client.submit(_solve_on_worker, _portable(job, stack), pure=False)] = (
                        job
                    )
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


def _portable(job: WindowJob, stack: Stack) -> WindowJob:
    """Without a file behind it, a slice would drag the whole array along to the worker."""
    return job.loaded(SILENT) if stack.source is None else job


def _solve_on_worker(job: WindowJob) -> Solution:
    from distributed import get_worker

    worker = get_worker()
    if not worker.address.startswith("inproc:"):  # which would limit the caller's own process
        set_cores(worker.state.nthreads)
    return job.run()
