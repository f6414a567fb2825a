"""What the light, the lens, the sensor and the codec do to a scene."""

import av
import cv2
import numpy as np
from numpy.random import Generator

from training.render.fields import (
    SHADOW,
    SIZE,
    Array,
    Image,
    Labels,
    Scene,
    Y,
    chance,
    gaussian,
    log_uniform,
    noise,
    shifted,
    wander,
)


def record(
    rng: Generator, scene: Scene, times: Array, duration: int, sharp: bool, in_colour: bool
) -> tuple[Image, Labels]:
    """(n, Y, X, 1 or 3) frames near 0..1, and their labels. A `sharp` lens blurs nothing."""
    images, labels = zip(*map(scene, times.tolist()), strict=True)
    frames, labels = np.stack(images, dtype=np.float32), np.stack(labels)
    is_video = frames.shape[-1] == 3
    if is_video and chance(rng, 0.45) and not in_colour:
        frames = frames @ np.full((3, 1), 1 / 3, np.float32)
    _light(rng, frames, times, duration, 1 if is_video else 0.4)
    width = log_uniform(rng, 0.25, 1.4)
    if not sharp:
        _lens(rng, frames, times, duration, width)
    if is_video and not sharp:
        labels = np.stack([_with_blurred_edge(each, width) for each in labels])
    if is_video and chance(rng, 0.12):
        _overlay(rng, frames, labels, times)
    _sensor(rng, frames, is_video)
    if chance(rng, 0.55 if is_video else 0.1):
        frames = (_h264 if chance(rng, 0.4) else _jpeg)(rng, (frames * 255 + 0.5).astype(np.uint8))
        frames = frames.reshape(len(times), SIZE, SIZE, -1) * np.float32(1 / 255)
    return frames, labels


def _during(rng: Generator, times: Array, duration: int) -> Array:
    """Which frames fall in some stretch of the clip, down to a single one."""
    start = rng.choice(times)
    return (times >= start) & (times < start + log_uniform(rng, 1, duration / 2))


def _light(rng: Generator, frames: Image, times: Array, duration: int, strength: float) -> None:
    drift = wander(rng, log_uniform(rng, 1, 10) / duration)
    gains = np.array([drift(t)[0] for t in times]) * log_uniform(rng, 0.003, 0.2)
    gains += rng.normal(0, log_uniform(rng, 0.001, 0.03), len(times))
    if chance(rng, 0.2):  # an exposure step or a flash
        gains += rng.normal(0, 0.35) * _during(rng, times, duration)
    unevenness = 1 + rng.uniform(0, 0.9) * chance(rng, 0.6) * noise(rng, log_uniform(rng, 8, 50))
    exponent = (strength * gains).astype(np.float32)[:, None, None] * unevenness
    if chance(rng, 0.1 * strength):  # mains flicker under a rolling shutter
        rows = (Y + rng.uniform(2, 30) * times[:, None, None]) / log_uniform(rng, 20, 120) % 1
        exponent -= rng.uniform(0.05, 0.35) * (rows < rng.uniform(0.1, 0.5))
    frames *= np.exp(exponent)[..., None]
    if frames.shape[-1] == 3 and chance(rng, 0.04):  # the camera switches to infrared
        night = _during(rng, times, duration)
        frames[night] = frames[night] @ rng.dirichlet([2] * 3).astype(np.float32)[:, None]


def _with_blurred_edge(labels: Labels, width: float) -> Labels:
    """People who outline an object in a video include the pixels that it visibly tints."""
    objects = labels * (labels != SHADOW)
    tinted = gaussian((objects > 0).astype(np.float32), width) > 0.3
    return np.where(tinted & (objects == 0), cv2.dilate(objects, np.ones((3, 3), np.uint8)), labels)


def _lens(rng: Generator, frames: Image, times: Array, duration: int, width: float) -> None:
    """Blur that may vary, and the shifts that alignment leaves."""
    jitter = log_uniform(rng, 0.03, 0.7) * chance(rng, 0.5)
    breathing, sharpening = (
        log_uniform(rng, 0.02, 0.4) * chance(rng, 0.4),
        rng.uniform(0.3, 1.2) * chance(rng, 0.2),
    )
    knock = rng.normal(0, 1, 2) * chance(rng, 0.08) * _during(rng, times, duration)[:, None]
    for frame, offset in zip(frames, knock, strict=True):
        if jitter or offset.any():
            frame[:] = shifted(frame, offset + rng.normal(0, jitter, 2))
        frame[:] = gaussian(frame, width * np.exp(rng.normal(0, breathing)))
        if sharpening:
            frame += sharpening * (frame - gaussian(frame, 1.2))


def _overlay(rng: Generator, frames: Image, labels: Labels, times: Array) -> None:
    """A burnt-in clock, and perhaps a black border."""
    corner, height = rng.integers(0, (60, SIZE)).tolist(), log_uniform(rng, 0.3, 0.7)
    start, pace, shade = rng.integers(10**6), log_uniform(rng, 0.02, 3), float(chance(rng, 0.8))
    border = int(log_uniform(rng, 2, 20)) * chance(rng, 0.4)
    for frame, own, t in zip(frames, labels, times, strict=True):
        ink = np.zeros((SIZE, SIZE), np.uint8)
        cv2.putText(
            ink,
            f"12:{start + int(pace * t)}",
            corner,
            0,
            height,
            255,
            1 + (height > 0.5),
            cv2.LINE_AA,
        )
        frame += ink[..., None] * np.float32(1 / 255) * (shade - frame)
        frame[:, :border], own[:, :border] = 0, 0


def _sensor(rng: Generator, frames: Image, is_video: bool) -> None:
    """Read and shot noise, and clipping."""
    sigma = log_uniform(rng, 0.001, 0.03) * chance(rng, 0.97)
    width, shot = log_uniform(rng, 0.2, 0.9), rng.uniform(0, 1) ** (2 if is_video else 0.5)
    # Frames share one large field at different offsets, since drawing numbers is the slow part.
    field = gaussian(rng.standard_normal((2 * SIZE, 2 * SIZE, frames.shape[-1]), np.float32), width)
    field += field.mean(axis=2, keepdims=True) * rng.uniform(0, 3)
    field *= sigma / field.std()
    usual = max(float(np.median(frames[:, ::8, ::8])), 0.1)
    for frame, (top, left) in zip(frames, rng.integers(0, SIZE, (len(frames), 2)), strict=True):
        frame += field[top : top + SIZE, left : left + SIZE] * np.sqrt(
            1 - shot + np.maximum(frame, 0) * (shot / usual)
        )
    np.clip(frames, 0, 1, out=frames)


def _jpeg(rng: Generator, frames: Array) -> Array:
    options = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(25, 95))]
    return np.stack(
        [
            cv2.imdecode(cv2.imencode(".jpg", frame, options)[1], cv2.IMREAD_UNCHANGED)
            for frame in frames
        ]
    )


def _h264(rng: Generator, frames: Array) -> Array:
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width = encoder.height = SIZE
    encoder.pix_fmt, encoder.thread_count, decoder.thread_count = "yuv420p", 1, 1
    quality, group = rng.integers(18, 34), rng.integers(3, 30)
    encoder.options = {"qp": str(quality), "g": str(group), "bf": "0", "preset": "superfast"}
    layout = "rgb24" if frames.shape[-1] == 3 else "gray"
    pictures = [av.VideoFrame.from_ndarray(frame.squeeze(), layout) for frame in frames]
    packets = [packet for picture in (*pictures, None) for packet in encoder.encode(picture)]
    return np.stack(
        [f.to_ndarray(format=layout) for packet in (*packets, None) for f in decoder.decode(packet)]
    )
