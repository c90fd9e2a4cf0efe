"""Settings that shorten a command. They change the whole process, so the library never makes them."""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder

# scipy copies every name of numpy, and so imports these. With unittest, they take a third of its import.
_UNUSED = frozenset(("numpy.f2py", "numpy.testing"))


class _Deferring:
    """An import finder under which an unused module runs only when one of its names is read."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
        return spec


def defer_unused_imports() -> None:
    sys.meta_path.insert(0, _Deferring())
