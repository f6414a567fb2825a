"""Line charts as inline SVG."""

import math
from collections.abc import Mapping
from html import escape

import numpy as np

from napari_decolor.arrays import Array

_WIDTH, _HEIGHT = 520, 190
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 14, 10, 40


def line_chart(title: str, x_label: str, x: Array, lines: Mapping[str, Array]) -> str:
    """`lines` has the values for each CSS colour; they start from 0, and NaN leaves a gap."""
    highest = max(float(np.fmax.reduce(values, initial=0)) for values in lines.values()) or 1
    y_ticks = _ticks(0, highest)
    top = y_ticks[-1] if y_ticks[-1] >= highest else y_ticks[-1] + y_ticks[1]
    low, high = float(x.min()), float(x.max())
    high = high if high > low else low + 1

    def across(value: float) -> float:
        return round(_LEFT + (value - low) / (high - low) * (_WIDTH - _LEFT - _RIGHT), 1)

    def down(value: float) -> float:
        return round(_HEIGHT - _BOTTOM - value / top * (_HEIGHT - _BOTTOM - _TOP), 1)

    parts = []
    for tick in sorted({*y_ticks, top}):
        parts.append(f'<path class="grid" d="M{_LEFT} {down(tick)}H{_WIDTH - _RIGHT}"/>')
        parts.append(_text(f"{tick:g}", _LEFT - 6, down(tick) + 4, "end"))
    parts += [_text(f"{t:g}", across(t), down(0) + 16, "middle") for t in _ticks(low, high)]
    parts.append(_text(x_label, across((low + high) / 2), _HEIGHT - 5, "middle"))
    for number, (colour, values) in enumerate(lines.items()):
        width = 3 if number == 0 and len(lines) > 1 else 1.5  # so that the others cannot hide it
        known = np.isfinite(values)
        starts = known & ~np.r_[False, known[:-1]]
        # "h0" makes a lone point show as a dot.
        steps = (
            ("M{} {}h0" if start else "L{} {}").format(across(a), down(b))
            for a, b, start in zip(
                x[known].tolist(), values[known].tolist(), starts[known], strict=True
            )
        )
        style = f'class="line" stroke="{colour}" stroke-width="{width}"'
        parts.append(f'<path {style} d="{"".join(steps)}"/>')
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg></figure>"
    )


def _ticks(low: float, high: float) -> list[float]:
    """Three to six round numbers in the range."""
    power = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(power * k for k in (1, 2, 5, 10, 20) if power * k >= (high - low) / 5)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
