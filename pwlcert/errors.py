"""The errors that pwlcert raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, model or argument cannot be used. The message names the place and the cause."""

    placed = False


class CertificateError(ValueError):
    """A certificate does not prove its claim."""


class SoundnessError(RuntimeError):
    """A lower bound exceeds a proved upper bound, which is a bug in pwlcert."""


class OutsideTheory(ValueError):
    """The loop is valid, but the theorem that was asked for does not cover it."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        outer = InputError(f"{place}{',' if error.placed else ':'} {error}")
        outer.placed = True
        raise outer from None
