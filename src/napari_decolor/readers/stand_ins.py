"""Lets a viewer show a nearby frame at once, where the right one would take a long seek."""

import threading
import time
from collections.abc import Callable

Seek = Callable[[], object]

_LONGEST_SECONDS = 0.5
"""Stand-ins stop by themselves, in case an error keeps the viewer from stopping them."""


class _Allowance(threading.local):
    until = 0.0
    seeks: tuple[Seek, ...] = ()


_allowance = _Allowance()


def allow() -> None:
    """Let this thread's next reads give stand-ins."""
    _allowance.until, _allowance.seeks = time.monotonic() + _LONGEST_SECONDS, ()


def are_allowed() -> bool:
    return time.monotonic() < _allowance.until


def put_off(seek: Seek) -> None:
    """For a reader that has given a stand-in. After `seek`, it will have the right frame."""
    _allowance.seeks += (seek,)


def stop() -> tuple[Seek, ...]:
    """The seeks that were put off since `allow`."""
    seeks, _allowance.until, _allowance.seeks = _allowance.seeks, 0.0, ()
    return seeks
