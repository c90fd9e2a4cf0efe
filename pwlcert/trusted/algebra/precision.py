"""The working precision of interval arithmetic, which FLINT keeps once for the whole process.

An enclosure is true at any precision, but its width and its rounded middle are not the same. So threads
take turns, and every use of `arb`, `acb` or `complex_roots` belongs inside `precision`.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

_turn = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with so many bits, while other threads wait."""
    with _turn, ctx.workprec(bits):
        yield
