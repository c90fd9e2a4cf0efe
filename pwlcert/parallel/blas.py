"""Keeping BLAS to one thread while tasks run.

The setting belongs to the process, so the first task to start makes it, and the last to end undoes it.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(_scipy_loaded: bool) -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Limit:
    def __init__(self) -> None:
        self.lock, self.undo, self.tasks = threading.Lock(), ExitStack(), 0
        self.limited: ThreadpoolController | None = None

    def enter(self) -> None:
        with self.lock:
            libraries = _libraries("scipy.linalg" in sys.modules)  # scipy brings a BLAS of its own
            if libraries is not self.limited:
                self.undo.enter_context(libraries.limit(limits=1))
                self.limited = libraries
            self.tasks += 1

    def leave(self) -> None:
        with self.lock:
            self.tasks -= 1
            if not self.tasks:
                self.limited = None
                self.undo.close()


_limit = _Limit()


@contextmanager
def on_one_thread() -> Iterator[None]:
    _limit.enter()
    try:
        yield
    finally:
        _limit.leave()
