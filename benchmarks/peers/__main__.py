"""F, time and peak memory of our methods and of other background subtractors.

python -m benchmarks.peers CLIPS [--peers NAME...] [--only CLIP...] [--cache FOLDER]
"""

import json
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.common import clips_parser, labelled_clips, print_table
from benchmarks.peers.measuring import Clip, Record, record_of
from benchmarks.peers.methods import FEW_FRAMES, PEERS

Records = dict[str, dict[str, Record]]
"""By peer, then by clip."""

DEFAULT = "adaptive"


def print_summary(records: Records, fields: dict[str, list[str]]) -> None:
    rows = []
    for name, by_clip in records.items():
        peer, runs = PEERS[name], list(by_clip.values())
        means = (
            np.mean([(by_clip[clip].f, by_clip[clip].f_aligned) for clip in clips], axis=0)
            for clips in fields.values()
        )
        scores = (" / ".join(dict.fromkeys(f"{f:.3f}" for f in pair)) for pair in means)
        seconds, frames = np.sum([(run.seconds, run.frames) for run in runs], axis=0)
        costs = f"{1000 * seconds / frames:.1f}", round(max(run.peak_mb for run in runs))
        remark = peer.remark + "; one thread" * peer.one_thread
        rows.append((peer.title, *scores, np.mean([run.f_few for run in runs]), *costs, remark))
    titles = (f"{field.capitalize()}, {len(clips)} clips" for field, clips in fields.items())
    few = f"All, on {FEW_FRAMES} frames a clip"
    print_table(("Method", *titles, few, "ms a frame", "Peak MB", "Settings"), rows)
    print(
        "Mean F; after a slash, with our alignment: the peer then sees the middle frame's view of "
        "each clip in which `align` finds the camera moving. A threshold chosen from the truth "
        "(the best of 255) favours the peer: a user has no truth. Time and memory are without "
        "alignment; ours include our own. Time leaves out imports and compiling. Memory is the "
        "whole process's, on its worst clip.\n"
    )


def by_field(folder: Path, clips: list[str]) -> dict[str, list[str]]:
    """As far as `clips.json` gives each clip's `field`."""
    file = folder / "clips.json"
    facts = json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}
    fields: dict[str, list[str]] = {}
    for clip in clips:
        fields.setdefault(facts.get(clip, {}).get("field", "other"), []).append(clip)
    return fields


def print_clips(records: Records, clips: list[str]) -> None:
    def cell(name: str, clip: str) -> str:
        run, ours = records[name][clip], records.get(DEFAULT, {}).get(clip)
        to_beat = np.inf if ours is None else ours.f_few if PEERS[name].few_frames else ours.f
        scores = dict.fromkeys([round(run.f, 2), round(run.f_aligned, 2)])
        return " / ".join(f"**{f:.2f}**" if f > round(to_beat, 2) else f"{f:.2f}" for f in scores)

    print_table(
        ("Clip", *(PEERS[name].title for name in records)),
        [(clip, *(cell(name, clip) for name in records)) for clip in clips],
    )
    print(
        "F for each clip; after a slash, with our alignment. Bold marks where our default loses, "
        "scored on the same frames.\n"
    )


def main() -> None:
    parser = clips_parser(__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--only", nargs="+", metavar="CLIP", help="all labelled clips by default")
    parser.add_argument("--cache", type=Path, help="a folder that keeps results between runs")
    parser.add_argument(
        "--again", nargs="+", choices=PEERS, default=(), help="peers to rerun despite the cache"
    )
    arguments = parser.parse_args()
    folders = {folder.name: folder for folder in labelled_clips(arguments.clips)}
    clips = arguments.only or list(folders)
    if not clips or set(clips) - set(folders):
        parser.error(f"The labelled clips in {arguments.clips} are: {', '.join(folders) or 'none'}")
    records: Records = {}
    for name in arguments.peers:
        if find_spec(PEERS[name].library):
            records[name] = {}
        else:
            print(f"{PEERS[name].title} is skipped: {PEERS[name].library} is not installed.\n")
    with tempfile.TemporaryDirectory() as scratch:
        cache = arguments.cache or Path(scratch)
        for clip_name in clips:
            clip = Clip(folders[clip_name])
            for name, by_clip in records.items():
                by_clip[clip_name] = record_of(name, clip, cache, name in arguments.again)
    print_summary(records, by_field(arguments.clips, clips))
    print_clips(records, clips)


if __name__ == "__main__":
    main()
