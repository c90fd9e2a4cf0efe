"""The decorator for a kernel, which numba compiles at its first call and keeps on disk if it can."""

import gc
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, wraps
from pathlib import Path
from typing import Any, cast

import numba

from pwlcert.simulation.kernels.parts import Function

_jit: Callable[..., Any] = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
_compiling = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It works on `borrowed` arguments, and may call any `part`."""
    compiled = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _compiling, _without_collecting():
                compiled = compiled or _compiled(function, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return function if numba.config.DISABLE_JIT else cast(Function, call)  # type: ignore[attr-defined]


def _compiled(function: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    try:
        cached = _jit(function, cache=True)
    except RuntimeError:  # numba finds no folder that it may write to
        return _jit(function)
    try:
        with _in_turn(function, Path(cached.stats.cache_path)):
            cached.compile(types)
    except (OSError, EOFError, pickle.UnpicklingError):  # the disk is full, or the cache is damaged
        return cached if cached.signatures else _jit(function)
    return cached


@contextmanager
def _in_turn(function: Callable[..., Any], folder: Path) -> Iterator[None]:
    """Unless the function is in the cache, let one process in at a time, so that only the first compiles."""
    source = Path(function.__code__.co_filename)
    indices = folder.glob(f"{source.stem}.{function.__name__}-*.nbi")
    is_stored = any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)
    with ExitStack() as stack:
        if sys.platform != "win32" and not is_stored:
            import fcntl

            with suppress(OSError):  # some file systems have no locks
                lock = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, lock)
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Looking for garbage among the compiler's objects would take a seventh of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
