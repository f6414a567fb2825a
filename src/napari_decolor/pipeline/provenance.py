"""What produced a set of labels, in words: the recording, settings and corrections."""

from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.settings import Settings
from napari_decolor.stack import Stack
from napari_decolor.units import unit_symbol

_EDITS = {"join": "Tracks joined", "split": "Tracks split", "delete": "Tracks deleted"}
_EDITS |= {"swap": "Tracks swapped", "parent": "Mothers set or removed"}


def provenance(
    stack: Stack, result: Result | None, tracked: TrackedLabels | None
) -> dict[str, dict[str, str]]:
    """Named facts under headings. Files go by name alone, since a report gets passed on."""
    facts: dict[str, dict[str, object]] = {"Recording": _recording(stack), "Corrections": {}}
    if result is not None:
        project = project_of(result, detached=True)
        facts["Recording"] |= {
            "Project": result.path.name if result.path else "not saved",
            "Segmenting": "finished" if result.complete else "unfinished",
            "Camera motion found": result.motion,
            "Frames that could not be aligned": _spans(result.unaligned),
        }
        facts["Corrections"] = {
            "Edited frames": _spans(project.corrections.frames),
            "Checked frames": _spans(result.checked),
            "Learned from": any(run.plan.kind == "learned" for run in project.runs),
        }
        if project.runs and project.runs[0].plan.transferred:
            facts["Corrections"]["From another project"] = "a background or corrections"
        if any(run.plan.kind == "imported" for run in project.runs):
            facts["Recording"]["Masks"] = "imported from another tool"
        if project.history.solved.runs:
            fields = Settings.model_fields
            facts["Settings"] = {
                fields[name].title or name: value for name, value in result.settings
            }
            facts["Settings"]["Channels"] = result.settings.channels or "all"
    if tracked is not None:
        actions = Counter(edit["action"] for edit in tracked.edits)
        actions["delete"] = sum(len(e["at"]) for e in tracked.edits if e["action"] == "delete")
        facts["Corrections"] |= {title: actions[action] for action, title in _EDITS.items()}
        facts["Corrections"]["Tracks with a class"] = len(tracked.classes)
        facts["Tracking"] = {
            k.replace("_", " ").capitalize(): v for k, v in tracked.options.items()
        } | {"Tracks left out": tracked.left_out}
    return {
        heading: {name: _text(value) for name, value in values.items()}
        for heading, values in facts.items()
        if values
    }


def _recording(stack: Stack) -> dict[str, object]:
    def steps(axes: str) -> str:
        known = [(axis, stack.step(axis), unit_symbol(stack.unit(axis))) for axis in axes]
        texts = [
            f"{step:g} {unit}" + f" in {axis}" * (axis != "T") for axis, step, unit in known if unit
        ]
        return ", ".join(texts) or "not calibrated"

    return {
        "File": Path(stack.source.path).name if stack.source else "an array",
        "Shape": f"{' × '.join(map(str, stack.data.shape))} ({stack.axes}), {stack.data.dtype}",
        "Pixel size": steps("XYZ"),
        "Frame interval": steps("T"),
    }


def _spans(frames: Iterable[int]) -> str:
    """Such as "0, 10–19"."""
    runs = groupby(enumerate(sorted(frames)), lambda pair: pair[1] - pair[0])
    spans = [[frame for _, frame in run] for _, run in runs]
    return ", ".join(f"{s[0]}–{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans) or "none"


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return (
            ", ".join(f"({_text(v)})" if isinstance(v, tuple) else _text(v) for v in value)
            or "none"
        )
    return "auto" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
