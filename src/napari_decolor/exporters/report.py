"""One self-contained HTML page, without scripts, on a recording or a batch."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.charts import line_chart
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.overlay import class_colour, time_stamp
from napari_decolor.exporters.report_pictures import sample_frames, trajectories
from napari_decolor.files import MARK
from napari_decolor.objects.measuring import speeds
from napari_decolor.objects.summary import Observations, size_of_pixel, units_of

_LISTED_TRACKS = 15
_CHART_POINTS = 400
_INK = "#1d232a"
_OVERVIEW = ("Frames", "Tracks", "Objects in a frame", "Median distance", "Median speed")


class _Html(str):
    """Markup, which is not escaped again."""


@dataclass(frozen=True)
class Section:
    name: str
    overview: Sequence[str]
    """The values under `_OVERVIEW`."""
    html: str

    @classmethod
    def failed(cls, name: str, problem: str) -> "Section":
        return cls(name, ["–"] * len(_OVERVIEW), f'<p class="problem">{escape(problem)}</p>')


def write(content: ExportData, path: Path) -> None:
    write_page([section_of(content)], path)


def write_page(sections: Sequence[Section], path: Path) -> None:
    is_batch = len(sections) > 1
    title = escape(f"{len(sections)} recordings" if is_batch else sections[0].name)
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    rows = (
        [_Html(f'<a href="#r{n}">{escape(s.name)}</a>') if is_batch else s.name, *s.overview]
        for n, s in enumerate(sections)
    )
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write(
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
            f'<p class="note">Made with {MARK} {version(MARK)}.</p>\n'
            f"{_table(['Recording', *_OVERVIEW], rows)}\n"
        )
        for number, section in enumerate(sections):
            heading = f"<h2>{escape(section.name)}</h2>" if is_batch else ""
            file.write(f'<section id="r{number}">{heading}\n{section.html}\n</section>\n')
        file.write("</body>\n</html>\n")


def section_of(content: ExportData, name: str | None = None) -> Section:
    rows = content.part(0, 0.5).observations()
    tracks, (length, time) = content.summary(rows), units_of(content.stack)
    overview = [
        f"{len(content.frames):,}",
        f"{len(tracks['id']):,}",
        _number(len(rows.ids) / len(content.frames)),
        _number(_median(tracks["distance"]), length),
        _number(_median(tracks["mean_speed"]), f"{length}/{time}"),
    ]
    times, unit = content.stack.times()
    frames = (
        _figure(url, time_stamp(frame, times[frame], unit))
        for frame, url in sample_frames(content.part(0.5, 1), rows)
    )
    paths = _figure(trajectories(content, rows), "Trajectories; a dot marks the end of each.")
    facts = (
        f"<div><h3>{escape(heading)}</h3>{_table([], values.items(), 'facts')}</div>"
        for heading, values in content.provenance.items()
    )
    parts = [
        f'<h3>Sample frames</h3><div class="frames">{"".join(frames)}</div>',
        f'<h3>Movement</h3><div class="columns">{paths}<div>{_charts(content, rows)}</div></div>',
        *_track_tables(content, tracks),
        f'<div class="columns">{"".join(facts)}</div>',
    ]
    return Section(name or content.stack.name, overview, "\n".join(parts))


def _charts(content: ExportData, rows: Observations) -> str:
    """A long recording is averaged over runs of frames."""
    count, (length, time) = len(content.frames), units_of(content.stack)
    run = -(-count // _CHART_POINTS)
    of_frame = np.arange(count) // run
    of_row = of_frame[np.searchsorted(content.frames, rows.frames)]
    frames = np.bincount(of_frame)
    x = np.bincount(of_frame, content.times()[0]) / frames
    speed = speeds(*rows.steps(content.stack, content.transforms))
    groups = {_INK: np.ones(len(speed), bool)}
    for name in content.class_names:
        ids = [label for label, own in content.classes.items() if own == name]
        groups[_css_colour(content, name, 0.8)] = np.isin(rows.ids, ids)
    counts, means = {}, {}
    for colour, chosen in groups.items():
        counts[colour] = np.bincount(of_row[chosen], minlength=len(x)) / frames
        known = chosen & np.isfinite(speed)
        samples = np.bincount(of_row[known], minlength=len(x))
        total = np.bincount(of_row[known], speed[known], len(x))
        means[colour] = total / np.where(samples, samples, np.nan)
    note = f", over runs of {run} frames" if run > 1 else ""
    note += "; all in black, classes in colour" if content.class_names else ""
    x_label = "Frame" if time == "frame" else f"Time ({time})"
    return line_chart(f"Objects in a frame{note}", x_label, x, counts) + line_chart(
        f"Mean speed ({length}/{time}){note}", x_label, x, means
    )


def _track_tables(content: ExportData, tracks: dict[str, Array]) -> Iterator[str]:
    size, (length, time) = size_of_pixel(content.stack)[0], units_of(content.stack)
    measures = {
        "duration": f"duration ({time})",
        f"mean_{size}": f"{size} ({length}{'²' if size == 'area' else '³'})",
        "distance": f"distance ({length})",
        "mean_speed": f"speed ({length}/{time})",
    }
    if content.class_names:
        rows = []
        for name in (*content.class_names, ""):
            chosen = tracks["class"] == name
            swatch = f'<span class="swatch" style="background:{_css_colour(content, name)}"></span>'
            suggested = np.count_nonzero(tracks["suggested_class"] == name) if name else "–"
            medians = (_number(_median(tracks[key][chosen])) for key in measures)
            if name or chosen.any():
                cell = _Html(swatch + escape(name or "None assigned"))
                rows.append([cell, chosen.sum(), suggested, *medians])
        header = ["Class", "Tracks", "Only suggested", *(f"Median {m}" for m in measures.values())]
        yield f"<h3>Classes</h3>{_table(header, rows)}"
    if count := len(tracks["id"]):
        header = [
            "Id",
            "First frame",
            "Last frame",
            *(m[0].upper() + m[1:] for m in measures.values()),
        ]
        rows = []
        for row in np.argsort(-tracks["frames"], kind="stable")[:_LISTED_TRACKS]:
            suggestion = tracks["suggested_class"][row]
            name = tracks["class"][row] or (suggestion and f"{suggestion} (suggested)")
            span = (tracks[key][row] for key in ("id", "first_frame", "last_frame"))
            values = (_number(tracks[key][row]) for key in measures)
            rows.append([*span, *values, *[name] * bool(content.class_names)])
        title = f"The {len(rows)} longest of {count:,} tracks" if count > len(rows) else "Tracks"
        yield f"<h3>{title}</h3>{_table(header + ['Class'] * bool(content.class_names), rows)}"


def _css_colour(content: ExportData, name: str, brightness: float = 1) -> str:
    return "#" + bytes(int(value * brightness) for value in class_colour(content, name)).hex()


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _number(value: float, unit: str = "") -> str:
    if not np.isfinite(value):
        return "–"
    return f"{f'{value:,.0f}' if abs(value) >= 100 else f'{value:.3g}'} {unit}".strip()


def _figure(url: str, caption: str) -> str:
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{url}"><figcaption>{text}</figcaption></figure>'


def _table(header: Sequence[str], rows: Iterable[Iterable[object]], kind: str = "") -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        texts = (cell if isinstance(cell, _Html) else escape(str(cell)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>\n"

    lines = (line("th", header) if header else "") + "".join(line("td", row) for row in rows)
    return f'<div class="scroll {kind}"><table>\n{lines}</table></div>'
