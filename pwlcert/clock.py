"""The time limit of the running analysis, and Ctrl-C.

Long loops call `check`, which raises `Stopped`. Only the analysis that owns the result catches it, so
truncated work never reaches a conclusion. Nothing else may depend on the time: `remaining` is for a
solver's own limit, and a call to `check` must follow that solver.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

now = time.monotonic


class Stopped(BaseException):
    """The time is up. Like KeyboardInterrupt, it passes every handler of ordinary errors."""


@dataclass
class _Clock:
    deadline: float
    interrupted: bool = False


_running: ContextVar[_Clock | None] = ContextVar("clock", default=None)


def remaining() -> float:
    """Return the seconds that are left, which are infinite outside an analysis."""
    clock = _running.get()
    if clock is None:
        return math.inf
    return 0.0 if clock.interrupted else max(clock.deadline - now(), 0.0)


def check() -> None:
    """Raise Stopped if the time is up or the user has interrupted."""
    if not remaining():
        raise Stopped


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Limit the work inside, which never gets more time than is left."""
    token = _running.set(_Clock(now() + min(seconds, remaining())))
    try:
        yield
    finally:
        _running.reset(token)
